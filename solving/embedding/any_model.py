"""Solves a user's own Pyomo model, with or without embedded blocks."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fleetform.progress import Watcher, ends_by, standing, tracked
from fleetform.solving.embedding.block import Embedding, Solved, embeddings_in, require_unscaled
from fleetform.solving.embedding.event_block import EventEmbedding, solve_with_events
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.legs_in_order import solve_in_order
from fleetform.solving.methods.table import METHODS
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.duals import divide_suffixes
from fleetform.solving.solvers.features import refuse_other_conditions
from fleetform.solving.solvers.guard import get_ready
from fleetform.solving.solvers.model_files import model_file, save_model
from fleetform.solving.solvers.run import ModelResult, only_objective, run_with_duals, sign_of
from fleetform.solving.solvers.settings import DEFAULT_GAP, SolverSettings
from fleetform.solving.solvers.units import magnified
from fleetform.solving.warmup import compile_kernels
from fleetform.writing import PathLike


@tracked("solve")
def solve_model(
    model: Any,
    solver: str = "highs",
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    threads: int | None = None,
    warm_start: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    write_model: PathLike | None = None,
    progress: Watcher | bool | None = None,
) -> ModelResult:
    """Solve a Pyomo model that has one objective, and load the solution into it.

    The whole model is solved, or a part that the solver cannot take is refused by name. A solution is checked against
    every row, bound and domain before it is reported. An LP's `dual` and `rc` import suffixes are filled.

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
        warm_start: Start from the variables' values. If they are feasible, the result is no worse. Embedded blocks
            always start from their last plan, or from a heuristic's.
        solver_options: The solver's own, which win over the settings above.
        write_model: Write the model to this .lp or .mps file. With embedded routes, that is the last restricted MIP,
            whose columns the file names.
        progress: As for `solve`.

    Returns:
        The status, the objective's value, and the bound.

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
    """
    settings = SolverSettings(
        solver=solver, gap=gap, time_limit=time_limit, threads=threads, solver_options=solver_options or {}
    )
    path = model_file(write_model)
    refuse_other_conditions(model)
    objective = only_objective(model)
    if time_limit is not None:
        get_ready()
    ends_by(settings.deadline())
    embeddings = embeddings_in(model)
    with magnified(model, objective) as factor:
        unit = sign_of(objective) / factor
        with hearing(lambda value, bound: standing(cost=unit * value, bound=unit * bound)):
            if embeddings:
                outcome = _solve_embedded(model, embeddings, settings, path)
            else:
                if path:
                    save_model(model, path)
                outcome = run_with_duals(model, settings, warm_start)
    if factor != 1:
        outcome = _divided(outcome, factor, model, embeddings)

    sense = "minimise" if sign_of(objective) > 0 else "maximise"
    for embedding in embeddings:
        routes = None if outcome.objective is None else embedding.chosen_routes()
        embedding.solved = Solved(outcome, settings, sense, routes, embedding.timed_problem())
    standing(cost=outcome.objective, bound=outcome.bound)
    return outcome


def _divided(outcome: ModelResult, factor: float, model: Any, embeddings: list[Embedding]) -> ModelResult:
    """Bring all that has the unit of a magnified objective back to the model's own."""
    divide_suffixes(model, factor)
    for embedding in embeddings:
        if isinstance(embedding, GroupEmbedding) and embedding.duals is not None:
            embedding.duals = embedding.duals / factor
    values = (outcome.objective, outcome.bound, outcome.root_bound)
    objective, bound, root_bound = (None if value is None else value / factor for value in values)
    return replace(outcome, objective=objective, bound=bound, root_bound=root_bound)


def _solve_embedded(
    model: Any, embeddings: list[Embedding], settings: SolverSettings, write_model: Path | None
) -> ModelResult:
    find_solver(settings.solver)
    require_unscaled(model, embeddings)
    of_groups = [embedding for embedding in embeddings if isinstance(embedding, GroupEmbedding)]
    of_events = [embedding for embedding in embeddings if isinstance(embedding, EventEmbedding)]
    for block in of_groups if settings.time_limit is not None else ():
        compile_kernels(METHODS[block.source.method], False, block.source.problem.travel)
    for embedding in embeddings:
        embedding.solved = None

    def solve_once(settings: SolverSettings) -> ModelResult:
        if of_groups:
            return solve_in_order(model, of_groups, settings, write_model)
        if write_model:
            save_model(model, write_model)
        return run_with_duals(model, settings, warm_start=True)

    return solve_with_events(model, of_events, solve_once, settings) if of_events else solve_once(settings)
