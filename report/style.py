"""What all figures share. For colour-blind readers, the colours are Okabe and Ito's or differ in lightness."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from fleetform.jit import Floats
from fleetform.units import minute_text

# Matplotlib has one style for the whole process, so threads take turns at setting it.
ONE_STYLE = threading.RLock()

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
PINK = "#cc79a7"
SKY = "#56b4e9"
YELLOW = "#f0e442"
INK = "#1b1f24"
GREY = "#9aa1a9"
ROAD = "#d5d9de"
SERIES = (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK, GREY)
MARKERS = "os^DvPX"
# By the people on board. The last stands for all larger numbers too.
LOADS = {
    "Empty": ORANGE,
    "1 on board": "#74c6f0",
    "2 on board": "#2f90d8",
    "3 on board": "#1858ab",
    "4 on board": "#35207f",
    "5 or more": "#000000",
}
FULLEST = len(LOADS) - 1
# Past so many marks, a vector file is large and slow, so they are drawn as pixels.
MOST_VECTOR_MARKS = 1500
_DAY = 86_400
_ROUND_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)


def axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(title, loc="left")
    ax.set(xlabel=literal(x), ylabel=literal(y), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Escape dollar signs, between which matplotlib would read a user's name as a formula."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], columns: int = 3, inches_below: float = 0.5) -> None:
    """Put a legend below the axes, where it hides nothing."""
    if entries:
        below = ax.transAxes + ScaledTranslation(0, -inches_below, ax.figure.dpi_scale_trans)
        ax.legend(
            [handle for handle, _ in entries],
            [literal(text) for _, text in entries],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
            frameon=False,
            fontsize=0.9 * rcParams["font.size"],
            columnspacing=1.2,
            handlelength=1.5,
        )


def say(ax: Axes, text: str) -> Axes:
    """Write this text in the place of a figure that has nothing to show."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="#555")
    ax.set_axis_off()
    return ax


def counting(side: Any) -> None:
    """Put an axis's ticks at round whole numbers."""
    side.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    with_commas(side)


def with_commas(*sides: Any) -> None:
    for side in sides:
        side.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def time_unit(times: Floats) -> float:
    """The seconds in the unit of an axis of time: an hour or a minute."""
    return 3600.0 if np.max(times, initial=0) > 4 * 3600 else 60.0


def clock_ticks(ax: Axes, unit: float = 1.0, offset: float = 0.0, most: int = 6) -> None:
    """Round clock times along an axis in so many seconds. `offset` is the time of day at its 0."""
    ax.xaxis.set_major_locator(_RoundTimes(unit, offset, most))
    is_days = np.ptp(ax.get_xlim()) * unit > 2 * _DAY

    def text(value: float, _: Any) -> str:
        day, seconds = divmod(round(value * unit + offset), _DAY)
        return f"day {day + 1}" + (f"\n{minute_text(seconds)}" if seconds else "") if is_days else minute_text(seconds)

    ax.xaxis.set_major_formatter(FuncFormatter(text))


class _RoundTimes(Locator):
    def __init__(self, unit: float, offset: float, most: int) -> None:
        self._unit, self._offset, self._most = unit, offset, most

    def __call__(self) -> Any:
        assert self.axis
        first, last = np.sort(self.axis.get_view_interval()) * self._unit + self._offset
        least = (last - first) / self._most
        step = next((60 * minutes for minutes in _ROUND_MINUTES if 60 * minutes >= least), _DAY * np.ceil(least / _DAY))
        return (np.arange(np.ceil(first / step), np.floor(last / step) + 1) * step - self._offset) / self._unit
