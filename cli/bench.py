"""The command that compares solvers and methods on benchmark files."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fleetform.cli.options import AsJson, Keywords, Plain, Scheduler, Seed, solver_group, with_groups
from fleetform.cli.output import say
from fleetform.file_guard import reading_own_output


@with_groups(solving=solver_group)
def bench(
    files: Annotated[list[Path], Argument(metavar="FILES...", help="Benchmark files, or instances' folders.")],
    *,
    method: Annotated[str | None, Option(help="Methods, with commas between. Default: what fits each file.")] = None,
    known: Annotated[list[Path] | None, Option(help="A CSV of instance, and value or optimum. Repeatable.")] = None,
    out: Annotated[Path, Option(help="The folder of results.csv, whose finished rows are skipped.")] = Path("bench"),
    force: Annotated[bool, Option("--force", help="Run the finished rows again.")] = False,
    objective: Annotated[str | None, Option(help="As for solve. Default: each file's own.")] = None,
    plain: Plain = False,
    seed: Seed = 0,
    workers: Annotated[int, Option(help="Do so many runs at once, in local processes.")] = 0,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    solving: Keywords,
) -> None:
    """Solve each file with each solver and method, 300 s at most, and compare with the known values.

    --solver takes several, with commas between. They then all get the same whole model, as with --plain.
    A run that fails is a row of the table. The performance profiles are drawn too.

    Example: fleetform bench a2-16.txt scp41.txt --solver highs,scip --known values.csv
    """
    from fleetform import read_result
    from fleetform.report.profiles import profiles_svg
    from fleetform.solutions.result import require_room_for
    from fleetform.solving import bench as run

    require_room_for(out, "profile.svg")
    solvers, methods = _listed(solving.pop("solver", "")) or ["highs"], _listed(method or "") or [None]
    result = run(
        files,
        solvers=solvers,
        methods=methods,
        known=known or (),
        out=out,
        force=force,
        objective=objective,
        plain=plain,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        **solving,
    )
    with reading_own_output():
        whole = read_result(out)
    replace(whole, documents={"profile.svg": profiles_svg(whole)}).write(out, force=True)
    say(result.to_json().rstrip() if as_json else f"{result!r}\nWritten to {out}: results.csv and profile.svg.")


def _listed(text: str) -> list[Any]:
    return [name.strip() for name in text.split(",") if name.strip()]
