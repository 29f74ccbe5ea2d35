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
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch, list_groups
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.labelling.forward.space import Prices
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
from fleetform.solving.aims import Aim
from fleetform.solving.engine.aims.model import aim_rows
from fleetform.solving.engine.aims.pool import Pool
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.plans import Planner
from fleetform.solving.engine.first_order.smoothed_lp import SmoothedLp
from fleetform.solving.engine.lp.columns import Columns, as_columns, best_columns, fitting, packed, price
from fleetform.solving.engine.lp.cuts import violated_cuts
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.params import CutParams, EngineParams, NeighbourhoodParams
from fleetform.solving.engine.primal.neighbourhoods import Neighbourhoods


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
    pair = _one_column().columns
    room = np.ones(2, dtype=np.int64)
    neighbourhoods = Neighbourhoods(_one_column(), np.zeros(1), NeighbourhoodParams())
    neighbourhoods.around(0, pair, 1, np.random.default_rng(0))
    neighbourhoods.fitting(room)
    packed(pair, np.zeros(1, dtype=np.int64), room)
    fitting(pair, room)
    best_columns(pair, np.zeros(1), 2, 1.0)
    cuts = violated_cuts(pair, np.array([0.5]), np.ones(2, dtype=np.bool_), np.random.default_rng(0), CutParams())
    cuts.with_memory_for(pair).entries(pair)
    price(pair, 1.0, np.zeros(2), cuts.by_row(np.zeros(len(cuts.limits()))), np.inf, np.empty(1))


def first_order(_: str) -> None:
    """Warm up the smoothed LP and its dives, which only a large master needs."""
    nothing = np.empty(0, dtype=np.int64)
    pool = Pool(_one_column(), nothing)
    packing = Packing.of(pool.master, aim_rows(pool, Aim.trading(2.0, 1)))
    assert packing
    lp = SmoothedLp(packing, nothing, EngineParams())
    lp.anneal(math.inf)
    Planner(packing, lp.dual_bound(), lp.unit, EngineParams()).dived(nothing, np.random.default_rng(0), math.inf)


def samples(kind: str) -> None:
    """Warm up what the forward search needs beyond `groups`, to price a large master."""
    problem = build_problem(tiny_instance(kind), "time")
    requests = np.arange(problem.request_count)
    search = GroupSearch(problem, Routes.empty(len(problem.vehicles)), requests, Cutoffs(), Budget())
    prices = Prices(np.ones(len(requests)), np.zeros(len(search.singles.idle_cost)), 1.0, True, 0)
    search.sampled(prices, math.inf, math.inf)[0].fingerprints()


def _one_column() -> Master:
    pair = Columns(np.ones(1), np.array([0, 2]), np.array([1, 0], dtype=np.int32))
    return Master(pair, np.ones(1, dtype=np.bool_), np.ones(1, dtype=np.int64), np.zeros(1))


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
FAMILIES = {
    family.__name__: family for family in (groups, search, pricing, master, events, insertion, columns, first_order)
}
