"""Measures embedded blocks at full size, for docs/performance.md.

    python benchmarks/embedding.py [CASE ...]

All the cases take about 15 minutes. The workloads are in FLEETFORM_DATA (default ../shared), under workloads/.
Memory is the peak of the process so far, so run a case alone to measure it.
"""

import argparse
import logging
import os
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo

from fleetform import check, embed, read_instance, solve, solve_model
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving import pareto_front

from bench import peak_gigabytes

ROOT = Path(__file__).parent.parent
WORKLOADS = Path(os.environ.get("FLEETFORM_DATA", ROOT.parent / "shared")) / "workloads"
REPEATS, TURNS = 3, 40


def example(name: str) -> dict:
    """The example's functions, without running its own study."""
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def with_no_row(instance, time_limit=None):
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.objective = pyo.Objective(expr=model.plan.cost + 10_000 * model.plan.rejected)
    solve_model(model, time_limit=time_limit)
    return model.plan.result()


def beside_solve(name: str, instance) -> None:
    solve(instance, method="insertion")  # The travel times are worked out once, for both.
    turns = [(timed(lambda: solve(instance)), timed(lambda: with_no_row(instance))) for _ in range(REPEATS)]
    own_seconds, seconds = (statistics.median(turn[side][1] for turn in turns) for side in (0, 1))
    (own, _), (embedded, _) = turns[0]
    print(
        f"{name}, {embedded.summary['groups']:,} groups: solve is {own.status} at {own.cost:,.0f} "
        f"in {own_seconds:.1f} s; embed is {embedded.status} at {embedded.cost:,.0f} in {seconds:.1f} s, "
        f"{seconds / own_seconds:.2f} times that."
    )


def no_row() -> None:
    beside_solve("static-2min", read_instance(WORKLOADS / "static-2min"))
    with tempfile.TemporaryDirectory() as scratch:
        city = read_instance(WORKLOADS / "city-137k").override(max_delay=300)
        simulate(
            city, dispatch="insertion", rebalance="stations", until=600, save_batches={20: Path(scratch) / "batch"}
        )
        beside_solve("The saved batch", read_instance(Path(scratch) / "batch"))


