"""Where an instance's requests stand before any is assigned: on board, open, or beyond any vehicle."""

import numpy as np
from numpy.typing import NDArray

from fleetform.instances import Instance
from fleetform.instances.extras import LOAD
from fleetform.instances.plans import promised
from fleetform.jit import Bools, Ints
from fleetform.routing.actions import dropoff_of
from fleetform.routing.load import without_a_carrier
from fleetform.routing.problem import ALONE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import with_linked

# The reasons for a rejection that depend on the fleet's timing.
NO_VEHICLE, NOT_CHOSEN = "no vehicle in time", "not chosen"
OTHER_LEG = "the other leg"
# That of a request which is not at fault itself, where the instance has no plan.
NO_PLAN = "no plan"


def open_requests(instance: Instance) -> Bools:
    """Per request: whether it is neither on board nor promised."""
    is_open: Bools = instance.internal.requests["onboard"] < 0
    is_open[promised(instance.internal.plans)] = False
    return is_open


def never_served(instance: Instance, problem: Problem, is_open: Bools) -> NDArray[np.object_]:
    """Per request: why no vehicle could ever serve it, or None. Only open requests get a reason."""
    reasons = np.full(len(is_open), None, dtype=object)
    for request in np.flatnonzero(is_open & without_a_carrier(problem)).tolist():
        reasons[request] = _why_no_carrier(instance, request)
    reasons[is_open & np.isinf(problem.dropoffs["ideal"])] = "no route"
    reasons[is_open & (problem.pickups["node"] == problem.dropoffs["node"])] = "same origin and destination"
    stranded = reasons.astype(bool)
    lacks_a_leg = with_linked(problem, np.flatnonzero(stranded)) | instance.internal.go_with_unusable()
    reasons[is_open & ~stranded & lacks_a_leg] = OTHER_LEG
    return reasons


def _why_no_carrier(instance: Instance, request: int) -> str:
    """The first rule that leaves it no vehicle."""
    arrays = instance.internal
    if not len(arrays.vehicles):
        return NO_VEHICLE
    able = arrays.vehicles_with(arrays.requires[request] if arrays.requires else frozenset())
    if not able.any():
        return "no vehicle with that tag"
    loads, capacities = arrays.loads_and_capacities()
    for kind in loads:
        able &= capacities[kind] >= loads[kind][request]
        if not able.any():
            break
    return "party too large" if kind == "passengers" else f"no vehicle with room for its {kind.removeprefix(LOAD)}"


def blame_other_legs(problem: Problem, requests: Ints, reasons: NDArray[np.object_]) -> None:
    """Change the reason "not chosen" to "the other leg" where nobody can serve another request of the bundle."""
    if (problem.terms["bundle"][requests] == ALONE).all():
        return
    is_in_hopeless_bundle = with_linked(problem, requests[reasons != NOT_CHOSEN])[requests]
    reasons[is_in_hopeless_bundle & (reasons == NOT_CHOSEN)] = OTHER_LEG


def riders_by_deadline(instance: Instance, problem: Problem) -> Routes:
    """Routes that take the riders on board home, the most urgent first."""
    carriers = instance.internal.requests["onboard"]
    riders = np.flatnonzero(carriers >= 0)
    routes = Routes.empty(len(problem.vehicles)).copy(np.bincount(carriers[riders]).max(initial=0))
    for rider in riders[np.argsort(problem.dropoffs["latest"][riders], kind="stable")]:
        routes.put(carriers[rider], np.append(routes.route(carriers[rider]), dropoff_of(rider)))
    return routes
