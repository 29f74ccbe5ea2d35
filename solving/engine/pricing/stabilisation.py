"""Two ways to tame the duals of column generation: a box around them, and a scale on them."""

import math
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.params import BoxParams, ScalingParams

# Each search is taken to need at least so many times the time and the memory of the last.
_LEAST_GROWTH = 1.1
_TINY = 1e-9


class Box:
    """Keeps the requests' duals from swinging, near the best so far (Marsten, Hogan and Blankenship 1975)."""

    def __init__(self, worth: float, trip_times: Floats, params: BoxParams) -> None:
        """The first centre shares out this worth: half equally, and half by the length of the trips."""
        lengths = np.where(np.isfinite(trip_times), trip_times, 0) + 1
        self.centre = worth * (0.5 / len(lengths) + 0.5 * lengths / lengths.sum())
        self._unit = max(float(self.centre.mean()), 1e-6)
        self._width = params.first_width
        self._params = params

    def around(self, rows: LinkingRows, has_own_penalty: Bools) -> LinkingRows:
        """The rows with this box on their duals."""
        lower = self.centre - self._width * self._unit
        upper = self.centre + self._width * self._unit
        # Were a request's dual held above the price of its rejection, the LP could reject it for a profit.
        price = rows.cost[: len(lower)]
        has_price = (rows.upper[: len(lower)] >= 1) & ((price > 0) | has_own_penalty)
        return rows.with_duals_between(np.where(has_price, np.minimum(lower, price), lower), upper)

    def binds(self, linking_values: Floats) -> bool:
        """Whether it holds back an LP with these values, the last of which are the box's own variables."""
        return bool(linking_values[-2 * len(self.centre) :].sum() > self._params.binding)

    def move(self, centre: Floats, width: float) -> None:
        self.centre = centre
        self._width = width

    def widen(self, times: int = 1) -> None:
        self._width *= self._params.widening**times

    def narrow(self) -> None:
        self._width = max(self._params.least_width, self._params.narrowing * self._width)


class _Search(NamedTuple):
    scale: float
    memory: float  # as a share of the limit
    seconds: float


class DualScaling:
    """Chooses the scales of the duals at which to try exact searches, before one at the full duals is known to end.

    At lower duals fewer routes are worth extending. The bound rises in proportion to the scale, and the labels of a
    search about exponentially. So the last two searches tell how far the next can go in the time and the memory that
    there are. `stopped_by` says why there is no next scale.
    """

    def __init__(self, params: ScalingParams) -> None:
        self.stopped_by: str | None = None
        self._params = params
        self._ended: list[_Search] = []
        self._too_large = math.inf

    def note(self, scale: float, memory: float, seconds: float) -> None:
        self._ended.append(_Search(scale, max(memory, _TINY), max(seconds, _TINY)))

    def note_too_large(self, scale: float) -> None:
        self._too_large = scale

    def next_scale(self, seconds_left: float) -> float | None:
        params = self._params
        reached = self._ended[-1].scale if self._ended else 0.0
        by_time, by_memory = self._longest_steps(seconds_left)
        by_memory = min(by_memory, (self._too_large - reached) / 2)
        longest = min(by_time, by_memory)
        if longest < params.least_step:
            self.stopped_by = "time_limit" if by_time < by_memory else "search_memory"
            return None
        wanted = 1 - params.shrinking * (1 - reached) if self._ended else params.first_scale
        return min(1.0 if wanted > params.nearly_one else wanted, reached + longest)

    def _longest_steps(self, seconds_left: float) -> tuple[float, float]:
        """By how much the scale can rise within the time, and within the memory."""
        if len(self._ended) < 2:
            return math.inf, math.inf
        before, last = self._ended[-2:]

        def step(then: float, now: float, most: float) -> float:
            """Solves now * exp(growth * step) = most."""
            growth = math.log(max(now / then, _LEAST_GROWTH)) / (last.scale - before.scale)
            return math.log(max(most, _TINY) / now) / growth

        return (
            step(before.seconds, last.seconds, self._params.of_the_time * seconds_left),
            step(before.memory, last.memory, self._params.of_the_memory),
        )
