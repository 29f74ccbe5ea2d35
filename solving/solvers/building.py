"""Builds a model and solves it, both under one time limit."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.guard import within
from fleetform.solving.solvers.run import ModelResult, run_solver
from fleetform.solving.solvers.settings import SolverSettings

T = TypeVar("T")


def build_and_solve(
    build: Callable[[], Any],
    read: Callable[[Any, ModelResult], T],
    settings: SolverSettings,
    watch: Stopwatch,
    *,
    warm_start: bool = True,
    checked: bool = False,
) -> T | None:
    """Build a model, solve it, and return what `read` makes of it, or None if the solver had to be killed.

    `checked` is that of `run_solver`.
    """
    deadline = settings.deadline()

    def run() -> tuple[T, float]:
        started = time.perf_counter()
        model = build()
        building = time.perf_counter() - started
        # Handing the model over takes about as long as building it, and is not on the solver's own clock.
        result = run_solver(model, settings.until(deadline - building), warm_start, checked=checked)
        return read(model, result), building

    with watch("solver"):
        outcome, building = within(settings.time_limit, run) or (None, 0)
        watch.seconds["model"] += building
    return outcome
