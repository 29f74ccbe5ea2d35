"""The commands that do many runs: a sweep file, a published study, or a benchmark."""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from fleetform.cli.options import (
    AsJson,
    Keywords,
    Plain,
    Scheduler,
    Seed,
    only_given,
    option,
    override_group,
    solver_group,
)
from fleetform.cli.output import say
from fleetform.errors import InputError
from fleetform.file_guard import reading_own_output

if TYPE_CHECKING:
    from fleetform.solutions.result import Result

Out = Annotated[Path | None, Option(help="The folder of results.csv, whose finished runs are skipped (NAME-results).")]


def sweep_group(
    quick: bool = option("The small version.", "--quick", default=False),
    main: bool = option("Leave out the sensitivity runs.", "--main", default=False),
    changes: list[str] | None = option(
        "Change a setting; commas make a list. Repeatable.", "--set", metavar="KEY=VALUE"
    ),
    workers: int | None = option("Local processes (one for each core, up to 8)."),
    scheduler: Scheduler = None,
    keep_runs: bool = option("Keep each run's whole result, for a report.", "--keep-runs", default=False),
    force: bool = option("Do the finished runs again.", "--force", default=False),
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


def _deliver(run: Callable[..., "Result"], options: Keywords, settings: Keywords, out: Path, as_json: bool) -> None:
    """Run, and print. The `settings` come from single options, and give way to those of --set."""
    result = run(**options | {"settings": only_given(settings) | options["settings"], "out": out})
    say(result.to_json().rstrip() if as_json else f"{result!r}\nWritten to {out / 'results.csv'}.")
    if "message" in result.summary:
        raise typer.Exit(1)


def sweep(
    file: Annotated[Path, Argument(metavar="FILE", help="A sweep file. `fleetform study NAME --show` prints one.")],
    *,
    out: Out = None,
    options: Annotated[Keywords, sweep_group],
    as_json: AsJson = False,
    solving: Annotated[Keywords, solver_group],
    overrides: Annotated[Keywords, override_group],
) -> None:
    """Run a grid of instances, settings, solvers and seeds, and take the means over the seeds.

    A run that fails is a row with its error.

    Example: fleetform sweep seats.toml --set seed=1,2,3 --out seats
    """
    from fleetform.simulate import sweep as run

    out = out or Path(f"{file.stem}-results")
    _deliver(partial(run, file), options, solving | overrides, out, as_json)


def study(
    name: Annotated[str, Argument(metavar="NAME", help="sharing, optimality, fleet, detour or congestion.")],
    instance: Annotated[Path | None, Argument(metavar="[INSTANCE]", help="By default a generated one.")] = None,
    *,
    out: Out = None,
    show: bool = option("Print the study's sweep file, to copy and change.", "--show", default=False),
    options: Annotated[Keywords, sweep_group],
    as_json: AsJson = False,
    solving: Annotated[Keywords, solver_group],
    overrides: Annotated[Keywords, override_group],
) -> None:
    """Repeat a published study on your own city, and print its main table.

    Example: fleetform study optimality city --quick --out optimality
    """
    from fleetform.simulate.sweeps import run

    if show:
        say(run.study_file(name).read_text(encoding="utf-8"), nl=False)
        return
    out = out or Path(f"{name}-results")
    _deliver(partial(run.study, name, instance), options, solving | overrides, out, as_json)


def bench(
    files: Annotated[list[Path], Argument(metavar="FILES...", help="Benchmark files, or instances' folders.")],
    *,
    method: str | None = option("Methods, with commas between. Default: what fits each file."),
    known: list[Path] | None = option("A CSV of instance, and value or optimum. Repeatable."),
    out: Path = option("The folder of results.csv, whose finished rows are skipped.", default=Path("bench")),
    force: bool = option("Run the finished rows again.", "--force", default=False),
    objective: str | None = option("As for solve. Default: each file's own."),
    plain: Plain = False,
    seed: Seed = 0,
    workers: int = option("Do so many runs at once, in local processes.", default=0),
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    solving: Annotated[Keywords, solver_group],
) -> None:
    """Solve each file with each solver and method, 300 s at most, and compare with the known values.

    --solver takes several, with commas between. They then all get the same whole model, as with --plain.
    A run that fails is a row of the table. The performance profiles are drawn too.

    Example: fleetform bench a2-16.txt scp41.txt --solver highs,scip --known values.csv
    """
    from fleetform import read_result
    from fleetform.report.comparisons import profiles_svg
    from fleetform.solutions.result import require_room_for
    from fleetform.solving import bench as run

    require_room_for(out, "profile.svg")
    solvers, methods = _listed(solving.pop("solver", "")) or ["highs"], _listed(method or "") or [None]
    choice: Keywords = {"known": known or (), "objective": objective, "plain": plain, "seed": seed, **solving}
    running: Keywords = {"out": out, "force": force, "workers": workers, "scheduler": scheduler}
    result = run(files, solvers=solvers, methods=methods, **choice, **running)
    with reading_own_output():
        whole = read_result(out)
    replace(whole, documents={"profile.svg": profiles_svg(whole)}).write(out, force=True)
    say(result.to_json().rstrip() if as_json else f"{result!r}\nWritten to {out}: results.csv and profile.svg.")


def _listed(text: str) -> list[Any]:
    return [name.strip() for name in text.split(",") if name.strip()]
