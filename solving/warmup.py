"""Compiles the kernels before any clock starts, so that a first run's time limit bites like any other's."""

from functools import cache

from fleetform.heuristics.opening import open_problem
from fleetform.heuristics.problem import build_problem
from fleetform.instances import generate_grid
from fleetform.solving.assign import Method, assign


@cache
def warm_up(method: str, plain: bool) -> None:
    instance = generate_grid(size=3, requests=3, vehicles=2)
    problem = build_problem(instance, "time")
    opening = open_problem(instance, problem)
    assign(problem, opening.routes, opening.requests, Method(name=method, plain=plain))
