"""The manifest as a page to print. Each vehicle begins a new sheet of paper."""

from html import escape

from fleetform.report.data import vehicle_name
from fleetform.report.manifest.calls import Calls
from fleetform.report.manifest.sheets import Sheet, not_served, notes_of, sheets_of
from fleetform.report.markup import assets, document, tag

_KEPT_WHOLE = ("No.", "Date", "Arrive", "Time", "What", "Where", "Booked", "On board")


def as_page(calls: Calls) -> str:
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
