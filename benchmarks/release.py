"""Runs this checkout beside an installed release: the results must be the same, and the times are given as ratios.

    python benchmarks/release.py PYTHON_OF_THE_RELEASE [CASE ...]

The two take turns, so that a noisy machine slows both alike. The data is in FLEETFORM_DATA (default ../shared).
pip has compiled the release's bytecode, so where Python may not write its own, run `python -m compileall .` first.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

DATA = Path(os.environ.get("FLEETFORM_DATA", Path(__file__).parent.parent.parent / "shared")).resolve()
WORKLOADS = DATA / "workloads"
REAL_DAY = ["simulate", WORKLOADS / "real-day", "--vehicles", "2000", "--rebalance", "requests"]
TINY = ["generate", "grid", "--nodes", "9", "--requests", "3", "--vehicles", "2", "--out", "tiny"]
CASES = {
    "tiny": ["solve", "tiny"],
    "first-run": ["solve", "tiny"],
    "static-30s": ["solve", WORKLOADS / "static-30s"],
    "static-2min": ["solve", WORKLOADS / "static-2min"],
    "taxi-2013": ["simulate", WORKLOADS / "taxi-2013", "--dispatch", "insertion"],
    "peak-20k": ["simulate", WORKLOADS / "peak-20k", "--dispatch", "insertion"],
    "peak-20k-vga": ["simulate", WORKLOADS / "peak-20k"],
    "peak-20k-at-once": ["simulate", WORKLOADS / "peak-20k", "--dispatch", "insertion", "--batch", "0"],
    "real-day": [*REAL_DAY, "--dispatch", "insertion"],
    "real-morning-vga": [*REAL_DAY, "--until", "28800"],
    "microtransit-unbooked": ["simulate", "unbooked"],
    "city-vga": ["simulate", WORKLOADS / "city-137k", "--rebalance", "stations"],
    "cordeau": ["bench", *sorted((DATA / "data" / "darp-cordeau").glob("[ab]*-*.txt")), "--gap", "0"],
}
# These take minutes, so they run once, and their times include any compiling.
ONCE = ("first-run", "cordeau", "real-morning-vga", "city-vga")
# A batch may have several plans within the gap, so these runs need not be the release's.
MAY_DIFFER = ("peak-20k-vga", "real-morning-vga", "microtransit-unbooked", "city-vga")


class Outcome(NamedTuple):
    result: object  # what must be the same
    command_seconds: float
    own_seconds: float  # by the result's summary, which leaves out starting, reading and writing


def write_unbooked(folder: Path) -> None:
    """`microtransit`, with each request made at its earliest pickup. The network's path in it is relative."""
    shutil.copytree(WORKLOADS / "manhattan", folder.parent / "manhattan", copy_function=shutil.copyfile)
    shutil.copytree(WORKLOADS / "microtransit", folder, copy_function=shutil.copyfile)
    requests = pd.read_csv(folder / "requests.csv")
    requests["time"] = requests["earliest_pickup"].fillna(requests["time"])
    requests.to_csv(folder / "requests.csv", index=False)


def run(python: str, name: str) -> Outcome:
    arguments = CASES[name]
    with tempfile.TemporaryDirectory() as scratch:
        if "tiny" in arguments:
            subprocess.run([python, "-m", "fleetform", *TINY], cwd=scratch, check=True, capture_output=True)
        if "unbooked" in arguments:
            write_unbooked(Path(scratch) / "unbooked")
        empty_caches = dict.fromkeys(("NUMBA_CACHE_DIR", "FLEETFORM_CACHE"), str(Path(scratch) / "cache"))
        environment = os.environ | (empty_caches if name == "first-run" else {})
        started = time.perf_counter()
        command = [python, "-m", "fleetform", *arguments, "--out", "out"]
        subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)
        seconds = time.perf_counter() - started
        folder = Path(scratch) / "out"
        summary = json.loads((folder / "summary.json").read_text())
        if summary["kind"] == "bench":
            result = [(row["instance"], row["status"], round(row["cost"], 6)) for row in summary["results"]]
        else:
            # A solve puts off a pickup where that is free, so only a simulation's times must be the release's.
            stops = pd.read_csv(folder / "stops.csv")
            stops = stops if summary["kind"] == "simulation" else stops[["vehicle", "request", "action"]]
            result = [summary.get("status"), summary.get("cost"), stops.to_csv()]
    return Outcome(result, seconds, summary["wall_seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", help="the Python of an environment in which the release is installed")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each, for their medians")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f'there is no case "{unknown[0]}". Choose from {", ".join(CASES)}.')

    pythons = (os.path.abspath(arguments.release), sys.executable)
    all_same = True
    print("| Case | Same result | Command, release | Now | Ratio | Computing, release | Now | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    for name in arguments.cases or CASES:
        # The first turn is for compiling, and does not count.
        turns = 1 if name in ONCE else 1 + arguments.repeats
        pairs = [[run(python, name) for python in pythons] for _ in range(turns)]
        same = all(then.result == now.result for then, now in pairs)
        all_same &= same or name in MAY_DIFFER
        cells = [name, "yes" if same else "no" if name in MAY_DIFFER else "NO"]
        for figure in ("command_seconds", "own_seconds"):
            counted = pairs[1:] or pairs
            then, now = (statistics.median(getattr(pair[side], figure) for pair in counted) for side in (0, 1))
            cells += [f"{then:.2f} s", f"{now:.2f} s", f"{now / then:.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    sys.exit(0 if all_same else 1)


if __name__ == "__main__":
    main()
