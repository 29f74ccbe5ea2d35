"""Runs this checkout beside an installed release, and compares their results and their times.

    python benchmarks/release.py PYTHON_OF_THE_RELEASE [CASE ...]

The two take turns, so that a noisy machine slows both alike. The data is in FLEETFORM_DATA (default ../shared).
It exits with 1 if a result that must be the same differs. Times and gaps are only reported.
"""

import argparse
import compileall
import hashlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("FLEETFORM_DATA", ROOT.parent / "shared")).resolve()
WORKLOADS = DATA / "workloads"
CORDEAU = sorted((DATA / "data" / "darp-cordeau").glob("[ab]*-*.txt"))
TINY = ["generate", "grid", "--nodes", "9", "--requests", "3", "--vehicles", "2", "--out", "tiny"]


def optimum(summary: dict[str, Any], _: Path) -> str:
    return f"{summary['status']}, {summary['served']:,} served, cost {summary['cost']:,.3f}"


def optima(summary: dict[str, Any], _: Path) -> str:
    rows = sorted((row["instance"], row["status"], round(row["cost"] or 0, 4)) for row in summary["results"])
    return f"{sum(status == 'optimal' for _, status, _ in rows)} of {len(rows)} optimal, digest {digest(repr(rows))}"


def stops(_: dict[str, Any], folder: Path) -> str:
    table = pd.read_csv(folder / "stops.csv")[["vehicle", "request", "action", "node", "time"]]
    return f"{len(table):,} stops, digest {digest(table.to_csv())}"


def batches(summary: dict[str, Any], _: Path) -> str:
    proved = f"{summary['batches_optimal']} of {summary['batches']} batches proved"
    return f"{summary['served']:,} served, {summary['vehicle_km']:,.0f} km, {proved}"


def gap(summary: dict[str, Any], folder: Path) -> str:
    return f"{optimum(summary, folder)}, " + ("no bound" if summary["gap"] is None else f"gap {summary['gap']:.3%}")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


class Case(NamedTuple):
    """A command, what is compared of its output, and how many timed turns it gets.

    `warm_up` has options that make the command short. So it runs first, untimed, to compile and to fill the caches.
    A case without a warm-up has empty caches in every turn.
    """

    command: list[Any]
    result: Callable[[dict[str, Any], Path], str]
    must_be_same: bool
    turns: int
    warm_up: list[str] | None


SHORT_SOLVE = ["--time-limit", "1"]
SHORT_RUN = ["--until", "60"]
CASES = {
    "tiny": Case(["solve", "tiny"], optimum, True, 5, []),
    "first-run": Case(["solve", "tiny"], optimum, True, 3, None),
    "static-2min": Case(["solve", WORKLOADS / "static-2min"], optimum, False, 5, []),
    "static-2min-exact": Case(["solve", WORKLOADS / "static-2min", "--gap", "0"], optimum, True, 1, SHORT_SOLVE),
    "cordeau": Case(["bench", *CORDEAU, "--gap", "0"], optima, True, 1, ["--time-limit", "0.1"]),
    "taxi-2013": Case(["simulate", WORKLOADS / "taxi-2013", "--dispatch", "insertion"], stops, True, 3, SHORT_RUN),
    # A batch may have several plans within the gap, so two runs can part ways.
    "peak-20k-vga": Case(["simulate", WORKLOADS / "peak-20k"], batches, False, 1, SHORT_RUN),
    "booked-100": Case(["solve", WORKLOADS / "booked-100", "--time-limit", "120"], gap, False, 1, SHORT_SOLVE),
    "booked-300": Case(["solve", WORKLOADS / "booked-300", "--time-limit", "600"], gap, False, 1, SHORT_SOLVE),
}


def run(python: str, case: Case, options: list[str], scratch: Path) -> tuple[float, str]:
    """Run the case's command in a new folder, and return its wall seconds and any error. It writes to "out" there."""
    if "tiny" in case.command:
        subprocess.run([python, "-m", "fleetform", *TINY], cwd=scratch, check=True, capture_output=True)
    environment = dict(os.environ)
    if case.warm_up is None:
        environment |= dict.fromkeys(("NUMBA_CACHE_DIR", "FLEETFORM_CACHE"), str(scratch / "cache"))
    command = [python, "-m", "fleetform", *case.command, *options, "--out", "out"]
    started = time.perf_counter()
    ended = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    return time.perf_counter() - started, f"{python} failed:\n{ended.stderr}" if ended.returncode else ""


def warm_up(python: str, case: Case) -> None:
    """Run the case in short. It may well end without a plan then, which does not matter."""
    if case.warm_up is not None:
        with tempfile.TemporaryDirectory() as scratch:
            run(python, case, case.warm_up, Path(scratch))


def timed(python: str, case: Case, options: list[str]) -> tuple[str, float]:
    """Run the case once, and return its result and its wall seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        seconds, error = run(python, case, options, Path(scratch))
        if error:
            sys.exit(error)
        folder = Path(scratch) / "out"
        return case.result(json.loads((folder / "summary.json").read_text()), folder), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", help="the Python of an environment in which the release is installed")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--turns", type=int, help="timed runs of each, for their medians; by default 1 to 5, by case")
    parser.add_argument("--time-limit", help="seconds, in place of the limit of a case that has one")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f'there is no case "{unknown[0]}". Choose from {", ".join(CASES)}.')

    # pip has compiled the release's bytecode. Where Python may not write its own, the checkout would start slower.
    for package in ROOT.glob("*/__init__.py"):
        compileall.compile_dir(package.parent, quiet=1)
    pythons = (os.path.abspath(arguments.release), sys.executable)
    differing = []
    print("| Case | Release | Now | Seconds, release | Now | Ratio |\n|---|---|---|---|---|---|", flush=True)
    for name in arguments.cases or CASES:
        case = CASES[name]
        for python in pythons:
            warm_up(python, case)
        options = ["--time-limit", arguments.time_limit] if arguments.time_limit and case.result is gap else []
        turns = [[timed(python, case, options) for python in pythons] for _ in range(arguments.turns or case.turns)]
        sides = list(zip(*turns, strict=True))
        results = ["; ".join(dict.fromkeys(result for result, _ in side)) for side in sides]
        then, now = (statistics.median(seconds for _, seconds in side) for side in sides)
        print(f"| {name} | {' | '.join(results)} | {then:.2f} | {now:.2f} | {now / then:.2f} |", flush=True)
        if case.must_be_same and results[0] != results[1]:
            differing.append(name)
    sys.exit(f"The results differ: {', '.join(differing)}." if differing else 0)


if __name__ == "__main__":
    main()
