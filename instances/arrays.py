"""An instance as fleetform's own modules see it: its tables as arrays, with positions in place of ids."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fleetform.ids import Ids
from fleetform.jit import Ints, Records


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where an instance came from. None of this changes the problem."""

    format: str | None = None  # the foreign format that it was read from
    name: str | None = None  # what a sweep's tables call it
    reading: Mapping[str, Any] = field(default_factory=dict)  # the options that it was read with, and the rows skipped
    overrides: Mapping[str, Any] = field(default_factory=dict)
    # The cells of the vehicles' times, if these have no date and so follow the requests from one day to another.
    undated_shifts: Mapping[str, list[Any]] | None = None
    as_released: bool = False  # whether fleetform 0.1.0 stored it with times that are refused or read otherwise today


@dataclass(frozen=True, kw_only=True, eq=False)
class InstanceArrays:
    """The arrays are read-only. Their fields are the tables' columns, and a blank cell is NaN or -1."""

    node_ids: Ids
    request_ids: Ids
    requests: Records
    vehicle_ids: Ids
    vehicles: Records
    station_ids: Ids
    station_nodes: Ints
    plans: Records
    zero: datetime.datetime | None
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        for array in (self.requests, self.vehicles, self.station_nodes, self.plans):
            array.flags.writeable = False
