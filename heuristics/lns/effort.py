"""How long a stretch of the search lasts, and how it cools on the way."""

import math
import time
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired

_STEPS_PER_CALL = 400
# Temperatures, in the mean cost of serving a request.
HOT, _COLD = 0.7, 0.02
# With fewer steps per request than this, the search starts cooler, because it would have no time to settle.
_STEPS_TO_SETTLE = 1500


class Effort(NamedTuple):
    """A budget for the search: so many steps per request, or until the deadline if that comes first."""

    steps: float
    deadline: float = np.inf
    seed: int = 0

    def share(self, share: float) -> "Effort":
        """This share of the steps, and of the time that is left."""
        now = time.perf_counter()
        return self._replace(steps=share * self.steps, deadline=now + share * (self.deadline - now))


class Cooling:
    """The cooling schedule of a stretch of the search. It follows the steps or the time, whichever runs out first."""

    def __init__(self, effort: Effort, requests: int) -> None:
        self._effort = effort
        self._requests = requests
        self._started = time.perf_counter()
        self.steps = 0.0

    def is_over(self) -> bool:
        return self.steps >= self._effort.steps * self._requests or expired(self._effort.deadline)

    def next_steps(self) -> int:
        """How many steps to take next: few at first, since the temperature is a guess until the speed is known."""
        left = self._effort.steps * self._requests
        return math.ceil(min(_STEPS_PER_CALL, 20 + self.steps, 1 + left / 20))

    def temperature(self, hot: float) -> float:
        """The temperature now, on the geometric way from `hot` to cold: hot * (cold / hot) ** progress."""
        if not self.steps:
            return _COLD
        by_time = (time.perf_counter() - self._started) / (self._effort.deadline - self._started)
        progress = max(self.steps / (self._effort.steps * self._requests), by_time)
        expected_steps = self.steps / progress / self._requests
        hot = max(_COLD, hot * min(1, expected_steps / _STEPS_TO_SETTLE) ** 0.5)
        return float(hot * (_COLD / hot) ** min(progress, 1))
