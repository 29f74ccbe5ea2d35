"""The demonstration: insertion beside the optimum on a generated city."""

import time

from fleetform.instances import Result, check, generate_city
from fleetform.instances.result import new_result
from fleetform.solving import solve
from fleetform.solving.warmup import compile_kernels


def run_demo(seed: int = 0, solver: str = "highs") -> Result:
    """The optimum's result, whose summary also has insertion's figures and the checker's word on both."""
    started = time.perf_counter()
    city = generate_city(seed=seed)
    compile_kernels("vga", False, city.network._travel)
    insertion, optimum = solve(city, method="insertion"), solve(city, solver=solver, gap=0)
    shown = ("status", "served", "cost", "vehicle_km", "mean_delay", "vehicles_used", "wall_seconds")
    figures = {
        **optimum.summary,
        "insertion": {key: insertion.summary[key] for key in shown},
        "optimum": {key: optimum.summary[key] for key in shown},
        "instance": {"nodes": len(city.network.nodes), "vehicles": len(city.vehicles)},
        "valid": check(city, insertion).valid and check(city, optimum).valid,
    }
    return new_result(
        "solve", figures, optimum.summary["settings"], time.perf_counter() - started, optimum.tables, seed
    )
