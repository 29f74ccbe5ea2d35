"""The routes within a gap of the best, read off the labels of one backward search.

Such a search keeps a label unless one with the very same riders dominates it, or one with fewer does so by the whole
gap. In the first case it notes an arc to that one, with the excess by which it is dearer. So each route within the gap
is a path of arcs from the root, with the same actions, whose excesses add up to less than the gap. Not each such path
is a route, since a dominating label may have more time.

The least excess from a label to any vehicle is its completion bound. It tells which arcs lie on no such path, and
when each of the others may be driven. It also spares the enumeration of the paths all dead ends.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fleetform.heuristics.labelling.backward.compatibility import ANY_VEHICLE, MARGIN, Compatibility
from fleetform.heuristics.labelling.backward.labels import arc_key
from fleetform.heuristics.labelling.backward.space import RouteSpace
from fleetform.jit import Bools, Floats, Ints, Records, kernel
from fleetform.routing.actions import FINISH, START
from fleetform.routing.legs import leg_seconds
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes

# The enumeration has room for so many actions a route, and takes at most so many steps for each of those.
_ACTIONS_PER_ROUTE, _STEPS_PER_ACTION = 60, 20

_SLOTS_PER_ARC = 8

# A step from one action and its riders to the action before, and when that one may be done.
TIMED_ARC = np.dtype([("key", "i8"), ("earliest", "f8"), ("latest", "f8")], align=True)
_LISTED = np.dtype([("vehicle", "i8"), ("first", "i8"), ("length", "i8")], align=True)
# A label on the path, with the excess up to it and the arc to follow next.
_VISIT = np.dtype([("label", "i8"), ("arc", "i8"), ("excess", "f8")], align=True)


class LabelGraph(NamedTuple):
    """The arcs on paths within the gap. Those from label i are `arcs[first_arc[i] : first_arc[i + 1]]`.

    `ends` are likewise the vehicles that can set out to each label. Their `reduced` is an excess too.
    """

    labels: Records
    completion: Floats  # per label
    first_arc: Ints
    arcs: Records
    first_end: Ints
    ends: Records
    gap: float

    @classmethod
    def of(cls, space: RouteSpace, least: Floats, gap: float) -> "LabelGraph":
        """The graph of a search that has ended. A route's excess counts from the `least` of its vehicle."""
        tally = space.tally[0]
        count = int(tally["labels"])
        arcs = space.arcs[: tally["arcs"]]
        ends = space.found[: tally["found"]].copy()
        ends["reduced"] -= least[ends["vehicle"]]
        ends = ends[ends["reduced"] < gap]

        # The paths are followed from their other end: one more node, which stands for all the vehicles.
        to_a_vehicle = np.full(count, np.inf)
        np.minimum.at(to_a_vehicle, ends["label"], ends["reduced"])
        last = np.unique(ends["label"])
        places = (np.append(arcs["target"], np.full(len(last), count)), np.append(arcs["source"], last))
        reverse = sparse.csr_array((np.append(arcs["excess"], to_a_vehicle[last]), places), (count + 1, count + 1))
        completion = dijkstra(reverse, indices=[count], limit=gap, min_only=True)

        arcs = arcs[arcs["excess"] + completion[arcs["target"]] < gap]
        arcs = arcs[np.argsort(arcs["source"], kind="stable")]
        ends = ends[np.argsort(ends["label"], kind="stable")]
        first_arc, first_end = (np.searchsorted(of, np.arange(count + 1)) for of in (arcs["source"], ends["label"]))
        return cls(space.labels, completion, first_arc, arcs, first_end, ends, gap)

    def timed_arcs(self, problem: Problem, compatibility: Compatibility) -> Records:
        """Its arcs as `TIMED_ARC`s. Those of different labels may have one key."""
        earliest = np.full(len(self.completion), np.inf)
        soonest_first = np.argsort(self.labels["time"][self.arcs["source"]], kind="stable")
        _fill_earliest(problem, compatibility, self, self.arcs[soonest_first], earliest)
        sources, targets = self.arcs["source"], self.arcs["target"]
        timed = np.empty(len(self.arcs), dtype=TIMED_ARC)
        timed["key"] = arc_key(self.labels["key"][targets], self.labels["key"][sources])
        timed["earliest"], timed["latest"] = earliest[targets] - MARGIN, self.labels["time"][targets]
        return timed[timed["earliest"] <= timed["latest"]]

    def paths(self, actions: int, most: int) -> tuple[Routes, Ints] | None:
        """Each path within the gap that serves nobody twice, and its vehicle. None if there are more than `most`."""
        listed = np.empty(most, dtype=_LISTED)
        written = np.empty(most * min(actions, _ACTIONS_PER_ROUTE), dtype=np.int32)
        count = _list_paths(self, np.zeros(actions + 1, dtype=_VISIT), np.zeros(actions, np.bool_), listed, written)
        if count < 0:
            return None
        listed = listed[:count]
        routes = Routes.empty(count).copy(listed["length"].max(initial=0))
        routes.put_all(np.arange(count), written, listed["first"], listed["length"])
        return routes, listed["vehicle"]


