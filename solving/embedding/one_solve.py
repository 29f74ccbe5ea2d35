"""One solve of a user's model, with or without embedded blocks. It fills no suffix, and looks for no conflict."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from fleetform.formulations.algebra import variables_in
from fleetform.solving.embedding.block import Embedding, Solved, embeddings_in, own_rows, require_unscaled
from fleetform.solving.embedding.event_block import EventEmbedding, solve_with_events
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.legs_in_order import solve_in_order
from fleetform.solving.methods.table import METHODS
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.features import refuse_other_conditions
from fleetform.solving.solvers.guard import get_ready
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.relaxation import deactivated, made_continuous
from fleetform.solving.solvers.run import ModelResult, only_objective, run_checked, sign_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.solvers.units import magnified
from fleetform.solving.warmup import compile_kernels


def prepare(model: Any, settings: SolverSettings) -> None:
    """Refuse what no solver takes, and do what comes before the clock starts. Once will do for many solves."""
    refuse_other_conditions(model)
    if settings.time_limit is None:
        return
    get_ready()
    for embedding in embeddings_in(model):
        if isinstance(embedding, GroupEmbedding):
            compile_kernels(METHODS[embedding.source.method], False, embedding.source.problem.travel)


def solve_once(
    model: Any,
    settings: SolverSettings,
    *,
    relax: bool = False,
    warm_start: bool = False,
    write_model: Path | None = None,
) -> ModelResult:
    """Solve a model after `prepare`. Its variables get any solution, and each of its blocks the result."""
    objective = only_objective(model)
    embeddings = embeddings_in(model)
    with relaxed(model) if relax else nullcontext():
        with magnified(model, objective) as factor:
            if embeddings:
                outcome = _solve_embedded(model, embeddings, settings, write_model)
            else:
                outcome = _solve_whole(model, settings, warm_start, write_model)
        if factor != 1:
            outcome = _divided(outcome, factor, embeddings)

        sense = "minimise" if sign_of(objective) > 0 else "maximise"
        for embedding in embeddings:
            routes = None if outcome.objective is None else embedding.chosen_routes()
            embedding.solved = Solved(outcome, settings, sense, routes, embedding.timed_problem())
    return outcome


@contextmanager
def relaxed(model: Any) -> Iterator[None]:
    """For the time being, the model has no discrete variable."""
    variables = list(model.component_data_objects(pyo.Var))
    # A row may name a variable that is declared outside the model.
    for row in own_rows(model, (pyo.Constraint, pyo.Objective)):
        variables += variables_in(row.expr)
    # What earlier solves have had to forbid would make the LP depend on them.
    of_events = [embedding.block for embedding in embeddings_in(model) if isinstance(embedding, EventEmbedding)]
    forbidden = [row for block in of_events for row in (block.component("forbidden") or {}).values()]
    with made_continuous(variables), deactivated(forbidden):
        yield


def _divided(outcome: ModelResult, factor: float, embeddings: list[Embedding]) -> ModelResult:
    """Bring all that has the unit of a magnified objective back to the model's own."""
    for embedding in embeddings:
        if isinstance(embedding, GroupEmbedding) and embedding.duals is not None:
            embedding.duals = embedding.duals / factor
    values = (outcome.objective, outcome.bound, outcome.root_bound)
    objective, bound, root_bound = (None if value is None else value / factor for value in values)
    duals = outcome.duals.times(1 / factor)
    return replace(outcome, objective=objective, bound=bound, root_bound=root_bound, duals=duals)


def _solve_whole(model: Any, settings: SolverSettings, warm_start: bool, write_model: Path | None) -> ModelResult:
    if write_model:
        save_model(model, write_model)
    return run_checked(model, settings, warm_start, with_duals=True)


def _solve_embedded(
    model: Any, embeddings: list[Embedding], settings: SolverSettings, write_model: Path | None
) -> ModelResult:
    find_solver(settings.solver)
    require_unscaled(model, embeddings)
    of_groups = [embedding for embedding in embeddings if isinstance(embedding, GroupEmbedding)]
    of_events = [embedding for embedding in embeddings if isinstance(embedding, EventEmbedding)]
    for embedding in embeddings:
        embedding.solved = None
    rounds: list[ModelResult] = []

    def solve_a_round(settings: SolverSettings) -> ModelResult:
        if of_groups:
            rounds.append(solve_in_order(model, of_groups, settings, write_model))
        else:
            rounds.append(_solve_whole(model, settings, True, write_model))
        return rounds[-1]

    outcome = solve_with_events(model, of_events, solve_a_round, settings) if of_events else solve_a_round(settings)
    if outcome.status != "optimal":
        return outcome
    # These blocks' own rows are ours. A rule's has no slope, since the routes that it forbids are no columns.
    inner = (row for one in (*of_groups, *of_events) for row in one.block.component_data_objects(pyo.Constraint))
    return replace(outcome, duals=rounds[-1].duals.without(inner))
