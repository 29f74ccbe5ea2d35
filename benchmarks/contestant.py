"""One run of one contestant, in a process of its own. compare.py passes the job as JSON, and reads the last line."""

import json
import sys
import time
from typing import Any

import fleetform
from fleetform.instances import generate_grid
from fleetform.simulate import simulate

import peers
from bench import peak_gigabytes

_KEPT = (
    "status",
    "stopped_by",
    "requests",
    "served",
    "cost",
    "gap",
    "groups",
    "drive_seconds",
    "vehicle_km",
    "batches",
    "batches_optimal",
    "mean_batch_seconds",
    "max_batch_seconds",
    *(f"{phase}_seconds" for phase in ("search", "pricing", "model", "solver", "simulation")),
)


def ours(instance: fleetform.Instance, job: dict[str, Any]) -> dict[str, Any]:
    """`seconds` is the whole call, travel times included. `jit_seconds` compiled or loaded the kernels before it."""
    call, options = {"solve": fleetform.solve, "simulate": simulate}[job["run"]], job["options"]
    started = time.perf_counter()
    warm_up = generate_grid(size=job.get("warm_up_size", 4), requests=5, vehicles=2)
    call(warm_up, time_limit=60, **{key: options[key] for key in ("dispatch", "method") if key in options})
    compiled = time.perf_counter()
    if "save_batches" in options:
        options |= {"save_batches": {int(key): path for key, path in options["save_batches"].items()}, "force": True}
    result = call(instance, **options)
    figures = {
        "seconds": time.perf_counter() - compiled,
        "jit_seconds": compiled - started,
        "gigabytes": peak_gigabytes(),
    }
    figures |= {key: result.summary[key] for key in _KEPT if key in result.summary}
    figures["output_gigabytes"] = (
        sum(int(table.memory_usage(deep=True).sum()) for table in result.tables.values()) / 1e9
    )
    return figures | {"valid": fleetform.check(instance, result).valid}


def main() -> None:
    job = json.loads(sys.argv[1])
    instance = fleetform.read_instance(job["instance"]).override(**job.get("overrides", {}))
    if job["run"] in ("ridepy", "vroom", "pyvrp"):
        figures = getattr(peers, job["run"])(instance, **job["options"]) | {"gigabytes": peak_gigabytes()}
    else:
        figures = ours(instance, job)
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
