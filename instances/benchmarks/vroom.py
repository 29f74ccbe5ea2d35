"""VROOM's JSON input, with shipments and a matrix. What would change the problem and has no column here is refused.

A shipment is a request, with its pickup's id. A node is a row of the matrix, or a copy of one.
"""

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.instances.benchmarks.stops import MOST_STOPS, StopTimes, instance_of
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.jit import Floats
from fleetform.network import Network
from fleetform.network.matrix import as_given
from fleetform.reading.options import assume
from fleetform.reading.text import first_text, read_json, read_text

# VROOM's numbers are unsigned and have 32 bits. The largest ends a window that is left open.
_LARGEST = 2**32 - 1
_LARGEST_LOAD = 10**9
_PER_HOUR = 3600
_PROFILE = "car"
_ANYWHERE = "anywhere"
_TOO_LATE = "the delivery's window closes before the pickup can end"
_BEFORE_THE_TEXT = " \t\r\n\ufeff"
# Each of these changes the problem, unless it is empty or has this value.
_REFUSED = {"setup": 0, "priority": 0, "speed_factor": 1, "per_task_hour": 0}
_REFUSED_IF_GIVEN = {"breaks", "steps", "max_tasks", "max_travel_time", "max_distance"}
_REFUSED_IF_GIVEN |= {"setup_per_type", "service_per_type"}
# Beside a matrix, these have no part in the problem.
_REMARKS = ("description", "location", "start", "end", "type", "options")


class _Part:
    """An object of the file, which names its place in any error."""

    def __init__(self, content: Any, place: str, keys: Collection[str]) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{place}: this must be an object in braces.")
        self.content = {key: value for key, value in content.items() if value is not None}
        self.place = place
        for key, value in self.content.items():
            if value != _REFUSED.get(key, value) or (key in _REFUSED_IF_GIVEN and value not in ([], {})):
                raise self.fault(f'"{key}" is not supported, and would change the problem. Take it out.')
            if key not in (*keys, *_REFUSED, *_REFUSED_IF_GIVEN, *_REMARKS):
                assume(f'{place.partition(", ")[0]}: the key "{key}" is not used.')

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def part(self, key: str, keys: Collection[str], default: Any = None) -> "_Part":
        return _Part(self._given(key, default), f"{self.place}, {key}", keys)

    def parts(self, key: str, keys: Collection[str]) -> Iterator["_Part"]:
        if not isinstance(items := self._given(key), list) or not items:
            raise self.fault(f'"{key}" must be a list with at least one entry.')
        return (_Part(item, f"{self.place}, {key}[{index}]", keys) for index, item in enumerate(items))

    def number(self, key: str, default: int | None = None, most: float = _LARGEST) -> int:
        return self._whole(key, self._given(key, default), most)

    def numbers(self, key: str) -> list[int]:
        if not isinstance(values := self._given(key, []), list):
            raise self.fault(f'"{key}" must be a list of whole numbers.')
        return [self._whole(key, value) for value in values]

    def window(self, key: str, given: Any) -> tuple[int, int]:
        if not isinstance(given, list) or len(given) != 2:
            raise self.fault(f'a window in "{key}" must be [start, end].')
        start, end = (self._whole(key, value) for value in given)
        if start > end:
            raise self.fault(f'the window in "{key}" closes before it opens.')
        return start, end

    def matrix(self, key: str) -> Floats:
        rows = self._given(key)
        if not isinstance(rows, list) or not 0 < len(rows) <= MOST_STOPS:
            raise self.fault(f'"{key}" must be a list of 1 to {MOST_STOPS:,} rows.')
        for index, row in enumerate(rows):
            if not isinstance(row, list) or len(row) != len(rows):
                raise self.fault(f'row {index} of "{key}" must be a list of {len(rows)} numbers.')
            if set(map(type, row)) != {int} or not 0 <= min(row) <= max(row) <= _LARGEST:
                for value in row:
                    self._whole(f"{key}[{index}]", value)
            if row[index]:
                raise self.fault(f'row {index} of "{key}" has {row[index]} from a place to itself. It must be 0.')
        return np.array(rows, dtype=np.float64)

    def _given(self, key: str, default: Any = None) -> Any:
        if (value := self.content.get(key, default)) is None:
            raise self.fault(f'"{key}" is missing.')
        return value

    def _whole(self, key: str, value: Any, most: float = _LARGEST) -> int:
        if type(value) not in (int, float) or not 0 <= value <= most or value % 1:
            raise self.fault(f'"{key}" takes whole numbers from 0 to {most:,}, not {json.dumps(value)[:40]}.')
        return int(value)


