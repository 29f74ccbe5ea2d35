"""The ridesharing DARP instances of the Czech Technical University's AI Center.

A folder has config.yaml, the requests, the vehicles, and a matrix of seconds in CSV or HDF5. Only the rows and
columns of the matrix that the instance uses are kept, since a city's may have tens of gigabytes.
"""

import datetime
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from fleetform.errors import InputError, require_number, some
from fleetform.instances.benchmarks.ctu_matrix import read_matrix
from fleetform.instances.instance import Instance, with_provenance
from fleetform.instances.service import Service
from fleetform.network.matrix import from_matrix
from fleetform.reading.number_files import lines_of, table_of
from fleetform.reading.options import assume
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Schema, note_unused
from fleetform.reading.text import read_text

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
    trips = read_table(
        _find(path, "requests", demand.get("filepath"), [folder / "requests.csv", folder / "trips.csv"]),
        Schema(("time_ms", "origin", "dest"), _UNSUPPORTED_COLUMNS),
    )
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
            table.refuse(nodes >= size, lambda _: f"a node is not in {matrix.name}, whose nodes are 0 to {size - 1}.")
            table.raise_faults()

    nodes = np.unique(np.concatenate([origins, destinations, starts])).astype(np.int64)
    if not len(nodes):
        raise InputError(f"{path}: the instance has neither requests nor vehicles.")
    requests = {"id": np.arange(len(times)), "time": times, "origin": origins, "destination": destinations}
    start = _start(path, fleet.get("start_time", 0), times.min(initial=math.inf))
    instance = Instance(
        from_matrix(read_matrix(matrix, nodes, refuse_beyond), nodes.tolist()),
        pd.DataFrame(requests),
        pd.DataFrame({"id": np.arange(len(starts)), "node": starts, "capacity": seats, "start": start}),
        Service(max_delay=_max_delay(path, config)),
    )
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


def _max_delay(path: Path, config: dict[str, Any]) -> Any:
    rule = _section(path, config, "max_travel_time_delay")
    delay = config.get("max_prolongation", rule.get("seconds") if rule.get("mode") == "absolute" else None)
    require_number(f"{path}: max_prolongation, the longest delay in seconds,", delay)
    return delay


def _start(path: Path, given: Any, first_request: float) -> float:
    """The vehicles' start on the clock of the requests, which counts from midnight or from the instance's start."""
    if isinstance(given, str | datetime.date):
        try:
            moment = datetime.datetime.fromisoformat(str(given))
        except ValueError:
            raise InputError(f'{path}: start_time "{given}" is neither seconds nor like 2022-04-05 18:00:00.') from None
        given = 3600 * moment.hour + 60 * moment.minute + moment.second
        if given > first_request:
            assume(f"{path}: the requests begin before start_time, so their times are taken to count from it.")
            return 0.0
    require_number(f"{path}: start_time", given)
    return float(given)
