"""Knows the files that planners have but fleetform does not read, so as to say what each is and what to do."""

import re
from pathlib import Path

from fleetform.reading.text import first_bytes, read_json
from fleetform.reading.xml_files import root_tag

_AS_GMNS = "Save its roads as GMNS (node.csv and link.csv), or use an OpenStreetMap extract of the area"
_AS_ZONES = f"Zones go to --zones, and stops to --stops. Roads are not read from it. {_AS_GMNS}"
_AS_TRIPS = "Save its trips as a table, with a time and two places each"
_AS_MATRIX = "Save its travel times as a square table with labels, or with a row for each pair of places"
_OTHER_JSON = ("JSON, but neither a problem of VROOM's nor a table of OSRM's", _AS_TRIPS)

_BY_BEGINNING = {
    rb"\x00\x00\x27\x0a": ("a shapefile", _AS_ZONES),
    rb"SQLite format 3": ("a GeoPackage or another SQLite database", f"{_AS_GMNS}. Save zones as GeoJSON"),
    rb"\xff\xe0\x04o5[mc]": ("an OpenStreetMap file in the o5m format", "Make an .osm.pbf of it with `osmium cat`"),
    rb"\x89HDF": ("an HDF5 file, such as an OMX matrix", _AS_TRIPS),
    rb"(\xef\xbb\xbf)?\$VISION": ("a PTV Visum file", f"For a network, use SUMO's netconvert --visum. {_AS_TRIPS}"),
    rb"%PDF": ("a PDF document", _AS_TRIPS),
    rb"\xd0\xcf\x11\xe0": ("an old Excel or Office file", "Save it as .xlsx or CSV"),
    rb'(?s)\W{0,3}\s*\{.*"type"\s*:\s*"Feature(Collection)?"': ("GeoJSON", _AS_ZONES),
    rb'(?s)\W{0,3}\s*\{.*"generator"\s*:\s*"Overpass': ("OpenStreetMap data as JSON", "Ask Overpass for [out:xml]"),
    rb'\W{0,3}\s*\[?\s*\{\s*"': _OTHER_JSON,
}
_BY_ROOT = {
    "routes": ("SUMO's demand", f"{_AS_TRIPS}, and name the .net.xml as --network"),
    "configuration": ("a SUMO configuration", "Name its .net.xml"),
    "sumoConfiguration": ("a SUMO configuration", "Name its .net.xml"),
    "edges": ("a part of a SUMO network in plain XML", "Make a .net.xml of the parts with netconvert"),
    "nodes": ("a part of a SUMO network in plain XML", "Make a .net.xml of the parts with netconvert"),
    "OpenDRIVE": ("an OpenDRIVE network", "Make a .net.xml of it with SUMO's netconvert --opendrive"),
    "osmChange": ("a list of changes to OpenStreetMap", "Use a whole extract"),
    "kml": ("KML", f"Save zones or stops as GeoJSON. {_AS_GMNS}"),
    "gpx": ("a GPS track", _AS_TRIPS),
    "html": ("a web page", "If it was downloaded, fetch the file itself"),
}


def unread_format(path: Path, *, as_network: bool = False) -> str | None:
    """A sentence on what the file is, if it is of a known format that is neither a network nor a table.

    The advice is for a file that was given as trips, or else `as_network`. One that is named as JSON must be valid.
    """
    head = first_bytes(path)
    found = next((known for pattern, known in _BY_BEGINNING.items() if re.match(pattern, head)), None)
    if head.startswith(b"PK") and path.suffix.lower() == ".zip":
        found = ("a zip archive", "Unpack it, and name the file or folder to read. A GTFS stops.txt goes to --stops")
    found = found or _BY_ROOT.get(root_tag(path) or "")
    if found in (None, _OTHER_JSON) and ".json" in map(str.lower, path.suffixes[-2:]):
        read_json(path)
        found = _OTHER_JSON
    if found is None:
        return None
    kind, advice = found
    return f"{path}: this is {kind}. {_AS_MATRIX if as_network and advice == _AS_TRIPS else advice}."
