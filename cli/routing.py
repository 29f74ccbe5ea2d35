"""The commands that make and check vehicles' routes."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import fleetform
from fleetform.cli.options import (
    AsJson,
    InstancePath,
    Keywords,
    LargestComponent,
    MaxOverlap,
    NetworkPath,
    ReportPage,
    Seed,
    Stations,
    Tolerance,
    WriteModel,
    assignment_group,
    load_instance,
    multipath_group,
    output_group,
    override_group,
    reading_group,
    simulation_group,
    solver_group,
    traffic_group,
    with_groups,
)
from fleetform.cli.output import Output, files_unused_by, say
from fleetform.file_guard import note_input
from fleetform.reading.options import current, reading
from fleetform.text_grid import Grid


@with_groups(
    reading=reading_group,
    assignment=assignment_group,
    paths=multipath_group,
    solving=solver_group,
    overrides=override_group,
    output=output_group,
)
def solve(
    path: InstancePath,
    *,
    method: Annotated[
        str | None,
        Option(help="vga, events, compact, routes, lns, insertion, greedy or multipath. Default: what fits."),
    ] = None,
    seed: Seed = 0,
    write_model: WriteModel = None,
    start: Annotated[
        Path | None, Option(metavar="RESULT", help="Start from this result's plan, or from a stops.csv.")
    ] = None,
    report: ReportPage = None,
    output: Output,
    assignment: Keywords,
    paths: Keywords,
    solving: Keywords,
    overrides: Keywords,
) -> None:
    """Assign requests that are all known in advance, and prove how good the plan is.

    It also takes the field's benchmark files, each with its own objective, and VROOM's JSON.

    Example: fleetform solve city --solver scip --gap 0 --out plan
    """
    from fleetform.solutions.result import PATH_FILES
    from fleetform.solving.any_file import read_problem, result_kind, solve_problem

    options = {"method": method, "seed": seed, "write_model": write_model, **assignment, **paths, **solving}
    if start:
        options["start"] = start
        note_input(start / "stops.csv" if start.is_dir() else start)
    problem = read_problem(path)
    unused = files_unused_by(problem) if isinstance(problem, fleetform.Instance) else []
    if method != "multipath":
        unused += PATH_FILES
    output.deliver(
        result_kind(path),
        lambda: solve_problem(problem, overrides, options),
        page=report,
        model=write_model,
        unused=unused,
    )


@with_groups(
    reading=reading_group,
    simulation=simulation_group,
    traffic=traffic_group,
    assignment=assignment_group,
    paths=multipath_group,
    solving=solver_group,
    overrides=override_group,
    output=output_group,
)
def simulate(
    path: InstancePath,
    *,
    stations: Stations = None,
    save_batch: Annotated[
        list[int] | None,
        Option(metavar="N", help="Write batch N, from 0, as the instance batch-N in --out. Repeatable."),
    ] = None,
    warm_up: Annotated[
        float | None, Option(help="Measure from so many seconds after the first request, until the last.")
    ] = None,
    estimate: Annotated[str | None, Option(help="straight-line: insertion plans on estimated times.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in the --out folder.")] = False,
    report: ReportPage = None,
    simulation: Keywords,
    traffic: Keywords,
    output: Output,
    assignment: Keywords,
    paths: Keywords,
    solving: Keywords,
    overrides: Keywords,
) -> None:
    """Reveal requests at their times, dispatch them, and drive the fleet.

    By default, vga dispatches every 30 s and nothing is rebalanced.

    Example: fleetform simulate city --dispatch insertion --batch 0 --out run
    """
    from fleetform.simulate import simulate as run
    from fleetform.simulate.checkpoint import FILE, discard, require_own_checkpoint
    from fleetform.simulate.dispatch.saved_batch import discard_saved_batches

    instance = load_instance(path, overrides, stations)
    folders = {number: (output.folder or Path()) / f"batch-{number}" for number in save_batch or []}
    checkpoint = output.folder and output.folder / FILE
    simulation |= {"save_batches": folders, "checkpoint": checkpoint, "resume": resume, "force": output.force}
    if output.folder:
        require_own_checkpoint(output.folder)
    # With a checkpoint in the way and no --resume, `run` refuses, and says how to go on.
    if checkpoint and (checkpoint.exists() or (resume and output.holds_interrupted_run())):
        output = dataclasses.replace(output, resumes=True)
    options = {"warm_up": warm_up, "estimate": estimate, **simulation, **traffic, **assignment, **paths, **solving}

    def compute() -> fleetform.Result:
        result = run(instance, **options)
        if output.folder and output.force and not resume:
            saved = [folder for number, folder in folders.items() if number < result.summary["batches"]]
            discard_saved_batches(output.folder, kept=saved)
        return result

    output.deliver(
        "simulation",
        compute,
        finished=lambda: discard(checkpoint) if checkpoint else None,
        page=report,
        unused=files_unused_by(instance),
    )


@with_groups(reading=reading_group, overrides=override_group)
def check(
    path: InstancePath,
    result: Annotated[Path, Argument(metavar="RESULT", help="A result's folder, or a stops.csv.")],
    *,
    as_json: AsJson = False,
    overrides: Keywords,
) -> None:
    """Replay a result against its instance, and name each violation.

    The overrides and the options for reading that the result records apply, unless others are given here.

    Example: fleetform check city plan
    """
    from fleetform.solutions.checker.audit import recorded_reading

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


@with_groups(reading=reading_group, output=output_group)
def paths(
    path: NetworkPath,
    source: Annotated[str, Argument(metavar="FROM", help="A node's id.")],
    target: Annotated[str, Argument(metavar="TO", help="A node's id.")],
    *,
    k: Annotated[int, Option("-k", "--k", help="The most paths to list.")] = 3,
    tolerance: Tolerance = None,
    max_overlap: MaxOverlap = None,
    largest_component: LargestComponent = False,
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
