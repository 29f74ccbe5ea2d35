"""Column generation over whole routes, for a bound on a programme (Dumas, Desrosiers and Soumis 1991).

Narrow beams find routes for the LP until they promise little. An exact search then gives a bound. Subset-row cuts
(Jepsen et al. 2008) raise it further, round by round. Where no exact search ends, one at lower prices may: fewer routes
are then worth extending.
"""

import logging
import math
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fleetform.clock import expired, seconds_left
from fleetform.heuristics.labelling.backward.pricer import EXACT, Priced, Pricer
from fleetform.heuristics.labelling.backward.space import MOST_CUTS
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import pair_times
from fleetform.progress import step
from fleetform.routing.problem import Problem
from fleetform.routing.timetable import route_costs
from fleetform.solving import time_shares
from fleetform.solving.engine.columns import as_columns, best_columns
from fleetform.solving.engine.cuts import CutFamily
from fleetform.solving.engine.duals import Box, Duals
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.programme import Programme
from fleetform.solving.engine.restricted_master import Relaxation
from fleetform.solving.engine.stabilisation import Climb
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform.solve")

# In place of a beam: only routes near those of the LP are sought.
_NO_LABELS = -1
# Each beam is used until the LP is within this share of what that beam's routes promise,
_BEAMS = {_NO_LABELS: 0.01, 2: 0.02, 12: 0.002, 80: 0.0005, EXACT: 0.00005}
# or within this share of what the LP lacks of a proof.
_OF_THE_GAP = 0.1
# A beam is given up after so many searches in a row that neither move the LP nor raise their promise.
_PATIENCE = 8
_CUTS_PER_ROUND, _MOST_ROUNDS = 32, 40
# The routes that enter the pool in a search, beside the best for each request and class.
_MOST_ENTERING = 100
# The LP is held back by the box if it covers so many requests less or more than once.
_BOXED_IN = 0.01
# Without a time limit, a run allows itself so many seconds, and so many more for each request, up to the last number.
_OWN_SECONDS, _OWN_PER_REQUEST, _MOST_OWN_SECONDS = 30, 0.3, 300


def allowance(deadline: float, requests: int) -> float:
    """The deadline, if there is one. No limit on the rounds would keep a large instance from taking days."""
    if deadline < math.inf:
        return deadline
    return time.perf_counter() + min(_OWN_SECONDS + _OWN_PER_REQUEST * requests, _MOST_OWN_SECONDS)


def feasible_part(problem: Problem, pool: Groups) -> Groups:
    """Without the priced routes that have no room for their breaks."""
    return pool.take(np.isfinite(route_costs(problem.with_only(pool.drivers()), pool.as_routes())))


