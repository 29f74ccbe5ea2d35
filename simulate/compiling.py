"""Compiles every kernel ahead of any run, for an image or a cluster. This is the first layer that knows them all."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from fleetform.errors import InputError
from fleetform.heuristics import feasible_groups
from fleetform.instances import Instance, generate_grid
from fleetform.jit.cache import writable_folder
from fleetform.network import Network, from_matrix
from fleetform.network.travel.hubs import Hubs
from fleetform.network.travel.matrix import TravelMatrix
from fleetform.simulate.run import driving, simulate
from fleetform.simulate.sizing.size_fleet import size_fleet
from fleetform.solutions.checker import check
from fleetform.solving import embed, locate_stations, solve, solve_model
from fleetform.solving.methods.table import METHODS
from fleetform.solving.warmup import compile_kernels
from fleetform.solving.warmup.families import FAMILIES, tiny_instance
from fleetform.solving.warmup.parallel import missing, warm_up_side_by_side


def compile_all(large: bool) -> Path:
    """Compile every kernel, and return the folder that has them. `large` adds the forms for hub labels."""
    folder = writable_folder()
    if folder is None:
        raise InputError("There is no folder in which compiled code can be kept. Set NUMBA_CACHE_DIR to one.")
    kinds = [TravelMatrix.__name__, Hubs.__name__] if large else [TravelMatrix.__name__]
    families = (*FAMILIES.values(), driving)
    # These use the families, so they would compile those again if they ran beside them.
    whole_runs = (_simulations, _traffic, _estimates, _methods, _planning)
    for functions in (families, whole_runs):
        if warm_ups := missing(functions, *kinds):
            warm_up_side_by_side(warm_ups)
    return folder


def _methods(kind: str) -> None:
    instance = tiny_instance(kind)
    for method in METHODS.values():
        compile_kernels(method, False, instance.network.internal.travel)
    compile_kernels(METHODS["vga"], True, instance.network.internal.travel)
    for some in (instance, _with_rules(kind)):
        check(some, solve(some))
    feasible_groups(instance)
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.objective = pyo.Objective(expr=model.plan.total("metres") + model.plan.total("delay"))
    solve_model(model)


def _simulations(kind: str) -> None:
    for instance in (tiny_instance(kind), _with_rules(kind)):
        for leave in ("early", "late"):
            check(instance, simulate(instance, rebalance="requests", leave=leave, tighten=True, lookahead=60))


def _traffic(kind: str) -> None:
    plain = generate_grid(size=3, requests=3, vehicles=2)
    roads = Network(plain.network.nodes, plain.network.edges.assign(capacity=1800.0))
    instance = tiny_instance(kind, plain.replace(network=roads))
    for dispatch in ("multipath", "insertion"):
        check(instance, simulate(instance, dispatch=dispatch, traffic=True))


def _estimates(kind: str) -> None:
    simulate(tiny_instance(kind), dispatch="insertion", estimate="straight-line")


def _planning(kind: str) -> None:
    from_matrix(np.ones((3, 3)) - np.eye(3))
    instance = tiny_instance(kind, generate_grid(size=7, link_time=20, requests=12))
    for options in ({"radius": 40}, {"count": 3}, {"radius": 40, "count": 3}):
        locate_stations(instance.network, time_limit=5, **options)  # type: ignore[arg-type]
    size_fleet(instance)


def _with_rules(kind: str) -> Instance:
    """Make a tiny instance with a break, and a request that no vehicle can reach in time."""
    plain = generate_grid(size=3, requests=6, vehicles=2)
    breaks = pd.DataFrame({"vehicle": plain.vehicles["id"][:1], "earliest": 0, "latest": 600, "duration": 60})
    return tiny_instance(kind, plain.replace(breaks=breaks).override(max_wait=20))
