"""The drivers' sheets: each vehicle's stops in order, as CSV, xlsx, a page to print, or GeoJSON."""

import io
import json
import re
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.file_guard import guarding_files
from fleetform.reading.text import library
from fleetform.report.data import Given, as_result, vehicle_name
from fleetform.report.manifest.calls import NOT_SERVED, Calls
from fleetform.report.manifest.sheets import Sheet, not_served, notes_of, sheets_of
from fleetform.report.markup import assets, document, tag
from fleetform.report.scene import Scene
from fleetform.solutions.completeness import cut_short
from fleetform.solutions.result import as_json_types
from fleetform.text_grid import Grid
from fleetform.writing import PathLike, require_writable, write_folder

# Excel's own limits.
_LONGEST_NAME, _LONGEST_CELL = 31, 32_767
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\x00-\x1f]")
_NOT_IN_CELLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 45
_KEPT_WHOLE = ("No.", "Date", "Arrive", "Time", "What", "Where", "Booked", "On board")


@guarding_files()
def write_manifest(result: Given, out: PathLike, *, force: bool = False) -> Path:
    """Write a sheet for each vehicle: its stops in order, with clock times, loads, breaks and the depot.

    The requests' own columns, such as a name or an address, stand beside each stop. The trips that are not
    served come last, each with its reason.

    Args:
        result: The result of a solve or a simulation, or its folder.
        out: The file to write. Its ending chooses the format: .csv is one table, .xlsx has a sheet for each vehicle,
            .html prints a page for each, and .geojson has the routes and stops for a map.
        force: Replace a file that is in the way.

    Returns:
        The path of the file.

    Raises:
        InputError: If the result cannot be read or has no routes, or `out` has another ending or is in the way.

    Example:
        >>> from fleetform import solve
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.report import write_manifest
        >>> plan = solve(generate_grid(size=4, requests=6, vehicles=3), method="insertion")
        >>> write_manifest(plan, "sheets.html").name
        'sheets.html'
    """
    path = Path(out)
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: a manifest's name must end in .csv, .xlsx, .html or .geojson.")
    require_writable(path.parent, [path.name], force)
    result = as_result(result)
    for file, cause in cut_short(result.summary, result.tables):
        raise InputError(f"{file}: {cause} Sheets made of it would miss stops.")
    write_folder(path.parent, {path.name: write(Calls(result))}, force)
    return path


def _as_workbook(calls: Calls) -> bytes:
    openpyxl = library("An .xlsx file", "openpyxl", "xlsx")
    book = openpyxl.Workbook()
    book.remove(book.active)
    notes = notes_of(calls)
    pages = [
        (sheet.vehicle, " ".join([f"{sheet.vehicle}: {sheet.about}.", *notes]), sheet.grid)
        for sheet in sheets_of(calls, calls.as_table())
    ]
    if (left_out := not_served(calls)).rows or not pages:
        pages.append(("Not served", "Not served", left_out))
    taken: set[str] = set()
    for name, about, grid in pages:
        _fill(openpyxl, book.create_sheet(_distinct(name, taken)), about, grid)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _distinct(name: str, taken: set[str]) -> str:
    stem = _NOT_IN_NAMES.sub("_", name)[:_LONGEST_NAME] or "_"
    name, number = stem, 1
    while name.lower() in taken:
        number += 1
        name = f"{stem[: _LONGEST_NAME - len(str(number)) - 3]} ({number})"
    taken.add(name.lower())
    return name


def _fill(openpyxl: Any, page: Any, about: str, grid: Grid) -> None:
    bold = openpyxl.styles.Font(bold=True)
    for line, row in enumerate([grid.header, *grid.rows], 1):
        for column, text in enumerate(row, 1):
            if text:
                cell = page.cell(line, column, _NOT_IN_CELLS.sub("\ufffd", text)[:_LONGEST_CELL])
                # Text stays text: no formula is run, and no leading zero is lost.
                cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
                if line == 1:
                    cell.font = bold
    for column, texts in enumerate(zip(grid.header, *grid.rows, strict=True), 1):
        width = min(_WIDEST_COLUMN, max(map(len, texts)) + 2)
        page.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
    page.freeze_panes = "A2"
    page.print_title_rows = "1:1"
    # In a page's header, "&" begins a code.
    page.oddHeader.left.text = _NOT_IN_CELLS.sub("", about)[:120].replace("&", "&&")
    page.page_setup.orientation = "landscape"
    page.page_setup.fitToHeight = 0
    page.sheet_properties.pageSetUpPr = openpyxl.worksheet.properties.PageSetupProperties(fitToPage=True)


