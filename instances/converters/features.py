"""Reads the areas or points of a shapefile or of GeoJSON, with their attributes."""

import codecs
import io
import json
import re
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError
from fleetform.network.geometry.crs import DEGREES, System
from fleetform.reading.options import assume, current
from fleetform.reading.text import MOST_HELD_BYTES, first_bytes, library, read_text, refusing, require_size

_SHAPEFILE = b"\0\0\x27\x0a"  # how a .shp begins
_ENDINGS = ("shp", "dbf", "prj", "cpg")
# This byte of a .dbf is its language driver. By code page: the drivers that stand for it.
_DRIVER_BYTE = 29
_DRIVERS = {
    "cp437": (1, 9, 11, 13, 15, 17, 21, 24, 25, 27),
    "cp737": (106, 134),
    "cp850": (2, 10, 14, 16, 18, 20, 22, 26, 29, 37, 55),
    "cp852": (31, 34, 35, 64, 100, 135),
    "cp857": (107, 136),
    "cp860": (36,),
    "cp861": (103,),
    "cp863": (28, 108),
    "cp865": (8, 23, 102),
    "cp866": (38, 101),
    "cp874": (80, 124),
    "cp932": (19, 123),
    "cp936": (77, 122),
    "cp949": (78, 121),
    "cp950": (79, 120),
    "cp1250": (200,),
    "cp1251": (201,),
    "cp1252": (3, 88, 89),
    "cp1253": (203,),
    "cp1254": (202,),
    "cp1257": (204,),
}
# Many programs write this driver whatever their code page is. GDAL takes it for Western Europe's.
_DEFAULT_DRIVER = 87


class Features(NamedTuple):
    """A file's shapes and attributes. `system` is None where it names none, and they cannot be in degrees."""

    shapes: Any  # an array of shapely's geometries
    attributes: list[dict[str, Any]]
    system: System | None


