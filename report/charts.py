"""Charts of one result, which need no coordinates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from fleetform.errors import require_choice
from fleetform.instances.breaks import BREAK_NAME
from fleetform.report import style
from fleetform.report.data import Given, LackingError, as_result, measured, setting, table, time_of_day
from fleetform.report.manifest.calls import ON_BOARD, Calls
from fleetform.report.scene import Scene
from fleetform.report.style import FULLEST, LOADS, MOST_VECTOR_MARKS, axes, legend, say, time_unit, with_commas
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import own_unit
from fleetform.units import duration_text


class _Histogram(NamedTuple):
    title: str
    quantity: str
    unit: str
    counted: str = "Requests served"


_EMPTY_STATES = {
    "to_pickup": ("To a pickup", style.ORANGE),
    "stopping": ("Stopping, empty", style.YELLOW),
    "returning": ("Returning", style.PINK),
    "rebalancing": ("Rebalancing", style.RED),
    "idle": ("Idle", style.ROAD),
}
# By the column of the requests.
_OF_RIDERS = {
    "wait": _Histogram("Waits", "Wait", "s"),
    "delay": _Histogram("Delays, waits included", "Delay", "s"),
    "ride": _Histogram("Rides", "Time in the vehicle", "s"),
    "detour_km": _Histogram("Detours", "Detour", "km"),
}
_OF_DENSITY = _Histogram("Density on the links used", "Density", "vehicles/m", "Links")
_OF_REACH = _Histogram("Time from the nearest station", "Time", "s", "Nodes, weighted by demand")
_BINS = 30
_MOST_SECONDS = 180
_LONGEST_NAME = 18
MOST_BARS = 40


def plot_states(result: Given, *, ax: Axes | None = None) -> Axes:
    """Chart a simulation's vehicles over time, stacked by what they are doing.

    Args:
        result: A simulation's result, or its folder.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the result cannot be read, or is not a simulation's.
    """
    result = as_result(result)
    states = table(result, "states", *_EMPTY_STATES)
    unit = time_unit(states["time"].to_numpy())
    ax = axes(ax, "What the vehicles do", "Time (hh:mm)", "Vehicles")
    loaded = _carrying(states)
    layers = {
        look: loaded.loc[:, np.minimum(loaded.columns, FULLEST) == load].sum(axis=1)
        for load, look in reversed(list(enumerate(LOADS.items())))
    }
    hidden = "idle" if setting(result, "dispatch") == "private" else None
    layers |= {look: states[state] for state, look in _EMPTY_STATES.items() if state != hidden}
    layers = {look: vehicles for look, vehicles in layers.items() if vehicles.any()}
    if len(states) < 2 or not layers:
        return say(ax, "Vehicles are counted each minute,\nand this run has too few minutes.")
    texts, colours = zip(*layers, strict=True)
    many = len(states) > MOST_VECTOR_MARKS
    areas = ax.stackplot(states["time"] / unit, *layers.values(), colors=colours, linewidth=0, rasterized=many)
    entries: list[tuple[Any, str]] = [*zip(areas, texts, strict=True)][::-1]
    ax.margins(x=0)
    style.counting(ax.yaxis)
    _clock(ax, result, unit)
    legend(ax, entries + _mark_span(ax, result, unit))
    return ax


def _clock(ax: Axes, result: Result, unit: float) -> None:
    first = max(ax.get_xlim()[0] * unit, 0)
    style.clock_ticks(ax, unit, time_of_day(result, first) - first)


def _mark_span(ax: Axes, result: Result, unit: float) -> list[tuple[Any, str]]:
    if setting(result, "warm_up") is None:
        return []
    ends = [result.summary[key] / unit for key in ("measured_from", "measured_until")]
    lines = [ax.axvline(end, color=style.INK, linestyle=":") for end in ends]
    return [(lines[0], "Span measured")]


def _carrying(states: pd.DataFrame) -> pd.DataFrame:
    """The columns of states that count loaded vehicles, named by their numbers of people."""
    return states.filter(regex=r"^carrying_\d+$").rename(columns=lambda name: int(name.removeprefix("carrying_")))


def plot_histogram(result: Given, of: str = "wait", *, ax: Axes | None = None) -> Axes:
    """Chart how a quantity is spread, with its mean. A warm-up is left out.

    Args:
        result: A result, or its folder.
        of: The quantity. Of a solve or a simulation: the riders' "wait", "delay" or "ride", in seconds. Of a
            simulation: the riders' "detour_km", the busy vehicles' "occupancy" in people, or the used edges' "density"
            in vehicles a metre. Of a choice of stations: "reach", each node's seconds from its station.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the quantity is unknown, or the result cannot be read or does not have it.
    """
    require_choice("histogram", of, [*_OF_RIDERS, "occupancy", "density", "reach"])
    result = as_result(result)
    weights = None
    if of == "occupancy":
        return _occupancy(result, ax)
    if of == "density":
        words = _OF_DENSITY
        values = table(result, "links", "density")["density"].where(lambda density: density > 0)
    elif of == "reach":
        words = _OF_REACH
        nodes = table(result, "coverage", "time", "weight").dropna(subset="time")
        values, weights = nodes["time"], nodes["weight"]
    else:
        words = _OF_RIDERS[of]
        values = measured(result, "requests", of)[of]
    if words.unit == "s":
        words = words._replace(unit=own_unit(result.summary) or "s")
    known = values.dropna().to_numpy(dtype=float)
    # The values stay seconds, and only the axis is marked in minutes.
    scale = 60 if words.unit == "s" and known.max(initial=0) > _MOST_SECONDS else 1
    ax = axes(ax, words.title, f"{words.quantity} ({'min' if scale > 1 else words.unit})", words.counted)
    if not len(known):
        return say(ax, "There is nothing to count.")
    least, most = min(known.min(), 0), known.max()
    ends = (least / scale, (most if most > least else least + _BINS) / scale)
    bins: Any = scale * np.array(MaxNLocator(_BINS, steps=[1, 2, 5, 10]).tick_values(*ends))
    bins[0], bins[-1] = min(bins[0], least), max(bins[-1], most)
    ax.hist(known, bins.tolist(), weights=weights, color=style.BLUE, edgecolor="white", linewidth=0.5)
    _mark_mean(ax, float(np.average(known, weights=weights)), words.unit)
    ax.locator_params("x", nbins=5)
    if weights is None:
        style.counting(ax.yaxis)
    with_commas(ax.xaxis, ax.yaxis)
    if scale > 1:
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*ends))
        ticks = ticks[(bins[0] <= ticks * scale) & (ticks * scale <= bins[-1])]
        ax.set_xticks(scale * ticks, [f"{tick:,.10g}" for tick in ticks])
    return ax


def _mark_mean(ax: Axes, mean: float, unit: str) -> None:
    text = f"{mean:,.0f}" if abs(mean) >= 100 else np.format_float_positional(mean, 3, fractional=False, trim="-")
    text = duration_text(mean) if unit == "s" else f"{text} {unit}"
    legend(ax, [(ax.axvline(mean, color=style.INK, linestyle="--", linewidth=1), f"Mean: {text}")])


def _occupancy(result: Result, ax: Axes | None) -> Axes:
    states = measured(result, "states", "busy")
    minutes = _carrying(states).sum()
    minutes = pd.concat([pd.Series({0: states["busy"].sum() - minutes.sum()}), minutes])
    ax = axes(ax, "Occupancy", "People on board", "Busy vehicles' time (%)")
    if not minutes.any():
        return say(ax, "No vehicle was busy on a full minute.")
    people = minutes.index.to_numpy(dtype=np.int64)
    colours = list(LOADS.values())
    ax.bar(people, 100 * minutes / minutes.sum(), color=[colours[load] for load in np.minimum(people, FULLEST)])
    style.counting(ax.xaxis)
    _mark_mean(ax, float(np.average(people, weights=minutes)), "people")
    return ax


def plot_rejections(result: Given, *, ax: Axes | None = None) -> Axes:
    """Chart the rejected requests, by reason. A warm-up is left out.

    Args:
        result: The result of a solve or a simulation, or its folder.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the result cannot be read, or has no requests.
    """
    counts = measured(as_result(result), "requests", "reason")["reason"].value_counts(ascending=True)
    ax = axes(ax, "Rejections by reason", "Requests", "")
    if counts.empty:
        return say(ax, "No request was rejected.")
    bars = ax.barh([style.literal(reason) for reason in counts.index], counts, height=0.6, color=style.RED)
    ax.bar_label(bars, fmt="{:,.0f}", padding=3)
    ax.set(ylim=(len(counts) - max(len(counts), 3) - 0.5, len(counts) - 0.5), xmargin=0.12)
    style.counting(ax.xaxis)
    return ax


def plot_batch_times(result: Given, *, ax: Axes | None = None) -> Axes:
    """Chart the wall seconds that the dispatcher took for each batch of a simulation.

    Args:
        result, ax: As for `plot_states`, whose errors are this chart's too.

    Returns:
        The axes drawn on.
    """
    result = as_result(result)
    batches = table(result, "batches", "seconds")
    length = setting(result, "batch")
    unit = time_unit(batches["time"].to_numpy(dtype=float))
    ax = axes(ax, "Computing time per batch", "Time (hh:mm)", "Computing time (s)")
    if batches.empty:
        return say(ax, "This run had no batches.")
    many = len(batches) > MOST_VECTOR_MARKS
    (line,) = ax.plot(
        batches["time"] / unit, batches["seconds"], "." if many else ".-", color=style.BLUE, lw=1, rasterized=many
    )
    entries = [(line, f"Batches of {length:g} s" if length else "Each request, answered at once")]
    # A line far above would flatten the rest.
    if length and batches["seconds"].max() > length / 3:
        entries.append((ax.axhline(length, color=style.RED, linestyle="--", linewidth=1), "Real time"))
    ax.set_ylim(bottom=0)
    _clock(ax, result, unit)
    legend(ax, entries + _mark_span(ax, result, unit), 2)
    return ax


def plot_batch_gaps(result: Given, *, ax: Axes | None = None) -> Axes:
    """Chart the gap of each batch of a simulation, in per cent. Batches without a bound stand along the top.

    Args:
        result, ax: As for `plot_states`, whose errors are this chart's too.

    Returns:
        The axes drawn on.
    """
    result = as_result(result)
    batches = table(result, "batches", "gap", "status")
    unit = time_unit(batches["time"].to_numpy(dtype=float))
    ax = axes(ax, "Gap per batch", "Time (hh:mm)", "Cost above the bound (%)")
    times = batches["time"] / unit
    gaps = 100 * batches["gap"].astype(float)
    if gaps.isna().all():
        return say(ax, "No batch has a bound,\nso none is proved optimal.")
    proved = batches["status"] == "optimal"
    allowed = 100 * float(setting(result, "gap") or 0)
    top = 1.2 * max(gaps.max(), allowed) or 0.01
    kinds = [
        ("Proved optimal", proved, gaps, "o", style.BLUE),
        ("Not proved", ~proved & gaps.notna(), gaps, "s", style.ORANGE),
        ("No bound", ~proved & gaps.isna(), gaps.fillna(top), "^", style.RED),
    ]
    many = len(batches) > MOST_VECTOR_MARKS
    entries = [
        (ax.plot(times[some], y[some], marker, color=colour, ms=3.5, clip_on=False, rasterized=many)[0], text)
        for text, some, y, marker, colour in kinds
        if some.any()
    ]
    entries.append((ax.axhline(allowed, color=style.INK, linestyle="--", linewidth=1), f"Allowed: {allowed:g}%"))
    ax.set_ylim(0, top)
    _clock(ax, result, unit)
    legend(ax, entries, 2 if len(entries) > 3 else 3)
    return ax


def draw_progress(result: Result, ax: Axes) -> None:
    rows = table(result, "progress", "seconds", "served", "cost", "bound")
    is_long = rows["seconds"].max() > 300
    times = rows["seconds"] / (60 if is_long else 1)
    axes(ax, "Best cost and bound", f"Computing time ({'min' if is_long else 's'})", "Cost")
    step: dict[str, Any] = {"where": "post", "marker": "." if len(rows) < 40 else ""}
    entries = []
    # A plan that serves fewer may well cost less, so those are set apart.
    serves_fewer = rows["served"] < rows["served"].iloc[-1:].max()
    if serves_fewer.any():
        entries.append((ax.step(times, rows["cost"], color=style.GREY, **step)[0], "While fewer are served"))
    entries.append((ax.step(times, rows["cost"].mask(serves_fewer), color=style.BLUE, **step)[0], "Best plan"))
    if (bounds := rows["bound"].astype(float).mask(serves_fewer)).notna().any():
        entries.append((ax.step(times, bounds, color=style.ORANGE, **step)[0], "Bound"))
        # A first bound can be so low that it would flatten the rest.
        lowest = bounds.dropna().iloc[-1] - 2 * (rows["cost"].max() - bounds.dropna().iloc[-1])
        if bounds.min() < lowest < rows["cost"].min():
            ax.set_ylim(bottom=lowest)
    ax.set_xlim(left=0)
    with_commas(ax.yaxis)
    legend(ax, entries)


def draw_fleet_sizes(result: Result, ax: Axes) -> None:
    rows = table(result, "curves", "vehicles", "service_rate", "rebalance")
    axes(ax, "Requests served on demand, by the size of the fleet", "Vehicles", "Served (%)")
    entries: list[tuple[Any, str]] = []
    for (rule, own), colour, marker in zip(
        rows.groupby("rebalance", sort=False), style.SERIES, style.MARKERS, strict=False
    ):
        own = own.sort_values("vehicles")
        line = ax.plot(own["vehicles"], 100 * own["service_rate"], color=colour, marker=marker, ms=4, clip_on=False)[0]
        entries.append((line, "Without rebalancing" if rule == "none" else f"With --rebalance {rule}"))
    if rate := setting(result, "service_rate"):
        entries.append((ax.axhline(100 * rate, color=style.INK, ls="--", lw=1), f"The aim: {100 * rate:g}%"))
    if vehicles := result.summary.get("vehicles"):
        entries.append((ax.axvline(vehicles, color=style.INK, ls=":", lw=1.2), f"The answer: {vehicles:,}"))
    ax.set(xlim=(0, None), ylim=(None, 100))
    ax.grid(color="#eceef1")
    style.counting(ax.xaxis)
    legend(ax, entries, 2)


def draw_timeline(calls: Calls, scene: Scene | None, ax: Axes) -> None:
    """Draw a bar for each vehicle. Without a scene, driving empty cannot be told from standing."""
    used = np.unique(calls.rows["vehicle"])
    if not len(used):
        raise LackingError("No vehicle has a stop.")
    shown = used[np.linspace(0, len(used) - 1, min(len(used), MOST_BARS)).round().astype(np.int64)]
    rows = calls.rows[calls.rows["vehicle"].isin(shown)].dropna(subset="time")
    unit = own_unit(calls.result.summary)
    sample = f": {len(shown)} of the {len(used):,} in use" if len(shown) < len(used) else ""
    axes(ax, f"Each vehicle's day{sample}", f"Time ({unit})" if unit else "Time", "")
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
