"""Each JIT warm-up here is a tiny run that makes Numba compile one family of kernels, and little of the others.

Each is given the kind of travel times to compile for, "TravelMatrix" or "Hubs", since a kernel has a form for each.
"""

import math

import numpy as np

from fleetform.heuristics.events.event_graph import MOST_MOVES, build_graph
from fleetform.heuristics.insertion.cheapest import insert_requests
from fleetform.heuristics.labelling.backward.search import PricedCuts, RouteSearch
from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.labelling.forward.enumeration import list_groups
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.lns.annealing import improve
from fleetform.heuristics.lns.effort import Effort
from fleetform.heuristics.presolve import Presolved, presolve
from fleetform.heuristics.servable import servable
from fleetform.instances import Instance, generate_grid
from fleetform.network.travel.hub_building import build_hub_labels
from fleetform.network.travel.hubs import Hubs
from fleetform.routing.build import build_problem
from fleetform.routing.compact import compacted
from fleetform.routing.duty import duty_spans
from fleetform.routing.measure import measure_driving
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import timetable
from fleetform.solving.engine.lp.columns import Columns, as_columns, best_columns, fitting, packed, price
from fleetform.solving.engine.lp.cuts import violated_cuts
from fleetform.solving.engine.params import CutParams


def tiny_instance(kind: str, instance: Instance | None = None) -> Instance:
    """Give a tiny instance this kind of travel times, which its size alone would not choose."""
    instance = instance or generate_grid(size=3, requests=3, vehicles=2)
    network = instance.network.internal
    if kind == Hubs.__name__:
        vars(network)["travel"] = Hubs.of(build_hub_labels(network.links, len(network.ids)), network.links)
    return instance


def tiny_problem(kind: str) -> tuple[Instance, Problem, Presolved]:
    instance = tiny_instance(kind)
    problem = build_problem(instance, "time")
    return instance, problem, presolve(instance, problem)


def groups(kind: str) -> None:
    """Warm up the search for groups. A first run waits longest for it, so presolve's kernels are left to the others."""
    problem = build_problem(tiny_instance(kind), "time")
    list_groups(problem, Routes.empty(len(problem.vehicles)), np.arange(problem.request_count), Cutoffs(), threads=1)


def insertion(kind: str) -> None:
    """Warm up insertion, and the kernels that make a result's tables, which take little time."""
    _, problem, presolved = tiny_problem(kind)
    routes = insert_requests(problem, presolved.routes, presolved.requests)
    measure_driving(problem, routes)
    duty_spans(problem, routes, timetable(problem, routes))


def columns(_: str) -> None:
    pair = Columns(np.zeros(1), np.array([0, 2]), np.arange(2, dtype=np.int32))
    room = np.ones(2, dtype=np.int64)
    packed(pair, np.zeros(1, dtype=np.int64), room)
    fitting(pair, room)
    best_columns(pair, np.zeros(1), 2, 1.0)
    cuts = violated_cuts(pair, np.array([0.5]), np.ones(2, dtype=np.bool_), np.random.default_rng(0), CutParams())
    cuts.with_memory_for(pair).entries(pair)
    price(pair, 1.0, np.zeros(2), cuts.by_row(np.zeros(len(cuts.limits()))), np.inf, np.empty(1))


def master(kind: str) -> None:
    """Warm up insertion and the engine, which in one process take about as long as the groups do in another."""
    insertion(kind)
    columns(kind)
    _, problem, presolved = tiny_problem(kind)
    as_columns(Groups.none(problem, presolved.routes), presolved.requests)


def search(kind: str) -> None:
    _, problem, presolved = tiny_problem(kind)
    for some in (problem, compacted(problem)):
        improve(some, presolved.routes, presolved.requests, presolved.requests[:0], None, Effort(1))
    servable(problem, presolved.routes, presolved.requests)


def events(kind: str) -> None:
    _, problem, presolved = tiny_problem(kind)
    build_graph(problem, presolved.routes, presolved.requests, MOST_MOVES, math.inf)


def pricing(kind: str) -> None:
    _, problem, presolved = tiny_problem(kind)
    pricer = RouteSearch.of(problem, Groups.none(problem, presolved.routes), presolved.requests, math.inf)
    assert pricer
    prizes = np.full(problem.request_count, 1000.0)
    prices = pricer.prices(Criterion(1.0), prizes, np.zeros(len(problem.vehicles)), PricedCuts.none(len(prizes)))
    pricer.run(prices, 0, math.inf)
    pricer.within(prices, 1.0, 1, math.inf)


# By the names in the table of methods. Those that take longest come first.
FAMILIES = {family.__name__: family for family in (groups, search, pricing, master, events, insertion, columns)}
