"""Solves several files with several solvers and methods, beside their known values."""

import hashlib
import json
import logging
import math
import time
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from fleetform.errors import FleetformError, InputError, require_choice
from fleetform.files import PathLike
from fleetform.instances import Result, check, read_instance, read_result
from fleetform.instances.public.orlib import is_set_cover
from fleetform.instances.result import SUMMARY_FILE, new_result, require_result_folder
from fleetform.solving.assign import METHODS
from fleetform.solving.files import COVER_METHOD, solve_file
from fleetform.solving.settings import DEFAULT_GAP, SolverSettings
from fleetform.solving.static import fitting_method, solve
from fleetform.solving.warmup import warm_up
from fleetform.table_files import read_table
from fleetform.tables import Columns

_log = logging.getLogger("fleetform.bench")

TIME_LIMIT = 300.0
COLUMNS = (
    *("instance", "solver", "method", "status", "stopped_by", "cost", "bound", "gap", "known", "gap_to_known"),
    *("rejected", "seconds", "error", "key"),
)


def bench(
    files: Iterable[PathLike],
    *,
    solvers: Iterable[str] = ("highs",),
    methods: Iterable[str | None] = (None,),
    known: Iterable[PathLike] = (),
    out: PathLike | None = None,
    force: bool = False,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = TIME_LIMIT,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    plain: bool = False,
    seed: int = 0,
) -> Result:
    """Solve each file with each solver and method, and check the plans. The table `results` has a row for each.

    methods: None picks the one that fits the file.
    known: CSV files with `instance` (the file's name without its ending), optionally `alias`, and `value` or `optimum`.
    out: a folder that is written after each row. Rows that it holds for the same content and settings are not
        run again, unless they ended in an error or `force` is set. Its other rows stay.
    time_limit: wall seconds for each row.

    A run that fails is a row with the status "error". The other settings are those of `solve`.
    """
    started, folder, methods = time.perf_counter(), None if out is None else Path(out), list(methods)
    for name in filter(None, methods):
        require_choice("method", name, (*METHODS, COVER_METHOD))
    limits = SolverSettings(gap=gap, time_limit=time_limit, threads=threads, solver_options=solver_options or {})
    options = {name: value for name, value in vars(limits).items() if name != "solver"} | {"plain": plain, "seed": seed}
    values, rows = _known_values(known), _earlier_rows(folder, force)
    asked: dict[str, None] = {}
    pairs = list(product(solvers, methods))

    def result(keys: Iterable[str]) -> Result:
        table = pd.DataFrame([rows[key] for key in keys], columns=COLUMNS)
        counts = {"runs": len(table), "statuses": table["status"].value_counts().to_dict()}
        figures = counts | {"results": table.drop(columns="key").to_dict("records")}
        return new_result("bench", figures, options, time.perf_counter() - started, {"results": table})

    for path in map(Path, files):
        source = _Source(path)
        for solver, method in pairs:
            key = _digest(
                json.dumps([source.name, source.digest, solver, method, options], default=str, sort_keys=True)
            )
            if key not in asked and (force or rows.get(key, {"status": "error"})["status"] == "error"):
                rows[key] = source.run({"solver": solver, "method": method, **options}) | {"key": key}
                _log.info("%s, %s: %s", source.name, solver, rows[key]["status"])
            row, asked[key] = rows[key], None
            row["known"] = value = values.get(source.name.lower(), math.nan if values else row.get("known", math.nan))
            row["gap_to_known"] = (
                ((math.nan if row.get("cost") is None else row["cost"]) - value) / abs(value) if value else math.nan
            )
            if folder:
                result(rows).write(folder, force=True)
    return result(asked)


class _Source:
    """A file, read once. `digest` is of its content, or of the instance where that is spread over several files."""

    def __init__(self, path: Path) -> None:
        whole = path.absolute()
        spread = path.suffix.lower() in (".toml", ".yaml", ".yml")
        self.name = whole.parent.name if spread else whole.name if path.is_dir() else path.stem
        self._path, self._instance, self._fault, self.digest = path, None, None, ""
        try:
            self._instance = None if is_set_cover(path) else read_instance(path)
            self.digest = _digest(path.read_bytes() if self._instance is None else self._instance._digest())
        except (FleetformError, OSError) as error:
            self._fault = error

    def run(self, options: dict[str, Any]) -> dict[str, Any]:
        row = {"instance": self.name, "solver": options["solver"], "method": options["method"]}
        started = time.perf_counter()
        try:
            if self._fault:
                raise self._fault
            if self._instance and options["method"] != COVER_METHOD:
                # Compiling is no part of a row's time.
                options = options | {"method": options["method"] or fitting_method(self._instance)}
                warm_up(options["method"], options["plain"], self._instance.network._travel)
            result = solve_file(self._path, **options) if self._instance is None else solve(self._instance, **options)
            summary = result.summary
            if self._instance and summary["cost"] is not None and not (verdict := check(self._instance, result)).valid:
                raise FleetformError(f"The plan fails its check: {verdict.violations[0]}")
        except Exception as error:  # Whatever goes wrong with one row, the others still run.
            cause = " ".join(str(error).split()) or type(error).__name__
            return row | {"status": "error", "error": cause, "seconds": round(time.perf_counter() - started, 3)}
        figures = {name: summary.get(name) for name in ("status", "stopped_by", "cost", "bound", "gap", "rejected")}
        return row | figures | {"method": summary["settings"]["method"], "seconds": summary["wall_seconds"]}


def _digest(content: str | bytes) -> str:
    return "run-" + hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def _known_values(files: Iterable[PathLike]) -> dict[str, float]:
    values: dict[str, float] = {}
    for path in map(Path, files):
        table = read_table(path, Columns(("instance",), ("alias", "value", "optimum")))
        if not (column := next((name for name in ("value", "optimum") if table.has(name)), None)):
            raise InputError(f'{path}: the known values need a column "value" or "optimum".')
        numbers, names = table.numbers(column, math.nan, least=-math.inf), table.ids("instance").values
        table.raise_faults()
        for name, number in [
            *zip(table.names("alias", False), numbers, strict=True),
            *zip(names, numbers, strict=True),
        ]:
            values |= {} if name is None else {str(name).lower(): float(number)}
    return values


def _earlier_rows(folder: Path | None, force: bool) -> dict[str, dict[str, Any]]:
    if folder is None:
        return {}
    earlier = read_result(folder) if (folder / SUMMARY_FILE).exists() else Result({})
    resumed = earlier.summary.get("kind") == "bench" and "key" in earlier.tables.get("results", ())
    require_result_folder(folder, "bench", force or resumed)
    records: list[Any] = earlier.tables["results"].to_dict("records") if resumed else []
    return {row["key"]: row for row in records}
