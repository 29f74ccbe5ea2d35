"""Solves several files with several solvers and methods, beside their known values."""

import math
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fleetform.errors import FleetformError, InputError, require_choice
from fleetform.file_guard import guarding_files, reading_own_output
from fleetform.instances import Instance
from fleetform.instances.benchmarks.formats import P_MEDIAN, SET_COVER
from fleetform.instances.digest import instance_digest
from fleetform.progress import Watcher, tracked
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Schema
from fleetform.routing.cost import OBJECTIVES
from fleetform.solutions.result import Result, claim_result_folder, earlier_summary, new_result, read_result
from fleetform.solving.any_file import AnyProblem, read_problem, solve_without_vehicles
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.table import METHODS, require_whole_model
from fleetform.solving.methods.task import MethodSettings
from fleetform.solving.runs import execute
from fleetform.solving.runs.jobs import Failure, Run, RunInput, digest, require_valid
from fleetform.solving.solvers.settings import DEFAULT_GAP, SolverSettings
from fleetform.solving.static import solve_compiled
from fleetform.writing import PathLike

TIME_LIMIT = 300.0
# Published values mostly have two decimals.
ROUNDING = 0.0051
COLUMNS = (
    *("instance", "solver", "method", "status", "stopped_by", "cost", "bound", "gap", "known", "gap_to_known"),
    *("rejected", "seconds", "error", "key", "objective", "vehicles", "known_vehicles"),
    *("proved_by", "root_bound", "nodes", "plain"),
)


class _Known(NamedTuple):
    value: float = math.nan
    vehicles: float = math.nan


@tracked("bench")
def bench(
    files: Iterable[PathLike],
    *,
    solvers: Iterable[str] = ("highs",),
    methods: Iterable[str | None] = (None,),
    known: Iterable[PathLike] = (),
    out: PathLike | None = None,
    force: bool = False,
    objective: str | None = None,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = TIME_LIMIT,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    plain: bool = False,
    seed: int = 0,
    workers: int = 0,
    scheduler: str | None = None,
    progress: Watcher | bool | None = None,
) -> Result:
    """Solve each file with each solver and method, and check the plans.

    Args:
        files: Anything that `solve_file` takes: instances and benchmark files.
        solvers: Each "highs", "scip", "cbc", "glpk", "gurobi", or any other name that Pyomo knows.
        methods: Each a method of `solve`; "cover" or "p-median" for OR-Library's files; or None for the method that
            fits the file.
        known: CSV files of known values, with `instance` (the file's name without its ending), optionally `alias`, and
            `value` or `optimum`. Where the objective is "vehicles", a column `vehicles` has those of the known plan.
        out: A folder that is written after each run. Runs that it holds for the same content and settings are not done
            again, unless they ended in an error. Its other rows stay. A result that beats its known value is kept
            there, under `records`. By default nothing is written.
        force: Do the runs again although `out` holds them, and replace another kind of result there.
        objective: As for `solve`. By default each file's own.
        gap: A run stops once cost - bound <= gap * cost.
        time_limit: Wall seconds for each run; None for no limit.
        threads: Each run uses at most so many. By default the search takes one for each CPU core, up to 8.
        solver_options: The solvers' own, which win over the settings above. Every solver gets all of them.
        plain: Give the solver the whole model, as for `solve`. With several solvers this holds for every method that
            has a solver, so that all get the same model, and none is helped by HiGHS's LP.
        seed: Of the large-neighbourhood search, and of a set cover's local search.
        workers: The number of local processes. With 0, the runs are done in this one, one at a time, so that their
            times compare.
        scheduler: The address of a Dask scheduler, whose workers do the runs instead.
        progress: As for `solve`.

    Returns:
        A result whose table `results` has a row for each run: `instance`, `solver`, `method`, `status`, `stopped_by`,
        `cost`, `bound`, `gap`, `known`, `gap_to_known`, `rejected`, `seconds`, the `key` by which `out` recognises
        the run, `objective`, `vehicles`, `known_vehicles`, `proved_by`, `root_bound`, `nodes` and `plain` (yes or no).
        With other vehicles than the known plan's, where those count, there is no `gap_to_known`. A run that fails has
        the status "error", and its message in `error`.

    Raises:
        InputError: If a setting or a file of known values is wrong, or `out` holds something else.
    """
    started, folder = time.perf_counter(), None if out is None else Path(out)
    solvers, methods = list(solvers), list(methods)
    is_plain = {method: _is_plain(method, plain, len(solvers) > 1) for method in methods}
    limits = SolverSettings(gap=gap, time_limit=time_limit, threads=threads, solver_options=solver_options or {})
    options = {name: value for name, value in vars(limits).items() if name != "solver"}
    options |= {"plain": any(is_plain.values()), "seed": seed}
    if objective is not None:
        require_choice("objective", objective, OBJECTIVES)
        options["objective"] = objective
    runs, starts = [], dict[str, dict[str, Any]]()
    with guarding_files():
        values = _known_values(known)
        sources = [(_name(path), _source(path)) for path in map(Path, files)]
        rows = _earlier_rows(folder, force)
    for name, source in sources:
        for solver, method in product(solvers, methods):
            own = options | {"plain": is_plain[method]}
            key = digest([name, source.digest, solver, method, own])
            is_whole = "yes" if own["plain"] else "no"
            starts[key] = {"instance": name, "solver": solver, "method": method, "plain": is_whole, "key": key}
            runs.append(Run(key, f"{name}, {solver}", _solve, source, {"solver": solver, "method": method, **own}))

    def result(keys: Iterable[str]) -> Result:
        for key in starts.keys() & rows.keys():
            row = rows[key]
            earlier = _Known(row.get("known", math.nan), row.get("known_vehicles", math.nan))
            row |= _beside(row, values.get(starts[key]["instance"].lower(), _Known() if values else earlier))
        table = pd.DataFrame([rows[key] for key in keys if key in rows], columns=COLUMNS)
        counts = {"runs": len(table), "statuses": table["status"].value_counts().to_dict()}
        figures = counts | {"results": table.drop(columns="key").to_dict("records")}
        return new_result("bench", figures, options, time.perf_counter() - started, {"results": table})

    finished, listed = {key for key, row in rows.items() if row["status"] != "error" and not force}, rows | starts
    with closing(execute(runs, finished, workers, scheduler)) as ending:
        for run, outcome in ending:
            rows[run.key] = starts[run.key] | _figures(outcome)
            if folder:
                result(listed).write(folder, force=True)
                if isinstance(outcome, Result) and is_a_record(rows[run.key]):
                    outcome.write(folder / "records" / f"{rows[run.key]['instance']}-{run.key[:8]}", force=True)
    if folder and finished >= starts.keys():
        result(listed).write(folder, force=True)  # The known values may be new.
    return result(starts)


