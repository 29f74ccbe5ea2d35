"""The ridesharing DARP instances of the Czech Technical University's AI Center.

A folder has config.yaml, the requests, the vehicles, and a matrix of seconds in CSV or HDF5. Only the rows and
columns of the matrix that the instance uses are kept, since a city's may have tens of gigabytes.
"""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from fleetform.errors import InputError, require_number, some
from fleetform.instances.instance import Instance, with_provenance
from fleetform.instances.service import Service
from fleetform.jit import Floats, Ints
from fleetform.network.matrix import MOST_NODES, from_matrix
from fleetform.reading.number_files import lines_of, table_of
from fleetform.reading.options import assume
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Schema, note_unused
from fleetform.reading.text import library, read_lines, read_text, refusing

FORMAT = "ctu"
# Keys that would change the problem, in ways that the published instances do not use.
_UNSUPPORTED = (
    "max_pickup_delay",
    "max_ride_time",
    "max_route_duration",
    "return_to_depot",
    "enable_negative_delay",
    "travel_time_divider",
    "max_pause_interval",
    "srid",
)
_USED = {
    "": ("area_dir", "dm_filepath", "max_prolongation", "max_travel_time_delay", "demand", "vehicles", *_UNSUPPORTED),
    "demand": ("filepath", *_UNSUPPORTED),
    "vehicles": ("filepath", "start_time", "capacity", *_UNSUPPORTED),
}
# Columns of the requests that tie a rider to some of the vehicles.
_UNSUPPORTED_COLUMNS = ("equipment", "slot_type", "required_vehicle_id")

_HDF5_MARK = b"\x89HDF"


def config_at(path: Path) -> Path | None:
    config = path / "config.yaml" if path.is_dir() else path
    return config if config.suffix.lower() in (".yaml", ".yml") and config.is_file() else None


def read_ctu(path: Path) -> Instance:
    config = _read_config(path)
    folder = path.parent
    demand, fleet = (_section(path, config, key) for key in ("demand", "vehicles"))
    area = folder / str(config.get("area_dir", "."))
    matrices = [place / name for place in (area, folder) for name in ("dm.h5", "dm.hd5", "dm.csv")]
    matrix = _find(path, "travel-time matrix", config.get("dm_filepath"), matrices)
    asked = _find(path, "requests", demand.get("filepath"), [folder / "requests.csv", folder / "trips.csv"])
    trips = read_table(asked, Schema(("time_ms", "origin", "dest"), _UNSUPPORTED_COLUMNS))
    if columns := [column for column in _UNSUPPORTED_COLUMNS if trips.has(column)]:
        raise InputError(
            f"{trips.name}: the column {some(columns)} is not supported. State the rule in an instance folder."
        )
    listed = _find(path, "vehicles", fleet.get("filepath"), [folder / "vehicles.csv"])
    cars = table_of(listed, list(lines_of(listed, ',;"')), ("node", "capacity"))
    # The format's solutions are in whole seconds.
    times = trips.numbers("time_ms") // 1000
    origins, destinations = (trips.numbers(end, whole=True) for end in ("origin", "dest"))
    starts = cars.numbers("node", whole=True)
    seats = cars.numbers("capacity", least=1, whole=True)
    trips.raise_faults()
    cars.raise_faults()
    if fleet.get("capacity") is not None:
        require_number(f"{path}: vehicles.capacity", fleet["capacity"], least=1, whole=True)
        seats[:] = fleet["capacity"]

    def refuse_beyond(size: int) -> None:
        for table, nodes in ((trips, np.maximum(origins, destinations)), (cars, starts)):
            table.refuse_now(nodes >= size, f"a node is not in {matrix.name}, whose nodes are 0 to {size - 1}.")

    nodes = np.unique(np.concatenate([origins, destinations, starts])).astype(np.int64)
    if not len(nodes):
        raise InputError(f"{path}: the instance has neither requests nor vehicles.")
    requests = {"id": np.arange(len(times)), "time": times, "origin": origins, "destination": destinations}
    start = _start(path, fleet.get("start_time", 0), times.min(initial=math.inf))
    network = from_matrix(_read_matrix(matrix, nodes, refuse_beyond), nodes.tolist())
    vehicles = {"id": np.arange(len(starts)), "node": starts, "capacity": seats, "start": start}
    rule = _section(path, config, "max_travel_time_delay")
    delay = config.get("max_prolongation", rule.get("seconds") if rule.get("mode") == "absolute" else None)
    require_number(f"{path}: max_prolongation, the longest delay in seconds,", delay)
    instance = Instance(network, pd.DataFrame(requests), pd.DataFrame(vehicles), Service(max_delay=delay))
    return with_provenance(instance, format=FORMAT)


