"""The part of a simulation that its figures cover, worked out from the instance and the settings."""

import math
from typing import Any, NamedTuple

import numpy as np

from fleetform.instances.instance import Instance
from fleetform.jit import Floats


class Span(NamedTuple):
    """The demand's first and last time, and the span measured. Without a warm-up, that span is infinite."""

    first_request: float
    demand_end: float
    since: float
    until: float

    @property
    def is_whole_run(self) -> bool:
        return self.since == -math.inf

    def covers(self, times: Floats | float) -> Any:
        return (self.since <= times) & (times <= self.until)

    def parts(self, starts: Floats, ends: Floats) -> Floats:
        """The share of each drive that lies inside. One that takes no time is inside or not."""
        inside = np.clip(ends, self.since, self.until) - np.clip(starts, self.since, self.until)
        return np.asarray(np.divide(inside, ends - starts, out=1.0 * self.covers(starts), where=ends > starts))


def span_of(instance: Instance, until: float | None, warm_up: float | None) -> Span:
    requests = instance.internal.requests
    times = requests["time"][requests["onboard"] < 0].tolist() or [0.0]
    first = min(times)
    end = max(times) if until is None else float(until)
    if warm_up is None:
        return Span(first, end, -math.inf, math.inf)
    return Span(first, end, first + warm_up, end)
