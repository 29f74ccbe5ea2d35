"""An answer of OSRM's table service: `durations` in seconds, and perhaps `distances` in metres, between waypoints."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.ids import id_text, typed_ids
from fleetform.jit import Floats
from fleetform.network.graph import Network
from fleetform.network.matrix import LARGEST, as_given
from fleetform.reading.options import assume
from fleetform.reading.text import first_text, read_json

_BEGINNING = re.compile(
    r'\W{0,3}\s*\{(\s*"(code|message)"|.*"(durations|distances|sources|destinations)"\s*:)', re.DOTALL
)
_ALL_PAIRS = "Vehicles need the time from every place to every other. Ask OSRM without sources and destinations."


def is_table(path: Path) -> bool:
    return bool(_BEGINNING.match(first_text(path)))


def read(path: Path) -> Network:
    answer = read_json(path)
    if answer.get("code", "Ok") != "Ok":
        raise InputError(f"{path}: OSRM gave no table, but {answer['code']}: {answer.get('message', 'no reason')}")
    if "durations" not in answer:
        raise InputError(f'{path}: it has no "durations". Ask OSRM\'s table service for annotations=duration,distance.')
    times = _matrix(path, answer, "durations")
    if times.shape[0] != times.shape[1]:
        raise InputError(f"{path}: it has {times.shape[0]:,} sources and {times.shape[1]:,} destinations. {_ALL_PAIRS}")
    lengths = None if answer.get("distances") is None else _matrix(path, answer, "distances")
    if lengths is not None:
        if lengths.shape != times.shape:
            raise InputError(f'{path}: "distances" must have as many rows and columns as "durations".')
        for row, column in np.argwhere(np.isinf(lengths) & np.isfinite(times))[:1]:
            raise InputError(f"{path}: distances[{row}][{column}] is null, but its duration is not.")

    sources, destinations = (_waypoints(path, answer, key, len(times)) for key in ("sources", "destinations"))
    if sources is not None and destinations is not None:
        columns = _columns_of(path, sources, destinations)
        times = times[:, columns].copy()
        lengths = None if lengths is None else lengths[:, columns].copy()
    if estimated := answer.get("fallback_speed_cells"):
        assume(f"{path}: OSRM found no route for {len(estimated):,} pairs. Its estimates for them are driven as given.")
    return as_given(_nodes(path, destinations if sources is None else sources, len(times)), times, lengths)


def _matrix(path: Path, answer: dict[str, Any], key: str) -> Floats:
    """One matrix of the answer, with infinity for null."""
    try:
        matrix = np.array(answer[key], dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f'{path}: "{key}" must be a list of equally long rows of numbers, with null for no path.')
    matrix[np.isnan(matrix)] = np.inf
    for row, column in np.argwhere((matrix < 0) | ((matrix > LARGEST) & np.isfinite(matrix)))[:1]:
        raise InputError(f"{path}: {key}[{row}][{column}] is {matrix[row, column]:g}. For no path, write null.")
    return matrix


def _waypoints(path: Path, answer: dict[str, Any], key: str, count: int) -> pd.DataFrame | None:
    """The waypoints' `name`, `lon` and `lat`. None if OSRM was asked to leave them out."""
    listed = answer.get(key)
    if listed is None:
        return None
    if not isinstance(listed, list) or len(listed) != count:
        raise InputError(f'{path}: "{key}" must list {count:,} waypoints, as many as "durations" has rows.')
    rows = []
    for number, waypoint in enumerate(listed):
        match waypoint:
            case {"location": [int() | float() as lon, int() | float() as lat]} if abs(lon) <= 180 and abs(lat) <= 90:
                rows.append((id_text(waypoint.get("name") or ""), float(lon), float(lat)))
            case _:
                raise InputError(f'{path}: {key}[{number}] needs a "location", with a longitude and a latitude.')
    return pd.DataFrame(rows, columns=["name", "lon", "lat"])


def _columns_of(path: Path, sources: pd.DataFrame, destinations: pd.DataFrame) -> Any:
    """Per source: its position among the destinations. Waypoints that are alike pair up in their order."""
    one, other = (side.sort_values(["lon", "lat", "name"], kind="stable") for side in (sources, destinations))
    if not np.array_equal(one[["lon", "lat"]], other[["lon", "lat"]]):
        raise InputError(f"{path}: its sources are other places than its destinations. {_ALL_PAIRS}")
    return other.index.to_numpy()[one.index.argsort()]


def _nodes(path: Path, waypoints: pd.DataFrame | None, count: int) -> pd.DataFrame:
    """The table of nodes. OSRM names a waypoint after its street, so names are ids only if they all differ."""
    numbered = f"{path}: its places are numbered from 0 to {count - 1:,}, in the order of its rows"
    if waypoints is None:
        assume(f"{numbered}.")
        return pd.DataFrame({"id": range(count)})
    names = waypoints.pop("name")
    if names.is_unique and (names != "").all():
        return waypoints.assign(id=typed_ids(names.tolist()))
    assume(f"{numbered}, since their names are blank or repeated.")
    return waypoints.assign(id=range(count))
