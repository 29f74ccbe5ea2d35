"""Solves a file of any format that fleetform recognises."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.heuristics.location.dominance import Cover
from fleetform.instances import Instance, read_instance
from fleetform.instances.benchmarks.formats import NO_UNIT, P_MEDIAN, SET_COVER, problem_without_vehicles
from fleetform.instances.benchmarks.orlib import CoverProblem, MedianProblem, read_p_median, read_set_cover
from fleetform.progress import Watcher, tracked
from fleetform.solutions.result import Result, new_result
from fleetform.solving.planning.covering import solve_cover
from fleetform.solving.planning.sites import SiteTask
from fleetform.solving.planning.stations import locate_stations
from fleetform.solving.proof import certify, proof_figures
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.model_files import model_file
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.static import solve
from fleetform.writing import PathLike

# What a file may hold.
AnyProblem = Instance | CoverProblem | MedianProblem


@tracked("")
def solve_file(
    path: PathLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Watcher | bool | None = None,
    **options: Any,
) -> Result:
    """Read a file and solve it. The content tells its format.

    Args:
        path: Anything that `fleetform.read_instance` reads, or a set cover or p-median file of OR-Library.
        overrides: Changes to the instance, by the keywords of `fleetform.Instance.override`: "capacity", "vehicles",
            "max_wait", "max_delay", "detour_factor", "max_ride", "stop_time" and "serve_all". OR-Library's take none.
        progress: As for `solve`.
        **options: The settings of `solve`, by the keywords below. OR-Library's files take those from `solver` on.

    Keyword Args:
        method: As for `solve`; for OR-Library's files only "cover" or "p-median". By default the one that fits.
        objective, reject_penalty, cutoffs, preset, multipath, start: As for `solve`.
        solver, gap, time_limit, threads, solver_options, write_model: As for `solve`.
        plain: Give the solver the whole model, as for `solve`. OR-Library's files are then not shrunk or searched.
        seed: Of the large-neighbourhood search, or of a set cover's local search; by default 0.

    Returns:
        For an instance, the plan, with the tables `stops` and `requests`. For a set cover, the `columns` chosen,
        numbered from 1, both in the summary and as a table with their costs. For a p-median file, a result like
        that of `locate_stations`.

    Raises:
        InputError: If the file is not recognised or is faulty, or a setting does not suit it.
        SolverError: If the solver fails.
    """
    return solve_problem(read_problem(Path(path)), overrides or {}, options)


def solve_problem(problem: AnyProblem, overrides: Mapping[str, Any], options: Mapping[str, Any]) -> Result:
    overrides = {name: value for name, value in overrides.items() if value is not None}
    if isinstance(problem, Instance):
        return solve(problem.override(**overrides), **options)
    return solve_without_vehicles(problem, **options, **overrides)


def read_problem(path: Path) -> AnyProblem:
    kind = problem_without_vehicles(path)
    if kind is None:
        return read_instance(path)
    return read_set_cover(path) if kind == SET_COVER else read_p_median(path)


def result_kind(path: Path) -> str:
    """That of the result that solving this file gives."""
    return {SET_COVER: "cover", P_MEDIAN: "stations", None: "solve"}[problem_without_vehicles(path)]


def solve_without_vehicles(
    problem: CoverProblem | MedianProblem,
    *,
    plain: bool = False,
    seed: int = 0,
    write_model: PathLike | None = None,
    **options: Any,
) -> Result:
    is_cover = isinstance(problem, CoverProblem)
    if options.get("method") in (None, SET_COVER if is_cover else P_MEDIAN):
        options.pop("method", None)
    unused = [name for name in options if name not in SolverSettings.__dataclass_fields__]
    if unused:
        name = "set cover" if is_cover else P_MEDIAN
        raise InputError(f"A {name} problem has no use for --{unused[0].replace('_', '-')}. Leave it out.")
    settings = SolverSettings(**options)
    if isinstance(problem, CoverProblem):
        return _solve_set_cover(problem, settings, plain, seed, model_file(write_model))
    result = locate_stations(
        problem.network, count=problem.sites, plain=plain, seed=seed, write_model=write_model, **vars(settings)
    )
    return replace(result, summary={**result.summary, "settings": {**result.summary["settings"], "unit": NO_UNIT}})


@tracked("solve")
def _solve_set_cover(
    problem: CoverProblem, settings: SolverSettings, plain: bool, seed: int, written: Path | None
) -> Result:
    reach, cost = problem
    started, version = time.perf_counter(), find_solver(settings.solver)[1]
    cover = Cover(reach, np.ones(reach.shape[0], dtype=np.int64), cost)
    task = SiteTask(settings, settings.deadline(), plain, seed, written)
    selection = solve_cover(cover, np.zeros(len(cost), dtype=np.bool_), task)
    columns = np.flatnonzero(selection.opened)
    certificate = certify(float(cost[columns].sum()), selection.bounds, settings.gap, served=None)
    figures = {
        **proof_figures(certificate, selection.bounds),
        "columns": columns + 1,
        "solver": settings.solver,
        "solver_version": version,
    }
    table = pd.DataFrame({"column": columns + 1, "cost": cost[columns]})
    options = {"method": SET_COVER, "plain": plain, **vars(settings)}
    return new_result("cover", figures, options, time.perf_counter() - started, {"columns": table}, seed)
