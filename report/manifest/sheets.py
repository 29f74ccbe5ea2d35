"""The manifest as a driver reads it: a sheet for each vehicle, in words, with the columns that matter at the wheel."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fleetform.instances.breaks import BREAK_NAME
from fleetform.instances.extras import LOAD
from fleetform.report.data import setting
from fleetform.report.manifest.calls import DROPOFF, END, ON_BOARD, PICKUP, START, Calls, cell_text, without_end
from fleetform.text_grid import Grid

DOING = {START: "Leave depot", PICKUP: "Pick up", DROPOFF: "Drop off", BREAK_NAME: "Break", END: "Back at depot"}
_ABOUT_PLACES = ("address", "stop", "place", "location", "street")


class Sheet(NamedTuple):
    vehicle: str
    about: str  # a line under its heading
    grid: Grid
    actions: list[str]  # of each row


def sheets_of(calls: Calls, table: pd.DataFrame) -> Iterator[Sheet]:
    """Each vehicle's sheet, from the calls `as_table`. No sheet has a column that would be empty."""
    columns = _columns(calls, table)
    for _, rows in table.groupby(calls.rows["vehicle"]).indices.items():
        own = [(title, [cells[row] for row in rows]) for title, cells in columns]
        own = [(title, cells) for title, cells in own if any(cells)]
        grid = Grid([title for title, _ in own], list(zip(*(cells for _, cells in own), strict=True)), len(own))
        part = table.iloc[rows]
        yield Sheet(cell_text(part["vehicle"].iloc[0]), _about(part), grid, part["action"].tolist())


def notes_of(calls: Calls) -> list[str]:
    """What holds for every sheet."""
    notes = []
    if setting(calls.result, "straight_line"):
        notes.append("The times are estimates, made without roads.")
    if calls.result.summary["kind"] == "simulation":
        notes.append("These are the routes of a simulation.")
    if message := calls.result.summary.get("message"):
        notes.append(str(message))
    return notes


def not_served(calls: Calls) -> Grid:
    rows = calls.not_served()
    titles = {"request": "Request", "line": "Line", **{title: _heading(title) for title in calls.own}}
    if "date" in rows and rows["date"].nunique() > 1:
        titles["date"] = "Date"
    titles |= {"booked": "Booked", "reason": "Reason"}
    shown = [name for name in titles if name in rows and (rows.empty or rows[name].notna().any())]
    cells = [list(map(cell_text, row)) for row in rows[shown].astype(object).to_numpy()]
    return Grid([titles[name] for name in shown], cells, len(shown))


def _heading(title: str) -> str:
    return title[:1].upper() + title[1:]


def _about(rows: pd.DataFrame) -> str:
    pickups = rows[rows["action"] == PICKUP]
    times = rows["time"].dropna()
    dates = " to ".join(dict.fromkeys(rows["date"].dropna().iloc[[0, -1]])) if "date" in rows else ""
    trips, people = len(pickups), int(pickups.get("people", pickups["passengers"]).sum())
    counts = f"{trips:,} pickup{'s' * (trips != 1)}, {people:,} {'person' if people == 1 else 'people'}"
    return ", ".join(filter(None, [dates, f"{times.iloc[0]} to {times.iloc[-1]}", counts]))


def _columns(calls: Calls, table: pd.DataFrame) -> list[tuple[str, list[str]]]:
    def texts(name: str) -> list[str]:
        return list(map(cell_text, table[name].astype(object))) if name in table else [""] * len(table)

    doing = [
        DOING.get(action, action) + (f" until {until}" if until else "")
        for action, until in zip(table["action"], texts("until"), strict=True)
    ]
    # The user's columns for the two ends of a trip become one.
    own: dict[str, tuple[str, list[str]]] = {}
    for title in calls.own:
        shown = without_end(title) if calls.end_of(title) else title
        key = f"end {shown.lower()}" if calls.end_of(title) else title
        before = own.get(key, ("", [""] * len(table)))[1]
        own[key] = (_heading(shown), [one or other for one, other in zip(before, texts(title), strict=True)])
    names_places = any(word in title.lower() for title, _ in own.values() for word in _ABOUT_PLACES)
    has_dates = "date" in table and table["date"].nunique() > 1
    loads = [column.removeprefix(LOAD) for column in calls.load_columns]
    return [
        ("No.", texts("stop")),
        ("Date", texts("date") if has_dates else [""] * len(table)),
        ("Arrive", texts("arrive")),
        ("Time", texts("time")),
        ("What", doing),
        ("Request", texts("request")),
        *own.values(),
        ("Where", [""] * len(table) if names_places else _places(table)),
        ("Booked", texts("booked")),
        ("Walk", [f"{math.ceil(float(text) / 60)} min" if text else "" for text in texts("walk")]),
        ("People", texts("people" if "people" in table else "passengers")),
        *((kind.capitalize(), ["" if text == "0" else text for text in texts(LOAD + kind)]) for kind in loads),
        ("On board", _on_board(table, loads)),
    ]


def _places(table: pd.DataFrame) -> list[str]:
    """Latitude and longitude, as a phone's map takes them; or else the node."""
    if "lat" in table:
        spots = zip(table["lat"], table["lon"], strict=True)
        return ["on the way" if pd.isna(lat) else f"{lat:.5f}, {lon:.5f}" for lat, lon in spots]
    return [cell_text(node) or "on the way" for node in table["node"]]


def _on_board(table: pd.DataFrame, kinds: list[str]) -> list[str]:
    def text(people: Any, *amounts: Any) -> str:
        others = ", ".join(f"{amount} {kind}" for kind, amount in zip(kinds, amounts, strict=True) if amount)
        return f"{people} ({others})" if others else str(people)

    return [text(*row) for row in table[[ON_BOARD, *(f"{ON_BOARD}_{kind}" for kind in kinds)]].to_numpy().tolist()]
