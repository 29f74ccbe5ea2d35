"""Gives each solver the same whole models, and writes the table of solvers side by side.

    python benchmarks/solvers.py [--docs docs] [--time-limit 60]

It replaces results/solvers.csv, and the table under "Solvers side by side" in benchmarks.md. Runs have one thread, and
go two at a time, so it takes eight minutes at most. The data is found as by public.py.
"""

import argparse
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from public import DATA

from fleetform.solving import bench

TITLES = {"highs": "HiGHS", "scip": "SCIP", "cbc": "CBC", "glpk": "GLPK"}
# The licences that come with pip take only small models.
LICENSED = {"gurobi": "Gurobi", "cplex": "CPLEX", "xpress": "Xpress"}
_KNOWN = ("darp-cordeau/best_known.csv", "orlib-scp/optima.csv")
_KEPT = ("instance", "block", "solver", "status", "proved_by", "cost", "bound", "gap", "known", "seconds")


class Case(NamedTuple):
    file: str
    method: str
    block: str
    fits_the_licences: bool = False


CASES = (
    Case("darp-cordeau/a2-24.txt", "compact", "three_index_routing", fits_the_licences=True),
    Case("darp-cordeau/a7-70.txt", "events", "event_routing"),
    Case("darp-cordeau/a2-16.txt", "vga", "group_assignment"),
    Case("orlib-scp/scpb1.txt", "cover", "set_cover"),
)


def rows_of(case: Case, time_limit: float) -> pd.DataFrame:
    solvers = [*TITLES, *LICENSED] if case.fits_the_licences else list(TITLES)
    known = [DATA / path for path in _KNOWN]
    options: dict[str, Any] = {"time_limit": time_limit, "threads": 1, "workers": 2}
    rows = bench([DATA / case.file], solvers=solvers, methods=[case.method], known=known, **options).tables["results"]
    for row in rows[rows["status"] == "error"].itertuples():
        raise SystemExit(f"{row.instance}, {row.solver}: {row.error}")
    return rows.assign(block=case.block).astype(dict.fromkeys(("cost", "bound", "gap"), float))


def cell(row: Any) -> str:
    """The seconds to a proof, or else how far the solver came."""
    if row.status == "optimal":
        return f"{row.seconds:.1f}"
    if pd.isna(row.cost):
        return "no plan"
    return "no bound" if pd.isna(row.gap) else f"gap {row.gap:.2%}"


def table_of(rows: pd.DataFrame) -> str:
    titles = TITLES | LICENSED
    lines = [["File", "Block", *titles.values()]]
    for (instance, block), own in rows.groupby(["instance", "block"], sort=False):
        cells = {row.solver: cell(row) for row in own.itertuples()}
        lines.append([f"`{instance}`", f"`{block}`", *(cells.get(solver, "") for solver in titles)])
    header, *body = (f"| {' | '.join(line)} |\n" for line in lines)
    return "".join([header, "|---" * len(lines[0]) + "|\n", *body])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--docs", type=Path, default=Path("docs"), help="the folder of benchmarks.md and results/")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each run")
    arguments = parser.parse_args()
    page = arguments.docs / "benchmarks.md"
    before, heading, after = page.read_text(encoding="utf-8").partition("### Solvers side by side")

    rows = pd.concat([rows_of(case, arguments.time_limit) for case in CASES])
    kept = rows[list(_KEPT)].round({"seconds": 1}).round(4)
    kept.to_csv(arguments.docs / "results" / "solvers.csv", index=False, float_format="%.10g")
    table = table_of(rows)
    page.write_text(before + heading + re.sub(r"(?m)(^\|.*\n)+", table, after, count=1), encoding="utf-8")
    print(table)


if __name__ == "__main__":
    main()
