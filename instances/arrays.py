"""An instance as fleetform's own modules see it: its tables as arrays, with positions in place of ids."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fleetform.ids import Ids, id_text
from fleetform.instances.extras import LOAD, WHEELCHAIR
from fleetform.instances.tags import Tags, needs_commas
from fleetform.instances.unusable import Unusable
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.direct import Estimate


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where an instance came from. None of this changes what a valid plan is."""

    format: str | None = None  # the foreign format that it was read from
    objective: str = "time"  # that format's own, which `solve` takes by default
    unit: str | None = None  # of that format's times, if they are not seconds
    straight_line: Estimate | None = None  # how its travel times were estimated, if it has no roads
    name: str | None = None  # what a sweep's tables call it
    reading: Mapping[str, Any] = field(default_factory=dict)  # the options that it was read with, and the rows skipped
    overrides: Mapping[str, Any] = field(default_factory=dict)
    # By table, the times of the vehicles and their breaks, if these have no date and so follow the requests' day.
    undated_shifts: Mapping[str, Mapping[str, list[Any]]] | None = None
    as_released: bool = False  # whether fleetform 0.1.0 stored it with times that are refused or read otherwise today
    # Formats 1 and 2 count a rider in a wheelchair among the `passengers`, unless those are too few.
    seats_wheelchair_riders: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class InstanceArrays:
    """An instance's read-only arrays. Their fields are the tables' columns, and a blank cell is NaN or -1."""

    node_ids: Ids
    request_ids: Ids
    requests: Records
    vehicle_ids: Ids
    vehicles: Records
    station_ids: Ids
    station_nodes: Ints
    plans: Records
    breaks: Records
    loads: Mapping[str, Ints]  # by kind, beyond people: per request
    capacities: Mapping[str, Ints]  # the same, per vehicle
    requires: tuple[Tags, ...]  # per request; empty if none requires any
    tags: tuple[Tags, ...]  # the same, per vehicle
    together_ids: Ids
    together: Ints  # per request
    carried: Mapping[str, list[Any]]  # the user's own columns of the requests, by title
    unusable: Unusable
    zero: datetime.datetime | None
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        for array in (self.requests, self.vehicles, self.station_nodes, self.plans, self.breaks, self.together):
            array.flags.writeable = False

    def loads_and_capacities(self) -> tuple[dict[str, Ints], dict[str, Ints]]:
        """The loads and capacities of each kind that some request has, "passengers" first. A missing capacity is 0."""
        none = np.zeros(len(self.vehicles), dtype=np.int64)
        loads = {"passengers": self.requests["passengers"]} | {LOAD + kind: own for kind, own in self.loads.items()}
        further = {LOAD + kind: self.capacities.get(kind, none) for kind in self.loads}
        return loads, {"passengers": self.vehicles["capacity"]} | further

    def people(self) -> Ints:
        """Per request: the people on seats and in wheelchairs."""
        seated, in_wheelchairs = self.requests["passengers"], self.loads.get(WHEELCHAIR, 0)
        if self.provenance.seats_wheelchair_riders:
            return np.asarray(np.maximum(seated, in_wheelchairs))
        return np.asarray(seated + in_wheelchairs)

    def binding_breaks(self) -> Records:
        """The breaks that can fall due. One never does if the shift is over by its latest start."""
        is_after_the_shift = self.breaks["latest"] >= self.vehicles["end"][self.breaks["vehicle"]]
        return np.asarray(self.breaks[~is_after_the_shift])

    def ask_only_to_arrive(self) -> Bools:
        """Per request: whether it has an appointment, and no pickup is booked."""
        return np.asarray(~np.isnan(self.requests["arrive_by"]) & np.isnan(self.requests["earliest_pickup"]))

    def known_at(self) -> Floats:
        """Per request: when a simulation learns of it.

        Beside a booked pickup or an appointment, `time` says just that. Alone it is the pickup that is asked for, and
        a leg is then known as soon as the first that goes together with it.
        """
        times = self.requests["time"]
        is_linked = self.together >= 0
        first = np.full(len(self.together_ids), np.inf)
        np.minimum.at(first, self.together[is_linked], times[is_linked])
        follows = is_linked & np.isnan(self.requests["earliest_pickup"]) & np.isnan(self.requests["arrive_by"])
        known = times.copy()
        known[follows] = first[self.together[follows]]
        return known

    def go_with_unusable(self) -> Bools:
        """Per request: whether it goes together with a row that is unusable."""
        broken = set(self.unusable.together.tolist())
        # The last stands for a request that goes with no other.
        is_broken = np.array([*(id_text(name) in broken for name in self.together_ids.values), False])
        return np.asarray(is_broken[self.together])

    def vehicles_with(self, tags: Tags) -> Bools:
        """Per vehicle: whether it has all these tags. Its id counts as one, unless some vehicle has that tag."""
        has_all = np.ones(len(self.vehicles), dtype=np.bool_)
        for tag in tags:
            has_it = np.zeros_like(has_all)
            has_it[self._vehicles_by_tag.get(tag, [])] = True
            has_all &= has_it
        return has_all

    def ids_taken_by_tags(self) -> Tags:
        """The vehicles' ids that some request requires, and that stand for the tag of other vehicles alone."""
        required = frozenset[str]().union(*set(self.requires)) & self._vehicles_by_tag.keys()
        owners = {tag: self.vehicle_ids.find(tag) for tag in required}
        return frozenset(tag for tag, owner in owners.items() if owner >= 0 and owner not in self._vehicles_by_tag[tag])

    @cached_property
    def tags_need_commas(self) -> bool:
        return needs_commas((*self.requires, *self.tags), self.vehicle_ids)

    @cached_property
    def _vehicles_by_tag(self) -> dict[str, list[int]]:
        by_tag: dict[str, list[int]] = {}
        for vehicle, own in enumerate(self.tags):
            for tag in own:
                by_tag.setdefault(tag, []).append(vehicle)
        return {id_text(name): [vehicle] for vehicle, name in enumerate(self.vehicle_ids.values)} | by_tag
