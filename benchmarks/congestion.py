"""The grid experiment of docs/traffic.md: three ways to dispatch, two seat counts and two patterns of demand.

Usage: python benchmarks/congestion.py [SEEDS [REFRESH]]
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

from fleetform import Instance, Network, check
from fleetform.instances import generate_grid
from fleetform.simulate import Traffic, simulate
from fleetform.solving import Multipath

SCENARIOS = {
    "static": ("free-flow", Multipath(k=1, theta=0)),
    "time-dependent": ("predicted", Multipath(k=1, theta=0)),
    "multipath": ("predicted", Multipath(k=3, theta=0.8)),
    "multipath, scale-free": ("predicted", Multipath(k=3, theta=0.8, weights="scale-free")),
}
CORNER_SHARES = {"uniform": 0.0, "corners": 0.7}
REQUESTS_A_MINUTE, PERIOD = (30, 60, 30), 1200
OPPOSITE_CORNERS = np.array([(0, 8), (8, 0), (2, 6), (6, 2)])


def grid_case(pattern: str, seats: int, seed: int) -> Instance:
    rng = np.random.default_rng(seed)
    times = np.concatenate(
        [
            np.sort(rng.uniform(0, PERIOD, rng.poisson(rate * PERIOD / 60))) + n * PERIOD
            for n, rate in enumerate(REQUESTS_A_MINUTE)
        ]
    )
    grid = generate_grid(
        size=3, link_length=2000, link_time=144, requests=len(times), vehicles=600, capacity=seats, seed=seed + 1000
    )
    requests = grid.requests.assign(time=times.round(1))
    across = rng.random(len(times)) < CORNER_SHARES[pattern]
    requests.loc[across, ["origin", "destination"]] = rng.choice(OPPOSITE_CORNERS, across.sum())
    return grid.replace(
        network=Network(grid.network.nodes, grid.network.edges.assign(capacity=0.13 * 3600)), requests=requests
    )


def run(pattern: str, seats: int, scenario: str, seed: int, refresh: float) -> dict[str, object]:
    instance, (plan_on, multipath) = grid_case(pattern, seats, seed), SCENARIOS[scenario]
    result = simulate(
        instance,
        dispatch="multipath",
        multipath=multipath,
        traffic=Traffic(plan_on=plan_on, refresh=refresh),
        batch=10,
        until=3600,
        time_limit=math.inf,
        threads=1,
    )
    summary = result.summary
    row = {
        "pattern": pattern,
        "seats": seats,
        "scenario": scenario,
        "wait_minutes": summary["mean_wait"] / 60,
        "ride_minutes": result.requests["ride"].mean() / 60,
        "mu": summary["mu"],
        "response": summary["response_ratio"],
        "completion": summary["completion_ratio"],
        "late_share": summary["late"] / summary["served"],
        "vehicle_km": summary["vehicle_km"],
        "gridlock": summary["gridlock"] is not None,
        "valid": check(instance, result).valid,
    }
    print(seed, row, file=sys.stderr, flush=True)
    return row


def main() -> None:
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
    refresh = float(sys.argv[2]) if len(sys.argv) > 2 else 100.0
    runs = [
        (pattern, seats, scenario, seed, refresh)
        for seed, pattern, seats, scenario in product(seeds, CORNER_SHARES, (1, 4), SCENARIOS)
    ]
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(run, *zip(*runs, strict=True)))
    groups = rows.astype({"mu": float}).groupby(["pattern", "seats", "scenario"], sort=False)
    print(groups.mean().assign(mu_sd=groups["mu"].std()).round(3).to_string())


if __name__ == "__main__":
    main()
