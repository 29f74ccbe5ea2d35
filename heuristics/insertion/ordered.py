"""Insertion that keeps the order of legs, which `routing/handovers.py` states."""

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.insertion.cheapest import insert_requests
from fleetform.jit import Ints
from fleetform.routing.handovers import Handovers, times_between, with_necessary_limits
from fleetform.routing.in_order import arrivals_in, handed_over_near, in_order
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes

# How much of the time that two legs have to spare goes to the earlier one, in the order in which these are tried.
_SHARES = (0.5, 0.0, 1.0, 0.25, 0.75)


def insert_in_order(
    problem: Problem,
    handovers: Handovers,
    routes: Routes,
    requests: Ints,
    reject_penalty: float | None = None,
    deadline: float = np.inf,
) -> Routes:
    """Insert the requests as `insert_requests` does, but keep the routes' legs in order.

    If the cheapest places break the order, each handover is given a time. The requests that do not fit are then tried
    with other times.
    """
    handovers = handovers.within(routes, requests)
    limited = with_necessary_limits(problem, handovers, routes)
    cheapest = insert_requests(limited, routes, requests, reject_penalty, deadline)
    if in_order(problem, handovers, cheapest) is not None:
        return cheapest
    guesses = [times_between(problem, handovers, routes, share) for share in _SHARES]
    as_planned = arrivals_in(limited, handovers, cheapest)
    guesses.append(np.where(np.isnan(as_planned), guesses[0], as_planned))
    for times in guesses:
        narrowed = handed_over_near(problem, handovers, routes, times)
        more = insert_requests(narrowed, routes, requests, reject_penalty, deadline)
        if in_order(problem, handovers, more) is not None:
            routes = more
        requests = requests[~np.isin(requests, routes.waiting())]
        if not np.isin(requests, handovers.requests()).any() or expired(deadline):
            break
    return routes
