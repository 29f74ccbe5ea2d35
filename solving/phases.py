"""Where the time of an assignment goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

PHASES = ("search", "pricing", "model", "solver")


class Stopwatch:
    """Wall seconds by phase.

    search: insertion, listing groups and the large-neighbourhood search.
    pricing: the LP, with its pricing of columns and routes, its cuts and its dives.
    model: building the Pyomo model.
    solver: handing it over, and solving it.
    """

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        """Count this stretch, less what is counted within it."""
        started = time.perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - sum(self.seconds.values()) - started

    def figures(self) -> dict[str, float]:
        return {f"{phase}_seconds": round(seconds, 6) for phase, seconds in self.seconds.items()}
