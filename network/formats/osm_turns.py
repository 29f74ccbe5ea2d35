"""The moves that OpenStreetMap's turn restrictions ban, as the ids of the nodes that they pass."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

Move = tuple[int, ...]
# A way's nodes, by its id. There are none if it is no road of the file.
NodesOf = Callable[[int], list[int]]
# The nodes next to a node.
Neighbours = Callable[[int], list[int]]


class Member(NamedTuple):
    kind: str  # "n", "w" or "r"
    ref: int
    role: str


class Restriction(NamedTuple):
    rule: str
    members: Sequence[Member]

    def refs(self, kind: str, role: str) -> list[int]:
        return [member.ref for member in self.members if (member.kind, member.role) == (kind, role)]


def banned_by(restriction: Restriction, nodes_of: NodesOf, neighbours: Neighbours) -> Iterator[Move]:
    """The moves that a restriction bans. One whose members do not meet bans nothing."""
    exits = restriction.refs("w", "to")
    for approach in restriction.refs("w", "from") if exits else ():
        for via in _via_paths(restriction, nodes_of):
            for before in _next_to(via[0], nodes_of(approach)):
                begun = (before, *via)
                named = {
                    after
                    for way in exits
                    for after in _next_to(via[-1], nodes_of(way))
                    if way != approach or len(via) > 1 or _fits(restriction.rule, nodes_of(way), begun, after)
                }
                if not restriction.rule.startswith("only_"):
                    yield from ((*begun, after) for after in named)
                elif named or not any(map(nodes_of, exits)):
                    # Where the only way on is not in the file, there is no way on.
                    for length in range(2, len(begun) + 1):
                        allowed = named if length == len(begun) else {begun[length]}
                        others = set(neighbours(begun[length - 1])) - allowed
                        yield from ((*begun[:length], other) for other in others)


def _fits(rule: str, way: list[int], begun: Move, after: int) -> bool:
    """Whether the rule means this turn from a way onto itself. That is open only if the way goes on past the node."""
    return len(_next_to(begun[-1], way)) == 1 or rule.endswith("u_turn") == (after == begun[0])


def _next_to(node: int, way: list[int]) -> set[int]:
    return {other for step in pairwise(way) if node in step for other in step} - {node}


def _via_paths(restriction: Restriction, nodes_of: NodesOf) -> Iterator[Move]:
    """The via node, or the nodes of the via ways from end to end, in both directions."""
    ways = [nodes_of(way) for way in restriction.refs("w", "via")]
    if not ways:
        yield from ((node,) for node in restriction.refs("n", "via")[:1])
        return
    if not all(ways):
        return
    path = ways.pop(0)
    while ways:
        joins = (
            (number, [*own, *other[1:]])
            for number, way in enumerate(ways)
            for own in (path, path[::-1])
            for other in (way, way[::-1])
            if own[-1] == other[0]
        )
        number, path = next(joins, (0, []))
        if not path:
            return
        del ways[number]
    yield tuple(path)
    yield tuple(reversed(path))
