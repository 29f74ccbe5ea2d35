"""What the page shows of one result, by its kind."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from fleetform.report import charts, demand, maps
from fleetform.report.coarse import (
    SQUARE_METRES,
    STEP_SECONDS,
    CoarseMap,
    CoarseScene,
    place_names,
    with_coarse_places,
    with_coarse_times,
    with_coarse_waits,
)
from fleetform.report.comparisons import plot_profile
from fleetform.report.data import LackingError, clock_texts, setting, table
from fleetform.report.manifest.calls import Calls
from fleetform.report.manifest.sheets import sheets_of
from fleetform.report.markup import MOST_ROWS, Drawing, cards, figures, folded, section, sheet, sheets, tag
from fleetform.report.replay import replay_html
from fleetform.report.runs import settings_of
from fleetform.report.scene import Scene, StreetMap
from fleetform.solutions.completeness import cut_short
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import TOPICS, caption, own_unit
from fleetform.solutions.text.display import as_html, blocks, figure_grids
from fleetform.solutions.text.wording import explain
from fleetform.text_grid import Grid

KINDS = {
    "simulation": "Simulation",
    "solve": "Plan",
    "stations": "Stations",
    "sweep": "Sweep",
    "bench": "Benchmark",
    "cover": "Set cover",
    "paths": "Paths",
    "rebalancing": "Rebalancing",
    "fleet": "Fleet size",
}
_MEANS = ("mean_wait", "mean_delay", "mean_walk", "mean_journey")
_HEADLINES = {
    "simulation": ("requests", "service_rate", "vehicle_km", *_MEANS, "mean_occupancy", "late", "mu", "total_cost"),
    "solve": ("requests", "served", "vehicles_used", "vehicle_km", *_MEANS, "total_cost"),
    "stations": ("count", "covered_share", "mean_time", "max_time"),
}
_OF_FLEETS = ("vehicles", "requests", "served", "vehicle_km", "mean_wait", "total_cost")
_MOST_STOPS, _MOST_OPENED = 10_000, 3
_PLACES = ["node", "end_node"]
_INCHES_A_BAR = 0.19


def of_result(result: Result, replay_bytes: int) -> str:
    kind = result.summary["kind"]
    if kind == "bench":
        profiles = [Drawing(partial(plot_profile, result, of)) for of in ("seconds", "cost")]
        return sheets(blocks(result.summary)) + section("Performance profiles", figures(profiles))
    body = _routing(result, replay_bytes) if kind in ("solve", "simulation") else ""
    if kind == "stations":
        body, result = _stations(result)
    if kind == "fleet":
        # Its vehicles start where riders do.
        without = {name: rows.drop(columns=_PLACES, errors="ignore") for name, rows in result.tables.items()}
        result = replace(result, tables=without)
    if "assumptions" in result.summary:
        body = _fleet_size(result)
    listed = [name for name in result.tables if kind not in _HEADLINES or name == "stations"]
    unit = own_unit(result.summary)
    settings = settings_of(result).items()
    rows = [(str(caption(key, unit)), caption(key).text(value)) for key, value in settings if value is not None]
    headlines = _HEADLINES.get(kind, _OF_FLEETS if kind == "fleet" else ("cost", "moved", "shortfall"))
    return "".join(
        [
            cards(result.summary, headlines),
            *(tag("p", f"{file}: {cause}", "verdict") for file, cause in cut_short(result.summary, result.tables)),
            verdicts({"": result}),
            body,
            section("All figures", as_html(figure_grids(result.summary, in_minutes=True))),
            *(folded(f"{name}.csv", _frame(result.tables[name], name), opened=not body) for name in listed),
            folded("Settings", sheet(Grid((), rows))),
        ]
    )


def verdicts(results: Mapping[str, Result]) -> str:
    """Say what is proved of each result. What is true of several is said once."""
    names: dict[tuple[str, bool], list[str]] = {}
    for name, result in results.items():
        # A fleet's assumptions and advice have sections of their own.
        left_out = {"assumptions": (), "advice": ()} if "answer" in result.summary else {}
        words = " ".join(explain({**result.summary, **left_out}))
        names.setdefault((words, _is_proved(result.summary)), []).append(name)
    paragraphs = []
    for (words, proved), own in names.items():
        if words:
            text = f"{', '.join(own)}: {words}" if any(own) else words
            paragraphs.append(tag("p", text, "verdict proved" if proved else "verdict"))
    return "".join(paragraphs)


def _is_proved(summary: Mapping[str, Any]) -> bool:
    if "message" in summary:
        return False
    batches = summary.get("batches")
    every_batch_is_optimal = bool(batches) and summary.get("batches_optimal") == batches
    return summary.get("status") == "optimal" or every_batch_is_optimal


def _histogram(result: Result, of: str) -> Drawing:
    return Drawing(partial(charts.plot_histogram, result, of))


def _has_real_places(result: Result) -> bool:
    """Whether places are real. A benchmark in a unit of its own has points on a plane, unless it has longitudes."""
    return not own_unit(result.summary) or "lon" in result.tables.get("junctions", ())


def _stations(result: Result) -> tuple[str, Result]:
    """The section on coverage, and the result as it is listed. Demand at only some nodes is that of riders."""
    if "coverage" not in result.tables:
        return "", result
    coverage = result.tables["coverage"]
    weights = coverage.get("weight", pd.Series([1]))
    is_of_riders = len(coverage) < len(result.tables.get("junctions", ())) or weights.nunique() > 1
    try:
        ends = [("coverage", "node")] if is_of_riders else []
        roads = CoarseMap(result, ends) if _has_real_places(result) else StreetMap(result)
        if isinstance(roads, CoarseMap) and (is_of_riders or not roads.are_streets):
            stations = table(result, "stations", "node")
            listed = stations.assign(node=place_names(stations, "stations", roads))
            result = Result({**result.summary, "stations": []}, {**result.tables, "stations": listed})
    except LackingError as error:
        return section("Coverage", figures([_histogram(result, "reach")]), sheets([str(error)])), result
    drawings = [Drawing(partial(maps.draw_coverage, result, roads), "map"), _histogram(result, "reach")]
    return section("Coverage", figures(drawings)), result


def _routing(result: Result, replay_bytes: int) -> str:
    simulated = result.summary["kind"] == "simulation"
    is_coarse = _has_real_places(result)
    exact_calls = cache(lambda: Calls(result))
    calls = cache(lambda: with_coarse_times(exact_calls()))
    asked = with_coarse_waits(result)
    scene = None
    routes: list[Drawing] = []
    demand_maps: list[Drawing] = []
    try:
        scene = CoarseScene(result) if is_coarse else Scene(result)
        html, notes = replay_html(scene, calls(), replay_bytes)
        replay = "".join(tag("p", note, "verdict") for note in notes) + html + sheets([_replay_note(result)])
        # A density is shown only on the links on which the scene has a vehicle.
        density = partial(maps.draw_density, result, scene.roads, scene.paths.link)
        routes = [Drawing(density if simulated else partial(maps.draw_routes, scene), "map")]
        shades = ("wait", "rejected") if result.summary.get("rejected") else ("wait",)
        demand_maps = [Drawing(partial(demand.draw_places, asked, scene.roads, of), "half") for of in shades]
        demand_maps.append(Drawing(partial(demand.draw_flows, result, scene.roads), "half"))
    except LackingError as error:
        scene = None
        replay = sheets([str(error)])
    by_hour = [Drawing(partial(draw, asked)) for draw in (demand.draw_demand_by_hour, demand.draw_waits_by_hour)]
    riders = [_histogram(result, "wait"), _histogram(result, "delay"), Drawing(partial(charts.plot_rejections, result))]
    bars = min(result.summary.get("vehicles_used") or 1, charts.MOST_BARS)
    days = [Drawing(lambda ax: charts.draw_timeline(calls(), scene, ax=ax), "wide", _INCHES_A_BAR * bars)]
    roads = scene.roads if isinstance(scene, CoarseScene) else None
    listed = _unless_lacking(lambda: _stops(exact_calls(), roads, is_coarse))
    stops = folded("Each vehicle's stops", listed, opened=not (routes or simulated))
    if simulated:
        fleet = [Drawing(partial(charts.plot_states, result))]
        fleet += [_histogram(result, "occupancy"), _histogram(result, "density")]
        vehicles = section("Fleet and roads", figures([*fleet, *days, *routes]), stops)
        plots = (charts.plot_batch_times, charts.plot_batch_gaps) if result.summary.get("batches") else ()
    else:
        vehicles = section("Routes", figures([*days, *routes]), stops)
        plots = (charts.draw_progress,) if "progress" in result.tables else ()  # type: ignore[assignment]
    return "".join(
        [
            section("Replay", replay) if simulated else vehicles,
            section("Demand", figures(by_hour), figures(demand_maps)),
            section("Riders", figures(riders), folded("Rejected requests", _unless_lacking(lambda: _rejected(result)))),
            vehicles if simulated else section("Replay", replay),
            _money(result),
            section("Computing", figures([Drawing(partial(plot, result)) for plot in plots])),
        ]
    )


def _money(result: Result) -> str:
    return section("Money", cards(result.summary, TOPICS["Money"])) if "total_cost" in result.summary else ""


def _fleet_size(result: Result) -> str:
    """The sections on a fleet's size, for a result that states its assumptions."""
    summary = result.summary
    chart = [Drawing(partial(charts.draw_fleet_sizes, result), "large")] if "curves" in result.tables else []
    assumed = section("What it assumes", f"<ul>{''.join(tag('li', line) for line in summary['assumptions'])}</ul>")
    advice = [tag("p", line) for line in summary.get("advice") or ()]
    return assumed + section("What would change it", *advice, figures(chart)) + _money(result)


