"""What a user is told of a run that is under way."""

from collections.abc import Callable
from dataclasses import dataclass

from fleetform.units import duration_text

COMPILING = "compile"
_DOING = {
    COMPILING: "Compiling for this first run",
    "solve": "Solving",
    "simulate": "Simulating",
    "sweep": "Sweeping",
    "bench": "Benchmarking",
    "stations": "Placing stations",
    "size": "Sizing the fleet",
}


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The state of a run, as a `progress` callback gets it. It prints as one line. What is not known is None.

    Attributes:
        task: "solve", "simulate", "sweep", "bench", "stations" or "size"; or "compile" while a first run compiles.
        step: What the task is doing, in words.
        seconds: The wall seconds since the run began.
        share: How much is done, from 0 to 1. For a solve, that is the share of its time limit.
        seconds_left: An estimate of the wall seconds to come. For a solve, what is left of its time limit.
        served: The requests that the best plan serves, or that a simulation has accepted.
        cost: That of the best solution so far, in the objective's unit.
        bound: No solution that serves as many requests is better than this.
        gap: |cost - bound| / |cost|.
        finished: Whether this is the last call.
    """

    task: str
    step: str = ""
    seconds: float = 0.0
    share: float | None = None
    seconds_left: float | None = None
    served: int | None = None
    cost: float | None = None
    bound: float | None = None
    gap: float | None = None
    finished: bool = False

    def __str__(self) -> str:
        return ". ".join(filter(None, lines_of(self)))


Watcher = Callable[[Progress], object]


def lines_of(state: Progress) -> tuple[str, str, str]:
    """Return the task with its times, its figures, and its step."""
    times = [duration_text(round(state.seconds))]
    has_limit = state.task in ("solve", "stations")
    if state.share is not None and not has_limit and state.task != COMPILING:
        times.append(f"{int(100 * state.share)}% done")
    if state.seconds_left is not None:
        times.append(f"{'at most' if has_limit else 'about'} {duration_text(round(state.seconds_left))} left")
    figures = [
        state.served is not None and f"{state.served:,} served",
        state.cost is not None and f"best cost {_number(state.cost)}",
        state.bound is not None and f"bound {_number(state.bound)}",
        state.gap is not None and f"gap {state.gap:.2%}",
        state.cost is not None and state.bound is None and "no bound yet",
    ]
    standing = ", ".join(figure for figure in figures if figure).capitalize()
    return f"{_DOING.get(state.task, 'Working')}: {', '.join(times)}", standing, state.step


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}".removesuffix(".00")
