"""What every adapter is given and gives back."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, ClassVar, NamedTuple, Protocol

from fleetform.solving.solvers.settings import SolverSettings

# While it solves, Pyomo takes over the whole process's standard output. Two threads that do so at once hang.
ONE_SOLVER_HERE = threading.RLock()


class Feature(Enum):
    """What a model may have beyond linear rows and integers, in the words of an error."""

    SOS = "an SOS constraint"
    CONVEX_OBJECTIVE = "a quadratic objective"
    QUADRATIC_WITH_INTEGERS = "a quadratic objective in a model with integer variables"
    NONCONVEX_OBJECTIVE = "a quadratic objective that is not convex (or, if maximised, not concave)"
    QUADRATIC_ROW = "a quadratic constraint"
    NONLINEAR = "neither linear nor quadratic"


class Answer(NamedTuple):
    """A solver's word on a minimisation. If `found`, its solution has been loaded into the model.

    ending: "converged", "infeasible", "unbounded", "infeasible_or_unbounded", "time_limit" or "solver_limit".
    bound: only one that the solver has proved. Whether that makes the solution optimal is not its call.
    duals: of the active rows in their order, if the model has a `dual` suffix and the solver has filled it.
    """

    ending: str
    native: str
    found: bool = False
    objective: float | None = None
    bound: float | None = None
    duals: list[float] | None = None


class Adapter(Protocol):
    # What the solver may be given.
    takes: ClassVar[frozenset[Feature]] = frozenset(Feature)
    # Its options for the tightest tolerances on integers and rows at which it is still reliable.
    strict_options: ClassVar[Mapping[str, Any]] = {}
    # The largest big M with which it was seen to find every optimum, as a multiple of the row's other coefficients.
    largest_big_m: ClassVar[float] = 1e9
    # Whether it needs its strict options even for that.
    is_strict_for_big_m: ClassVar[bool] = False
    # Whether it may run as a program of its own, and not as a library.
    starts_a_program: ClassVar[bool] = True
    # Whether its bound, and its "infeasible", hold for the whole of a model that is not convex.
    is_global: ClassVar[bool] = False

    def suited_to(self, features: frozenset[Feature]) -> "Adapter":
        """Return the adapter for a model that has these."""
        return self

    def version(self) -> str | None:
        """Return the solver's version, or None if it is not installed."""

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer: ...


@dataclass(frozen=True)
class PyomoAdapter(Adapter):
    """A solver by Pyomo's name for it, for a model with these features."""

    pyomo_name: str
    features: frozenset[Feature] = frozenset()

    def suited_to(self, features: frozenset[Feature]) -> Adapter:
        return replace(self, features=features)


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
