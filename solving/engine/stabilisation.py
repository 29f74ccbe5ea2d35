"""Chooses the shares of the prices at which to try exact searches, before one at the full prices is known to end.

The bound rises in proportion to the share, and the labels of a search about exponentially. So the last two searches
tell how far the next can go in the time and the memory that there are.
"""

import math
from typing import NamedTuple

from fleetform.heuristics.labelling.backward.pricer import MOST_LABELS

_FIRST_SHARE = 0.3
# A step leaves at least this much of what the share lacks of 1, unless it comes as near as the second number.
_SHRINKING, _NEARLY_ALL = 0.55, 0.98
# A shorter step is not worth a search.
_LEAST_STEP = 0.005
# The next search is meant to take at most so much of the time left, and of the memory.
_OF_THE_TIME, _OF_THE_MEMORY = 0.6, 0.75


class _Search(NamedTuple):
    share: float
    labels: int
    seconds: float


class Climb:
    """`stopped_by` says why there is no next share."""

    def __init__(self) -> None:
        self.stopped_by: str | None = None
        self._ended: list[_Search] = []
        self._too_large = math.inf

    def note(self, share: float, labels: int, seconds: float) -> None:
        self._ended.append(_Search(share, max(labels, 1), max(seconds, 1e-6)))

    def note_too_large(self, share: float) -> None:
        self._too_large = share

    def next_share(self, seconds_left: float) -> float | None:
        reached = self._ended[-1].share if self._ended else 0.0
        by_time, by_memory = self._longest_steps(seconds_left)
        by_memory = min(by_memory, (self._too_large - reached) / 2)
        longest = min(by_time, by_memory)
        if longest < _LEAST_STEP:
            self.stopped_by = "time_limit" if by_time < by_memory else "search_memory"
            return None
        wanted = 1 - _SHRINKING * (1 - reached) if self._ended else _FIRST_SHARE
        return min(1.0 if wanted > _NEARLY_ALL else wanted, reached + longest)

    def _longest_steps(self, seconds_left: float) -> tuple[float, float]:
        """By how much the share can rise within the time, and within the memory."""
        if len(self._ended) < 2:
            return math.inf, math.inf
        before, last = self._ended[-2:]

        def step(then: float, now: float, most: float) -> float:
            growth = math.log(max(now / then, 1.1)) / (last.share - before.share)
            return math.log(max(most, 1e-9) / now) / growth

        return (
            step(before.seconds, last.seconds, _OF_THE_TIME * seconds_left),
            step(before.labels, last.labels, _OF_THE_MEMORY * MOST_LABELS),
        )
