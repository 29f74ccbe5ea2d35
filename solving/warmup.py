"""Compiles the kernels before any clock starts, so that a first run's time limit bites like any other's."""

import logging
from functools import cache

import numpy as np

from fleetform.heuristics.opening import open_problem
from fleetform.heuristics.problem import build_problem
from fleetform.instances import generate_grid
from fleetform.solving.assign import Method, assign, assign_paths
from fleetform.solving.cuts import violated_cuts
from fleetform.solving.paths import standing_roads
from fleetform.solving.pricing import Columns, pack


@cache
def warm_up(method: str, plain: bool) -> None:
    progress = logging.getLogger("fleetform.solve")
    progress.disabled = True
    try:
        _exercise(method, plain)
    finally:
        progress.disabled = False


def _exercise(method: str, plain: bool) -> None:
    instance = generate_grid(size=3, requests=3, vehicles=2)
    problem = build_problem(instance, "time")
    opening = open_problem(instance, problem)
    if method == "multipath":
        roads = standing_roads(instance.network, problem, opening.routes, False)
        assign_paths(problem, opening.routes, opening.requests, roads, Method(name=method))
    else:
        assign(problem, opening.routes, opening.requests, Method(name=method, plain=plain))
    if method == "vga" and not plain:
        pair = Columns(np.zeros(1), np.array([0, 2]), np.arange(2, dtype=np.int32))
        pack(pair, np.zeros(1, dtype=np.int64), np.ones(2, dtype=np.int64), np.zeros(1, dtype=np.bool_))
        violated_cuts(pair, np.array([0.5]), np.ones(2, dtype=np.bool_), np.random.default_rng(0))
