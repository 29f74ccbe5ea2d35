"""The commands that make and check vehicles' routes."""

import dataclasses
import json
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

import fleetform
from fleetform.cli import options
from fleetform.cli.options import Keywords, load_instance, option
from fleetform.cli.output import Output, files_unused_by, say
from fleetform.file_guard import note_input
from fleetform.reading.options import current, reading
from fleetform.text_grid import Grid


def solve(
    path: options.InstancePath,
    *,
    method: str | None = option(
        "vga, events, compact, routes, lns, insertion, greedy or multipath. Default: what fits."
    ),
    seed: options.Seed = 0,
    write_model: options.WriteModel = None,
    start: Path | None = option("Start from this result's plan, or from a stops.csv.", metavar="RESULT"),
    report: options.ReportPage = None,
    output: Output,
    assignment: Annotated[Keywords, options.assignment_group],
    paths: Annotated[Keywords, options.multipath_group],
    solving: Annotated[Keywords, options.solver_group],
    overrides: Annotated[Keywords, options.override_group],
) -> None:
    """Assign requests that are all known in advance, and prove how good the plan is.

    It also takes the field's benchmark files, each with its own objective, and VROOM's JSON.

    Example: fleetform solve city --solver scip --gap 0 --out plan
    """
    from fleetform.solutions.result import PATH_FILES
    from fleetform.solving.any_file import read_problem, result_kind, solve_problem

    keywords = {"method": method, "seed": seed, "write_model": write_model, **assignment, **paths, **solving}
    if start:
        keywords["start"] = start
        note_input(start / "stops.csv" if start.is_dir() else start)
    problem = read_problem(path)
    unused = files_unused_by(problem) if isinstance(problem, fleetform.Instance) else []
    if method != "multipath":
        unused += PATH_FILES
    compute = partial(solve_problem, problem, overrides, keywords)
    output.deliver(result_kind(path), compute, page=report, model=write_model, unused=unused)


def simulate(
    path: options.InstancePath,
    *,
    stations: options.Stations = None,
    save_batch: list[int] | None = option(
        "Write batch N, from 0, as the instance batch-N in --out. Repeatable.", metavar="N"
    ),
    warm_up: float | None = option("Measure from so many seconds after the first request, until the last."),
    estimate: str | None = option("straight-line: insertion plans on estimated times."),
    resume: bool = option("Go on from the checkpoint in the --out folder.", "--resume", default=False),
    report: options.ReportPage = None,
    simulation: Annotated[Keywords, options.simulation_group],
    traffic: Annotated[Keywords, options.traffic_group],
    output: Output,
    assignment: Annotated[Keywords, options.assignment_group],
    paths: Annotated[Keywords, options.multipath_group],
    solving: Annotated[Keywords, options.solver_group],
    overrides: Annotated[Keywords, options.override_group],
) -> None:
    """Reveal requests at their times, dispatch them, and drive the fleet.

    By default, vga dispatches every 30 s and nothing is rebalanced.

    Example: fleetform simulate city --dispatch insertion --batch 0 --out run
    """
    from fleetform.simulate import simulate as run
    from fleetform.simulate.checkpoint import FILE, discard, require_own_checkpoint
    from fleetform.simulate.dispatch.snapshot import discard_saved_batches

    instance = load_instance(path, overrides, stations)
    folders = {number: (output.folder or Path()) / f"batch-{number}" for number in save_batch or []}
    checkpoint = output.folder and output.folder / FILE
    simulation |= {"save_batches": folders, "checkpoint": checkpoint, "resume": resume, "force": output.force}
    if output.folder:
        require_own_checkpoint(output.folder)
    # With a checkpoint in the way and no --resume, `run` refuses, and says how to go on.
    if checkpoint and (checkpoint.exists() or (resume and output.holds_interrupted_run())):
        output.resumes = True
    keywords = {"warm_up": warm_up, "estimate": estimate, **simulation, **traffic, **assignment, **paths, **solving}

    def compute() -> fleetform.Result:
        result = run(instance, **keywords)
        if output.folder and output.force and not resume:
            saved = [folder for number, folder in folders.items() if number < result.summary["batches"]]
            discard_saved_batches(output.folder, kept=saved)
        return result

    finished = partial(discard, checkpoint) if checkpoint else object
    output.deliver("simulation", compute, finished=finished, page=report, unused=files_unused_by(instance))


def check(
    path: options.InstancePath,
    result: Annotated[Path, Argument(metavar="RESULT", help="A result's folder, or a stops.csv.")],
    *,
    as_json: options.AsJson = False,
    overrides: Annotated[Keywords, options.override_group],
) -> None:
    """Replay a result against its instance, and name each violation.

    The overrides and the options for reading that the result records apply, unless others are given here.

    Example: fleetform check city plan
    """
    from fleetform.solutions.checker import recorded_reading

    with reading(**recorded_reading(result) | current().given()):
        instance = load_instance(path, overrides)
    verdict = fleetform.check(instance, result)
    if as_json:
        figures = {key: None if value == float("inf") else value for key, value in dataclasses.asdict(verdict).items()}
        say(json.dumps({"format": 1, "valid": verdict.valid, **figures}, indent=2))
    else:
        say(verdict)
    if not verdict.valid:
        raise typer.Exit(1)


def paths(
    path: options.NetworkPath,
    source: Annotated[str, Argument(metavar="FROM", help="A node's id.")],
    target: Annotated[str, Argument(metavar="TO", help="A node's id.")],
    *,
    k: int = option("The most paths to list.", "-k", "--k", default=3),
    tolerance: options.Tolerance = None,
    max_overlap: options.MaxOverlap = None,
    largest_component: options.LargestComponent = False,
    output: Output,
) -> None:
    """List the k fastest loopless paths between two nodes, or k that differ.

    Example: fleetform paths roads 12 840 -k 3 --max-overlap 0.5
    """
    from fleetform.instances.planning import read_roads
    from fleetform.solutions.paths import paths_between

    output.deliver(
        "paths",
        lambda: paths_between(read_roads(path, largest_component), source, target, k, tolerance, max_overlap),
        _paths_text,
    )


def _paths_text(result: "fleetform.Result") -> str:
    rows = [
        (f"{path['time']:,.1f}", f"{path['length']:,.0f}", " ".join(map(str, path["nodes"])))
        for path in result.summary["paths"]
    ]
    return Grid(["Seconds", "Metres", "Nodes"], rows, 3).text() if rows else str(result.summary["message"])
