"""One batch of multipath assignment: at most one new request per vehicle, each with its choice of paths.

It follows the multipath paper (2021). With one path and no weight on congestion, it is the linear assignment of
Simonetto, Monteil and Gambella (2019).
"""

import math

import pyomo.environ as pyo

from fleetform.formulations import Alternative, multipath_assignment
from fleetform.formulations.algebra import model_of
from fleetform.heuristics.insertion.alternatives import AlternativeRoute
from fleetform.heuristics.insertion.offers import RoadConditions, list_offers
from fleetform.network.travel.paths import PathRule
from fleetform.progress import step
from fleetform.routing.actions import actions_for
from fleetform.solving import time_shares
from fleetform.solving.methods.path_choice import Multipath, PathChoice
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import bounds_of, run_solver


def by_multipath(task: Task) -> Assignment:
    problem, routes, requests, roads = task.problem, task.routes, task.requests, task.roads
    rule = task.settings.multipath
    assert rule is not None
    assert roads is not None
    solver = task.settings.solver
    search_deadline = solver.deadline(time_shares.FINDING_ALTERNATIVES)
    deadline = solver.deadline()
    path_rule = rule if rule.theta else PathRule(k=1)
    shortlist = task.settings.cutoffs.vehicles_per_request
    offers, start, cut_off = list_offers(problem, routes, requests, roads, path_rule, shortlist, search_deadline)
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
    most_served = len(task.promised) + len(start)
    bounds = bounds_of(result)._replace(most_served=most_served, proved_by="solver" if offers else "no column")
    if cut_off:
        bounds = Bounds(stopped_by=cut_off)
    return Assignment(new_routes, bounds, len(offers), paths=PathChoice(taken, cost))


def _model(
    offers: list[tuple[int, AlternativeRoute]], start: set[int], roads: RoadConditions, rule: Multipath
) -> pyo.ConcreteModel:
    alternatives = [
        Alternative(vehicle, offer.request, offer.added, offer.links if rule.theta else ()) for vehicle, offer in offers
    ]
    links = roads.links() if rule.theta else None
    plan = multipath_assignment(alternatives, links, theta=rule.theta, weights=rule.weights, convex=rule.convex)
    plan.assign.set_values({index: int(index in start) for index in range(len(alternatives))})
    if rule.convex:
        load = {link: pyo.value(plan.link_load[link]) for link in plan.links}
        plan.crowding.set_values({(link, j): int(load[link] >= j) for link, j in plan.pieces})
    return model_of("multipath", "plan", plan)
