"""MATSim's DRT vehicles and taxis."""

import datetime
from pathlib import Path

from fleetform.errors import InputError
from fleetform.instances.converters.matsim.config import seconds_of
from fleetform.network.formats.matsim import Links
from fleetform.reading.tables import Schema, Table, note_unused, table_of_records
from fleetform.reading.xml_files import elements

_USED = ("id", "start_link", "t_0", "t_1", "capacity")
_COLUMNS = Schema(("id", "node", "capacity"), ("start", "end"))


def read_vehicles(path: Path, links: Links) -> Table:
    records = []
    attributes: dict[str, str] = {}
    for element in elements(path):
        given = element.attributes
        if element.tag == "vehicleType":
            raise InputError(
                f"{path}: it has MATSim's vehicle types. Name a DVRP fleet, whose vehicles have a start_link."
            )
        if element.tag == "attribute":
            attributes[given.get("name", "")] = ""
        if element.tag != "vehicle":
            continue
        attributes |= given
        link = given.get("start_link")
        unknown = f"the end of link {link}" + (", which is for other modes," if link in links.left_out else "")
        record = {
            "id": given.get("id"),
            "capacity": given.get("capacity", "1"),
            "node": link and links.ends.get(link, unknown),
            "start": _since_midnight(given.get("t_0")),
            "end": _since_midnight(given.get("t_1")),
        }
        records.append((element.line, record))
    note_unused(path, "attribute", [name for name in attributes if name not in _USED])
    return table_of_records(path, records, _COLUMNS)


def _since_midnight(text: str | None) -> object:
    """MATSim's time as a clock time, which plain seconds beside dates need not be. A faulty one is left as text."""
    seconds = seconds_of(text)
    if seconds is None:
        return None
    return datetime.timedelta(seconds=seconds) if seconds < 1e9 else text