def _is_plain(method: str | None, plain: bool, compares_solvers: bool) -> bool:
    """Whether this method's runs give the solver a whole model. A method that should and cannot is refused."""
    if method:
        require_choice("method", method, (*METHODS, SET_COVER, P_MEDIAN))
    if method not in METHODS:
        return plain or compares_solvers
    row = METHODS[method]
    require_whole_model(MethodSettings(method=row, plain=plain))
    if compares_solvers and row.has(MethodFeature.SOLVER) and not row.has(MethodFeature.WHOLE_MODEL):
        raise InputError(f'Solvers are compared on a whole model, and "{method}" has none. Use vga, events or compact.')
    return plain or (compares_solvers and row.has(MethodFeature.WHOLE_MODEL))


def _beside(row: Mapping[str, Any], known: _Known) -> dict[str, float]:
    """A row's columns of comparison."""
    cost = math.nan if row.get("cost") is None else row["cost"]
    vehicles = known.vehicles if row.get("objective") == "vehicles" else math.nan
    is_comparable = known.value and (math.isnan(vehicles) or vehicles == row["vehicles"])
    gap = (cost - known.value) / abs(known.value) if is_comparable else math.nan
    return {"known": known.value, "gap_to_known": gap, "known_vehicles": vehicles}


def is_a_record(row: Mapping[str, Any]) -> bool:
    """Whether a row of `results` beats its known value. A figure that it lacks may be None or NaN."""
    if row["cost"] is None or (row["rejected"] or 0) > 0:
        return False
    if not math.isnan(row["known_vehicles"]) and row["vehicles"] != row["known_vehicles"]:
        return bool(row["vehicles"] < row["known_vehicles"])
    return bool(row["cost"] < row["known"] - ROUNDING)


def _name(path: Path) -> str:
    if path.suffix.lower() in (".toml", ".yaml", ".yml"):
        return path.absolute().parent.name
    if path.suffix.lower() in (".gz", ".zst"):
        path = path.with_suffix("")
    return path.absolute().name if path.is_dir() else path.stem


def _source(path: Path) -> RunInput:
    """Its digest is of the file's content, or of the instance where that is spread over several files."""
    try:
        problem = read_problem(path)
        content = instance_digest(problem).encode() if isinstance(problem, Instance) else path.read_bytes()
        return RunInput(digest(content), lambda: problem)
    except (FleetformError, OSError) as error:
        return RunInput.unreadable(error)


def _solve(problem: AnyProblem, options: Mapping[str, Any]) -> Result:
    if not isinstance(problem, Instance):
        return solve_without_vehicles(problem, **options)
    result = solve_compiled(problem, **options)
    require_valid(problem, result)
    return result


def _figures(outcome: Result | Failure) -> dict[str, Any]:
    if isinstance(outcome, Failure):
        return {"status": "error", "error": outcome.message}
    summary = outcome.summary
    names = ("status", "stopped_by", "cost", "bound", "gap", "rejected", "proved_by", "root_bound", "nodes")
    figures = {name: summary.get(name) for name in names}
    settings = summary["settings"]
    figures |= {"method": settings["method"], "objective": settings.get("objective")}
    return figures | {"vehicles": summary.get("vehicles_used"), "seconds": summary["wall_seconds"]}


def _known_values(files: Iterable[PathLike]) -> dict[str, _Known]:
    values: dict[str, _Known] = {}
    for path in map(Path, files):
        table = read_table(path, Schema(("instance",), ("alias", "value", "optimum", "vehicles")))
        if not (column := next((name for name in ("value", "optimum") if table.has(name)), None)):
            raise InputError(f'{path}: the known values need a column "value" or "optimum".')
        costs = table.numbers(column, math.nan, least=-math.inf)
        known = list(map(_Known, costs.tolist(), table.numbers("vehicles", math.nan).tolist()))
        names = table.ids("instance").values
        table.raise_faults()
        for name, own in [*zip(table.names("alias", False), known, strict=True), *zip(names, known, strict=True)]:
            values |= {} if name is None else {str(name).lower(): own}
    return values


def _earlier_rows(folder: Path | None, force: bool) -> dict[str, dict[str, Any]]:
    if folder is None:
        return {}
    with reading_own_output():
        earlier = read_result(folder) if earlier_summary(folder).get("kind") == "bench" else Result({})
    resumed = "key" in earlier.tables.get("results", ())
    claim_result_folder(folder, ["results.csv"], force or resumed)
    records: list[Any] = earlier.tables["results"].to_dict("records") if resumed else []
    return {row["key"]: row for row in records}
