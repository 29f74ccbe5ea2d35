"""Presolve: the plans in force, and who cannot be served, before any request is assigned."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetform.clock import expired
from fleetform.errors import InputError, some
from fleetform.heuristics.insertion.ordered import insert_in_order
from fleetform.heuristics.labelling.forward.enumeration import idle_plans
from fleetform.heuristics.labelling.forward.search import Budget, Candidates, search_singles
from fleetform.heuristics.lns.annealing import improve
from fleetform.heuristics.lns.effort import Effort
from fleetform.heuristics.servable import servable
from fleetform.instances import Instance
from fleetform.jit import Bools, Ints
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.closure import relaxed
from fleetform.routing.faults import fault_with_riders, route_fault
from fleetform.routing.handovers import Handovers, arriving_by, handovers_of, times_between, with_necessary_limits
from fleetform.routing.in_order import handed_over_near, in_order, require_order
from fleetform.routing.problem import Problem
from fleetform.routing.requests import (
    NO_VEHICLE,
    NOT_CHOSEN,
    blame_other_legs,
    never_served,
    open_requests,
    riders_by_deadline,
)
from fleetform.routing.routes import Routes
from fleetform.routing.terms import with_linked, without_terms
from fleetform.routing.timetable import route_costs

_PAIRS_AT_ONCE = 1 << 18
_STEPS_TO_FIT_BUNDLES = 200


class Presolved(NamedTuple):
    routes: Routes
    requests: Ints  # those to assign, in order of their times
    reasons: NDArray[np.object_]  # per request: why no vehicle could ever serve it, or None
    fault: str | None  # why there is no plan at all
    proven: bool  # whether the fault is certain
    handovers: Handovers  # without a fault, the routes keep these


class RidersHome(NamedTuple):
    """Routes that only deliver the riders on board."""

    routes: Routes
    stuck: Bools  # per vehicle: whether it has no such route that is feasible
    searched_whole: Bools  # per vehicle: whether every order was tried

    @property
    def proven(self) -> bool:
        """Whether some vehicle is sure to be stuck."""
        return bool((self.stuck & self.searched_whole).any())


def require_triangle_inequality(problem: Problem, what: str) -> None:
    if problem.shortcuts:
        raise InputError(
            f"{what} needs the triangle inequality, but here a stop can be a shortcut. Use solve, which takes the "
            "times as given. Or let paths pass every node: remove the column through from the nodes, or pass "
            "through=True to from_matrix."
        )


def presolve(instance: Instance, problem: Problem) -> Presolved:
    rows = instance.internal.requests
    to_assign = open_requests(instance)
    reasons = never_served(instance, problem, to_assign)
    requests = np.flatnonzero(to_assign & ~reasons.astype(bool))
    requests = requests[np.argsort(rows["time"][requests], kind="stable")]

    onboard = riders_by_deadline(instance, problem)
    home = riders_home(problem, onboard)
    routes = _with_plans(instance, problem, home.routes)

    stuck = home.stuck.copy()
    stuck[instance.internal.plans["vehicle"]] = False
    fault = None
    proven = home._replace(stuck=stuck).proven
    if stuck.any():
        first = int(np.argmax(stuck))
        if problem.shortcuts:
            metric = relaxed(problem, onboard, np.flatnonzero(rows["onboard"] < 0))
            proven = metric is not None and riders_home(metric, onboard).proven
        unless = " without further stops" if problem.shortcuts and not proven else ""
        fault = (
            f"No route{unless} lets vehicle {some(instance.internal.vehicle_ids.values[stuck])} deliver the "
            "riders on board and end its shift within the limits. "
            f"{fault_with_riders(instance, problem, first, onboard.route(first))} Relax those limits."
        )
    presolved = Presolved(routes, requests, reasons, fault, proven, handovers_of(instance, problem))
    if fault:
        return presolved
    require_order(instance, problem, presolved.handovers, routes, "The plan in force, in plans.csv,")
    return _with_promised_bundles(instance, problem, presolved, to_assign)


def riders_home(problem: Problem, onboard: Routes) -> RidersHome:
    """Each vehicle's best order for these drop-offs."""
    # With nobody on board there is nothing to search, and a run that has no other use for the search never compiles it.
    if not onboard.size.any():
        stuck = np.isinf(route_costs(problem, onboard))
        return RidersHome(onboard.copy(), stuck, np.ones_like(stuck))
    found = search_singles(problem, onboard, Candidates.none(), Budget())
    routes, costs = idle_plans(problem, onboard, found)
    return RidersHome(routes, np.isinf(costs), found.flags == 0)


def _with_promised_bundles(instance: Instance, problem: Problem, presolved: Presolved, is_open: Bools) -> Presolved:
    """Put into the plan in force each request whose bundle has one on board or promised: it must be served too."""
    bound = np.flatnonzero(is_open & with_linked(problem, np.flatnonzero(~is_open)))
    if not len(bound):
        return presolved
    requests = presolved.requests[~np.isin(presolved.requests, bound)]
    possible = bound[~presolved.reasons[bound].astype(bool)]
    plain = without_terms(problem)
    handovers = presolved.handovers.within(presolved.routes, possible)
    for in_force in _orders_to_try(plain, handovers, presolved.routes):
        routes = _fitted_in(plain, handovers, in_force, possible)
        left_out = np.setdiff1d(bound, routes.waiting())
        if not len(left_out):
            return presolved._replace(routes=routes, requests=requests)
    is_hopeless = len(possible) < len(bound) or _cannot_serve(problem, presolved, handovers, left_out)
    fault = (
        f"Request {some(instance.internal.request_ids.values[left_out])} must be served together with one that is on "
        f"board or promised, but {'no plan does that' if is_hopeless else 'no such plan was found'}. "
        "Clear its cell in the column together, or relax its limits."
    )
    return presolved._replace(fault=fault, proven=is_hopeless)


