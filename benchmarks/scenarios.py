"""The cases of compare.py. Each runs its contestants through a `Bench`, and returns what follows from their figures."""

import shutil
from typing import Any

import numpy as np
import pandas as pd

import fleetform
from fleetform.instances import generate_city, write_instance

from bench import Bench

BATCH = 30
# So large a grid gets hub labels, and so warms up the kernels that a large city needs.
_LABELLED_GRID = 90
_LI_AND_LIM = (("200", "lrc1_2_4"), ("400", "lr1_4_4"), ("400", "lc2_4_3"), ("1000", "lr2_10_2"))


def insertion(bench: Bench) -> list[str]:
    peer = bench.run("RidePy", "ridepy", "peak-20k", repeated=True)
    lines = []
    for name, batch in (("insertion", BATCH), ("insertion --batch 0", 0)):
        own = bench.run(name, "simulate", "peak-20k", repeated=True, dispatch="insertion", batch=batch)
        lines.append(
            f"`{name}` handles {own['requests'] / own['seconds']:,.0f} requests a second, "
            f"{peer['seconds'] / own['seconds']:.0f} times RidePy's {own['requests'] / peer['seconds']:,.0f}."
        )
    return lines


def _against_vroom(bench: Bench, workload: str, level: int) -> list[str]:
    peer = bench.run(f"VROOM, level {level}", "vroom", workload, level=level, threads=1)
    own = bench.run("fleetform in VROOM's time", "solve", workload, method="vga", time_limit=peer["seconds"], threads=1)
    return [f"On one thread each, fleetform drives {_less(own, peer, 'drive_seconds')} than VROOM."]


def static_2min(bench: Bench) -> list[str]:
    return _against_vroom(bench, "static-2min", 1)


def static_5min(bench: Bench) -> list[str]:
    return _against_vroom(bench, "static-5min", 0)


def static_15min(bench: Bench) -> list[str]:
    return _against_vroom(bench, "static-15min", 0)


def pyvrp(bench: Bench) -> list[str]:
    lines = []
    for size, name in _LI_AND_LIM:
        path = next((bench.workloads.parent / "data" / "pdptw-li-lim" / size).glob(f"{name}.*"))
        peer = bench.run(f"{name}, PyVRP", "pyvrp", path, time_limit=20)
        own = bench.run(f"{name}, fleetform", "solve", path, objective="time", time_limit=20, threads=1)
        lines.append(f"On {name}, fleetform drives {_less(own, peer, 'drive_seconds')}.")
    return lines


def long_routes(bench: Bench) -> list[str]:
    for workload, seconds in (("booked-100", 120), ("booked-300", 600), ("booked-1000", 600), ("static-15min", 600)):
        bench.run(f"{workload} in {seconds} s", "solve", workload, time_limit=seconds, threads=bench.threads)
    return []


def ten_minutes(bench: Bench) -> list[str]:
    bench.run("static-5min, vga in 600 s", "solve", "static-5min", time_limit=600, threads=bench.threads)
    return []


def _dispatch(bench: Bench, workload: str, **options: Any) -> tuple[dict[str, Any], list[str]]:
    own = bench.run("vga", "simulate", workload, threads=bench.threads, **options)
    rival = bench.run("insertion", "simulate", workload, dispatch="insertion", **options)
    total = own["batches"] * own["mean_batch_seconds"] + own["simulation_seconds"]
    phases = ("search", "pricing", "model", "solver", "simulation")
    return own, [
        f"VGA serves {own['served'] / own['requests']:.2%} and drives {_less(own, rival)} than insertion.",
        f"It proves {own['batches_optimal'] / own['batches']:.1%} of its batches, "
        f"in {own['mean_batch_seconds'] / BATCH:.0%} of real time.",
        "Its time: " + ", ".join(f"{phase} {own[f'{phase}_seconds'] / total:.0%}" for phase in phases) + ".",
    ]


def city(bench: Bench) -> list[str]:
    own, lines = _dispatch(bench, "city-137k", rebalance="stations")
    options = {"dispatch": "insertion", "rebalance": "stations", "overrides": {"capacity": 1}}
    alone = bench.run("insertion, one seat", "simulate", "city-137k", **options)
    return [*lines, f"It drives {_less(own, alone)} than the same fleet without sharing."]


def peak(bench: Bench) -> list[str]:
    return _dispatch(bench, "peak-20k")[1]


def ten_seats(bench: Bench) -> list[str]:
    overrides = {"capacity": 10, "max_delay": 420}
    return _dispatch(bench, "city-137k", rebalance="stations", until=900, overrides=overrides)[1]


