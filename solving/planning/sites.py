"""What the ways of choosing sites share: the solver's turn."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.formulations.algebra import Block, model_of
from fleetform.jit import Bools, Floats
from fleetform.progress import step
from fleetform.solving import time_shares
from fleetform.solving.proof import Bounds, rounded_up, tolerance
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import bounds_of, run_solver
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of

# Handing a model to a solver takes about this long per coefficient, and no solver's limit counts it.
_SECONDS_PER_ENTRY = 1e-5


class Selection(NamedTuple):
    """The sites to open, their cost (None if no choice was found), and what is proved."""

    opened: Bools
    cost: float | None
    bounds: Bounds


class SiteTask(NamedTuple):
    """How the sites are to be chosen. `plain` gives the solver the whole model, with no search or bound of ours."""

    settings: SolverSettings
    deadline: float
    plain: bool
    seed: int
    write_model: Path | None


def solve_selection(
    task: SiteTask, build: Callable[[], Block], start: Bools, entries: int, note: str
) -> tuple[Bools, Bounds]:
    """Solve a block that has sites by position: the sites chosen, and the solver's bound.

    The `note` says what the model holds, should it be written.
    """
    deadline = task.deadline - _SECONDS_PER_ENTRY * entries
    if expired(deadline) and not task.write_model:
        return start, Bounds(stopped_by="time_limit")
    model = model_of("stations", "stations", build())
    if task.write_model:
        save_model(model, task.write_model, [note])
    for site, variable in model.stations.open.items():
        variable.set_value(int(start[site]))
    step(f"Solving on {len(model.stations.open):,} sites")
    result = run_solver(model, task.settings.until(share_of(deadline, time_shares.SITE_SOLVER)), warm_start=True)
    chosen = start
    if result.objective is not None:
        opened = [site for site, variable in model.stations.open.items() if variable.value > 0.5]
        chosen = np.isin(np.arange(len(start)), opened)
    # There is a solution, the start, whatever the solver says.
    return chosen, Bounds() if result.status == "infeasible" else bounds_of(result)


def raised(solver: Bounds, own_bound: float, *, whole: bool) -> Bounds:
    """The better of the solver's bound and ours, each rounded up if costs are `whole`. Ours has no branching."""
    own = rounded_up(own_bound, whole)
    solvers = rounded_up(solver.cost, whole)
    return Bounds(
        max(own, solvers),
        stopped_by=solver.stopped_by or "solver_limit",
        proved_by="solver" if solvers > own + tolerance(own) else "lp",
        root_bound=own,
    )


def by_solver_alone(solver: Bounds, costs: Floats) -> Bounds:
    """The solver's bound on a whole model with these costs, none negative, rounded up if they are whole."""
    bound = rounded_up(max(solver.cost, 0), whole=bool((costs % 1 == 0).all()))
    return Bounds(bound, stopped_by=solver.stopped_by or "solver_limit", proved_by="solver")
