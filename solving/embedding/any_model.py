"""Solves a user's own Pyomo model, with or without embedded blocks."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fleetform.progress import Watcher, ends_by, standing, tracked
from fleetform.solving.embedding.block import embeddings_in
from fleetform.solving.embedding.conflict import why_infeasible
from fleetform.solving.embedding.one_solve import prepare, solve_once
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.duals import clear_suffixes, fill_suffixes
from fleetform.solving.solvers.model_files import model_file
from fleetform.solving.solvers.run import ModelResult, only_objective, sign_of
from fleetform.solving.solvers.settings import DEFAULT_GAP, SolverSettings
from fleetform.solving.solvers.units import magnification_of
from fleetform.writing import PathLike

_log = logging.getLogger("fleetform")


@tracked("solve")
def solve_model(
    model: Any,
    solver: str = "highs",
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    threads: int | None = None,
    relax: bool = False,
    warm_start: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    write_model: PathLike | None = None,
    progress: Watcher | bool | None = None,
) -> ModelResult:
    """Solve a Pyomo model that has one objective, and load the solution into it.

    The whole model is solved, or a part that the solver cannot take is refused by name. A solution is checked against
    every row, bound and domain before it is reported. An LP has `duals`, and its `dual` and `rc` import suffixes are
    filled. If the model is infeasible, a short search names the constraints in conflict, in a warning and in `message`.

    If the model holds blocks from `embed`, their routes are priced from the duals of the whole model, and the solver
    gets the model on those that could matter, unless it is the default one and the LP has closed the gap.
    The status, bound and gap hold over all routes.

    Args:
        model: A concrete Pyomo model.
        solver: "highs", "scip", "cbc", "glpk", "gurobi", or any other name that Pyomo knows.
        gap: Stop once |objective - bound| <= gap * |objective|.
        time_limit: Wall seconds for all phases. A solver that overruns is killed, and the best solution known before it
            started is all that is left.
        threads: The solver uses at most so many.
        relax: For this solve only, let every discrete variable take fractions, and vehicles drive fractions of routes.
            A linear model is then an LP, whose `duals` hold over all routes.
        warm_start: Start from the variables' values. If they are feasible, the result is no worse. Embedded blocks
            always start from their last plan, or from a heuristic's.
        solver_options: The solver's own, which win over the settings above.
        write_model: Write the model to this .lp or .mps file. With embedded routes, that is the last restricted MIP,
            whose columns the file names.
        progress: As for `solve`.

    Returns:
        The status, the objective's value, the bound, and an LP's duals.

    Raises:
        InputError: For an unknown solver or option, or a part of the model that the solver cannot take.
        SolverError: If the solver fails.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> model = pyo.ConcreteModel()
        >>> model.vans = pyo.Var(domain=pyo.NonNegativeIntegers)
        >>> model.seats = pyo.Constraint(expr=8 * model.vans >= 20)
        >>> model.objective = pyo.Objective(expr=model.vans)
        >>> outcome = solve_model(model)
        >>> outcome.status, outcome.objective
        ('optimal', 3.0)
        >>> solve_model(model, relax=True).duals[model.seats]
        0.125
    """
    settings = SolverSettings(
        solver=solver, gap=gap, time_limit=time_limit, threads=threads, solver_options=solver_options or {}
    )
    path = model_file(write_model)
    prepare(model, settings)
    deadline = settings.deadline()
    ends_by(deadline)
    suffixes = clear_suffixes(model)
    sign = sign_of(only_objective(model))

    def show(value: float, bound: float) -> None:
        unit = sign / magnification_of(model)
        standing(cost=unit * value, bound=unit * bound)

    with hearing(show):
        outcome = solve_once(model, settings, relax=relax, warm_start=warm_start, write_model=path)
    fill_suffixes(suffixes, outcome.duals)
    if outcome.status == "infeasible":
        started = time.perf_counter()
        message = why_infeasible(model, settings.until(deadline), relax, outcome.wall_seconds)
        _log.warning("%s", message)
        outcome = replace(outcome, message=message, wall_seconds=outcome.wall_seconds + time.perf_counter() - started)
        for embedding in embeddings_in(model):
            assert embedding.solved
            embedding.solved = embedding.solved._replace(outcome=outcome)
    standing(cost=outcome.objective, bound=outcome.bound)
    return outcome