def saved_batch(bench: Bench) -> list[str]:
    number, folder = 20, bench.scratch / "batch"
    options = {"rebalance": "stations", "until": number * BATCH, "overrides": {"max_delay": 300}}
    bench.run(None, "simulate", "city-137k", dispatch="insertion", save_batches={number: str(folder)}, **options)
    own = bench.run("vga", "solve", folder, repeated=True, time_limit=600, threads=bench.threads)
    plain = bench.run("vga --plain", "solve", folder, plain=True, time_limit=600, threads=bench.threads)
    ratio = f"{'' if plain['status'] == 'optimal' else 'over '}{plain['seconds'] / own['seconds']:.0f}"
    return [f"On {own['groups']:,} columns, the engine is {ratio} times as fast."]


def large_city(bench: Bench) -> list[str]:
    folder, duration = bench.scratch / "large-city", 5400
    instance = generate_city(nodes=64_000, requests=120_000, vehicles=25_000, duration=duration)
    write_instance(instance, folder, force=True)
    shutil.rmtree(bench.cache, ignore_errors=True)
    options = {"dispatch": "insertion", "warm_up_size": _LABELLED_GRID}
    first, again = (
        bench.run(f"one batch, {name}", "simulate", folder, until=1, **options)
        for name in ("first run", "from the cache")
    )
    whole = bench.run("insertion", "simulate", folder, **options)
    options = {"until": 900, "threads": bench.threads, "warm_up_size": _LABELLED_GRID}
    start = bench.run("vga, first 15 minutes", "simulate", folder, **options)
    return [
        f"{instance} is ready in {first['seconds']:.0f} s the first time, and then in {again['seconds']:.1f} s.",
        f"Insertion takes {whole['seconds'] / duration:.1%} of real time, and VGA {start['seconds'] / 900:.0%}.",
    ]


def ten_hours_insertion(bench: Bench) -> list[str]:
    options = {"dispatch": "insertion", "rebalance": "requests"}
    hour, runs = fleetform.read_instance(bench.workloads / "peak-20k"), []
    for hours in (1, 10):
        repeats = [hour.requests.assign(time=hour.requests["time"] + 3600 * number) for number in range(hours)]
        requests = pd.concat(repeats, ignore_index=True)
        folder = bench.scratch / f"hours-{hours}"
        write_instance(hour.replace(requests=requests.assign(id=np.arange(len(requests)))), folder, force=True)
        runs.append(bench.run(f"{hours} h", "simulate", folder, repeated=True, **options))
    one, ten = runs
    return [
        f"Ten hours take {ten['seconds'] / one['seconds']:.1f} times as long as one. The peak memory grows by "
        f"{ten['gigabytes'] - one['gigabytes']:.2f} GB, and the result's tables by "
        f"{ten['output_gigabytes'] - one['output_gigabytes']:.2f} GB."
    ]


def real_day(bench: Bench) -> list[str]:
    return _dispatch(bench, "real-day", rebalance="requests", overrides={"vehicles": 2000})[1]


def forecast(bench: Bench) -> list[str]:
    history = [str(bench.workloads / f"history-{day}") for day in (1, 2, 3)]
    rules = {
        "requests": {"rebalance": "requests"},
        "forecast, no history": {"rebalance": "forecast"},
        "forecast": {"rebalance": "forecast", "history": history},
    }
    for vehicles in (2000, 3000):
        for name, options in rules.items():
            fleet = {"vehicles": vehicles}
            bench.run(f"{vehicles:,}, {name}", "simulate", "real-day", dispatch="insertion", overrides=fleet, **options)
    return []


def bookings(bench: Bench) -> list[str]:
    for dispatch in ("vga", "insertion"):
        for leave in ("early", "late"):
            bench.run(f"{dispatch}, {leave}", "simulate", "microtransit", dispatch=dispatch, leave=leave)
    return []


def _less(own: dict[str, Any], other: dict[str, Any], figure: str = "vehicle_km") -> str:
    saving = 1 - own[figure] / other[figure]
    return f"{abs(saving):.1%} {'less' if saving >= 0 else 'more'}"


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        city,
        peak,
        ten_seats,
        saved_batch,
        insertion,
        static_2min,
        static_5min,
        static_15min,
        pyvrp,
        long_routes,
        ten_minutes,
        large_city,
        ten_hours_insertion,
        real_day,
        forecast,
        bookings,
    )
}