def _as_page(calls: Calls) -> str:
    notes = "".join(tag("p", note) for note in notes_of(calls))
    sheets = list(sheets_of(calls, calls.as_table()))
    links = [f'<a href="#sheet-{number}">{escape(sheet.vehicle)}</a>' for number, sheet in enumerate(sheets)]
    sections = [_section(number, sheet, notes) for number, sheet in enumerate(sheets)]
    if (left_out := not_served(calls)).rows:
        links.append(f'<a href="#not-served">Not served ({len(left_out.rows):,})</a>')
        sections.append(f'<section id="not-served">{tag("h1", "Not served")}{left_out.html()}</section>')
    body = f"<nav>{''.join(links)}</nav>{''.join(sections)}" if sections else tag("p", "No vehicle has a stop.")
    return document("Drivers' sheets", assets("manifest.css"), body)


def _section(number: int, sheet: Sheet, notes: str) -> str:
    header = sheet.grid.header
    classes = ["whole" if title in _KEPT_WHOLE else "" for title in header]
    rows = "".join(
        f'<tr class="{escape(action)}">{"".join(map(tag, ["td"] * len(row), row, classes))}<td class="done"></td></tr>'
        for action, row in zip(sheet.actions, sheet.grid.rows, strict=True)
    )
    # The head of a table is printed again on each page, so a loose page still names its vehicle.
    heading = tag("h1", vehicle_name(sheet.vehicle)) + tag("span", sheet.about)
    name = f'<tr class="name"><th colspan="{len(header) + 1}">{heading}</th></tr>'
    titles = "".join(tag("th", title) for title in (*header, "Done"))
    note = "A pickup's time is when the rider is on board. Arrive sooner, as shown."
    key = tag("p", note) if "Arrive" in header else ""
    table = f"<table><thead>{name}<tr>{titles}</tr></thead><tbody>{rows}</tbody></table>"
    return f'<section id="sheet-{number}">{table}{key}{notes}</section>'


def _as_geojson(calls: Calls) -> str:
    """A line for each vehicle that drives, a point for each call that has a place, and each trip not served."""
    if "lon" not in calls.result.tables.get("junctions", ()):
        raise InputError("GeoJSON needs longitudes and latitudes, and this result's network has none. Write a .csv.")
    scene = Scene(calls.result)
    legs, leg, link = scene.paths
    first = np.searchsorted(legs["vehicle"][leg], np.arange(len(scene.vehicles) + 1))
    features = []
    for vehicle in np.flatnonzero(np.diff(first)).tolist():
        links = link[first[vehicle] : first[vehicle + 1]]
        line = np.concatenate(scene.roads.lines(links))
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))] if np.ptp(line, axis=0).any() else line[:2]
        km = round(float(scene.roads.links["length"][links].sum()) / 1000, 3)
        route = {"kind": "route", "vehicle": scene.vehicles.values[vehicle], "km": km}
        features.append(_feature("LineString", line.tolist(), route))
    for row in calls.as_whole_table().to_dict("records"):
        cells = {key: cell for key, cell in row.items() if not pd.isna(cell)}
        place = [cells.pop("lon"), cells.pop("lat")] if "lon" in cells else None
        if cells["action"] == NOT_SERVED:
            features.append(_feature("Point", place, {"kind": NOT_SERVED} | cells))
        elif place:
            features.append(_feature("Point", place, {"kind": "stop"} | cells))
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _feature(kind: str, coordinates: Any, properties: dict[Any, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": as_json_types(properties)}


_WRITERS: dict[str, Callable[[Calls], pd.DataFrame | str | bytes]] = {
    ".csv": Calls.as_whole_table,
    ".xlsx": _as_workbook,
    ".html": _as_page,
    ".htm": _as_page,
    ".geojson": _as_geojson,
    ".json": _as_geojson,
}
