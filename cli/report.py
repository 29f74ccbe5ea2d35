"""The command that makes a page of results."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fleetform.cli.options import AsJson, Force, option
from fleetform.cli.output import say


def report(
    results: Annotated[list[Path], Argument(metavar="RESULT...", help="Folders that --out wrote.")],
    *,
    out: Path = option("The page to write.", default=Path("report.html")),
    title: str | None = option("The page's heading."),
    force: bool = option("Replace the page if it exists.", "--force", default=False),
    as_json: bool = option("Print the page's path and size as JSON.", "--json", default=False),
) -> None:
    """Make one HTML page of results, with maps, charts and a replay. It needs no network or server.

    Several results, a study or a sweep are shown side by side.

    Example: fleetform report run --out run.html
    """
    from fleetform.report import write_report

    size = write_report(results, out, title=title, force=force).stat().st_size
    written = {"format": 1, "report": str(out), "bytes": size}
    say(json.dumps(written, indent=2) if as_json else f"Wrote {out} ({size / 1e3:,.0f} kB). Open it in a browser.")


def manifest(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder of a solve or a simulation.")],
    *,
    out: Annotated[Path, Option(help="The file to write: .csv, .xlsx, .html or .geojson.")],
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a sheet for each driver: the stops in order, with clock times, names and addresses.

    A .csv is one table, an .xlsx has a sheet for each vehicle, and an .html prints a page for each. A .geojson has the
    routes and stops for a map.

    Example: fleetform manifest plan --out sheets.html
    """
    from fleetform.report import write_manifest

    size = write_manifest(result, out, force=force).stat().st_size
    say(json.dumps({"format": 1, "manifest": str(out), "bytes": size}, indent=2) if as_json else f"Wrote {out}.")