def is_vroom(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.suffix.lower() != ".json" and not first_text(path).lstrip(_BEFORE_THE_TEXT).startswith("{"):
        return False
    text = read_text(path)
    return any(f'"{key}"' in text for key in ("vehicles", "shipments", "jobs"))


def read_vroom(path: Path) -> Instance:
    top = _Part(_parsed(path), str(path), ("vehicles", "shipments", "jobs", "matrices", "matrix"))
    if top.content.get("jobs"):
        raise top.fault('"jobs" have one stop each, and a request has two. Only "shipments" are read.')
    vehicle_keys = ("id", "profile", "start_index", "end_index", "capacity", "skills", "time_window", "costs")
    vehicles = list(top.parts("vehicles", vehicle_keys))
    shipments = list(top.parts("shipments", ("pickup", "delivery", "amount", "skills")))
    times, lengths = _matrices(top, vehicles)
    requests = _requests(shipments, len(times))
    fleet = _fleet(vehicles, len(times))
    _add_loads(requests, fleet, shipments, vehicles)
    takes_time = bool(requests.filter(like="service").to_numpy().any())
    lengths = _add_costs(top, fleet, vehicles, times, lengths, takes_time)

    is_too_late = requests["latest_dropoff"] < requests["earliest_pickup"]
    late = requests[is_too_late]
    unusable = pd.DataFrame({"id": late["id"], "reason": _TOO_LATE, "time": late["earliest_pickup"]})
    requests = requests[~is_too_late].copy()
    network = _network(requests, fleet, times, lengths)
    instance = instance_of(network, dict(requests), dict(fleet), Service())
    return instance.replace(unusable=unusable) if len(unusable) else instance


def _parsed(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise InputError(f'{path}: an object has the key "{max(keys, key=keys.count)}" twice.')
        return content

    return read_json(path, always_utf8=False, as_object=without_repeats)


def _matrices(top: _Part, vehicles: list[_Part]) -> tuple[Floats, Floats | None]:
    profiles = list(dict.fromkeys(str(vehicle.content.get("profile", _PROFILE)) for vehicle in vehicles))
    if len(profiles) > 1:
        raise top.fault(f"the vehicles have the profiles {some(profiles)}, but all must drive on one matrix.")
    if "matrices" not in top.content:
        if "matrix" in top.content:
            return top.matrix("matrix"), None
        raise top.fault('there are no "matrices". fleetform asks no routing server, so add the durations.')
    own = top.part("matrices", profiles).part(profiles[0], ("durations", "distances", "costs"))
    times = own.matrix("durations")
    if "costs" in own.content and not np.array_equal(own.matrix("costs"), times):
        raise own.fault('"costs" that differ from the durations are not supported.')
    lengths = own.matrix("distances") if "distances" in own.content else None
    if lengths is not None and lengths.shape != times.shape:
        raise own.fault('"distances" and "durations" differ in size.')
    return times, lengths


def _requests(shipments: list[_Part], nodes: int) -> pd.DataFrame:
    keys = ("id", "location_index", "service", "time_windows")
    steps = [shipment.part(end, keys) for end in ("pickup", "delivery") for shipment in shipments]
    windows = []
    for step in steps:
        given = step.content.get("time_windows", [[0, _LARGEST]])
        if not isinstance(given, list) or len(given) != 1:
            raise step.fault('"time_windows" must be a list of one window. Several are not supported.')
        windows.append(step.window("time_windows", given[0]))
    earliest, latest = np.array(windows, dtype=np.float64).T
    stops = StopTimes(np.array([step.number("service", 0) for step in steps], dtype=np.float64), earliest, latest)
    node = np.array([step.number("location_index", most=nodes - 1) for step in steps])
    pickup, delivery = np.split(np.arange(len(steps)), 2)
    requests = pd.DataFrame(stops.requests(pickup, delivery)).assign(origin=node[pickup], destination=node[delivery])
    requests["latest_pickup"] = requests["latest_pickup"].where(latest[pickup] < _LARGEST)
    requests["latest_dropoff"] = requests["latest_dropoff"].where(latest[delivery] < _LARGEST)
    requests["id"] = _ids(steps[: len(shipments)])
    return requests.assign(requires=_skills(shipments))


def _fleet(vehicles: list[_Part], nodes: int) -> pd.DataFrame:
    rows = []
    for vehicle in vehicles:
        row: dict[str, int | None] = {}
        for key, column in (("start", "node"), ("end", "end_node")):
            is_given = key in vehicle.content or f"{key}_index" in vehicle.content
            row[column] = vehicle.number(f"{key}_index", most=nodes - 1) if is_given else None
        if row["node"] is None and row["end_node"] is None:
            raise vehicle.fault('it needs a "start_index" or an "end_index".')
        start, end = vehicle.window("time_window", vehicle.content.get("time_window", [0, _LARGEST]))
        rows.append(row | {"start": start, "end": end if end < _LARGEST else None})
    return pd.DataFrame(rows, dtype=object).assign(id=_ids(vehicles), tags=_skills(vehicles))


def _ids(parts: list[_Part]) -> list[int]:
    ids: dict[int, None] = {}
    for part in parts:
        if (number := part.number("id", most=2**53)) in ids:
            raise part.fault(f"the id {number} is taken.")
        ids[number] = None
    return list(ids)


def _skills(parts: list[_Part]) -> list[str]:
    """Each part's skills as tags. A vehicle's id counts as a tag too, so a bare number would not do."""
    return [" ".join(f"skill{skill}" for skill in part.numbers("skills")) for part in parts]


def _add_loads(requests: pd.DataFrame, fleet: pd.DataFrame, shipments: list[_Part], vehicles: list[_Part]) -> None:
    """Add the loads. The first amount is the passengers, unless some have none: then each shipment is one person."""
    kinds = len(vehicles[0].numbers("capacity"))
    tables = []
    for parts, key in ((shipments, "amount"), (vehicles, "capacity")):
        rows = [part.numbers(key) or [0] * kinds * (key == "amount") for part in parts]
        for part, row in zip(parts, rows, strict=True):
            if len(row) != kinds:
                raise part.fault(f'"{key}" has {len(row)} numbers, and the first vehicle\'s capacity has {kinds}.')
        tables.append(np.array(rows, dtype=np.int64).reshape(len(parts), kinds))
    amounts, capacities = tables
    total = amounts.sum(axis=0)
    if (total > _LARGEST_LOAD).any():
        raise shipments[amounts.max(axis=1).argmax()].fault(
            f'"amount" adds up to over {_LARGEST_LOAD:,} for all shipments. Use a larger unit.'
        )
    # Such a capacity stands for no limit.
    capacities = np.where(capacities > _LARGEST_LOAD, np.maximum(total, 1), capacities)
    are_people = kinds > 0 and amounts[:, 0].all() and capacities[:, 0].all()
    requests["passengers"] = amounts[:, 0] if are_people else 1
    fleet["capacity"] = capacities[:, 0] if are_people else len(shipments)
    for kind in range(1 if are_people else 0, kinds):
        requests[f"load_amount{kind}"] = amounts[:, kind]
        fleet[f"capacity_amount{kind}"] = capacities[:, kind]


def _network(requests: pd.DataFrame, fleet: pd.DataFrame, times: Floats, lengths: Floats | None) -> Network:
    """The matrix, with copies of rows where VROOM's rules are not ours. The requests and vehicles move to these.

    A request needs two nodes, so one that stays in its place is delivered at a copy. An unused vehicle does not drive
    in VROOM, while ours goes to its end. So one that ends elsewhere starts at a copy to which no way leads, and ends at
    a copy from which none does, and between these two it drives for nothing. Without a start, it drives for nothing
    to its first stop too.
    """
    row_of: dict[int | str, int] = {row: row for row in range(len(times))}

    def copy(row: int, name: str) -> str:
        row_of[name] = row
        return name

    requests["destination"] = [
        copy(destination, f"{destination} (delivery)") if origin == destination else destination
        for origin, destination in zip(requests["origin"], requests["destination"], strict=True)
    ]
    homes: list[tuple[int | str, int | str | None]] = []
    idle_drives: list[tuple[str, str]] = []
    for start, end in zip(fleet["node"], fleet["end_node"], strict=True):
        if start is None:
            homes.append((copy(end, _ANYWHERE), end))
        elif end is None or end == start:
            homes.append((start, end))
        else:
            idle_drives.append((copy(start, f"{start} (start, for {end})"), copy(end, f"{end} (end)")))
            homes.append(idle_drives[-1])
    fleet[["node", "end_node"]] = np.array(homes, dtype=object)

    position = {name: at for at, name in enumerate(row_of)}
    starts, ends = ([position[drive[side]] for drive in idle_drives] for side in (0, 1))
    anywhere = [position[_ANYWHERE]] if _ANYWHERE in position else []
    rows = list(row_of.values())

    def with_copies(given: Floats) -> Floats:
        matrix = given[np.ix_(rows, rows)]
        matrix[anywhere, :] = 0
        matrix[:, starts + anywhere] = matrix[ends, :] = np.inf
        matrix[starts, ends] = 0
        np.fill_diagonal(matrix, 0)
        return matrix

    nodes = pd.DataFrame({"id": list(row_of)})
    return as_given(nodes, with_copies(times), None if lengths is None else with_copies(lengths))


def _add_costs(
    top: _Part, fleet: pd.DataFrame, vehicles: list[_Part], times: Floats, lengths: Floats | None, takes_time: bool
) -> Floats | None:
    """Give the fleet its rates, and return the lengths that they are for."""
    defaults = {"fixed": 0, "per_hour": _PER_HOUR, "per_km": 0}
    costs = [vehicle.part("costs", defaults, {}) for vehicle in vehicles]
    fixed, per_hour, per_km = (np.array([own.number(key, usual) for own in costs]) for key, usual in defaults.items())
    if per_km.any() and lengths is None:
        raise top.fault('"per_km" needs a matrix of "distances".')
    if not (fixed.any() or per_km.any()) and (per_hour == _PER_HOUR).all():
        return lengths

    fleet["fixed_cost"] = fixed
    if not (takes_time and per_hour.any()):
        fleet["cost_per_hour"], fleet["cost_per_km"] = per_hour, per_km
        return lengths
    if per_km.any():
        raise top.fault('"per_km" beside "per_hour" and service times is not supported. Set "per_hour" to 0.')
    # Our rate per hour covers the stops too, and VROOM's only the driving.
    assume(f"{top.place}: only the driving is paid for, so lengths stand for its seconds, and km mean nothing.")
    fleet["cost_per_km"] = 1000 * per_hour / _PER_HOUR
    return times
