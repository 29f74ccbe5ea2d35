"""Brings the coordinates of one MATSim file into the system of another."""

import re
from pathlib import Path

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.network.formats.matsim import CRS_ATTRIBUTE
from fleetform.reading.options import assume
from fleetform.reading.rows import library

# MATSim's own names. "Atlantis" is its name for no system at all.
_NAMES = {"WGS84": "EPSG:4326", "DHDN_GK4": "EPSG:31468", "CH1903_LV03": "EPSG:21781", "CH1903_LV03_PLUS": "EPSG:2056"}
_NO_SYSTEM = ("", "ATLANTIS")


def transformed(path: Path, x: Floats, y: Floats, source: str | None, target: str | None) -> tuple[Floats, Floats]:
    """The file's points in the network's system. Where either names none, they are taken to agree."""
    codes = (_code(source), _code(target))
    if codes[0] == codes[1] or codes[0] in _NO_SYSTEM or codes[1] in _NO_SYSTEM or not len(x):
        return x, y
    differ = f"its {CRS_ATTRIBUTE}, {source}, differs from the network's, {target}"
    try:
        pyproj = library(path, "pyproj", "crs")
    except InputError as error:
        raise InputError(f"{path}: {differ}.\n{error}") from None
    try:
        moved = np.array(pyproj.Transformer.from_crs(*codes, always_xy=True).transform(x, y))
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path}: {differ}, and one of them is unknown. Name both by their EPSG codes.") from None
    assume(f"{path}: {differ}, so its coordinates are transformed.")
    moved[~np.isfinite(moved)] = np.nan
    return moved[0], moved[1]


def _code(name: str | None) -> str:
    text = (name or "").strip()
    if utm := re.fullmatch(r"WGS84_UTM(\d\d)([NS])", text):
        return f"EPSG:{326 if utm[2] == 'N' else 327}{utm[1]}"
    return _NAMES.get(text.upper(), text if " " in text else text.upper())
