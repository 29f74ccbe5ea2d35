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
    Stations,
    WriteModel,
    assignment_group,
    load_instance,
    output_group,
    override_group,
    simulation_group,
    solver_group,
    with_groups,
)
from fleetform.cli.output import Output, show_progress


@with_groups(assignment=assignment_group, solving=solver_group, overrides=override_group, output=output_group)
def solve(
    path: InstancePath,
    *,
    method: Annotated[str, Option(help="vga (exact), insertion or greedy.")] = "vga",
    write_model: WriteModel = None,
    output: Output,
    assignment: Keywords,
    solving: Keywords,
    overrides: Keywords,
) -> None:
    """Assign requests that are all known in advance, and prove how good the plan is.

    Example: fleetform solve city --solver scip --gap 0 --out plan
    """
    show_progress("solve")
    instance = load_instance(path, overrides)
    output.deliver(
        "solve", lambda: fleetform.solve(instance, method=method, write_model=write_model, **assignment, **solving)
    )


@with_groups(
    simulation=simulation_group,
    assignment=assignment_group,
    solving=solver_group,
    overrides=override_group,
    output=output_group,
)
def simulate(
    path: InstancePath,
    *,
    stations: Stations = None,
    simulation: Keywords,
    output: Output,
    assignment: Keywords,
    solving: Keywords,
    overrides: Keywords,
) -> None:
    """Reveal requests at their times, dispatch them, and drive the fleet.

    By default, vga dispatches every 30 s and nothing is rebalanced.

    Example: fleetform simulate city --dispatch insertion --batch 0 --out run
    """
    from fleetform.simulate import simulate as run

    show_progress("simulate")
    instance = load_instance(path, overrides, stations)
    output.deliver("simulation", lambda: run(instance, **simulation, **assignment, **solving))


@with_groups(overrides=override_group)
def check(
    path: InstancePath,
    result: Annotated[Path, Argument(metavar="RESULT", help="A result's folder, or a stops.csv.")],
    *,
    as_json: AsJson = False,
    overrides: Keywords,
) -> None:
    """Replay a result against its instance, and name each violation.

    The overrides that the result records apply, unless others are given here.

    Example: fleetform check city plan
    """
    verdict = fleetform.check(load_instance(path, overrides), result)
    if as_json:
        figures = {key: None if value == float("inf") else value for key, value in dataclasses.asdict(verdict).items()}
        typer.echo(json.dumps({"format": 1, "valid": verdict.valid, **figures}, indent=2))
    else:
        typer.echo(verdict)
    if not verdict.valid:
        raise typer.Exit(1)
