"""What a checkpoint holds, by the names that it has on disk.

These names and types are format 1, and stay as they are whatever the simulator calls things. So do the numbers that
stand for actions (2r and 2r + 1 for request r), for purposes, and for the halts of an itinerary. A record or a tuple
in the code has its fields under the same names. To store anything more, make a new format, and read this one into it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fleetform.jit import Records
from fleetform.routing.problem import OFF_DUTY, ON_DUTY

FORMAT = 1

# A flat mapping of arrays, and of values that JSON can hold.
Saved = dict[str, Any]


def _record(fields: str) -> np.dtype[Any]:
    """Make the type of a stored record from its fields, each written as "name:type"."""
    return np.dtype([tuple(field.split(":")) for field in fields.split()], align=True)


_LEG = _record("vehicle:i4 source:i4 target:i4 goal:i4 load:i4 purpose:i4 start:f8 end:f8 length:f8")
_RECORDS = {
    "actions": _record("node:i4 load:i4 earliest:f8 latest:f8 max_ride:f8 service:f8 ideal:f8 detour:f8"),
    # A vehicle that is not on duty is stored with a capacity of 0.
    "vehicles": _record("node:i4 capacity:i4 end_node:i8 ready:f8 boarding:f8 end:f8 max_duration:f8"),
    "log.stops": _record("vehicle:i4 action:i4 time:f8"),
    "log.legs": _LEG,
    "log.driving": _LEG,
    "roads.links": _record(
        "time:f8 headway:f8 last_entry:f8 last_exit:f8 seconds:f8 excess:f8 "
        "storage:i8 ring:i8 entered:i8 left:i8 starting:i8"
    ),
    "roads.agents": _record(
        "due:f8 entry:f8 ready:f8 boarding:f8 leg_start:f8 "
        "item:i8 end:i8 link:i8 bound_for:i8 node:i8 leg_links:i8 leg_tag:i8 leg_load:i8"
    ),
    "roads.items": _record("link:i4 tag:i4 load:i8 earliest:f8"),
    "record.passages": _record("agent:i4 link:i4 enter:f8 leave:f8"),
    "record.halts": _record("agent:i4 tag:i4 time:f8"),
    "record.drives": _record("agent:i4 links:i4 tag:i4 load:i4 start:f8 end:f8"),
    "record.heap": _record("time:f8 length:f8 node:i8"),
}


def saved_fields(key: str, arrays: Any, names: Iterable[str] = ()) -> Saved:
    """Name the arrays of a named tuple as "key.field". By default all of them are taken."""
    return {f"{key}.{name}": getattr(arrays, name) for name in names or arrays._fields}


def restored_fields(saved: Saved, key: str, like: Any, names: Iterable[str] = ()) -> Any:
    """Undo `saved_fields`: give the named tuple `like` the arrays that are stored."""
    arrays = {name: restored(saved, f"{key}.{name}", getattr(like, name)) for name in names or like._fields}
    return like._replace(**arrays)


def to_disk(key: str, array: Records) -> Records:
    """The array as it is stored under this key."""
    if array.dtype.names is None:
        return array
    stored = np.zeros(array.shape, dtype=_RECORDS[key])
    for name in _RECORDS[key].names or ():
        stored[name] = array[name]
    if key == "vehicles":
        stored["capacity"] = np.where(array["duty"] == ON_DUTY, np.maximum(array["capacity"], 1), 0)
    return stored


def restored(saved: Saved, key: str, like: Records) -> Records:
    """The array stored under this key, in the type of `like`. That also gives the fields that are not stored."""
    stored = saved[key]
    if like.dtype.names is None:
        return np.array(stored, dtype=like.dtype)
    array = like.copy() if like.shape == stored.shape else np.zeros(stored.shape, dtype=like.dtype)
    for name in _RECORDS[key].names or ():
        array[name] = stored[name]
    if key == "vehicles":
        # Traffic tells those that only run late from the others again, as soon as it next moves.
        array["duty"] = np.where(stored["capacity"] > 0, ON_DUTY, OFF_DUTY)
        array["capacity"] = like["capacity"]
    if key == "actions":
        # Neither changes in a run. The stored load is too narrow, and fleetform 0.1.0 gave a pickup no ideal time.
        array["load"] = like["load"]
        array["ideal"] = like["ideal"]
    return array