def _cannot_serve(problem: Problem, presolved: Presolved, handovers: Handovers, requests: Ints) -> bool:
    """Whether it is certain that no plan serves all of these."""
    metric = relaxed(problem, presolved.routes, presolved.requests)
    if metric is None:
        return False
    limited = without_terms(with_necessary_limits(metric, handovers, presolved.routes))
    return (
        NO_VEHICLE in rejection_reasons(limited, presolved.routes, requests)
        or riders_home(limited, presolved.routes.of_riders_on_board()).proven
    )


def _orders_to_try(problem: Problem, handovers: Handovers, routes: Routes) -> Iterator[Routes]:
    """These routes, and then others that bring the riders on board ever sooner to where their next legs begin."""
    yield routes
    on_board = routes.of_riders_on_board()
    for share in (1.0, 0.5, 0.0) if len(handovers) else ():
        hurried = arriving_by(problem, handovers, times_between(problem, handovers, routes, share))
        home = riders_home(hurried, on_board)
        free = np.flatnonzero(~home.stuck & (routes.size == on_board.size))
        other = routes.replaced(free, home.routes.take(free))
        if other.differ_from(routes).any() and in_order(problem, handovers, other) is not None:
            yield other


def _fitted_in(problem: Problem, handovers: Handovers, in_force: Routes, requests: Ints) -> Routes:
    """The routes with as many of these requests as insertion, or else a short search, finds room for."""
    promised = in_force.waiting()
    everyone = np.concatenate([promised, requests])
    routes = insert_in_order(problem, handovers, in_force, requests)
    if len(routes.waiting()) == len(everyone):
        return routes
    searched = improve(problem, routes, everyone, promised, None, Effort(_STEPS_TO_FIT_BUNDLES))
    if in_order(problem, handovers, searched) is not None:
        return searched
    narrowed = handed_over_near(problem, handovers, routes, times_between(problem, handovers, routes, 0.5))
    searched = improve(narrowed, routes, everyone, promised, None, Effort(_STEPS_TO_FIT_BUNDLES))
    return routes if in_order(problem, handovers, searched) is None else searched


def _with_plans(instance: Instance, problem: Problem, routes: Routes) -> Routes:
    steps = instance.internal.plans[np.argsort(instance.internal.plans["vehicle"], kind="stable")]
    if not len(steps):
        return routes
    vehicles, first, sizes = np.unique(steps["vehicle"], return_index=True, return_counts=True)
    routes = routes.copy(sizes.max())
    actions = np.where(steps["dropoff"], dropoff_of(steps["request"]), pickup_of(steps["request"]))
    for vehicle, route in zip(vehicles, np.split(actions, first[1:]), strict=True):
        routes.put(vehicle, route)
    if (broken := vehicles[np.isinf(route_costs(problem, routes)[vehicles])]).size:
        names = instance.internal.vehicle_ids.values[broken]
        cause = route_fault(instance, problem, int(broken[0]), routes.route(broken[0]))
        raise InputError(
            f'The plan of vehicle {some(names)} breaks a limit. That of "{names[0]}" {cause}. '
            "Correct plans.csv, or relax the limit."
        )
    return routes


def reasons_for(
    problem: Problem, presolved: Presolved, routes: Routes, deadline: float = np.inf
) -> NDArray[np.object_]:
    """Per request: why these routes leave it out, or None."""
    reasons = presolved.reasons.copy()
    left_out = np.setdiff1d(presolved.requests, routes.waiting())
    if len(left_out):
        problem = relaxed(problem, presolved.routes, presolved.requests) or problem
    limited = with_necessary_limits(
        problem, presolved.handovers.within(presolved.routes, presolved.requests), presolved.routes
    )
    reasons[left_out] = rejection_reasons(limited, presolved.routes, left_out, deadline, presolved.requests)
    return reasons


def rejection_reasons(
    problem: Problem, routes: Routes, requests: Ints, deadline: float = np.inf, others: Ints | None = None
) -> NDArray[np.object_]:
    """For requests left out: whether some vehicle could have served each one, beside its riders on board.

    Those that there is no time to look into count as not chosen. So do those that a shortcut might bring within reach:
    a stop of the routes, of these requests or of the `others`.
    """
    reasons = np.full(len(requests), NO_VEHICLE, dtype=object)
    if not len(requests):
        return reasons
    metric = relaxed(problem, routes, requests if others is None else np.union1d(requests, others))
    if metric is None:
        return np.full(len(requests), NOT_CHOSEN, dtype=object)
    step = max(1, _PAIRS_AT_ONCE // max(1, len(problem.vehicles)))
    for start in range(0, len(requests), step):
        if expired(deadline):
            reasons[start:] = NOT_CHOSEN
            break
        reasons[start : start + step][servable(metric, routes, requests[start : start + step])] = NOT_CHOSEN
    blame_other_legs(problem, requests, reasons)
    return reasons
