"""Whether a converted fleet is on duty when its requests travel."""

import datetime
import math
from collections.abc import Iterable

import numpy as np

from fleetform.dates import date_time, instant_of, span_text
from fleetform.errors import InputError
from fleetform.instances.columns import TIMES
from fleetform.instances.instance import Instance
from fleetform.jit import Bools, Floats

_TREES_AT_ONCE = 16
# Each ride that is tried takes a search. A fleet whose shifts overlap more requests than this is never refused.
_MOST_TRIED = 100


def with_room_before(instance: Instance, has_no_start: Bools, has_no_time: Bools) -> Instance:
    """Move the clock's zero back until a vehicle without a start can reach any pickup: no time may be negative.

    The masks have the vehicles and the requests whose `start` and `time` were blank: they stay at the beginning.
    """
    arrays = instance.internal
    if instance.zero is None or not has_no_start.any() or not len(arrays.requests):
        return instance
    requests, roads = arrays.requests, instance.network.internal
    depots = np.unique(arrays.vehicles["node"][has_no_start])
    furthest = np.zeros(len(roads.ids))
    for first in range(0, len(depots), _TREES_AT_ONCE):
        seconds = roads.times_from(depots[first : first + _TREES_AT_ONCE])
        furthest = np.maximum(furthest, seconds.max(axis=0, where=np.isfinite(seconds), initial=0))
    boarding = instance.service.stop_time + np.nan_to_num(np.fmax(requests["pickup_service"], requests["service_time"]))
    lead = np.max(furthest[requests["origin"]] + boarding - _first_pickups(instance, has_no_time))
    if lead <= 0:
        return instance

    moved = 60 * math.ceil(lead / 60)
    zero: datetime.datetime = date_time(instant_of(instance.zero) - moved, instance.zero.tzinfo)
    tables = {name: getattr(instance, name) for name in TIMES}
    for name, table in tables.items():
        table[[column for column in TIMES[name].of_day if column in table]] += moved
    tables["requests"].loc[has_no_time, "time"] = 0
    tables["vehicles"].loc[has_no_start, "start"] = 0
    return instance.replace(**tables, zero=zero)


def _first_pickups(instance: Instance, has_no_time: Bools) -> Floats:
    """The earliest that each rider could be picked up, if the clock had no beginning. It may be negative."""
    requests, service = instance.internal.requests, instance.service
    # Without a limit on the ride, no time is the first. An hour then stands for a long ride.
    ride = np.nan_to_num(requests["max_ride"], nan=3600.0 if service.max_ride is None else service.max_ride)
    for_appointment = requests["arrive_by"] - service.max_early - ride
    asked = np.fmax(np.where(has_no_time, np.nan, requests["time"]), for_appointment)
    return np.where(np.isnan(requests["earliest_pickup"]), asked, requests["earliest_pickup"])


def require_some_on_duty(instance: Instance, fleet_name: str, columns: Iterable[str]) -> None:
    """Refuse shifts that hold no ride at all. They are far more likely in another unit or on another day.

    `columns` are lines that say which column took which role.
    """
    requests, vehicles, service = instance.internal.requests, instance.internal.vehicles, instance.service
    if not len(requests) or not len(vehicles):
        return
    first = np.fmax(requests["time"], requests["earliest_pickup"])
    has_pickup = np.isnan(requests["arrive_by"]) | ~np.isnan(requests["earliest_pickup"])
    waited = np.where(has_pickup, first + (math.inf if service.max_wait is None else service.max_wait), math.inf)
    last = np.where(np.isnan(requests["latest_pickup"]), waited, requests["latest_pickup"])
    last = np.fmin(last, np.fmin(requests["latest_dropoff"], requests["arrive_by"]))
    arrival = np.fmax(
        requests["earliest_dropoff"], np.where(has_pickup, first, requests["arrive_by"] - service.max_early)
    )

    # For each request: the latest end of the shifts that begin by its last pickup.
    order = np.argsort(vehicles["start"])
    ends = np.maximum.accumulate(np.nan_to_num(vehicles["end"][order], nan=math.inf, posinf=math.inf))
    end = np.append(-math.inf, ends)[np.searchsorted(vehicles["start"][order], last, side="right")]
    overlapping = np.flatnonzero(end >= np.fmax(first, arrival))
    roads = instance.network.internal
    for row in overlapping[np.argsort((first - end)[overlapping])][:_MOST_TRIED]:
        if end[row] == math.inf:
            return
        direct = roads.times_from(requests["origin"][[row]])[0, requests["destination"][row]]
        if direct == math.inf or first[row] + direct <= end[row]:
            return
    if len(overlapping) > _MOST_TRIED:
        return

    asked = np.where(has_pickup, first, requests["arrive_by"])
    shifts = np.concatenate([vehicles["start"], vehicles["end"]])
    raise InputError(
        f"{fleet_name}: no vehicle is on duty for the whole of any ride. The shifts run from "
        f"{span_text(instance.zero, np.nanmin(shifts), np.nanmax(shifts))}, and the requests from "
        f"{span_text(instance.zero, asked.min(), asked.max())}. Check the dates and the units: --time-unit holds for "
        'every table, so write shifts in another unit as clock times, or under a title such as "End Hours".'
        + "".join(f"\n{line}" for line in columns)
    )
