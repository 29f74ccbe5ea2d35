"""What all figures share. For colour-blind readers, the colours are Okabe and Ito's or differ in lightness."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from fleetform.jit import Floats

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


def axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(title, loc="left")
    ax.set(xlabel=literal(x), ylabel=literal(y), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Between dollar signs, matplotlib would read a user's name as a formula."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], columns: int = 3, inches_below: float = 0.5) -> None:
    """Below the axes, where it hides nothing."""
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
    """In the place of a figure that has nothing to show."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="#555")
    ax.set_axis_off()
    return ax


def counting(side: Any) -> None:
    """Ticks at round whole numbers."""
    side.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    with_commas(side)


def with_commas(*sides: Any) -> None:
    for side in sides:
        side.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def time_unit(times: Floats) -> tuple[str, float]:
    """An axis's label, and the seconds in its unit."""
    return ("Time (h)", 3600.0) if np.max(times, initial=0) > 4 * 3600 else ("Time (min)", 60.0)
