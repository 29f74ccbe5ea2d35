"""What a solver is asked for."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fleetform.clock import seconds_left
from fleetform.errors import require_number, require_optional

DEFAULT_SOLVER = "highs"
DEFAULT_GAP = 0.0002


@dataclass(frozen=True)
class SolverSettings:
    """A solver and its limits.

    gap: |cost - bound| / |cost|. time_limit: wall seconds. threads: at most so many.
    """

    solver: str = DEFAULT_SOLVER
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    threads: int | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_number("gap", self.gap)
        require_optional("time_limit", self.time_limit, infinite=True)
        require_optional("threads", self.threads, least=1, whole=True)
        object.__setattr__(self, "solver_options", dict(self.solver_options))
        if self.time_limit == math.inf:
            object.__setattr__(self, "time_limit", None)

    @property
    def is_default(self) -> bool:
        """Whether the user has asked nothing of the solver, so that the engine may do without it."""
        return self.solver == DEFAULT_SOLVER and not self.solver_options

    def deadline(self, share: float = 1.0) -> float:
        """Return the moment at which this share of the time limit ends, if it starts now."""
        return math.inf if self.time_limit is None else time.perf_counter() + share * self.time_limit

    def until(self, deadline: float) -> SolverSettings:
        return replace(self, time_limit=seconds_left(deadline))
