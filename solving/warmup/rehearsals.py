"""Rehearsals: tiny runs that make Numba compile one family of kernels each, with as little of the others as can be.

Each is given the kind of travel times to compile for, "Trees" or "Hubs", since a kernel has a form for each.
"""

import math

import numpy as np
from scipy import sparse

from fleetform.heuristics.events.event_graph import MOST_MOVES, build_graph
from fleetform.heuristics.groups.cutoffs import Cutoffs
from fleetform.heuristics.groups.enumeration import list_groups
from fleetform.heuristics.groups.pool import Groups
from fleetform.heuristics.insertion import insert_requests
from fleetform.heuristics.lns.annealing import improve
from fleetform.heuristics.lns.effort import Effort
from fleetform.heuristics.opening import Opening, open_problem
from fleetform.heuristics.pricing.pricer import Pricer
from fleetform.heuristics.servable import servable
from fleetform.instances import Instance, generate_grid
from fleetform.network.hub_building import build_hub_labels
from fleetform.network.hubs import Hubs
from fleetform.routing.build import build_problem
from fleetform.routing.compact import compacted
from fleetform.routing.duty import duty_seconds
from fleetform.routing.measure import measure_driving
from fleetform.routing.problem import Problem
from fleetform.routing.timetable import timetable
from fleetform.solving.vga.cuts import violated_cuts
from fleetform.solving.vga.reduced_costs import Columns, best_columns, fitting, pack, price


def stage(kind: str, instance: Instance | None = None) -> Instance:
    """A tiny instance with this kind of travel times, which its size alone would not choose."""
    instance = instance or generate_grid(size=3, requests=3, vehicles=2)
    network = instance.network.internal
    if kind == Hubs.__name__:
        vars(network)["travel"] = Hubs.of(build_hub_labels(network.links, len(network.ids)), network.links)
    return instance


def opened(instance: Instance) -> tuple[Problem, Opening]:
    problem = build_problem(instance, "time")
    return problem, open_problem(instance, problem)


def groups(kind: str) -> None:
    problem, opening = opened(stage(kind))
    list_groups(problem, opening.routes, opening.requests, Cutoffs(), threads=1)


def insertion(kind: str) -> None:
    """With the kernels that make a result's tables, which take little time."""
    problem, opening = opened(stage(kind))
    routes = insert_requests(problem, opening.routes, opening.requests)
    measure_driving(problem, routes)
    duty_seconds(problem, routes, timetable(problem, routes))


def columns(_: str) -> None:
    pair = Columns(np.zeros(1), np.array([0, 2]), np.arange(2, dtype=np.int32))
    room = np.ones(2, dtype=np.int64)
    pack(pair, np.zeros(1, dtype=np.int64), room, np.zeros(1, dtype=np.bool_))
    fitting(pair, room, np.zeros(1, dtype=np.bool_))
    best_columns(pair, np.zeros(1), 2, 1.0)
    cuts = violated_cuts(pair, np.array([0.5]), np.ones(2, dtype=np.bool_), np.random.default_rng(0))
    cuts.entries(pair)
    price(pair, 1.0, np.zeros(2), cuts.by_row(np.zeros(len(cuts.limits()))), np.inf, np.empty(1))


def search(kind: str) -> None:
    problem, opening = opened(stage(kind))
    for some in (problem, compacted(problem)):
        improve(some, opening.routes, opening.requests, opening.requests[:0], None, Effort(1))
    servable(problem, opening.routes, opening.requests)


def events(kind: str) -> None:
    problem, opening = opened(stage(kind))
    build_graph(problem, opening.routes, opening.requests, MOST_MOVES, math.inf)


def pricing(kind: str) -> None:
    problem, opening = opened(stage(kind))
    pricer = Pricer.of(problem, Groups.none(problem, opening.routes), opening.requests, math.inf)
    assert pricer
    prizes = np.full(problem.request_count, 1000.0)
    no_cuts = sparse.csr_array((0, problem.request_count), dtype=np.int64)
    pricer.search(pricer.prices(1.0, prizes, np.zeros(len(problem.vehicles)), no_cuts, np.empty(0)), 0, math.inf)


# By the names in the table of methods. Those that take longest come first.
FAMILIES = {family.__name__: family for family in (groups, search, pricing, insertion, events, columns)}
