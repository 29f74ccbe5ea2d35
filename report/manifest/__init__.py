"""The drivers' sheets: each vehicle's stops in order, as CSV, xlsx, a page to print, or GeoJSON."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from fleetform.errors import InputError
from fleetform.file_guard import guarding_files
from fleetform.report.data import Given, as_result
from fleetform.report.manifest.calls import Calls
from fleetform.report.manifest.geojson import as_geojson
from fleetform.report.manifest.printed import as_page
from fleetform.report.manifest.workbook import as_workbook
from fleetform.solutions.completeness import cut_short
from fleetform.writing import PathLike, require_writable, write_folder

_WRITERS: dict[str, Callable[[Calls], pd.DataFrame | str | bytes]] = {
    ".csv": Calls.as_whole_table,
    ".xlsx": as_workbook,
    ".html": as_page,
    ".htm": as_page,
    ".geojson": as_geojson,
    ".json": as_geojson,
}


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
