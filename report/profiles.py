"""Performance profiles of a benchmark (Dolan and Moré 2002)."""

import io
from itertools import cycle

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fleetform.errors import require_choice
from fleetform.report.data import Given, as_result, table
from fleetform.report.style import ONE_STYLE, SERIES, axes, legend, say, with_commas
from fleetform.solutions.result import Result

# By what is compared: the title, and the axis.
_WORDS = {
    "seconds": ("Time to a proof", "Within so many times the fastest"),
    "cost": ("Cost of the plan", "Within so much of the best cost (%)"),
}
_LINES = ("-", "--", ":", "-.")
# Shorter times count as this one, since they are mostly noise.
_LEAST_SECONDS = 0.01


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
    require_choice("profile", of, _WORDS)
    ratios = _ratios(table(as_result(result), "results", "instance", "solver", "status", "cost", "seconds"), of)
    ax = axes(ax, *_WORDS[of], "Instances (%)")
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
    for of, ax in zip(_WORDS, figure.subplots(1, len(_WORDS)), strict=True):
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