def _read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(read_text(path))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None
    if not isinstance(config, dict):
        raise InputError(f"{path}, line 1: it must be a mapping, with at least max_prolongation.")
    unused = []
    for name, used in _USED.items():
        section = _section(path, config, name) if name else config
        prefix = f"{name}." if name else ""
        if keys := [prefix + key for key, value in section.items() if _changes_the_problem(key, value)]:
            raise InputError(
                f"{path}: {some(keys)} is not supported. Remove it, or state the limit in an instance folder."
            )
        unused += [f"{prefix}{key}" for key in section if key not in used]
    note_unused(path, "key", unused)
    return config


def _changes_the_problem(key: object, value: object) -> bool:
    if key == "origin":
        return value == "on-demand"
    if key == "max_pickup_delay":
        return value is not None
    return key in _UNSUPPORTED and bool(value) and (key, value) != ("travel_time_divider", 1)


def _section(path: Path, config: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(section := config.get(key) or {}, dict):
        raise InputError(f"{path}: {key} must be a mapping, with its keys indented below it.")
    return section


def _find(path: Path, what: str, named: object, usual: Iterable[Path]) -> Path:
    places = [path.parent / str(named).replace("\\", "/")] if named else list(usual)
    for place in places:
        if place.is_file():
            return place
    raise InputError(f"{path}: the file of the {what} is not at {some(dict.fromkeys(places))}.")


def _start(path: Path, given: Any, first_request: float) -> float:
    """The vehicles' start on the clock of the requests, which counts from midnight or from the instance's start."""
    if isinstance(given, str | datetime.date):
        with refusing(f'{path}: start_time "{given}" is neither seconds nor like 2022-04-05 18:00:00.', ValueError):
            moment = datetime.datetime.fromisoformat(str(given))
        given = 3600 * moment.hour + 60 * moment.minute + moment.second
        if given > first_request:
            assume(f"{path}: the requests begin before start_time, so their times are taken to count from it.")
            return 0.0
    require_number(f"{path}: start_time", given)
    return float(given)


def _read_matrix(path: Path, nodes: Ints, check_size: Callable[[int], None]) -> Floats:
    """The rows and columns of these nodes, which ascend. `check_size` is told how many nodes the matrix has."""
    if len(nodes) > MOST_NODES:
        raise InputError(f"{path}: the instance uses {len(nodes):,} nodes, and the most is {MOST_NODES:,}.")
    with path.open("rb") as file:
        rows = _hdf5_rows if file.read(len(_HDF5_MARK)) == _HDF5_MARK else _csv_rows
    matrix = np.empty((len(nodes), len(nodes)))
    for position, (place, row) in enumerate(rows(path, nodes, check_size)):
        matrix[position] = row[nodes]
        if (odd := np.flatnonzero(~(matrix[position] >= 0))).size:
            raise InputError(f"{path}, {place}: the time to node {nodes[odd[0]]} is negative or not a number.")
    return matrix


def _csv_rows(path: Path, nodes: Ints, check_size: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    wanted = set(nodes.tolist())
    size = 0  # The first row tells it, and the delimiter.
    delimiter = None
    node = 0
    number = 1  # An empty file is at fault in its first line.
    for number, line in enumerate(read_lines(path), start=1):
        if not line.strip(" \t\n,;\x1a"):
            continue
        if not size:
            delimiter = next((mark for mark in ";\t," if mark in line), None)
            size = len(line.rstrip(" \t\n,;").split(delimiter))
            if not re.fullmatch(r'(?:[-+0-9.e"\s,;]|inf|nan)*', line, re.IGNORECASE):
                raise InputError(f"{path}, line {number}: it must have only numbers, without a header or a title.")
            check_size(size)
        if node in wanted:
            cells = line.rstrip(" \t\n,;\x1a").replace('"', "").split(delimiter)
            if len(cells) != size:
                raise InputError(f"{path}, line {number}: there are {len(cells)} times, and {size} on the first line.")
            with refusing(f"{path}, line {number}: a time is not a plain number of seconds.", ValueError):
                yield f"line {number}", np.array(cells, dtype=np.float64)
        node += 1
    if node != size or not size:
        raise InputError(
            f"{path}, line {number}: there are {node} rows of {size} times. It must be square, without a header."
        )


def _hdf5_rows(path: Path, nodes: Ints, check_size: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    h5py = library(path, "h5py", "hdf5")
    with refusing(lambda error: f"{path}: not readable as HDF5 ({error}).", OSError), h5py.File(path, "r") as file:
        arrays = (item for item in file.values() if isinstance(item, h5py.Dataset))
        matrices = [array for array in arrays if array.ndim == 2 and array.shape[0] == array.shape[1]]
        if len(matrices) != 1 or matrices[0].dtype.kind not in "iuf":
            raise InputError(f"{path}: it must hold one square matrix of numbers at its top level.")
        check_size(len(matrices[0]))
        for node in nodes.tolist():
            yield f"row {node}", matrices[0][node]
