"""Brings the coordinates of one MATSim file into the system of another."""

import re
from pathlib import Path

from fleetform.jit import Floats
from fleetform.network.formats.matsim import CRS_ATTRIBUTE
from fleetform.network.geometry.crs import System
from fleetform.reading.options import assume

# MATSim's own names. "Atlantis" is its name for no system at all.
_NAMES = {"WGS84": "EPSG:4326", "DHDN_GK4": "EPSG:31468", "CH1903_LV03": "EPSG:21781", "CH1903_LV03_PLUS": "EPSG:2056"}
_NO_SYSTEM = ("", "ATLANTIS")


def transformed(path: Path, x: Floats, y: Floats, source: str | None, target: str | None) -> tuple[Floats, Floats]:
    """The file's points in the network's system. Where either names none, they are taken to agree."""
    theirs, ours = system_named(source), system_named(target)
    if not theirs or not ours or theirs == ours or not len(x):
        return x, y
    differ = f"{path}: its {CRS_ATTRIBUTE}, {source}, differs from the network's, {target}"
    moved = theirs.to(ours, x, y, differ)
    assume(f"{differ}, so its coordinates are transformed.")
    return moved


def system_named(name: str | None) -> System | None:
    return None if _code(name) in _NO_SYSTEM else System(_code(name))


def _code(name: str | None) -> str:
    text = (name or "").strip()
    if utm := re.fullmatch(r"WGS84_UTM(\d\d)([NS])", text):
        return f"EPSG:{326 if utm[2] == 'N' else 327}{utm[1]}"
    return _NAMES.get(text.upper(), text if " " in text else text.upper())
