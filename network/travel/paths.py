"""Alternative paths between two nodes, as sequences of links, so that parallel edges stay apart."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fleetform.errors import require_number, require_optional
from fleetform.jit import Floats, Ints, Records
from fleetform.network.travel.hubs import Hubs, first_link
from fleetform.network.travel.matrix import TravelMatrix, trees_from, trees_into
from fleetform.network.travel.times import Travel

Links = tuple[int, ...]

_MOST_PATHS = 1000
_CACHED_PAIRS = 50_000
_ROUNDING = 1e-6
# The first corridor's width as a share of the fastest time, and how it grows while it holds too few paths.
_FIRST_WIDTH, _WIDENING = 0.02, 4
_PENALTY, _TRIES_PER_PATH = 1.3, 8


@dataclass(frozen=True, kw_only=True)
class PathRule:
    """Which paths count as alternatives.

    k: at most so many.
    tolerance: at most so many seconds slower than the fastest; None for any.
    max_overlap: any two share at most this part of the slower one's time; None for the k fastest.
    """

    k: int = 3
    tolerance: float | None = None
    max_overlap: float | None = None

    def __post_init__(self) -> None:
        require_number("k", self.k, least=1, most=_MOST_PATHS, whole=True)
        require_optional("tolerance", self.tolerance, infinite=True)
        require_optional("max_overlap", self.max_overlap, most=1)


class PathFinder:
    """Finds and caches paths for one set of link times. With all travel times at hand it needs no search for them."""

    def __init__(self, links: Records, nodes: int, travel: Travel | None = None) -> None:
        self.links, self._nodes, self._travel = links, nodes, travel
        self.tails, self.heads, self.times = (np.ascontiguousarray(links[key]) for key in ("source", "target", "time"))
        self._head_list, self._time_list = self.heads.tolist(), self.times.tolist()
        # An `lru_cache` would refer back to the finder. Its matrix would then stay until garbage is next collected.
        self._found: dict[tuple[int, int, PathRule], tuple[Links, ...]] = {}

    def paths(self, source: int, target: int, rule: PathRule) -> tuple[Links, ...]:
        """Loopless paths, the fastest first. There are none if the target cannot be reached."""
        paths = self._found.get((source, target, rule))
        if paths is None:
            if len(self._found) >= _CACHED_PAIRS:
                self._found.clear()
            paths = self._found[source, target, rule] = self._search(source, target, rule)
        return paths

    def seconds(self, path: Links) -> float:
        return sum(map(self._time_list.__getitem__, path), 0.0)

    def fastest(self, source: int, target: int) -> Links:
        """The path that vehicles take by default. There must be one."""
        step: Callable[[int], Any]
        if isinstance(self._travel, Hubs):
            step = partial(first_link, self._travel.labels, self._travel.outgoing, target=target)
        else:
            step = self._into(target)[1].__getitem__
        path = []
        while source != target:
            path.append(int(step(source)))
            source = self._head_list[path[-1]]
        return tuple(path)

    def _into(self, target: int) -> tuple[Floats, Ints]:
        if isinstance(self._travel, TravelMatrix):
            return self._travel.time[target], self._travel.first_link[target]
        tree = trees_into(self.links, self._nodes, np.array([target]))
        return tree.time[0], tree.first_link[0]

    def _from(self, source: int) -> Floats:
        if isinstance(self._travel, TravelMatrix):
            return self._travel.time[:, source]
        return np.asarray(trees_from(self.links, self._nodes, np.array([source]))[0])

    def _search(self, source: int, target: int, rule: PathRule) -> tuple[Links, ...]:
        to_target = self._into(target)[0]
        if to_target[source] == math.inf:
            return ()
        first = self.fastest(source, target)
        if rule.k == 1 or not first:
            return (first,)
        # A path through a link loses at least this much, so only the links in a corridor need be searched.
        loss = self._from(source)[self.tails] + self.times + to_target[self.heads] - to_target[source]
        loss[(self.links["from_closed"] > 0) & (self.tails != source)] = np.inf
        loss[(self.links["to_closed"] > 0) & (self.heads != target)] = np.inf
        tolerance = math.inf if rule.tolerance is None else rule.tolerance
        widest = loss.max(where=np.isfinite(loss), initial=0)
        width = tolerance if rule.max_overlap is not None else min(tolerance, _FIRST_WIDTH * to_target[source] + 1)
        while True:
            corridor = _Corridor(self, np.flatnonzero(loss <= min(width, widest) + _ROUNDING), source, target)
            slowest = to_target[source] + (tolerance if width >= widest else width) + _ROUNDING
            if rule.max_overlap is not None:
                return corridor.dissimilar(first, rule.k, slowest, rule.max_overlap)
            others = [path for path in corridor.shortest(rule.k) if path != first and self.seconds(path) <= slowest]
            if len(others) >= rule.k - 1 or width >= min(tolerance, widest):
                return (first, *others[: rule.k - 1])
            width = min(tolerance, _WIDENING * width)


class _Corridor:
    def __init__(self, finder: PathFinder, links: Ints, source: int, target: int) -> None:
        self._finder, self._links, self.times = finder, links, finder.times[links]
        nodes, ends = np.unique(np.column_stack([finder.tails[links], finder.heads[links]]), return_inverse=True)
        import igraph

        self._graph = igraph.Graph(n=len(nodes), edges=ends.reshape(-1, 2).tolist(), directed=True)
        self._ends = np.searchsorted(nodes, [source, target]).tolist()

    def shortest(self, k: int) -> list[Links]:
        found = self._graph.get_k_shortest_paths(*self._ends, k=k, weights=self.times.tolist(), output="epath")
        return [tuple(self._links[path].tolist()) for path in found]

    def dissimilar(self, first: Links, k: int, slowest: float, overlap: float) -> tuple[Links, ...]:
        """The penalty method: make the links of the last path dearer, and search again."""
        seconds, chosen, path, weights = self._finder.seconds, [first], first, self.times.copy()
        for _ in range(_TRIES_PER_PATH * k):
            weights[np.searchsorted(self._links, path)] *= _PENALTY
            found = self._graph.get_shortest_path(*self._ends, weights=weights.tolist(), output="epath")
            path = tuple(self._links[found].tolist())
            is_allowed = path not in chosen and seconds(path) <= slowest
            if is_allowed and all(self._are_dissimilar(path, other, overlap) for other in chosen):
                chosen.append(path)
            if len(chosen) == k:
                break
        return tuple(sorted(chosen, key=seconds))

    def _are_dissimilar(self, one: Links, other: Links, overlap: float) -> bool:
        seconds = self._finder.seconds
        return seconds(tuple(set(one) & set(other))) - overlap * max(seconds(one), seconds(other)) <= _ROUNDING
