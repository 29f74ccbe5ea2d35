"""The manifest as an Excel workbook, with a sheet for each vehicle."""

import io
import re
from typing import Any

from fleetform.reading.text import library
from fleetform.report.manifest.calls import Calls
from fleetform.report.manifest.sheets import not_served, notes_of, sheets_of
from fleetform.text_grid import Grid

# Excel's own limits.
_LONGEST_NAME, _LONGEST_CELL = 31, 32_767
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\x00-\x1f]")
_NOT_IN_CELLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 45


def as_workbook(calls: Calls) -> bytes:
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
