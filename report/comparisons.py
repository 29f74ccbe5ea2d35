"""Charts of several results, a sweep or a study."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fleetform.errors import InputError, require_choice
from fleetform.jit import Floats
from fleetform.report.data import LackingError
from fleetform.report.runs import Row, Runs, Several, is_number, named, values, words
from fleetform.report.style import MARKERS, SERIES, axes, legend, with_commas
from fleetform.simulate.sweeps.file import MAIN
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import caption

_MOST_NAMED_POINTS = 12
_LONGEST_TICK = 14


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
    for (name, own), look in zip(groups.items(), _looks(), strict=False):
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
    shares = _shares_served(own)
    if not shares or np.ptp(_shares_served(rows)) < 0.005:
        return ""
    ends = dict.fromkeys(caption("service_rate").text(share) for share in (min(shares), max(shares)))
    return f" ({' to '.join(ends)}% served)"


def _shares_served(rows: Sequence[Row]) -> list[float]:
    return [row["served"] / row["requests"] for row in rows if row.get("requests")]


def plot_sensitivity(
    results: Several, setting: str, figure: str = "vehicle_km", *, part: str | None = None, ax: Axes | None = None
) -> Axes:
    """Chart a metric against a setting, with a curve for each scenario and each value of the other settings.

    Bars are 95% confidence intervals over the seeds. A scenario that does not vary the setting is a dashed line. Where
    there would be over eight curves, other settings are held at their middle values, which the title names.

    Args:
        results: A sweep's result; or several other results, in a list or in a mapping by name. Each may be a folder.
        setting: The setting on the horizontal axis, such as "capacity" or "max_wait". It must vary between the runs.
        figure: The metric on the vertical axis, by its key in the summary, such as "service_rate".
        part: Of a sweep, the part to draw; by default the first in which the setting varies.
        ax: The axes to draw on; by default those of a new figure.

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
    for (text, own), look in zip(curves.items(), _looks(), strict=False):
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


def _looks() -> Any:
    """Colours and markers for series: seven markers to eight colours, so that no pair comes twice for long."""
    return ({"color": c, "marker": m, "elinewidth": 1} for c, m in zip(cycle(SERIES), cycle(MARKERS), strict=False))


def _finished(ax: Axes, entries: Sequence[tuple[Any, str]], inches_below: float = 0.5) -> Axes:
    ax.grid(color="#eceef1")
    with_commas(ax.xaxis, ax.yaxis)
    longest = max((len(text) for _, text in entries), default=0)
    columns = 3 if longest < 14 else 2 if longest < 28 else 1
    legend(ax, [(handle, text) for handle, text in entries if text], columns, inches_below)
    return ax
