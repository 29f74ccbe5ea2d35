"""When and where people ask for rides, how long they wait, and who is turned away."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from fleetform.jit import Floats, Ints
from fleetform.report import style
from fleetform.report.data import LackingError, measured, time_of_day, times_of_day, usable
from fleetform.report.maps import base_map, colour_bar
from fleetform.report.scene import StreetMap
from fleetform.report.style import axes, legend, say
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import own_unit

_DAY, _HOUR = 86_400, 3600
# A run of under so many periods is counted in shorter ones.
_PERIODS, _LEAST_PERIODS = {_HOUR: "hour", 900: "15 minutes", 300: "5 minutes", 60: "minute"}, 4
# A map is divided into squares, so many along its longer side.
_SQUARES_OF_PLACES, _SQUARES_OF_FLOWS = 28, 7
_MOST_FLOWS = 25


def _by_period(result: Result) -> tuple[pd.DataFrame, int]:
    """The requests with the start of their `period`, and its length. Several days are laid over each other."""
    if own_unit(result.summary):
        raise LackingError("This file's times are in a unit of its own, so they are not shown by the hour.")
    rows = measured(result, "requests", "time", "wait", "served").dropna(subset="time")
    asked = rows.reindex(columns=["earliest_pickup", "arrive_by", "latest_dropoff", "time"]).bfill(axis=1).iloc[:, 0]
    seconds = asked.to_numpy(float)
    if not len(seconds):
        raise LackingError("There are no requests.")
    span = np.ptp(seconds)
    if span > _DAY:
        clock = times_of_day(result, seconds) % _DAY
    else:
        clock = seconds + (time_of_day(result, seconds.min()) - seconds.min())
    length = next((length for length in _PERIODS if span >= _LEAST_PERIODS * length), min(_PERIODS))
    return rows.assign(period=clock // length * length), length


def draw_demand_by_hour(result: Result, ax: Axes) -> None:
    rows, length = _by_period(result)
    axes(ax, f"Requests by {_PERIODS[length]}", "Time asked for", "Requests")
    served, asked = (rows.groupby("period")["served"].agg(count) for count in ("sum", "size"))
    bar: dict[str, Any] = {"x": asked.index, "width": length, "align": "edge", "edgecolor": "white", "linewidth": 0.5}
    entries = [(ax.bar(height=served, color=style.BLUE, **bar), "Served")]
    if (asked > served).any():
        entries.append((ax.bar(height=asked - served, bottom=served, color=style.RED, **bar), "Rejected"))
    ax.set_ylim(0, 1.05 * asked.max())
    style.counting(ax.yaxis)
    style.clock_ticks(ax)
    legend(ax, entries)


def draw_waits_by_hour(result: Result, ax: Axes) -> None:
    rows, length = _by_period(result)
    axes(ax, f"Waits by {_PERIODS[length]}", "Time asked for", "Wait (min)")
    waits = (rows["wait"].astype(float) / 60).groupby(rows["period"])
    if not waits.count().any():
        say(ax, "Nobody is served.")
        return
    middles = waits.mean().index + length / 2
    (mean,) = ax.plot(middles, waits.mean(), "o-", color=style.BLUE, ms=3.5, clip_on=False)
    (high,) = ax.plot(middles, waits.quantile(0.95), "s--", color=style.ORANGE, ms=3.5, clip_on=False)
    ax.set(xlim=(middles[0] - length / 2, middles[-1] + length / 2), ylim=(0, None))
    style.clock_ticks(ax)
    legend(ax, [(mean, "Mean"), (high, "95th percentile")])


def _ends(result: Result, roads: StreetMap, end: str) -> Floats:
    rows = usable(measured(result, "requests", end))
    if not len(rows):
        raise LackingError("There are no requests.")
    return roads.places[roads.nodes(rows, "requests", end)]


def _squares(roads: StreetMap, places: Floats, across: int) -> tuple[Ints, Floats]:
    """Each place's square, and the mean of the places in each square."""
    even = places * (1, roads.aspect)
    side = np.ptp(even, axis=0).max() / across * 1.0001 or 1.0
    cells = ((even - even.min(axis=0)) // side).astype(np.int64)
    square = np.unique(cells @ (across + 1, 1), return_inverse=True)[1]
    return square, np.column_stack([np.bincount(square, axis) for axis in places.T]) / np.bincount(square)[:, None]


def draw_places(result: Result, roads: StreetMap, of: str, ax: Axes) -> None:
    """Map the origins as dots, whose area is their requests and whose colour their "wait" or share "rejected"."""
    square, middles = _squares(roads, _ends(result, roads, "origin"), _SQUARES_OF_PLACES)
    rows = usable(measured(result, "requests", "wait", "served"))
    if of == "wait":
        unit = own_unit(result.summary)
        title, label = "Demand, and its waits", f"Mean wait ({unit or 'min'})"
        values = rows["wait"] / (1 if unit else 60)
    else:
        title, label = "Demand, and its rejections", "Rejected (%)"
        values = 100.0 * ~rows["served"].astype(bool)
    means = values.astype(float).groupby(square).mean().to_numpy()
    counts = np.bincount(square)
    base_map(ax, roads, title)
    order = np.argsort(-counts)
    dots = ax.scatter(
        middles[order, 0],
        middles[order, 1],
        s=6 + 110 * counts[order] / counts.max(),
        c=means[order],
        cmap=colormaps["viridis_r" if of == "wait" else "OrRd"].with_extremes(bad="white"),
        norm=Normalize(0, float(np.nanmax(means, initial=0)) or 1),
        edgecolor=style.INK,
        linewidth=0.3,
        plotnonfinite=True,
        zorder=3,
    )
    colour_bar(ax, dots, label, False)
    largest = Line2D([], [], ls="", marker="o", ms=11, color="white", mec=style.INK)
    legend(ax, [(largest, f"The largest dot: {counts.max():,} requests begin around there")], 1)


def draw_flows(result: Result, roads: StreetMap, ax: Axes) -> None:
    ends = np.concatenate([_ends(result, roads, end) for end in ("origin", "destination")])
    square, middles = _squares(roads, ends, _SQUARES_OF_FLOWS)
    pairs = square.reshape(2, -1).T
    flows, counts = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0, return_counts=True)
    largest = np.argsort(-counts, kind="stable")[:_MOST_FLOWS]
    base_map(ax, roads, "The main flows between areas")
    for (origin, destination), count in zip(flows[largest][::-1], counts[largest][::-1], strict=True):
        weight = count / counts.max()
        look = {"lw": 0.6 + 4 * weight, "mutation_scale": 8 + 10 * weight, "alpha": 0.45 + 0.45 * weight}
        ax.add_patch(
            FancyArrowPatch(
                middles[origin], middles[destination], arrowstyle="-|>", connectionstyle="arc3,rad=0.15",
                color=style.BLUE, zorder=3, **look,
            )
        )  # fmt: skip
    if len(largest):
        words = (
            f"The widest: {counts.max():,} requests. All arrows: {counts[largest].sum() / len(pairs):.0%} of the demand"
        )
        legend(ax, [(Line2D([], [], lw=4.6, color=style.BLUE), words)], 1)
