"""The commands that do many runs: a sweep file, or a published study."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from fleetform.cli.options import (
    AsJson,
    Keywords,
    Scheduler,
    override_group,
    reading_group,
    solver_group,
    with_groups,
)
from fleetform.cli.output import say
from fleetform.errors import InputError

if TYPE_CHECKING:
    from fleetform.solutions.result import Result

Out = Annotated[Path | None, Option(help="The folder of results.csv, whose finished runs are skipped (NAME-results).")]


def sweep_group(
    quick: Annotated[bool, Option("--quick", help="The small version.")] = False,
    main: Annotated[bool, Option("--main", help="Leave out the sensitivity runs.")] = False,
    changes: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting; commas make a list. Repeatable.")
    ] = None,
    workers: Annotated[int | None, Option(help="Local processes (one for each core, up to 8).")] = None,
    scheduler: Scheduler = None,
    keep_runs: Annotated[bool, Option("--keep-runs", help="Keep each run's whole result, for a report.")] = False,
    force: Annotated[bool, Option("--force", help="Do the finished runs again.")] = False,
) -> Keywords:
    options = dict(locals())
    return {"settings": dict(map(_change, options.pop("changes") or [])), **options}


def _change(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals or not value:
        raise InputError(f'--set "{text}" must have the form KEY=VALUE, such as batch=60 or seed=1,2,3.')
    return key, [_plain_value(item.strip()) for item in value.removeprefix("[").removesuffix("]").split(",")]


def _plain_value(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return value if isinstance(value, str | int | float) else text


def _options(options: Keywords, solving: Keywords, overrides: Keywords, out: Path) -> Keywords:
    given = {key: value for key, value in overrides.items() if value is not None}
    return options | {"settings": solving | given | options["settings"], "out": out}


def _deliver(result: "Result", out: Path, as_json: bool) -> None:
    say(result.to_json().rstrip() if as_json else f"{result!r}\nWritten to {out / 'results.csv'}.")
    if "message" in result.summary:
        raise typer.Exit(1)


@with_groups(reading=reading_group, options=sweep_group, solving=solver_group, overrides=override_group)
def sweep(
    file: Annotated[Path, Argument(metavar="FILE", help="A sweep file. `fleetform study NAME --show` prints one.")],
    *,
    out: Out = None,
    options: Keywords,
    as_json: AsJson = False,
    solving: Keywords,
    overrides: Keywords,
) -> None:
    """Run a grid of instances, settings, solvers and seeds, and take the means over the seeds.

    A run that fails is a row with its error.

    Example: fleetform sweep seats.toml --set seed=1,2,3 --out seats
    """
    from fleetform.simulate import sweep as run

    out = out or Path(f"{file.stem}-results")
    _deliver(run(file, **_options(options, solving, overrides, out)), out, as_json)


@with_groups(reading=reading_group, options=sweep_group, solving=solver_group, overrides=override_group)
def study(
    name: Annotated[str, Argument(metavar="NAME", help="sharing, optimality, fleet, detour or congestion.")],
    instance: Annotated[Path | None, Argument(metavar="[INSTANCE]", help="By default a generated one.")] = None,
    *,
    out: Out = None,
    show: Annotated[bool, Option("--show", help="Print the study's sweep file, to copy and change.")] = False,
    options: Keywords,
    as_json: AsJson = False,
    solving: Keywords,
    overrides: Keywords,
) -> None:
    """Repeat a published study on your own city, and print its main table.

    Example: fleetform study optimality city --quick --out optimality
    """
    from fleetform.simulate.sweeps import run

    if show:
        say(run.study_file(name).read_text(encoding="utf-8"), nl=False)
        return
    out = out or Path(f"{name}-results")
    _deliver(run.study(name, instance, **_options(options, solving, overrides, out)), out, as_json)
