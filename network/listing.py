"""The paths that a user is shown. Where junctions are split, the search finds some that are no real alternatives."""

import dataclasses

import numpy as np

from fleetform.network.arrays import NetworkArrays, Path
from fleetform.network.travel.paths import Links, PathRule

# The search is repeated for so many times as many paths, while too few of them are real alternatives.
_WIDENINGS = (1, 4, 16, 64)
_MOST_SEARCHED = 1000


def listed_paths(network: NetworkArrays, start: int, goal: int, rule: PathRule) -> list[Path]:
    if network.part_of is None:
        return [network.path(start, links) for links in network.finder.paths(start, goal, rule)]
    distinct: dict[object, Path] = {}
    for times in _WIDENINGS:
        asked = min(times * rule.k, _MOST_SEARCHED)
        found = network.finder.paths(start, goal, dataclasses.replace(rule, k=asked))
        distinct = {}
        for links in found:
            if not distinct or not (_is_held_up(network, links) or _has_needless_loop(network, start, links)):
                distinct.setdefault(_roads(network, links), network.path(start, links))
        if len(distinct) >= rule.k or len(found) < asked:
            break
    return list(distinct.values())[: rule.k]


def _roads(network: NetworkArrays, path: Links) -> object:
    """A key that is the same for two paths that take different copies of the same roads."""
    roads = network.links[[link for link in path if not network.is_inner[link]]]
    return tuple(network.junction[roads["target"]]), tuple(roads["length"]), tuple(roads["time"])


def _is_held_up(network: NetworkArrays, path: Links) -> bool:
    """Whether the path cuts through roads that are open only for access, and so is delayed at their gate."""
    links = network.links[list(path)]
    return bool((network.is_inner[list(path)] & (links["length"] == 0) & (links["time"] > 0)).any())


def _has_needless_loop(network: NetworkArrays, start: int, path: Links) -> bool:
    """Whether the path comes back to a junction, to leave by a road that it could have taken the first time."""
    first_arrival = {int(network.junction[start]): start}
    departures: list[tuple[int, int]] = []
    for link in path:
        if network.is_inner[link]:
            continue
        source, target = int(network.links["source"][link]), int(network.links["target"][link])
        departures.append((int(network.junction[source]), source))
        first_arrival.setdefault(int(network.junction[target]), target)
    goal = int(network.links["target"][path[-1]])
    departures.append((int(network.junction[goal]), goal))

    passed = set()
    for junction, part in departures:
        if junction in passed and _may_turn(network, first_arrival[junction], part):
            return True
        passed.add(junction)
    return False


def _may_turn(network: NetworkArrays, arrival: int, departure: int) -> bool:
    if arrival == departure or network.is_split[arrival] or network.is_split[departure]:
        return True
    return bool(np.any((network.links["source"] == arrival) & (network.links["target"] == departure)))