def has_features(path: Path) -> bool:
    head = first_bytes(path, 64)
    return (
        head.startswith(_SHAPEFILE) or path.suffix.lower() == ".zip" or head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{"
    )


def read_features(path: Path) -> Features:
    if path.is_dir():
        found = sorted(path.glob("*.shp"))
        if len(found) != 1:
            raise InputError(f"{path}: it has {len(found)} shapefiles. Name the file to read.")
        path = found[0]
    shapely = library(path, "shapely", "zones")
    is_shapefile = first_bytes(path, 4).startswith((_SHAPEFILE, b"PK"))
    records, name = _shapefile(path) if is_shapefile else _geojson(path)
    shapes = np.empty(len(records), dtype=object)
    for number, (geometry, _) in enumerate(records):
        try:
            shapes[number] = shapely.geometry.shape(geometry) if geometry else shapely.Point()
        except Exception as error:  # Shapely takes any structure, and fails on each in its own way.
            raise InputError(f"{path}, feature {number + 1}: its geometry is faulty ({error}).") from None
    corners = shapely.get_coordinates(shapes)
    if not len(corners) or not np.isfinite(corners).all():
        raise InputError(f"{path}: it has no shapes, or coordinates that are no numbers.")
    system = System(name) if name else DEGREES if (np.abs(corners) <= (180, 90)).all() else None
    if is_shapefile and not name and system:
        assume(f"{path} has no .prj file, so its coordinates are taken as longitude and latitude.")
    return Features(shapes, [attributes for _, attributes in records], system)


def _geojson(path: Path) -> tuple[list[tuple[Any, dict[str, Any]]], str | None]:
    def not_json(error: json.JSONDecodeError) -> str:
        return f"{path}, line {error.lineno}: this is neither a shapefile nor valid GeoJSON. {error.msg}."

    misshapen = f'{path}: GeoJSON must be a FeatureCollection, whose "features" each have a "geometry".'
    with refusing(misshapen, KeyError, TypeError, AttributeError, ValueError, RecursionError):
        with refusing(not_json, json.JSONDecodeError):
            content = json.loads(read_text(path, always_utf8=True))
        records = []
        for feature in content["features"]:
            own_id = {"id": feature["id"]} if "id" in feature else {}
            records.append((feature["geometry"], own_id | dict(feature.get("properties") or {})))
        name = str(((content.get("crs") or {}).get("properties") or {}).get("name") or "")
    return records, None if name.endswith(("CRS84", ":4326")) else name


def _shapefile(path: Path) -> tuple[list[tuple[Any, dict[str, Any]]], str | None]:
    """Read a shapefile's records and system. Its parts lie beside the .shp, or with it in a zip archive."""
    shapefile = library(path, "shapefile", "zones")
    damaged = "this shapefile is cut off or damaged"
    # A damaged file fails in many ways.
    with refusing(lambda error: f"{path}: {damaged} ({error}). Fetch or export it again.", Exception):
        parts = _zipped_parts(path) if zipfile.is_zipfile(path) else _parts_beside(path)
        if "dbf" not in parts:
            raise InputError(f"{path}: its .dbf file is missing, which has the ids. Put it beside the .shp.")
        encoding = _code_page(path, parts)
        files = {ending: io.BytesIO(parts[ending]) for ending in ("shp", "dbf")}
        with (
            warnings.catch_warnings(action="ignore"),
            shapefile.Reader(**files, encoding=encoding or "utf-8", encodingErrors="replace") as file,
        ):
            # A record that is marked as deleted is None.
            rows = zip(file.iterShapes(), map(file.record, range(file.numRecords)), strict=True)
            records = [
                (shape.__geo_interface__ if shape.points else None, record.as_dict())
                for shape, record in rows
                if record is not None
            ]
    for number, (_, attributes) in enumerate(records, start=1):
        for text in map(str, attributes.values()):
            # The width of a field may cut its last letter in two.
            if "\ufffd" in (text[:-1] if encoding else text):
                raise InputError(
                    f'{path}, feature {number}: "{text}" is not text in {(encoding or "utf-8").upper()}. Write its '
                    f"code page, such as 1252, in a file {path.stem}.cpg beside the .shp. "
                    "Or, if there is no .cpg and the tables have the same code page, name it with --encoding."
                )
    return records, parts.get("prj", b"").decode(errors="replace").strip()


def _code_page(path: Path, parts: dict[str, bytes]) -> str | None:
    """The shapefile's encoding. As with a byte-order mark, what it says of itself goes before the option."""
    if said := parts.get("cpg", b"").decode("utf-8-sig", "replace").strip():
        # Such as 1252, ANSI 1252, OEM 850, 65001, 88591 or UTF-8.
        name = re.sub(r"(?i)^(?:ansi|oem)? ?(\d+)$", r"cp\1", re.sub(r"(?i)^(?:iso)? ?8859-?", "iso8859-", said))
        with suppress(LookupError, ValueError):
            return codecs.lookup(name).name
        if current().encoding is None:
            raise InputError(f'{path}: the code page "{said}" of its .cpg is unknown. Name its --encoding.')
        return current().encoding
    driver = parts["dbf"][_DRIVER_BYTE]
    named = next((name for name, drivers in _DRIVERS.items() if driver in drivers), None)
    return named or current().encoding or ("cp1252" if driver == _DEFAULT_DRIVER else None)


def _parts_beside(path: Path) -> dict[str, bytes]:
    parts = {}
    for ending in _ENDINGS:
        files = [path.with_suffix(f".{ending}"), path.with_suffix(f".{ending.upper()}")]
        for file in [*files, path] if ending == "shp" else files:
            if file.is_file():
                require_size(file, file.stat().st_size, MOST_HELD_BYTES)
                parts[ending] = file.read_bytes()
    return parts


def _zipped_parts(path: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()), MOST_HELD_BYTES)
        names = {name.lower(): name for name in archive.namelist() if "__MACOSX" not in name}
        stems = [name.removesuffix("shp") for name in names if name.endswith(".shp")]
        if len(stems) != 1:
            raise InputError(f"{path}: it has {len(stems)} shapefiles. Unpack it, and name the file to read.")
        return {ending: archive.read(names[stems[0] + ending]) for ending in _ENDINGS if stems[0] + ending in names}
