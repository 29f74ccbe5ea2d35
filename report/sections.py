"""What the page shows of one result, by its kind."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from fleetform.dates import hours_text
from fleetform.instances.breaks import BREAK_NAME
from fleetform.report import charts, maps
from fleetform.report.data import LackingError, setting, table, time_of_day
from fleetform.report.markup import MOST_ROWS, Drawing, cards, figures, folded, section, sheet, sheets, tag
from fleetform.report.profiles import plot_profile
from fleetform.report.replay import replay_html
from fleetform.report.runs import settings_of
from fleetform.report.scene import Scene
from fleetform.solutions.captions import caption, own_unit
from fleetform.solutions.completeness import cut_short
from fleetform.solutions.display import as_html, blocks, figure_grids
from fleetform.solutions.result import Result
from fleetform.solutions.wording import explain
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
_HEADLINES = {
    "simulation": ("requests", "service_rate", "vehicle_km", "mean_wait", "mean_delay", "mean_occupancy", "late", "mu"),
    "solve": ("requests", "served", "vehicles_used", "vehicle_km", "mean_wait", "mean_delay"),
    "stations": ("count", "covered_share", "mean_time", "max_time"),
}
_MOST_STOPS = 40
_VERBS = {"pickup": "picks up", "dropoff": "drops"}


def of_result(result: Result, replay_bytes: int) -> str:
    kind = result.summary["kind"]
    if kind == "bench":
        profiles = [Drawing(partial(plot_profile, result, of)) for of in ("seconds", "cost")]
        return sheets(blocks(result.summary)) + section("Performance profiles", figures(profiles))
    body = _routing(result, replay_bytes) if kind in ("solve", "simulation") else ""
    if kind == "stations":
        drawings = [Drawing(partial(maps.plot_coverage, result), "map"), _histogram(result, "reach")]
        body = section("Coverage", figures(drawings)) if "coverage" in result.tables else ""
    listed = [name for name in result.tables if kind not in _HEADLINES or name == "stations"]
    unit = own_unit(result.summary)
    settings = settings_of(result).items()
    rows = [(str(caption(key, unit)), caption(key).text(value)) for key, value in settings if value is not None]
    return "".join(
        [
            cards(result.summary, _HEADLINES.get(kind, ("vehicles", "cost", "moved", "shortfall"))),
            *(tag("p", f"{file}: {cause}", "verdict") for file, cause in cut_short(result.summary, result.tables)),
            verdicts({"": result}),
            body,
            section("All figures", as_html(figure_grids(result.summary))),
            *(folded(f"{name}.csv", _frame(result.tables[name], name), opened=not body) for name in listed),
            folded("Settings", sheet(Grid((), rows))),
        ]
    )


def verdicts(results: Mapping[str, Result]) -> str:
    """What is true of several results is said once."""
    names: dict[tuple[str, bool], list[str]] = {}
    for name, result in results.items():
        words = " ".join(explain(result.summary))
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


def _routing(result: Result, replay_bytes: int) -> str:
    simulated = result.summary["kind"] == "simulation"
    roads: list[Drawing] = []
    try:
        scene = Scene(result)
        html, notes = replay_html(scene, replay_bytes)
        replay = "".join(tag("p", note, "verdict") for note in notes) + html + sheets([_replay_note(result)])
        roads = [Drawing(partial(maps.plot_density, result) if simulated else partial(maps.draw_routes, scene), "map")]
    except LackingError as error:
        replay = sheets([str(error)])
    riders = [_histogram(result, "wait"), _histogram(result, "delay"), Drawing(partial(charts.plot_rejections, result))]
    people = section("Riders", figures(riders), folded("Rejected requests", _unless_lacking(_rejected, result)))
    if not simulated:
        routes = folded("Each vehicle's stops", _unless_lacking(_stops, result), opened=not roads)
        return section("Routes", figures(roads), routes) + section("Replay", replay) + people
    fleet = [Drawing(partial(charts.plot_states, result)), _histogram(result, "occupancy")]
    batches = [Drawing(partial(plot, result)) for plot in (charts.plot_batch_times, charts.plot_batch_gaps)]
    return "".join(
        [
            section("Replay", replay),
            people,
            section("Fleet and roads", figures([*fleet, _histogram(result, "density"), *roads])),
            section("Computing", figures(batches)) if result.summary.get("batches") else "",
        ]
    )


def _replay_note(result: Result) -> str:
    note = "Drag to move and scroll to zoom. Point at a vehicle or a rider for its id; click a vehicle for its path."
    if unit := own_unit(result.summary):
        note += f" The clock's seconds stand for the file's {unit}."
    if setting(result, "traffic"):
        return f"{note} The time that a drive lost in queues is spread over all its links."
    if "legs" not in result.tables:
        return f"{note} Vehicles are shown leaving just in time for their stops."
    return note


def _unless_lacking(make: Callable[[Result], str], result: Result) -> str:
    try:
        return make(result)
    except LackingError as error:
        return sheets([str(error)])


def _rejected(result: Result) -> str:
    requests = table(result, "requests", "reason")
    rejected = requests[requests["reason"].notna()]
    return _frame(rejected[[name for name in ("request", "reason", "time") if name in rejected]], "requests", 2)


def _when(result: Result, time: float) -> str:
    return f"{time:,.2f}" if own_unit(result.summary) else hours_text(time_of_day(result, time))


def _call(request: Any, action: str, node: Any) -> str:
    if action == BREAK_NAME:
        return "break on the way" if pd.isna(node) else f"break at {node}"
    return f"{_VERBS.get(action, action)} {request} at {node}"


def _stops(result: Result) -> str:
    vehicles = table(result, "stops").dropna(subset=["vehicle", "action", "time"]).groupby("vehicle", sort=False)
    rows = []
    for vehicle, stops in islice(vehicles, MOST_ROWS):
        calls = [
            f"{_when(result, time)} {_call(request, action, node)}"
            for request, action, node, time in stops[["request", "action", "node", "time"]][:_MOST_STOPS].values
        ]
        if len(stops) > len(calls):
            calls.append(f"and {len(stops) - len(calls):,} more")
        rows.append((str(vehicle), " → ".join(calls)))
    return sheet(Grid(["Vehicle", "Time, request and node of each stop"], rows, 2), len(vehicles), "stops.csv")


def _frame(frame: pd.DataFrame, name: str, words: int = 1) -> str:
    def cell(value: object) -> str:
        return caption("").text(value) if isinstance(value, float | bool | None) else str(value)

    rows = [list(map(cell, row)) for row in frame[:MOST_ROWS].astype(object).itertuples(index=False)]
    return sheet(Grid([str(caption(column)) for column in frame.columns], rows, words), len(frame), f"{name}.csv")
