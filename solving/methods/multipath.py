"""One batch of multipath assignment: at most one new request per vehicle, each with its choice of paths.

It follows the multipath paper (2021). With one path and no weight on congestion, it is the linear assignment of
Simonetto, Monteil and Gambella (2019).
"""

import math

import numpy as np
import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.errors import InputError
from fleetform.formulations import Alternative, Link, multipath_assignment
from fleetform.formulations.algebra import model_of
from fleetform.heuristics.insertion.alternatives import AlternativeFinder, AlternativeRoute, insertion_table
from fleetform.heuristics.matching import matched_pairs
from fleetform.jit import Bools, Floats
from fleetform.network.travel.paths import PathRule
from fleetform.progress import step
from fleetform.routing.actions import actions_for
from fleetform.solving import time_shares
from fleetform.solving.methods.path_choice import Multipath, PathChoice, RoadConditions
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import bounds_of, run_solver

_MOST_PAIRS = 100_000_000


def by_multipath(task: Task) -> Assignment:
    problem, routes, requests, roads = task.problem, task.routes, task.requests, task.roads
    rule = task.settings.multipath
    assert rule is not None
    assert roads is not None
    solver = task.settings.solver
    search_deadline = solver.deadline(time_shares.FINDING_ALTERNATIVES)
    deadline = solver.deadline()
    if len(requests) * len(routes.size) > _MOST_PAIRS:
        raise InputError(f"{len(requests):,} requests and {len(routes.size):,} vehicles are too many for one batch.")

    table = insertion_table(problem, routes, requests)
    possible = np.isfinite(table["added"])
    matched = np.zeros_like(possible)
    matched[matched_pairs(table["added"])] = True
    # The matching stays, so that no shortlist lowers the number served.
    listed = matched | (possible & _cheapest_per_row(table["added"], task.settings.cutoffs.vehicles_per_request))
    cut_off = None if (listed == possible).all() else "vehicles_per_request"

    finder = AlternativeFinder(problem, routes, roads.finder, rule if rule.theta else PathRule(k=1), roads.paths_of)
    offers: list[tuple[int, AlternativeRoute]] = []
    start = set()
    for row, vehicle in [*np.argwhere(matched).tolist(), *np.argwhere(listed & ~matched).tolist()]:
        if matched[row, vehicle]:
            start.add(len(offers))
        elif expired(search_deadline):
            cut_off = "time_limit"
            break
        offers += [(vehicle, found) for found in finder.alternatives(vehicle, int(requests[row]), table[row, vehicle])]
    step(f"Listed {len(offers):,} alternatives")
    # Where only time counts and all paths are the fastest, the matching is optimal, and what was left out is no loss.
    if not rule.theta and not problem.actions["detour"][routes.steps()[1]].any():
        cut_off = None

    with task.watch("model"):
        model = _model(offers, start, roads, rule)
        if task.write_model:
            extent = f"a part of them, cut off by {cut_off}" if cut_off else "all that could matter"
            notes = [f"This is multipath assignment, with {len(offers):,} alternatives: {extent}."]
            save_model(model, task.write_model, notes)
    with task.watch("solver"):
        result = run_solver(model, solver.until(deadline), warm_start=True)
    taken = dict(offers[index] for index, variable in model.plan.assign.items() if variable.value > 0.5)
    cost = math.nan if result.objective is None else result.objective

    new_routes = routes.copy(routes.size.max(initial=0) + actions_for(1))
    for vehicle, alternative in taken.items():
        new_routes.put(vehicle, alternative.route)
    # With one new request per vehicle, no choice serves more than the largest matching.
    most_served = len(task.promised) + int(np.count_nonzero(matched))
    bounds = bounds_of(result)._replace(most_served=most_served, proved_by="solver" if offers else "no column")
    if cut_off:
        bounds = Bounds(stopped_by=cut_off)
    return Assignment(new_routes, bounds, len(offers), paths=PathChoice(taken, cost))


def _cheapest_per_row(seconds: Floats, count: int | None) -> Bools:
    """Marks so many of the least entries of each row, or all."""
    marked = np.zeros(seconds.shape, dtype=np.bool_)
    np.put_along_axis(marked, np.argsort(seconds, axis=1, kind="stable")[:, :count], True, axis=1)
    return marked


def _model(
    offers: list[tuple[int, AlternativeRoute]], start: set[int], roads: RoadConditions, rule: Multipath
) -> pyo.ConcreteModel:
    alternatives = [
        Alternative(vehicle, offer.request, offer.added, offer.links if rule.theta else ()) for vehicle, offer in offers
    ]
    figures = zip(roads.storage.tolist(), roads.traffic.tolist(), roads.free_time.tolist(), strict=True)
    links = {number: Link(*link) for number, link in enumerate(figures)} if rule.theta else None
    plan = multipath_assignment(alternatives, links, theta=rule.theta, weights=rule.weights, convex=rule.convex)
    plan.assign.set_values({index: int(index in start) for index in range(len(alternatives))})
    if rule.convex:
        load = {link: pyo.value(plan.link_load[link]) for link in plan.links}
        plan.crowding.set_values({(link, j): int(load[link] >= j) for link, j in plan.pieces})
    return model_of("multipath", "plan", plan)
