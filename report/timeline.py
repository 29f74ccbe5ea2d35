"""Each vehicle's day, as a bar along the clock."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from fleetform.instances.breaks import BREAK_NAME
from fleetform.report import style
from fleetform.report.data import LackingError, time_of_day
from fleetform.report.manifest.calls import ON_BOARD, Calls
from fleetform.report.scene import Scene
from fleetform.report.style import FULLEST, LOADS, MOST_VECTOR_MARKS, axes, legend
from fleetform.solutions.text.captions import own_unit

MOST_BARS = 40
_LONGEST_NAME = 18


def draw_timeline(calls: Calls, scene: Scene | None, *, ax: Axes | None = None) -> Axes:
    """Draw a bar for each vehicle. Without a scene, driving empty cannot be told from standing."""
    used = np.unique(calls.rows["vehicle"])
    if not len(used):
        raise LackingError("No vehicle has a stop.")
    shown = used[np.linspace(0, len(used) - 1, min(len(used), MOST_BARS)).round().astype(np.int64)]
    rows = calls.rows[calls.rows["vehicle"].isin(shown)].dropna(subset="time")
    unit = own_unit(calls.result.summary)
    sample = f": {len(shown)} of the {len(used):,} in use" if len(shown) < len(used) else ""
    ax = axes(ax, f"Each vehicle's day{sample}", f"Time ({unit})" if unit else "Time", "")
    entries: list[tuple[Any, str]] = []

    def bars(vehicles: Any, starts: Any, ends: Any, text: str, colour: str, height: float = 0.7) -> None:
        if len(vehicles):
            spans = np.column_stack([starts, starts, ends, ends])
            levels = np.searchsorted(shown, vehicles)[:, None] + np.array([-1, 1, 1, -1]) * height / 2
            many = len(rows) > MOST_VECTOR_MARKS / 3
            boxes = PolyCollection(list(np.dstack([spans, levels])), facecolor=colour, linewidth=0, rasterized=many)
            entries.append((ax.add_collection(boxes), text))

    spans = rows.groupby("vehicle")["time"].agg(["min", "max"])
    bars(spans.index, spans["min"], spans["max"], "Standing, empty" if scene else "Empty", style.ROAD)
    if scene:
        legs = scene.paths.legs[np.isin(scene.paths.legs["vehicle"], shown)]
        bars(legs["vehicle"], legs["start"], legs["end"], "Driving, empty", LOADS["Empty"])
    following = rows.groupby("vehicle")["time"].shift(-1)
    for load, (text, colour) in list(enumerate(LOADS.items()))[1:]:
        own = (np.minimum(rows[ON_BOARD], FULLEST) == load) & following.notna()
        bars(rows["vehicle"][own], rows["time"][own], following[own], text, colour)
    breaks = rows[rows["action"] == BREAK_NAME].dropna(subset="until")
    bars(breaks["vehicle"], breaks["time"], breaks["until"], "Break", style.GREEN, 0.9)

    names = [str(name)[:_LONGEST_NAME] for name in calls.fleet["id"].to_numpy()[shown]]
    ax.set_yticks(range(len(shown)), list(map(style.literal, names)), fontsize="small")
    ax.autoscale_view()
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.grid(axis="x", color="#eceef1")
    if not unit:
        first = rows["time"].min()
        style.clock_ticks(ax, offset=time_of_day(calls.result, first) - first, most=12)
    legend(ax, entries, 4)
    return ax
