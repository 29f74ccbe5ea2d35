"""One backward search for one kind of vehicle: its work space, and a first pass that leaves out the route's duration.

Under a limit on the duration, no label dominates one whose route ends sooner, and there can be ten times as many.
Yet few good routes come near that limit. So where labels are many, a search without it first finds the arcs of all
routes within some margin of its best, and the true search keeps to those.
"""

from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.backward.compatibility import Compatibility, NgMemory
from fleetform.heuristics.labelling.backward.labels import Subproblem, extend_labels
from fleetform.heuristics.labelling.backward.space import MOST_LABELS, Room, RoutePrices, RouteSpace
from fleetform.heuristics.labelling.backward.within_gap import LabelGraph, as_windows, merged
from fleetform.heuristics.labelling.forward.criteria import ROUNDING
from fleetform.jit import Floats, Ints, Records
from fleetform.routing.cost import RATE_FIELDS
from fleetform.routing.problem import NEVER, Problem

_LABELS_PER_CALL = 2000
# A first pass is made from the time when a search has had so many labels.
_WORTH_A_FIRST_PASS = 50_000
# Its margin is so many times what the last search would have needed.
_SPARE_MARGIN = 1.3


class SearchPrices(NamedTuple):
    """A problem and its graph, at the rates that the `prices` weigh."""

    problem: Problem
    compatibility: Compatibility
    prices: RoutePrices
    is_exact: bool  # False if some rider's time earns a reward, which the search leaves out
    of_using: Floats  # per class: the reduced cost of a route that would serve nobody
    windows: Records  # see `Subproblem`


class Searched(NamedTuple):
    space: RouteSpace
    least: Floats  # per class of the kind: no route has a lower reduced cost, unless there was a beam. Else infinite
    labels: int  # made, which measures the work
    memory: float  # the share of its limit that it took
    has_learnt: bool = False  # whether the next search will have a wider margin, which this one has lacked


class Labelling:
    """Runs the searches of one problem, and sizes each by those before."""

    def __init__(self, kinds: Ints, ng_memory: NgMemory) -> None:
        self._kinds = kinds
        self._ng_memory = ng_memory
        self._needed: dict[tuple[int, int, bool], Room] = {}  # by kind, beam and whether arcs were removed
        self._margins: dict[int, float] = {}  # of the kinds that get a first pass

    def search(self, priced: SearchPrices, kind: int, beam: int, gap: float, deadline: float) -> Searched | None:
        """With a `gap`, it also notes the routes within that of the `least`. None if time or memory runs out."""
        if not beam and kind in self._margins:
            return self._in_two_passes(priced, kind, gap, deadline)
        searched = self._in_one_pass(priced, kind, beam, gap, deadline)
        has_a_limit = priced.problem.vehicles[kind]["max_duration"] < NEVER
        if has_a_limit and not beam and (not searched or searched.labels >= _WORTH_A_FIRST_PASS):
            self._margins[kind] = ROUNDING
        return searched

    def _in_two_passes(self, priced: SearchPrices, kind: int, gap: float, deadline: float) -> Searched | None:
        vehicles = priced.problem.vehicles.copy()
        vehicles["max_duration"] = NEVER
        relaxed = priced._replace(problem=priced.problem.with_vehicles(vehicles))
        margin = self._margins[kind]
        first = self._in_one_pass(relaxed, kind, 0, gap + margin, deadline)
        if first is None or first.space.tally[0]["too_long"]:
            return first and self._in_one_pass(priced, kind, 0, gap, deadline)
        of_no_route = np.maximum(priced.of_using, 0)
        lowest = np.minimum(first.least, of_no_route)
        arcs = LabelGraph.of(first.space, lowest, gap + margin).timed_arcs(relaxed.problem, priced.compatibility)
        second = self._in_one_pass(priced._replace(windows=as_windows(merged(arcs))), kind, 0, gap, deadline)
        if second is None:
            return None
        # A route with any other arc is at least the gap above this.
        floor = np.where(self._kinds == kind, lowest + margin, np.inf)
        is_own = np.isfinite(floor)
        needed = float((np.minimum(second.least, of_no_route)[is_own] - lowest[is_own]).max(initial=0))
        self._margins[kind] = _SPARE_MARGIN * needed + ROUNDING
        least = np.minimum(second.least, floor)
        return Searched(second.space, least, first.labels + second.labels, first.memory, needed > margin)

    def _in_one_pass(self, priced: SearchPrices, kind: int, beam: int, gap: float, deadline: float) -> Searched | None:
        problem = priced.problem
        rates = problem.vehicles[kind]
        # A detour can make a route shorter, since paths are fastest, not shortest.
        only_add = bool(rates["per_metre"] == 0 and min(rates[rate] for rate in RATE_FIELDS) >= 0)
        subproblem = Subproblem(
            vehicle=kind,
            kinds=self._kinds,
            compatibility=priced.compatibility,
            ng_memory=self._ng_memory,
            prices=priced.prices,
            # A route without one of its requests may need an arc that is removed.
            may_skip=only_add and not len(priced.windows),
            windows=priced.windows,
            gap=float(gap),
            next_actions=np.empty(len(problem.actions), dtype=np.int64),
        )
        like = (kind, beam, len(priced.windows) > 0)
        room = self._needed.get(like, max(self._needed.values(), default=Room())).grown()
        is_timed = len(priced.prices.per_time) > 0
        while True:
            space = RouteSpace.of(room, len(problem.actions), len(self._kinds), beam, is_timed, has_gap=gap > 0)
            while not extend_labels(problem, subproblem, space, _LABELS_PER_CALL):
                if expired(deadline):
                    return None
            tally = space.tally[0]
            if not tally["out_of_room"]:
                self._needed[like] = used = Room(int(tally["labels"]), int(tally["slots"]))
                return Searched(space, space.best["reduced"], int(tally["made"]), used.labels / MOST_LABELS)
            has_free_slots = 2 * tally["slots"] < len(space.table)
            if room.labels == MOST_LABELS and (has_free_slots or room.slots == MOST_LABELS):
                return None
            room = room.grown()
