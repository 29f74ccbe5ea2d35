"""Maps of one result, in the network's own coordinates."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fleetform.dates import hours_text
from fleetform.errors import InputError, require_number
from fleetform.jit import Floats, Ints
from fleetform.report import style
from fleetform.report.data import Given, as_result, setting, table, time_of_day, vehicle_name
from fleetform.report.scene import Scene, StreetMap
from fleetform.report.style import FULLEST, LOADS, MOST_VECTOR_MARKS, axes, legend, with_commas
from fleetform.routing.schedule import SLACK
from fleetform.simulate.measures.metrics import CONGESTED, HEAVILY_LOADED
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import own_unit

Entry = tuple[Any, str]

_UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center", "fontsize": "x-small"}


def plot_routes(result: Given, vehicles: Iterable[Hashable] | None = None, *, ax: Axes | None = None) -> Axes:
    """Map the paths and stops of some vehicles. Up to eight have a colour each; more are coloured by load.

    Args:
        result: The result of a solve or a simulation, or its folder.
        vehicles: The ids of the vehicles to draw; by default all that drive or stop.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the result cannot be read or has no routes or no coordinates, or a vehicle is unknown.
    """
    return draw_routes(Scene(as_result(result)), vehicles, ax=ax)


def draw_routes(scene: Scene, vehicles: Iterable[Hashable] | None = None, *, ax: Axes | None = None) -> Axes:
    legs, leg, link = scene.paths
    chosen = np.union1d(legs["vehicle"], scene.stops["vehicle"])
    if vehicles is not None:
        found = {vehicle: scene.vehicles.find(vehicle) for vehicle in vehicles}
        if unknown := [vehicle for vehicle, position in found.items() if position < 0]:
            raise InputError(f'"{unknown[0]}" is not a vehicle of this result.')
        chosen = np.array(list(found.values()), dtype=np.int64)
    ax = base_map(ax, scene.roads, "Routes")
    mine = np.isin(legs["vehicle"], chosen)
    if len(chosen) <= len(style.SERIES):
        width = 1.8
        classes = legs["vehicle"]
        looks = {v: (vehicle_name(scene.vehicles.values[v]), c) for v, c in zip(chosen, style.SERIES, strict=False)}
    else:
        width = 1.1
        classes = np.minimum(scene.loads.at(legs["vehicle"], (legs["start"] + legs["end"]) / 2), FULLEST)
        looks = dict(enumerate(LOADS.items()))
    entries: list[Entry] = []
    for code, (text, colour) in looks.items():
        if len(links := np.unique(link[(mine & (classes == code))[leg]])):
            entries.append((_lines(ax, scene.roads.lines(links), color=colour, linewidth=width), text))
    stops = scene.stops[scene.stops["vehicle"].isin(chosen)]
    places = scene.roads.places
    small = {"s": 20 if len(stops) < 200 else 7 if len(stops) < 2000 else 1, "edgecolor": style.INK, "linewidth": 0.5}
    entries += _marks(ax, places[stops["node"][stops["change"] > 0]], "Pickup", marker="^", color=style.INK, **small)
    entries += _marks(ax, places[stops["node"][stops["change"] < 0]], "Drop-off", marker="v", color="white", **small)
    legend(ax, entries, 4)
    return ax


def plot_fleet(result: Given, time: float, *, ax: Axes | None = None) -> Axes:
    """Map one moment of the replay: the vehicles by their load, the waiting riders and the stations.

    Args:
        result, ax: As for `plot_routes`.
        time: The moment, in seconds on the instance's clock.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the result cannot be read or has no routes or no coordinates, or the time is negative.
    """
    require_number("time", time)
    result = as_result(result)
    scene = Scene(result)
    ax = base_map(ax, scene.roads, f"The fleet at {hours_text(time_of_day(result, time))}")
    places, driving = scene.vehicles_at(time)
    start, end = scene.shifts
    riders = scene.riders
    loads = np.minimum(scene.loads.at(np.arange(len(places)), time), FULLEST)
    on_duty = (start <= time) & (time <= end)
    parked = (loads == 0) & ~driving
    size = 22 if len(places) < 1000 else 4
    entries = _marks(ax, places[on_duty & parked], "Standing, empty", color=style.GREY, s=size, linewidth=0)
    for load, (text, colour) in enumerate(LOADS.items()):
        entries += _marks(ax, places[on_duty & ~parked & (loads == load)], text, color=colour, s=size, linewidth=0)
    waiting = riders.node[(riders.vehicle >= 0) & (riders.since <= time) & (time < riders.until)]
    entries += _marks(ax, scene.roads.places[waiting], "Waiting", marker="^", color=style.PINK, s=size, linewidth=0)
    legend(ax, entries + _stations(ax, scene.roads), 4)
    return ax


def plot_density(result: Given, *, ax: Axes | None = None) -> Axes:
    """Map a simulation's vehicles a metre on each edge. Of a street's two directions, the denser lies on top.

    Args:
        result, ax: As for `plot_states`.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the result cannot be read, is not a simulation's, or has no coordinates.
    """
    result = as_result(result)
    table(result, "links", "density")
    return draw_density(result, StreetMap(result), ax=ax)


def draw_density(result: Result, roads: StreetMap, links: Ints | None = None, *, ax: Axes | None = None) -> Axes:
    """Map the density, of all links or only of these."""
    density = np.nan_to_num(table(result, "links", "density")["density"].to_numpy())
    if links is not None:
        density *= np.isin(np.arange(len(density)), links)
    ax = base_map(ax, roads, "Density on the links")
    used = np.argsort(density)[np.count_nonzero(density <= 0) :]
    if len(used):
        # A few very short links would otherwise take the whole scale.
        top = float(np.quantile(density[used], 0.99))
        width = (0.6 + 2 * np.minimum(density[used] / top, 1)) * (2.5 if roads.own_links < 500 else 1)
        lines = _lines(
            ax, roads.lines(used), array=density[used], cmap="viridis_r", norm=Normalize(0, top), linewidth=width
        )
        bar = colour_bar(ax, lines, "Density (vehicles/m)", density.max() > top)
        for limit, text in ((HEAVILY_LOADED, "heavy"), (CONGESTED, "congested")):
            if limit < top:
                bar.ax.axhline(limit, color="white")
                bar.ax.text(-0.2, limit / top, text, transform=bar.ax.transAxes, **_UPRIGHT)
    return ax


def plot_coverage(result: Given, *, ax: Axes | None = None) -> Axes:
    """Map the stations chosen, and each node's seconds from the nearest.

    Args:
        result: A result of `fleetform.solving.locate_stations`, or its folder.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes drawn on.

    Raises:
        InputError: If the result cannot be read, is not a choice of stations, or has no coordinates.
    """
    result = as_result(result)
    table(result, "coverage", "time")
    return draw_coverage(result, StreetMap(result), ax=ax)


def draw_coverage(result: Result, roads: StreetMap, *, ax: Axes | None = None) -> Axes:
    nodes = table(result, "coverage", "time")
    ax = base_map(ax, roads, "Coverage")
    radius = setting(result, "radius")
    places = roads.places[roads.nodes(nodes, "coverage", "node")]
    times = nodes["time"].to_numpy()
    reached = times <= (np.inf if radius is None else radius + SLACK)
    size = float(np.clip(20_000 / len(roads.places), 2, 40))
    top = radius or times[reached].max(initial=1)
    if reached.any():
        dots = _dots(
            ax, places[reached], c=times[reached], cmap="viridis_r", norm=Normalize(0, top), s=size, linewidth=0
        )
        colour_bar(ax, dots, f"Time from the nearest station ({own_unit(result.summary) or 's'})", False)
    missed = _marks(ax, places[~reached], "Out of reach", marker="x", color=style.RED, s=max(size, 8), linewidth=0.8)
    legend(ax, _stations(ax, roads) + missed)
    return ax


def base_map(ax: Axes | None, roads: StreetMap, title: str) -> Axes:
    ax = axes(ax, title, *(("Longitude (°)", "Latitude (°)") if roads.spherical else ("x (m)", "y (m)")))
    if roads.are_streets:
        _lines(ax, roads.lines(slice(roads.own_links)), color=style.ROAD, linewidth=0.6)
    ax.update_datalim(roads.places)
    ax.set_aspect(roads.aspect, "datalim")
    ax.autoscale_view()
    for side in (ax.xaxis, ax.yaxis):
        side.set_major_locator(MaxNLocator(5))
    with_commas(ax.xaxis, ax.yaxis)
    return ax


def _lines(ax: Axes, segments: Sequence[Floats], **look: Any) -> Any:
    lines = LineCollection(segments, rasterized=len(segments) > MOST_VECTOR_MARKS / 5, capstyle="round", **look)
    return ax.add_collection(lines, autolim=False)


def _dots(ax: Axes, places: Floats, **look: Any) -> Any:
    return ax.scatter(*places.T, rasterized=len(places) > MOST_VECTOR_MARKS, zorder=3, **look)


def _marks(ax: Axes, places: Floats, text: str, **look: Any) -> list[Entry]:
    """Draw marks at these places, and give the legend's entry if there are any."""
    if not len(places):
        return []
    _dots(ax, places, **look)
    edge = look.get("edgecolor", look["color"])
    return [(Line2D([], [], linestyle="", marker=look.get("marker", "o"), color=look["color"], mec=edge), text)]


def _stations(ax: Axes, roads: StreetMap) -> list[Entry]:
    look = {"marker": "s", "color": "white", "edgecolor": style.INK, "s": 22 if len(roads.stations) < 150 else 8}
    return _marks(ax, roads.places[roads.stations], "Station", **look)


def colour_bar(ax: Axes, shaded: Any, text: str, exceeded: bool) -> Any:
    return ax.figure.colorbar(shaded, ax=ax, label=text, shrink=0.7, extend="max" if exceeded else "neither")
