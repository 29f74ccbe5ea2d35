"""What every adapter is given and gives back."""

import logging
import threading
from typing import Any, NamedTuple, Protocol

from fleetform.solving.solvers.settings import SolverSettings

# While it solves, Pyomo takes over the whole process's standard output. Two threads that do so at once hang.
ONE_SOLVER_HERE = threading.RLock()


class Answer(NamedTuple):
    """A solver's word on a minimisation. If `found`, its solution has been loaded into the model.

    ending: "converged", "infeasible", "unbounded", "infeasible_or_unbounded", "time_limit" or "solver_limit".
    bound: only one that the solver has proved. Whether that makes the solution optimal is not its call.
    """

    ending: str
    native: str
    found: bool = False
    objective: float | None = None
    bound: float | None = None


class Adapter(Protocol):
    def version(self) -> str | None:
        """None if the solver is not installed."""

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer: ...


def version_text(version: Any) -> str:
    return ".".join(map(str, version[:3])) if version else "unknown"


class _Quiet:
    """Pyomo logs to standard output, and what it would say here is in our own answers and errors.

    Threads may come and go in any order, so the last to leave puts the logger's level back.
    """

    def __init__(self) -> None:
        self._counting = threading.Lock()
        self._inside = 0
        self._level = logging.NOTSET

    def __enter__(self) -> None:
        with self._counting:
            if not self._inside:
                self._level = logging.getLogger("pyomo").level
                logging.getLogger("pyomo").setLevel(logging.CRITICAL)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._counting:
            self._inside -= 1
            if not self._inside:
                logging.getLogger("pyomo").setLevel(self._level)


quiet_pyomo = _Quiet()
