"""The order in which a branch and bound visits its nodes. What a node is, and how it is split, is the caller's."""

import heapq
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, Generic, TypeVar

Node = TypeVar("Node")


class Tree(Generic[Node]):
    """The open nodes. That of least `key` is visited first, and of equals the oldest.

    If the search `plunges`, it goes straight on to each node's first child.
    """

    def __init__(self, roots: Sequence[Node], key: Callable[[Node], Any], *, plunges: bool = False) -> None:
        self._key = key
        self._plunges = plunges
        self._numbers = count()
        self._heap: list[tuple[Any, int, Node]] = []
        self.add(roots)

    @property
    def open(self) -> list[Node]:
        return [node for *_, node in self._heap]

    def explore(self, visit: Callable[[Node], Sequence[Node]], goes_on: Callable[[Node], bool]) -> None:
        """Visit nodes until `goes_on`, shown the next, says no. `visit` solves a node and returns its children."""
        while self._heap and goes_on(self._heap[0][-1]):
            children = visit(heapq.heappop(self._heap)[-1])
            while self._plunges and children:
                self.add(children[1:])
                children = visit(children[0])
            self.add(children)

    def add(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (self._key(node), next(self._numbers), node))
