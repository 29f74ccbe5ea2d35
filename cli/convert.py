"""The command that makes an instance of other tools' files."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fleetform
from fleetform.cli.options import AsJson, Force, Keywords, LargestComponent, Seed, option, override_group
from fleetform.cli.output import say
from fleetform.errors import InputError
from fleetform.file_guard import note_input


def _choice_group(
    speed: float | None = option("straight-line: km/h (25)."),
    circuity: float | None = option("straight-line: a drive's length over the straight line's (1.3)."),
    zones: Path | None = option("The areas of the trips' zones, as a shapefile or GeoJSON."),
    stops: Path | None = option("A table or file of stops, which trips name or walk to."),
    max_walk: float | None = option("The most metres from a trip's end to a stop."),
    walk_speed: float | None = option("To and from the stops, in km/h (5)."),
    crs: str | None = option("The coordinate system of x and y, such as EPSG:28992."),
    column: list[str] | None = option(
        "A column of the trips or fleet, by title or number. Repeatable.", metavar="ROLE=TITLE"
    ),
    max_snap: float | None = option("The most metres from a trip's end to a road (100)."),
    start: str | None = option("Keep trips from these seconds, clock time or date-time.", "--from"),
    end: str | None = option("Keep trips before this.", "--to"),
    sample: float | None = option("Keep about this share of the trips, from 0 to 1."),
    requests: int | None = option("Keep, or draw, this many trips."),
    seed: Seed = 0,
    mode: str | None = option("MATSim: the mode of the legs, and the service, to take."),
    fleet: Path | None = option("MATSim's DRT vehicles, a table of vehicles, or a FleetPy type."),
    breaks: Path | None = option("A table of the vehicles' breaks."),
    largest_component: LargestComponent = False,
) -> Keywords:
    choice = dict(locals())
    return {"columns": dict(map(_column, choice.pop("column") or [])), **choice}


def convert(
    source: Annotated[
        Path, Argument(metavar="SOURCE", help="Trips, a network, or GMNS, TNTP, MATSim or FleetPy files.")
    ],
    *,
    out: Annotated[Path, Option(help="Write the instance to this folder.")],
    network: Path | None = option("The roads, such as an OpenStreetMap extract; or straight-line, to do without."),
    choice: Annotated[Keywords, _choice_group],
    force: Force = False,
    as_json: AsJson = False,
    overrides: Annotated[Keywords, override_group],
) -> None:
    """Make an instance of your own trips and network. It says what it understood, assumed and dropped.

    Example: fleetform convert trips.csv --network city.osm.pbf --from 18:00 --to 19:00 --vehicles 200 --out city
    """
    from fleetform.instances import convert as run
    from fleetform.instances.converters.account import spans, trips_read
    from fleetform.instances.folder import claim_instance_folder

    # The readers note these too, but only after an --out that holds them has been taken for one that --force frees.
    for given in (source, network, *(choice[name] for name in ("zones", "stops", "fleet", "breaks"))):
        if given:
            note_input(given)
    claim_instance_folder(out, force)
    with nullcontext() if as_json else _saying_once():
        done = run(source, network, **choice, **overrides)
    fleetform.write_instance(instance := done.instance, out, force=force)
    if as_json:
        tables = (instance.network.nodes, instance.network.edges, instance.requests, instance.vehicles)
        counts = dict(zip(("nodes", "edges", "requests", "vehicles"), map(len, tables), strict=True))
        notes = {
            "columns": done.columns,
            "unused_columns": done.unused,
            "zero": instance.zero and instance.zero.isoformat(),
            "spans": spans(instance),
            "unusable": len(instance.unusable),
            "dropped": done.dropped,
            "dropped_share": sum(done.dropped.values()) / max(trips_read(done), 1),
            "max_snap_to_keep": [{"max_snap": most, "trips": kept} for most, kept in done.max_snap_to_keep.items()],
            "assumed": done.assumed,
            "skipped_rows": done.skipped,
        }
        say(json.dumps({"format": 1, **counts, **notes, "seed": choice["seed"]}, indent=2))
        return
    say(f"{done}\nWrote {instance} to {out}")


@contextmanager
def _saying_once() -> Iterator[None]:
    """What the account will say is no warning as well. If the run fails there is no account, so then it is."""
    from fleetform.reading.options import reading

    logger = logging.getLogger("fleetform")
    with reading() as read:

        def is_news(record: logging.LogRecord) -> bool:
            return record.getMessage().removeprefix("Skipped ") not in (*read.assumed[-1:], *read.skipped[-1:])

        logger.addFilter(is_news)
        try:
            yield
        except InputError:
            for sentence in read.assumed:
                say(f"Warning: {sentence}", err=True)
            raise
        finally:
            logger.removeFilter(is_news)


def _column(text: str) -> tuple[str, str]:
    role, equals, title = (part.strip() for part in text.partition("="))
    if not role or not equals:
        raise InputError(f'--column "{text}" must have the form ROLE=TITLE, such as time=Departure or origin_lon=5.')
    return role.lower(), title