def beside_release(python: str) -> None:
    """The model without a row, here and under the Python of an installed release. The two take many short turns."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([program, __file__, "--on-call"], **options) for program in (python, sys.executable)]

    def turn(process) -> float:
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    # The first turn works out the travel times.
    turns = [[turn(process) for process in processes] for _ in range(1 + TURNS)][1:]
    for process in processes:
        process.communicate()
    release, now = map(statistics.median, zip(*turns, strict=True))
    ratio = statistics.median(own / theirs for theirs, own in turns)
    print(f"static-2min without a row: {now:.2f} s, and {release:.2f} s on the release. Median ratio: {ratio:.3f}.")


def on_call() -> None:
    """For each line of input, prints the seconds that the model without a row takes."""
    instance = read_instance(WORKLOADS / "static-2min")
    for _ in sys.stdin:
        print(timed(lambda: with_no_row(instance))[1], flush=True)


def capped(name: str, cap: int, time_limit: float, gap: float) -> None:
    """Everyone is served, by at most so many vehicles. The time limit covers listing the groups, too."""
    instance = read_instance(WORKLOADS / name)
    started = time.perf_counter()
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.everyone = pyo.Constraint(expr=model.plan.rejected == 0)
    model.cap = pyo.Constraint(expr=sum(model.plan.used.values()) <= cap)
    model.objective = pyo.Objective(expr=model.plan.cost)
    listing = time.perf_counter() - started
    outcome = solve_model(model, gap=gap, time_limit=time_limit - listing)
    print(f"{name} with at most {cap} vehicles: {described(outcome, started)} Listing took {listing:.0f} s.")
    result = model.plan.result()
    print(f"It uses {result.summary['vehicles_used']} vehicles. {check(instance, result)}")


def less_delay(name: str, time_limit: float) -> None:
    """Everyone is served, with 15% less total delay than in the cheapest plan. The limit covers listing the routes."""
    instance = read_instance(WORKLOADS / name)
    cheapest = with_no_row(instance, time_limit).requests["delay"].sum()
    started = time.perf_counter()
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.everyone = pyo.Constraint(expr=model.plan.rejected == 0)
    model.comfort = pyo.Constraint(expr=model.plan.total("delay") <= 0.85 * cheapest)
    model.objective = pyo.Objective(expr=model.plan.cost)
    outcome = solve_model(model, time_limit=time_limit - (time.perf_counter() - started))
    print(f"{name} with at most {0.85 * cheapest:,.0f} s of delay: {described(outcome, started)}")
    routes = len(model.plan.embedding.listing.groups.columns)
    print(f"It chose from {routes:,} routes. {check(instance, model.plan.result())}")


def last_in_first_out(name: str, time_limit: float) -> None:
    """The limit covers listing the routes, and running the rule on them."""
    instance = read_instance(WORKLOADS / name)
    started = time.perf_counter()
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.plan.forbid(example("loading_and_range")["is_not_last_in_first_out"])
    model.objective = pyo.Objective(expr=model.plan.cost + 10_000 * model.plan.rejected)
    outcome = solve_model(model, gap=0.001, time_limit=time_limit - (time.perf_counter() - started))
    print(f"{name}, last in first out: {described(outcome, started)}")
    plan, routes = model.plan.result(), len(model.plan.embedding.listing.groups.columns)
    print(f"It serves {plan.summary['served']}, and the rule saw {routes:,} routes. {check(instance, plan)}")


def long_routes(name: str, time_limit: float) -> None:
    """Everyone is served, with 20% less total delay than in the cheapest plan that `solve` finds in 30 s."""
    instance = read_instance(WORKLOADS / name)
    cheapest = solve(instance, time_limit=30)
    most = 0.8 * cheapest.requests["delay"].sum()
    started = time.perf_counter()
    model = pyo.ConcreteModel()
    model.plan = embed(instance, method="routes")
    model.comfort = pyo.Constraint(expr=model.plan.total("delay") <= most)
    model.objective = pyo.Objective(expr=model.plan.cost + 10_000 * model.plan.rejected)
    outcome = solve_model(model, time_limit=time_limit - (time.perf_counter() - started))
    print(f"{name} drives {cheapest.cost:,.0f} s. With at most {most:,.0f} s of delay: {described(outcome, started)}")
    plan = model.plan.result()
    print(f"It serves {plan.summary['served']}, with {plan.requests['delay'].sum():,.0f} s. {check(instance, plan)}")


def front(name: str) -> None:
    model = pyo.ConcreteModel()
    started = time.perf_counter()
    model.plan = embed(read_instance(WORKLOADS / name))
    table = pareto_front(model, model.plan.cost, model.plan.total("delay"), points=10)
    print(f"{name}: {table['proved'].sum()} of {len(table)} points proved in {time.perf_counter() - started:.0f} s.")


def described(outcome, started: float) -> str:
    return (
        f"{outcome.status} at {outcome.objective:,.0f}, bound {outcome.bound:,.0f}, gap {outcome.gap:.3%}, "
        f"in {time.perf_counter() - started:.0f} s and {peak_gigabytes():.1f} GB."
    )


def depots() -> None:
    """Three runs of 300 requests of peak-20k, and 40 candidate depots with 20 vehicles each."""
    peak = read_instance(WORKLOADS / "peak-20k").override(max_delay=300)
    scenarios = {}
    for first in (0, 6000, 12000):
        requests = peak.requests.sort_values("time").iloc[first : first + 300]
        scenarios[first] = peak.replace(requests=requests.assign(time=requests["time"] - requests["time"].min()))
    sites = peak.vehicles["node"].drop_duplicates().iloc[:40].tolist()
    for rent in (1000, 5000):
        started = time.perf_counter()
        model = example("depots_for_scenarios")["depot_model"](scenarios, sites, vans=20, rent=rent, radius=600)
        outcome = solve_model(model, gap=0.01, time_limit=300 - (time.perf_counter() - started))
        groups = sum(model.days[name].plan.result().summary["groups"] for name in scenarios)
        opened = round(sum(site.value for site in model.depots.open.values()))
        print(f"Depots at a rent of {rent}, {groups:,} groups, {opened} open: {described(outcome, started)}")


def fairness() -> None:
    peak = read_instance(WORKLOADS / "peak-20k")
    fair = example("fair_dispatcher")
    dispatcher = fair["FairDispatcher"](fair["zones_of"](peak))
    runs = {"vga": simulate(peak, until=900), "fair": simulate(peak, until=900, dispatch=dispatcher)}
    for name, run in runs.items():
        summary = run.summary
        print(
            f"{name}: {summary['mean_batch_seconds']:.2f} s a batch, {summary['batches_optimal']} of "
            f"{summary['batches']} proved, {summary['served']:,} served. {check(peak, run)}"
        )
    ratio = runs["fair"].summary["mean_batch_seconds"] / runs["vga"].summary["mean_batch_seconds"]
    print(f"The fairness dispatcher takes {ratio:.2f} times vga's time.")


CASES = {
    "no-row": no_row,
    "cap": lambda: capped("static-2min", 244, time_limit=60, gap=0.001),
    "delay": lambda: less_delay("static-2min", time_limit=60),
    "lifo": lambda: last_in_first_out("static-2min", time_limit=60),
    "long-routes": lambda: long_routes("booked-100", time_limit=120),
    "front": lambda: front("static-30s"),
    "depots": depots,
    "fairness": fairness,
    "large-cap": lambda: capped("static-5min", 450, time_limit=600, gap=0.001),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--verbose", action="store_true", help="log each phase")
    parser.add_argument("--release", metavar="PYTHON", help="only time the model without a row beside this release")
    parser.add_argument("--on-call", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.on_call:
        return on_call()
    if arguments.release:
        return beside_release(arguments.release)
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f'there is no case "{unknown[0]}". Choose from {", ".join(CASES)}.')
    # Compiling is no part of any case.
    with_no_row(generate_grid(size=9, requests=40, vehicles=16, duration=60).override(max_delay=130))
    if arguments.verbose:
        logging.basicConfig(level=logging.WARNING, format="%(relativeCreated)9.0f ms  %(message)s")
        logging.getLogger("fleetform").setLevel(logging.INFO)
    for name in arguments.cases or CASES:
        CASES[name]()


if __name__ == "__main__":
    main()
