"""The demonstration: insertion beside the optimum on a generated city."""

import time
from typing import NamedTuple

from fleetform.instances import generate_city, generate_grid
from fleetform.solutions.checker import check
from fleetform.solutions.result import Result, new_result
from fleetform.solving import solve


class Demo(NamedTuple):
    """`result` is the optimum's, with the figures of both `plans` and the checker's word on them in its summary."""

    result: Result
    plans: dict[str, Result]


def run_demo(seed: int = 0, solver: str = "highs") -> Demo:
    started = time.perf_counter()
    city = generate_city(seed=seed)
    # A JIT warm-up keeps compiling out of the times that are shown.
    solve(generate_grid(size=3, requests=3, vehicles=2))
    plans = {"insertion": solve(city, method="insertion"), "optimum": solve(city, solver=solver, gap=0)}
    shown = ("status", "served", "cost", "vehicle_km", "mean_delay", "vehicles_used", "wall_seconds")
    best = plans["optimum"]
    figures = {
        **best.summary,
        **{name: {key: plan.summary[key] for key in shown} for name, plan in plans.items()},
        "instance": {"nodes": len(city.network.nodes), "vehicles": len(city.vehicles)},
        "valid": all(check(city, plan).valid for plan in plans.values()),
    }
    seconds = time.perf_counter() - started
    return Demo(new_result("solve", figures, best.summary["settings"], seconds, best.tables, seed), plans)
