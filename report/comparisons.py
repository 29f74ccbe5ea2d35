"""Charts of several results, a sweep, a study or a Pareto front; and performance profiles (Dolan and Moré 2002)."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fleetform.errors import InputError, require_choice, some
from fleetform.jit import Floats
from fleetform.report.data import Given, LackingError, as_result, table
from fleetform.report.runs import Row, Runs, Several, named, values, words
from fleetform.report.style import BLUE, GREY, MARKERS, ONE_STYLE, RED, SERIES, axes, legend, say, with_commas
from fleetform.simulate.sweeps.file import MAIN
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import caption, is_number

_MOST_NAMED_POINTS = 12
_LONGEST_TICK = 14
# Seven markers to eight colours, so that no pair comes twice for long.
_LOOKS: Any = [{"color": c, "marker": m, "elinewidth": 1} for c, m in zip(SERIES * 7, MARKERS * 8, strict=True)]
# By what is compared: the title, and the axis.
_PROFILES = {
    "seconds": ("Time to a proof", "Within so many times the fastest"),
    "cost": ("Cost of the plan", "Within so much of the best cost (%)"),
}
_LINES = ("-", "--", ":", "-.")
# Shorter times count as this one, since they are mostly noise.
_LEAST_SECONDS = 0.01
_FRONT_COLUMNS = ("first", "second", "served", "proved", "first_bound", "second_bound")


def plot_tradeoff(results: Several, *, part: str = MAIN, ax: Axes | None = None) -> Axes:
    """Chart distance against mean delay: a point for each result, or for each mean of one part of a sweep.

    Args:
        results: A sweep's result; or several other results, in a list or in a mapping by name. Each may be a folder.
        part: Of a sweep, the part to draw: "main", or the name of a sensitivity part.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If a result cannot be read, a sweep comes with other results or has no such part, or no run has both
            a distance and a delay.
    """
    return draw_tradeoff(_runs(named(results), part), ax=ax)


def draw_tradeoff(runs: Runs, *, ax: Axes | None = None) -> Axes:
    x, y = "mean_delay", "vehicle_km"
    rows = [row for row in runs.rows if is_number(row.get(x)) and is_number(row.get(y))]
    if not rows:
        raise LackingError("No run has both a distance and a delay.")
    # Too many points to name are grouped by their scenario, and by as many settings as there are colours for.
    keys = runs.independent_axes()
    while len(groups := _points(rows, keys)) > _MOST_NAMED_POINTS and keys:
        keys = keys[:-1]
    ax = axes(ax, "Distance against delay", str(caption(x)), str(caption(y)))
    entries = []
    for (name, own), look in zip(groups.items(), cycle(_LOOKS), strict=False):
        xs, across = _figures(own, x)
        ys, up = _figures(own, y)
        drawn = ax.errorbar(xs, ys, up, across, ls="", ms=9 if len(rows) < 30 else 5, mfc="none", mew=1.6, **look)
        entries.append((drawn.lines[0], name + _served(own, rows)))
    ax.margins(0.08)
    return _finished(ax, entries)


def _points(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.get("name") or words(row, keys), []).append(row)
    return groups


def _served(own: Sequence[Row], rows: Sequence[Row]) -> str:
    """The share served, as words, where runs differ in it. A run can drive less only because it serves fewer."""
    shares, of_all = ([row["served"] / row["requests"] for row in part if row.get("requests")] for part in (own, rows))
    if not shares or np.ptp(of_all) < 0.005:
        return ""
    ends = dict.fromkeys(caption("service_rate").text(share) for share in (min(shares), max(shares)))
    return f" ({' to '.join(ends)}% served)"


def plot_sensitivity(
    results: Several, setting: str, figure: str = "vehicle_km", *, part: str | None = None, ax: Axes | None = None
) -> Axes:
    """Chart a metric against a setting, with a curve for each scenario and each value of the other settings.

    Bars are 95% confidence intervals over the seeds. A scenario that does not vary the setting is a dashed line. Where
    there would be over eight curves, other settings are held at their middle values, which the title names.

    Args:
        results, ax: As for `plot_tradeoff`.
        setting: The setting on the horizontal axis, such as "capacity" or "max_wait". It must vary between the runs.
        figure: The metric on the vertical axis, by its key in the summary, such as "service_rate".
        part: Of a sweep, the part to draw; by default the first in which the setting varies.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If a result cannot be read, a sweep comes with other results or has no such part, the setting does
            not vary, or no run has the metric.
    """
    found = named(results)
    if part is None:
        parts = next(iter(found.values())).summary.get("axes", {})
        part = next((name for name, varied in parts.items() if setting in varied), MAIN)
    runs = _runs(found, part)
    if setting not in runs.axes:
        raise InputError(f'"{setting}" does not vary in these runs. These do: {", ".join(runs.axes) or "none"}.')
    require_choice("figure", figure, dict.fromkeys(k for row in runs.rows for k, v in row.items() if is_number(v)))
    return draw_sensitivity(runs, setting, figure, ax=ax)


def draw_sensitivity(runs: Runs, setting: str, figure: str, *, ax: Axes | None = None) -> Axes:
    curves, held = runs.curves(setting, len(SERIES))
    varied = [row for own in curves.values() if len(values(own, setting)) > 1 for row in own]
    steps = values(varied or runs.rows, setting)
    numeric = all(map(is_number, steps))
    name = caption(setting)
    places = {step: step * name.scale if numeric else at for at, step in enumerate(steps)}
    title = f"{caption(figure).title} by {name.title.lower()}"
    if held:
        title += f"\nat {held}"
    ax = axes(ax, title, str(name), str(caption(figure)))
    entries: list[tuple[Any, str]] = []
    for (text, own), look in zip(curves.items(), cycle(_LOOKS), strict=False):
        if varied and len(values(own, setting)) == 1:
            levels, _ = _figures(own, figure)
            if np.isfinite(levels[0]):
                entries.append((ax.axhline(levels[0], ls="--", lw=1, color=look["color"]), text))
            continue
        own = sorted(own, key=lambda row: places[row.get(setting)])
        xs = [places[row.get(setting)] for row in own]
        drawn = ax.errorbar(xs, *_figures(own, figure), linestyle="-" if numeric else ":", markersize=5, **look)
        entries.append((drawn.lines[0], text))
    texts = [name.text(step) or "none" for step in steps]
    texts = [text if len(text) <= _LONGEST_TICK else f"…{text[1 - _LONGEST_TICK :]}" for text in texts]
    crowded = not numeric and len(texts) * max(map(len, texts)) > 48
    _finished(ax, entries, 1.1 if crowded else 0.5)
    if not numeric or len(steps) <= 8:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        ax.set_xticks(list(places.values()), texts, parse_math=False, **slant)
    return ax


def _runs(results: Mapping[str, Result], part: str) -> Runs:
    sweeps = [result for result in results.values() if result.summary.get("kind") == "sweep"]
    if sweeps and len(results) > 1:
        raise InputError("A sweep is compared within itself. Pass it alone.")
    return Runs.of_sweep(sweeps[0], part) if sweeps else Runs.of_results(results)


def _figures(rows: Sequence[Row], key: str) -> tuple[Floats, Floats]:
    """The values, and half the widths of their confidence intervals."""
    means, margins = (
        np.array([row[name] if is_number(row.get(name)) else np.nan for row in rows]) for name in (key, f"{key}_ci95")
    )
    return caption(key).scale * means, caption(key).scale * margins


def _finished(ax: Axes, entries: Sequence[tuple[Any, str]], inches_below: float = 0.5) -> Axes:
    ax.grid(color="#eceef1")
    with_commas(ax.xaxis, ax.yaxis)
    longest = max((len(text) for _, text in entries), default=0)
    columns = 3 if longest < 14 else 2 if longest < 28 else 1
    legend(ax, [(handle, text) for handle, text in entries if text], columns, inches_below)
    return ax


def plot_front(
    table: pd.DataFrame, labels: Sequence[str] = ("First criterion", "Second criterion"), *, ax: Axes | None = None
) -> Axes:
    """Chart a Pareto front, with the first criterion along the horizontal axis.

    A proved point is a dot. Any other is a hollow square, with a line to each bound that it has. Where the points
    differ in the requests that they serve, each has that number beside it.

    Args:
        table: What `pareto_front` returned, or some of its rows.
        labels: The names of the two criteria, with their units.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the table is not a front's, or the labels are not two.
    """
    if not isinstance(table, pd.DataFrame) or not set(_FRONT_COLUMNS) <= set(table.columns):
        raise InputError(f"plot_front takes the table of pareto_front, with the columns {some(_FRONT_COLUMNS)}.")
    if isinstance(labels, str) or not isinstance(labels, Sequence) or len(labels) != 2:
        raise InputError(f'labels must be two names, such as ("Driving (s)", "Delay (s)"), not {labels!r}.')
    served_varies = table["served"].nunique() > 1
    ax = axes(ax, "Pareto front, with the requests served" if served_varies else "Pareto front", *labels)
    if table.empty:
        return say(ax, "The front has no point.")
    table = table.sort_values("first")
    is_proved = table["proved"].eq(True)
    proved, unproved = table[is_proved], table[~is_proved]
    # Dotted, since no solution need lie between two points.
    ax.plot(table["first"], table["second"], ":", color=GREY, lw=1)
    entries: list[tuple[Any, str]] = []
    if len(proved):
        entries.append((ax.plot(proved["first"], proved["second"], "o", color=BLUE)[0], "Proved"))
    if len(unproved):
        xs, ys = unproved["first"], unproved["second"]
        ax.hlines(ys, xs, unproved["first_bound"].fillna(xs), color=RED, lw=1)
        ax.vlines(xs, ys, unproved["second_bound"].fillna(ys), color=RED, lw=1)
        entries.append((ax.plot(xs, ys, "s", color=RED, mfc="white", mew=1.6)[0], "Not proved"))
    if served_varies:
        for x, y, served in zip(table["first"], table["second"], table["served"], strict=True):
            ax.annotate(f"{served:,.6g}", (x, y), xytext=(5, 5), textcoords="offset points", fontsize="small")
    ax.margins(0.08)
    return _finished(ax, entries)


def plot_profile(result: Given, of: str = "seconds", *, ax: Axes | None = None) -> Axes:
    """Chart a benchmark's performance profile: for each solver and method, the share of instances near the best.

    Args:
        result: What `bench` returned, or its folder.
        of: "seconds", the time to a proof, beside the fastest proof; or "cost", beside the least cost or known value.
            A run without a proof, or with more rejections or counted vehicles than the best, never counts.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the quantity is unknown, or the result cannot be read or is not a benchmark's.
    """
    require_choice("profile", of, _PROFILES)
    ratios = _ratios(table(as_result(result), "results", "instance", "solver", "status", "cost", "seconds"), of)
    ax = axes(ax, *_PROFILES[of], "Instances (%)")
    finite = ratios.to_numpy()[np.isfinite(ratios.to_numpy())]
    if not len(finite):
        return say(ax, "No run has a proof." if of == "seconds" else "No run has a plan.")
    start, end = (1, max(2, 1.2 * finite.max())) if of == "seconds" else (0, max(0.1, 1.1 * finite.max()))
    entries = []
    for (name, own), colour, line in zip(ratios.items(), cycle(SERIES), cycle(_LINES), strict=False):
        steps = np.unique([start, *own[np.isfinite(own)], end])
        shares = [100 * (own <= step).mean() for step in steps]
        entries.append((ax.step(steps, shares, line, where="post", color=colour, clip_on=False)[0], str(name)))
    if of == "seconds":
        ax.set_xscale("log", base=2)
        ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlim=(start, end), ylim=(0, 100))
    with_commas(ax.xaxis)
    legend(ax, entries)
    return ax


def profiles_svg(result: Result) -> str:
    """Both profiles, side by side."""
    figure = Figure((10, 4), layout="constrained")
    for of, ax in zip(_PROFILES, figure.subplots(1, len(_PROFILES)), strict=True):
        plot_profile(result, of, ax=ax)
    text = io.StringIO()
    with ONE_STYLE, matplotlib.rc_context({"svg.hashsalt": "fleetform"}):
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()


def _ratios(runs: pd.DataFrame, of: str) -> pd.DataFrame:
    """The ratios to the best, by instance and contestant. Of runs that share both, the last counts."""
    runs = runs.reindex(columns=runs.columns.union(["objective", "vehicles", "known_vehicles"]))
    # Where the method was left to fleetform, it differs by instance and is no part of the name.
    by_method = runs.duplicated(["instance", "solver"]).any()
    runs["name"] = runs["solver"] + (", " + runs["method"].fillna("default") if by_method else "")
    runs = runs.drop_duplicates(["instance", "name"], keep="last")

    def least(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.groupby(runs["instance"]).transform("min")

    if of == "seconds":
        seconds = runs["seconds"].astype(float).clip(lower=_LEAST_SECONDS).where(runs["status"] == "optimal")
        ratio = seconds / least(seconds)
    else:
        cost = runs["cost"].astype(float)
        rejected = runs["rejected"].astype(float).fillna(0).where(cost.notna())
        vehicles = runs["vehicles"].astype(float).where(runs["objective"] == "vehicles", 0)
        vehicles = vehicles.where(rejected == least(rejected))
        known_vehicles = runs["known_vehicles"].astype(float)
        cost = cost.where(vehicles == np.fmin(least(vehicles), known_vehicles))
        known = runs["known"].astype(float).where(~(vehicles < known_vehicles))
        best = np.fmin(least(cost), known)
        ratio = (100 * (cost - best) / np.abs(best)).where(cost != best, 0)
    return runs.assign(ratio=ratio).pivot_table("ratio", "instance", "name", "first", dropna=False).astype(float)
