"""Runs `fleetform bench` on the field's files, and writes a CSV file for each set, with a row for each instance.

    python benchmarks/public.py [SET ...] [--out docs/results] [--threads 1 --workers 2]

It prints the figures of docs/benchmarks.md. The data is in FLEETFORM_DATA (default ../shared), under data/.
The runs are kept in build/public, with any plan that beats a record. Those that are finished there are not done again,
so delete that folder to measure changed code.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fleetform.solving.runs.bench import ROUNDING, bench, is_a_record

DATA = Path(os.environ.get("FLEETFORM_DATA", Path(__file__).parent.parent.parent / "shared")).resolve() / "data"
_KEPT = ("instance", "solver", "method", "status", "vehicles", "known_vehicles", "cost", "bound", "known", "seconds")


class Set(NamedTuple):
    files: tuple[str, ...]  # patterns
    known: tuple[str, ...]
    seconds: float
    every: int = 1  # of the files that match each pattern, in the order of their names
    options: tuple[tuple[str, Any], ...] = ()

    def paths(self) -> list[Path]:
        return [path for pattern in self.files for path in sorted(DATA.glob(pattern))[:: self.every]]


_CORDEAU = ("darp-cordeau/best_known.csv", "darp-cordeau-more/best_known.csv")
_LI_LIM = ("pdptw-li-lim/best_known.csv",)
_COVERS, _MEDIANS = ("orlib-scp/optima.csv",), ("orlib-pmed/optima.csv",)
_CUT_OFFS = ("pdptw-ropke-cordeau/best_known.csv",)
_SEARCH = (("methods", ("lns",)),)
SETS = {
    "cordeau-ab": Set(("darp-cordeau/[ab]*-*.txt",), _CORDEAU, 60),
    "cordeau-r": Set(("darp-cordeau/R*.txt",), _CORDEAU, 120),
    "li-lim-100": Set(("pdptw-li-lim/100/*",), _LI_LIM, 10),
    "li-lim-200-400": Set(("pdptw-li-lim/200/*", "pdptw-li-lim/400/*"), _LI_LIM, 60, every=3, options=_SEARCH),
    "li-lim-distance": Set(("pdptw-li-lim/100/*",), (), 60, options=(("objective", "distance"),)),
    "ropke-cordeau": Set(("pdptw-ropke-cordeau/*.txt",), _CUT_OFFS, 120, options=(("gap", 0),)),
    "sartori-100": Set(("pdptw-sartori-buriol/n100/*",), ("pdptw-sartori-buriol/best_known.csv",), 20),
    "malheiros": Set(("darp-heterogeneous/a*.txt",), ("darp-heterogeneous/best_known.csv",), 75, every=3),
    "p-median": Set(("orlib-pmed/pmed*.txt",), _MEDIANS, 60),
    "set-cover": Set(("orlib-scp/scp*.txt",), _COVERS, 60),
}


def findings(rows: pd.DataFrame) -> str:
    proved = rows[rows["status"] == "optimal"]
    parts = [f"{len(rows)} runs", f"{rows['cost'].notna().sum()} plans", f"{len(proved)} proved"]
    if len(proved):
        parts.append(f"the slowest proof in {proved['seconds'].max():.1f} s")
    if rows["known"].notna().any():
        extra = (rows["vehicles"] - rows["known_vehicles"]).fillna(0)
        above = rows["cost"] - rows["known"]
        beaten = [row["instance"] for row in rows.to_dict("records") if is_a_record(row)]
        parts += [
            f"{((extra == 0) & (above.abs() <= ROUNDING)).sum()} at the known value",
            f"below it: {', '.join(beaten) or 'none'}",
            f"{(above / rows['known'])[extra == 0].mean():z.2%} above on average, where the vehicles are as many",
            f"{above.sum() / rows['known'].sum():z.2%} in total",
            f"{((extra == 0) & (rows['bound'] > rows['known'] + ROUNDING)).sum()} bounds above it",
        ]
    if rows["known_vehicles"].notna().any():
        parts.append(f"{rows['vehicles'].sum():.0f} vehicles against {rows['known_vehicles'].sum():.0f}")
    return "; ".join(parts) + "."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"of {', '.join(SETS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("docs/results"), help="for the CSV files")
    parser.add_argument("--threads", type=int, help="for each run; by default all the cores")
    parser.add_argument("--workers", type=int, default=0, help="runs at once; by default one")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sets if name not in SETS]:
        parser.error(f'there is no set "{unknown[0]}". Choose from {", ".join(SETS)}.')
    if not DATA.is_dir():
        parser.error(f"{DATA} is absent. Set FLEETFORM_DATA to the folder that holds data/.")

    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.sets or SETS:
        chosen = SETS[name]
        rows = bench(
            chosen.paths(),
            known=[DATA / path for path in chosen.known],
            out=Path("build", "public", name),
            time_limit=chosen.seconds,
            threads=arguments.threads,
            workers=arguments.workers,
            **dict(chosen.options),
        ).tables["results"]
        for row in rows[rows["status"] == "error"].itertuples():
            print(f"{row.instance}: {row.error}", file=sys.stderr)
        rows = rows.astype(dict.fromkeys(("cost", "bound", "vehicles"), float))
        print(f"{name}: {findings(rows)}", flush=True)
        kept = rows[list(_KEPT)].dropna(axis="columns", how="all").round({"seconds": 1}).round(4)
        kept.to_csv(arguments.out / f"{name}.csv", index=False, float_format="%.10g")


if __name__ == "__main__":
    main()
