"""The command that compares solvers and methods on benchmark files."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from fleetform.cli.options import AsJson, Keywords, Plain, Seed, solver_group, with_groups
from fleetform.cli.output import show_progress, table_text

_SHOWN = {"cost": ",.2f", "bound": ",.2f", "known": ",.2f", "gap_to_known": "+.2%", "seconds": ",.1f"}


@with_groups(solving=solver_group)
def bench(
    files: Annotated[list[Path], Argument(metavar="FILES...", help="Benchmark files, or instances' folders.")],
    *,
    method: Annotated[str | None, Option(help="Methods, with commas between. Default: what fits each file.")] = None,
    known: Annotated[list[Path] | None, Option(help="A CSV of instance, and value or optimum. Repeatable.")] = None,
    out: Annotated[Path, Option(help="The folder of results.csv, whose finished rows are skipped.")] = Path("bench"),
    force: Annotated[bool, Option("--force", help="Run the finished rows again.")] = False,
    plain: Plain = False,
    seed: Seed = 0,
    as_json: AsJson = False,
    solving: Keywords,
) -> None:
    """Solve each file with each solver and method, 300 s at most, and compare with the known values.

    --solver takes several, with commas between. A run that fails is a row of the table.

    Example: fleetform bench a2-16.txt scp41.txt --solver highs,scip --known values.csv
    """
    from fleetform.solving import bench as run

    show_progress("bench")
    solvers, methods = _listed(solving.pop("solver")) or ["highs"], _listed(method or "") or [None]
    result = run(
        files,
        solvers=solvers,
        methods=methods,
        known=known or (),
        out=out,
        force=force,
        plain=plain,
        seed=seed,
        **solving,
    )
    typer.echo(result.to_json().rstrip() if as_json else _text(result.summary["results"], out))


def _listed(text: str) -> list[Any]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _text(rows: list[Keywords], out: Path) -> str:
    def cells(row: Keywords) -> list[str]:
        status = row["status"] + (f" ({row['stopped_by']})" if row["stopped_by"] else "")
        figures = ("" if row[name] is None else format(row[name], form) for name, form in _SHOWN.items())
        return [str(row["instance"]), row["solver"], row["method"] or "", status, *figures]

    header = ["Instance", "Solver", "Method", "Status", "Cost", "Bound", "Known", "Gap to known", "Seconds"]
    errors = (f"{row['instance']}, {row['solver']}: {row['error']}" for row in rows if row["error"])
    return "\n".join(
        [table_text(header, map(cells, rows), numeric=True), *errors, f"Written to {out / 'results.csv'}."]
    )
