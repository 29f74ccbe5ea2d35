"""Solves a file of any format that fleetform recognises."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fleetform.errors import InputError
from fleetform.heuristics.stations.dominance import Cover
from fleetform.instances import read_instance
from fleetform.instances.benchmarks.orlib import is_set_cover, read_set_cover
from fleetform.jit import Floats
from fleetform.solutions.result import Result, new_result
from fleetform.solving.planning.covering import solve_cover, solve_whole_cover
from fleetform.solving.proof import certify
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.model_files import model_file
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.static import solve
from fleetform.writing import PathLike

COVER_METHOD = "cover"

# Which columns cover each row, and their costs.
SetCoverData = tuple[sparse.csr_array, Floats]


def solve_file(path: PathLike, *, overrides: Mapping[str, Any] | None = None, **options: Any) -> Result:
    """Read a file and solve it. The content tells its format.

    Args:
        path: Anything that `fleetform.read_instance` reads, or an OR-Library set cover file (Beasley 1990).
        overrides: Changes to the instance, by the keywords of `fleetform.Instance.override`: "capacity", "vehicles",
            "max_wait", "max_delay", "detour_factor", "max_ride", "stop_time" and "serve_all". A set cover takes none.
        **options: The settings of `solve`, by the keywords below. A set cover takes those from `solver` on.

    Keyword Args:
        method: "vga", "events", "lns", "insertion", "greedy" or "multipath"; for a set cover only "cover". By default
            the one that fits the file.
        objective: "time" (seconds driven, the default), "distance" (metres) or "delay" (the riders' seconds).
        reject_penalty: The cost of a rejection, in the objective's unit. By default as many as possible are served.
        cutoffs: Limits on the search for groups, as `Cutoffs`.
        preset: "limited" or "pnas": vga with a paper's cut-offs and gap.
        multipath: The settings of that method, as `Multipath`.
        start: A plan to start from: a `Result`, its folder or a stops.csv.
        solver: "highs" (the default), "scip", "cbc", "glpk", "gurobi", or any other name that Pyomo knows.
        gap: Stop once cost - bound <= gap * cost. By default the preset's, or else 0.0002.
        time_limit: Wall seconds for solving; by default no limit.
        threads: Use at most so many.
        solver_options: The solver's own, which win over the settings above.
        plain: Give the solver the whole model: no reduction, dive, polishing or column generation, and for a set cover
            no shrinking or local search.
        seed: Of the large-neighbourhood search, or of a set cover's local search; by default 0.
        write_model: Write the last model solved to this .lp or .mps file.

    Returns:
        For an instance, the plan, with the tables `stops` and `requests`. For a set cover, the `columns` chosen,
        numbered from 1, both in the summary and as a table with their costs.

    Raises:
        InputError: If the file is not recognised or is faulty, or a setting does not suit it.
        SolverError: If the solver fails.
    """
    overrides = {name: value for name, value in (overrides or {}).items() if value is not None}
    if not is_set_cover(Path(path)):
        return solve(read_instance(path).override(**overrides), **options)
    return solve_set_cover(read_set_cover(Path(path)), **options, **overrides)


def solve_set_cover(
    problem: SetCoverData, *, plain: bool = False, seed: int = 0, write_model: PathLike | None = None, **options: Any
) -> Result:
    if options.get("method") in (None, COVER_METHOD):
        options.pop("method", None)
    if unused := [name for name in options if name not in SolverSettings.__dataclass_fields__]:
        raise InputError(f"A set cover problem has no use for --{unused[0].replace('_', '-')}. Leave it out.")
    settings, written, (reach, cost) = SolverSettings(**options), model_file(write_model), problem
    started, version = time.perf_counter(), find_solver(settings.solver)[1]
    cover = Cover(reach, np.ones(reach.shape[0], dtype=np.int64), cost)
    if plain:
        selection = solve_whole_cover(cover, settings, written)
    else:
        selection = solve_cover(cover, np.zeros(len(cost), dtype=np.bool_), settings, seed, written)
    columns = np.flatnonzero(selection.opened)
    figures = {
        **certify(float(cost[columns].sum()), selection.bounds, settings.gap, served=None).figures(),
        "columns": columns + 1,
        "solver": settings.solver,
        "solver_version": version,
    }
    table = pd.DataFrame({"column": columns + 1, "cost": cost[columns]})
    options = {"method": COVER_METHOD, "plain": plain, **vars(settings)}
    return new_result("cover", figures, options, time.perf_counter() - started, {"columns": table}, seed)