class Generation:
    """`bound` is the best so far, and `pool` has every route found. `start` has the columns of a good plan."""

    def __init__(self, pricer: Pricer, programme: Programme, pool: Groups, start: Ints, deadline: float) -> None:
        self.pool = pool
        self.bound = -math.inf
        self.stopped_by: str | None = None
        self.show: Callable[[float], None] = lambda _: None  # is shown each better bound
        self._pricer = pricer
        self._programme = programme
        self._deadline = deadline
        self._requests = programme.requests
        self._master = programme.master(pool)
        self._start = start
        self._box = Box(self._guess())
        self._best: Duals | None = None  # the prices at the box's centre
        self._needs_a_basis = False
        self._lp = Relaxation(self._master, self._side(), start, deadline, central=True)

    def run(self, enough: Callable[[Ints], float]) -> None:
        """Until the bound reaches `enough`, which is shown the columns that the LP favours and may take them."""
        beams = list(_BEAMS)
        until = share_of(self._deadline, time_shares.BEFORE_A_FIRST_BOUND)
        for _ in range(_MOST_ROUNDS):
            if not self._solve_lp():
                break
            for beam in beams:
                if self.bound >= (target := enough(self._lp.rounded())):
                    return
                has_no_bound = self.bound == -math.inf
                if has_no_bound and beam != EXACT:
                    self._converge(beam, target, share_of(until, time_shares.A_BEAM))
                elif (has_no_bound and not self._climb()) or not self._converge(beam, target, self._deadline):
                    return
            if self.bound >= enough(self._lp.rounded()):
                return
            room = min(_CUTS_PER_ROUND, MOST_CUTS - self._lp.binding_cuts)
            if room <= 0 or not self._lp.add_violated(CutFamily.subset_rows(self._master.requests, room)):
                break
            beams = list(_BEAMS)[2:]
        self.stopped_by = "time_limit" if expired(self._deadline) else "bound_stalled"

    def _guess(self) -> Floats:
        """Prizes that share out the first plan's value, half equally and half by the length of the trips."""
        problem = self._pricer.problem
        direct = pair_times(problem.travel, problem.pickups["node"], problem.dropoffs["node"])[self._requests]
        direct = np.where(np.isfinite(direct), direct, 0) + 1
        worth = self._programme.worth(self._master, self._start)
        return np.asarray(worth * (0.5 / len(direct) + 0.5 * direct / direct.sum()))

    def _converge(self, beam: int, target: float, deadline: float) -> bool:
        """Price routes in until this beam promises little more. False if it was cut short."""
        box = self._box
        # A wider beam finds better routes, so it promises less at the same prices.
        box.promise = -math.inf
        idle = 0
        while idle < _PATIENCE:
            duals = self._duals()
            priced = self._search(duals, beam, deadline)
            if priced is None:
                return False
            if self.bound >= target:
                return True
            self._hold(priced.groups, duals, deadline)
            promise = duals.bound(np.minimum(priced.least, self._least_in_pool(duals)), self._master.counts)
            if self._best:
                box.promise = min(box.promise, self._best.bound(self._least_in_pool(self._best), self._master.counts))
            value = self._lp.value
            is_boxed_in = self._lp.side_values[-2 * len(self._requests) :].sum() > _BOXED_IN
            _log.debug("Beam %s: the LP has %.2f, and %s labels promise %.2f", beam, value, priced.labels, promise)

            tolerance = _BEAMS[beam] * abs(value) + 1e-6
            has_risen = promise > box.promise + 0.1 * tolerance
            if promise > box.promise:
                self._best = duals
            box.learn(duals.prize, promise, is_boxed_in)
            gap = target - value if target < math.inf else 0.0
            is_close = value - box.promise <= max(tolerance, _OF_THE_GAP * gap)
            if is_close and is_boxed_in:
                box.widen(twice=True)
            if not self._solve_lp():
                self.stopped_by = "time_limit"
                return False
            may_yet_be_exact = beam == EXACT and not priced.is_exact and priced.has_learnt
            if is_close and not is_boxed_in and not may_yet_be_exact:
                return True
            has_moved = abs(self._lp.value - value) > 0.1 * tolerance
            idle = 0 if has_risen or has_moved or priced.has_learnt else idle + 1
        return True

    def _climb(self) -> bool:
        """Exact searches at ever higher shares of the best prices so far. True if one at the full prices has ended."""
        duals = self._best or self._duals()
        none = self._programme.no_duals(self._master)
        climb = Climb()
        while (share := climb.next_share(seconds_left(self._deadline))) is not None:
            started = time.perf_counter()
            priced = self._search(duals.scaled(share, none) if share < 1 else duals, EXACT, self._deadline)
            seconds = time.perf_counter() - started
            if priced is None and self.stopped_by == "search_memory":
                climb.note_too_large(share)
            elif priced is None or share == 1:
                return priced is not None
            else:
                _log.debug("At %.3f of the prices: %s labels in %.1f s", share, priced.labels, seconds)
                climb.note(share, priced.labels, seconds)
        self.stopped_by = climb.stopped_by
        return False

    def _search(self, duals: Duals, beam: int, deadline: float) -> Priced | None:
        """An exact search that ends raises the bound."""
        if duals.weight < 0:
            # The search takes a detour to be no gain.
            self.stopped_by = "no_pricing"
            return None
        if beam == _NO_LABELS:
            return None if expired(deadline) else Priced.nothing(self.pool)
        count = self._pricer.problem.request_count
        cuts = duals.cuts.weights.tocoo()
        by_request = sparse.csr_array((cuts.data, (cuts.row, self._requests[cuts.col])), shape=(cuts.shape[0], count))
        prices = self._pricer.prices(duals.weight, self._prizes(duals), duals.toll, by_request, duals.cut_price)
        priced = self._pricer.search(prices, beam, deadline)
        self.stopped_by = None if priced else self._pricer.stopped_by
        if priced and priced.is_exact and (bound := duals.bound(priced.least, self._master.counts)) > self.bound:
            self.bound = bound
            step(f"{self._programme.title}: no plan is below {bound:,.2f}")
            self.show(bound)
        return priced

    def _duals(self) -> Duals:
        dual = self._lp.dual_bound()
        if dual.bound == -math.inf and not self._needs_a_basis:
            # For a variable without a bound, rough duals will not do.
            self._needs_a_basis = True
            self._solve_lp()
            dual = self._lp.dual_bound()
        return self._programme.duals(dual, self._master)

    def _solve_lp(self) -> bool:
        return self._lp.take_in(self._master, self._side(), self._start, self._needs_a_basis)

    def _side(self) -> Side:
        side = self._programme.side(self._master)
        lower, upper = self._box.limits()
        # Were a request's prize held above the price of its rejection, the LP could reject it for a profit.
        price = side.cost[: len(lower)]
        has_price = (side.upper[: len(lower)] >= 1) & ((price > 0) | ~np.isnan(self._master.own_penalties))
        return side.with_duals_between(np.where(has_price, np.minimum(lower, price), lower), upper)

    def _prizes(self, duals: Duals) -> Floats:
        """Per request of the problem."""
        prize = np.zeros(self._pricer.problem.request_count)
        prize[self._requests] = duals.prize
        return prize

    def _least_in_pool(self, duals: Duals) -> Floats:
        """Per class, the least reduced cost."""
        least = np.full(len(duals.toll), np.inf)
        np.minimum.at(least, self.pool.columns["vehicle_class"], duals.reduced(self._master.columns))
        return least

    def _hold(self, found: Groups, duals: Duals, deadline: float) -> None:
        """Add the best of these groups, which come best first, and better ones near those that the LP uses."""
        order = np.arange(len(found.columns), dtype=np.float64)
        entering = best_columns(as_columns(found, self._requests), order, len(self._master.limits), math.inf)
        found = found.take(np.union1d(entering, order[:_MOST_ENTERING].astype(np.int64)))
        used = self.pool.take(self._lp.support[: len(self._requests)])
        near = self._pricer.nearby.improved(used, duals.weight, self._prizes(duals), deadline)
        near = near.take(duals.reduced(as_columns(near, self._requests)) < 0)
        self.pool = self.pool.joined(found).joined(near)
        self._master = self._programme.master(self.pool)
