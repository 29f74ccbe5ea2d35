"""Measures how each batch's gap grows with the delay limit and the seats, for docs/performance.md.

    python benchmarks/limits.py [DELAY-SEATS ...] [--out docs]

Each case is the first 15 minutes of city-137k, and takes up to as long. Its batches replace those of the same case in
results/limits.csv, from which limits.png is drawn. The workloads are in FLEETFORM_DATA (default ../shared).
"""

import argparse
import os
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from fleetform import check, read_instance
from fleetform.simulate import simulate

ROOT = Path(__file__).parent.parent
CITY = Path(os.environ.get("FLEETFORM_DATA", ROOT.parent / "shared")) / "workloads" / "city-137k"
CASES = ("240-5", "300-5", "360-5", "420-10")
PROVED = 0.02  # per cent
# Okabe and Ito's colours.
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00")


def batches_of(case: str) -> pd.DataFrame:
    delay, seats = map(int, case.split("-"))
    city = read_instance(CITY).override(max_delay=delay, capacity=seats)
    result = simulate(city, rebalance="stations", until=900)
    summary = result.summary
    print(f"{case}: {summary['batches_optimal']} of {summary['batches']} proved. {check(city, result)}", flush=True)
    return kept(result.tables["batches"], delay, seats)


def kept(batches: pd.DataFrame, delay: int, seats: int) -> pd.DataFrame:
    table = batches[["time", "groups", "status", "cost", "bound", "gap", "seconds"]].round({"gap": 6, "seconds": 1})
    return table.assign(max_delay=delay, seats=seats)


def drawn(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for place, ((delay, seats), batches) in enumerate(table.groupby(["max_delay", "seats"])):
        gaps = (100 * batches["gap"]).clip(lower=PROVED)
        style = {"color": COLOURS[place % len(COLOURS)], "marker": "os^D"[place % 4], "markersize": 4}
        axes.plot(batches["time"] / 60, gaps, label=f"{delay} s, {seats} seats", **style)
    axes.set(yscale="log", xlabel="Minutes into the run", ylabel="Gap of the batch")
    axes.set_yticks([PROVED, 0.1, 0.3, 1, 3, 10], ["proved", "0.1%", "0.3%", "1%", "3%", "10%"])
    axes.minorticks_off()
    axes.grid(axis="y", color="#d5d9de")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(title="Delay limit", loc="outside right upper", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="DELAY-SEATS", default=CASES)
    parser.add_argument("--out", type=Path, default=ROOT / "docs")
    arguments = parser.parse_args()
    path = arguments.out / "results" / "limits.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    for case in arguments.cases:
        table = batches_of(case)
        if path.exists():
            earlier = pd.read_csv(path)
            is_other = earlier["max_delay"].astype(str) + "-" + earlier["seats"].astype(str) != case
            table = pd.concat([earlier[is_other], table]).sort_values(["max_delay", "seats", "time"])
        table.to_csv(path, index=False)
        drawn(table).savefig(arguments.out / "limits.png", dpi=110)


if __name__ == "__main__":
    main()