def _replay_note(result: Result) -> str:
    note = "Drag to move and scroll to zoom. Point at a vehicle or a rider for its id. Click a vehicle for its stops."
    if unit := own_unit(result.summary):
        note += f" The clock's seconds stand for the file's {unit}."
    else:
        note += (
            f" To keep riders' homes private, their stops are shown in the middle of a square of {SQUARE_METRES:g} m, "
            f"and times to {STEP_SECONDS:g} s."
        )
    if setting(result, "traffic"):
        return f"{note} The time that a drive lost in queues is spread over all its links."
    if "legs" not in result.tables:
        return f"{note} Vehicles are shown leaving just in time for their stops."
    return note


def _unless_lacking(make: Callable[[], str]) -> str:
    try:
        return make()
    except LackingError as error:
        return sheets([str(error)])


def _rejected(result: Result) -> str:
    requests = table(result, "requests", "reason", "time")
    rejected = requests.loc[requests["reason"].notna(), ["request", "reason", "time"]]
    return _frame(rejected.assign(time=np.array(clock_texts(result, rejected["time"]), dtype=object)), "requests", 2)


def _stops(calls: Calls, roads: CoarseMap | None, is_coarse: bool) -> str:
    """List each vehicle's stops, all or none. The user's own columns may be personal, so only a manifest has those."""
    used = np.unique(calls.rows["vehicle"])
    ends = np.searchsorted(calls.rows["vehicle"], used, side="right")
    shown = min(MOST_ROWS, len(used), max(1, int(np.searchsorted(ends, _MOST_STOPS, side="right"))))
    calls = calls.with_rows(calls.rows[: ends[:shown].max(initial=0)])
    rows = with_coarse_places(calls.as_table(), roads) if is_coarse else calls.as_table()
    parts = [
        folded(f"{own.vehicle}: {own.about}", sheet(own.grid), opened=shown <= _MOST_OPENED)
        for own in sheets_of(calls, rows)
    ]
    if shown < len(used):
        note = f"These are the first {shown:,} of {len(used):,} vehicles. The replay and `fleetform manifest` have all."
        parts.append(tag("p", note, "note"))
    return "".join(parts)


def _frame(frame: pd.DataFrame, name: str, words: int = 1) -> str:
    def cell(value: object) -> str:
        return caption("").text(value) if isinstance(value, float | bool | None) else str(value)

    rows = [list(map(cell, row)) for row in frame[:MOST_ROWS].astype(object).itertuples(index=False)]
    return sheet(Grid([str(caption(column)) for column in frame.columns], rows, words), len(frame), f"{name}.csv")