def merged(arcs: Records) -> Records:
    """One of these `TIMED_ARC`s for each key, with a window that spans theirs."""
    keys, places = np.unique(arcs["key"], return_inverse=True)
    spanning = _spanning(arcs, places, len(keys))
    spanning["key"] = keys
    return spanning


def as_windows(arcs: Records | None) -> Records:
    """The `windows` of a `Subproblem`. The few other arcs whose keys end in the same bits pass too, which is safe."""
    if arcs is None:
        return np.empty(0, dtype=TIMED_ARC)
    slots = 1 << (_SLOTS_PER_ARC * len(arcs)).bit_length()
    return _spanning(arcs, arcs["key"] & (slots - 1), slots)


def _spanning(arcs: Records, places: Ints, count: int) -> Records:
    spanning = np.zeros(count, dtype=TIMED_ARC)
    spanning["earliest"], spanning["latest"] = np.inf, -np.inf
    np.minimum.at(spanning["earliest"], places, arcs["earliest"])
    np.maximum.at(spanning["latest"], places, arcs["latest"])
    return spanning


@kernel
def _fill_earliest(
    problem: Problem, compatibility: Compatibility, graph: LabelGraph, arcs: Records, earliest: Floats
) -> None:
    """Per label: the soonest that any path of the graph gets a vehicle to its action (Bellman and Ford)."""
    for end in graph.ends:
        action = graph.labels[end.label].action
        time = max(leg_seconds(problem, end.vehicle, START, action), compatibility.earliest[action])
        earliest[end.label] = min(earliest[end.label], time)
    has_changed = True
    while has_changed:
        has_changed = False
        for arc in arcs:
            before = graph.labels[arc.target]
            action = graph.labels[arc.source].action
            if action == FINISH or earliest[arc.target] > before.time + MARGIN:
                continue
            time = earliest[arc.target] + leg_seconds(problem, ANY_VEHICLE, before.action, action)
            time = max(time, compatibility.earliest[action])
            if time < earliest[arc.source]:
                earliest[arc.source] = time
                has_changed = True


@kernel
def _list_paths(graph: LabelGraph, path: Records, is_done: Bools, listed: Records, written: Ints) -> int:
    """Search depth first from the root. Returns the number of paths, or -1 if the room or the steps run out."""
    count = size = depth = 0
    for _ in range(_STEPS_PER_ACTION * len(written)):
        visit = path[depth]
        if visit.arc == graph.first_arc[visit.label + 1]:
            if not depth:
                return count
            is_done[graph.labels[visit.label].action] = False
            depth -= 1
            continue
        arc = graph.arcs[visit.arc]
        visit.arc += 1
        excess = visit.excess + arc.excess
        action = graph.labels[arc.target].action
        if is_done[action] or excess + graph.completion[arc.target] >= graph.gap:
            continue
        is_done[action] = True
        depth += 1
        path[depth].label = arc.target
        path[depth].arc = graph.first_arc[arc.target]
        path[depth].excess = excess
        for end in graph.ends[graph.first_end[arc.target] : graph.first_end[arc.target + 1]]:
            if excess + end.reduced >= graph.gap:
                continue
            if count == len(listed) or size + depth > len(written):
                return -1
            listed[count].vehicle = end.vehicle
            listed[count].first = size
            listed[count].length = depth
            for place in range(depth):
                written[size + place] = graph.labels[path[depth - place].label].action
            count += 1
            size += depth
    return -1
