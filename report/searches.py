"""Charts of how an answer was found: a solve's cost and bound over time, and the service of fleets of each size."""

from typing import Any

from matplotlib.axes import Axes

from fleetform.report import style
from fleetform.report.data import setting, table
from fleetform.report.style import axes, legend, with_commas
from fleetform.solutions.result import Result


def draw_progress(result: Result, *, ax: Axes | None = None) -> Axes:
    rows = table(result, "progress", "seconds", "served", "cost", "bound")
    is_long = rows["seconds"].max() > 300
    times = rows["seconds"] / (60 if is_long else 1)
    ax = axes(ax, "Best cost and bound", f"Computing time ({'min' if is_long else 's'})", "Cost")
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
    return ax


def draw_fleet_sizes(result: Result, *, ax: Axes | None = None) -> Axes:
    rows = table(result, "curves", "vehicles", "service_rate", "rebalance")
    ax = axes(ax, "Requests served on demand, by the size of the fleet", "Vehicles", "Served (%)")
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
    return ax
