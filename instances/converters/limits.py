"""The limits on waits and rides of a converted instance: the source's, the user's, and else the defaults.

No rider is left without a limit on the wait and one on the ride, since a plan would use that to save driving.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances.converters.matsim.config import Config
from fleetform.instances.converters.trip_columns import RELATIVE_DETOUR
from fleetform.instances.service import SERVICE_KEYS, Service
from fleetform.jit import Floats
from fleetform.network import Network
from fleetform.network.travel.times import pair_times
from fleetform.reading.options import assume

_WAIT = 300.0
# Of the default delay, so many seconds are left for detours after the longest wait.
_DETOUR = 300.0
# Where the wait does not count against it, a ride may be so many seconds longer than the direct one.
_RIDE_DELAY = 600.0
_WINDOWS = ("earliest_pickup", "latest_pickup", "latest_dropoff")


def with_limits(
    trips: pd.DataFrame, network: Network, config: Config, overrides: Mapping[str, Any]
) -> tuple[pd.DataFrame, Service]:
    """The trips with any limits of their own, and the service's."""
    given: dict[str, Any] = config.limits | {name: value for name, value in overrides.items() if name in SERVICE_KEYS}
    if overrides.get("detour_factor", 1) != 1 and "max_delay" not in given:
        raise InputError("--detour-factor has no effect without --max-delay. Set that, to 0 if need be.")
    service = Service(**given)
    trips = _with_relative_limits(trips, network, config, overrides, service.stop_time)
    own = trips.reindex(columns=[*_WINDOWS, "arrive_by", "max_ride"]).notna()
    # A limit for all would cut into those that requests bring along. Then the others get theirs one by one.
    defaults: dict[str, Any] = {}
    has_deadline_alone = own["latest_dropoff"] & ~own["latest_pickup"]
    needs_wait = not given.keys() & {"max_wait", "max_delay"}
    if needs_wait and has_deadline_alone.any():
        trips = _with_latest_pickups(trips, own)
    elif needs_wait:
        defaults["max_wait"] = _WAIT
    wait = defaults.get("max_wait", service.max_wait)
    needs_ride_limit = not given.keys() & {"max_delay", "max_ride"}
    if needs_ride_limit and wait is not None and not (own["latest_pickup"] | own["max_ride"]).any():
        defaults["max_delay"] = wait + _DETOUR
    if defaults:
        said = " and ".join(f"the {name.removeprefix('max_')} is {seconds:g} s" for name, seconds in defaults.items())
        options = " and ".join(f"--{name.replace('_', '-')}" for name in defaults)
        assume(f"By default, {said}. Set {options}.")
    service = replace(service, **defaults)
    if service.max_ride is None and (needs_ride_limit or service.max_delay is not None):
        trips = _with_longest_rides(trips, own, network, service)
    return trips, service


def _with_latest_pickups(trips: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """Give the default wait to the trips without a deadline. `own` says which limits each trip has."""
    is_appointment_alone = own["arrive_by"] & ~own["earliest_pickup"]
    is_unlimited = ~(own["latest_pickup"] | own["latest_dropoff"] | is_appointment_alone)
    if not is_unlimited.any():
        return trips
    assume(f"A rider without a latest pickup or drop-off may wait {_WAIT:g} s. Or set --max-wait.")
    times = trips.reindex(columns=["time", *_WINDOWS])
    latest = times["earliest_pickup"].fillna(times["time"]) + _WAIT
    return trips.assign(latest_pickup=np.where(is_unlimited, latest, times["latest_pickup"]))


def _with_longest_rides(trips: pd.DataFrame, own: pd.DataFrame, network: Network, service: Service) -> pd.DataFrame:
    """Give a ride limit to the trips without one. The limit on the delay does not reach a ride to an appointment."""
    is_unlimited = own["arrive_by"]
    if service.max_delay is None:
        has_both_windows = own["latest_dropoff"] & (own["latest_pickup"] | (service.max_wait is not None))
        is_unlimited = is_unlimited | ~has_both_windows
    is_unlimited = is_unlimited & ~own["max_ride"]
    if not is_unlimited.any():
        return trips
    delay = _RIDE_DELAY if service.max_delay is None else service.max_delay
    whose = "without a limit of its own" if service.max_delay is None else "to an appointment"
    assume(f"A ride {whose} may be delayed by {delay:g} s. Or set --max-ride.")
    longest = (service.detour_factor * _direct_times(trips, network) + delay).round(6)
    return trips.assign(max_ride=np.where(is_unlimited, longest, trips.get("max_ride", np.nan)))


def _with_relative_limits(
    trips: pd.DataFrame, network: Network, config: Config, overrides: Mapping[str, Any], stop_time: float
) -> pd.DataFrame:
    """Apply MATSim's or FleetPy's limit on a ride, which follows its direct time. --max-ride replaces MATSim's."""
    has_detour = np.isfinite(config.detour.max_ride(np.ones(1))[0]) and "max_ride" not in overrides
    if not has_detour and RELATIVE_DETOUR not in trips:
        return trips
    direct = _direct_times(trips, network)
    if has_detour:
        assume("Each request's max_ride follows from maxAbsoluteDetour, maxDetourAlpha and maxDetourBeta.")
        longest = config.detour.max_ride(direct)
    else:
        assume(f"A request's {RELATIVE_DETOUR}, in per cent, becomes its max_ride.")
        # FleetPy counts a ride from the start of its first stop, and fleetform from the end.
        longest = (1 + trips[RELATIVE_DETOUR].to_numpy() / 100) * (direct + stop_time) - stop_time
    longest = np.fmin(longest.round(6), trips.get("max_ride", np.nan))
    return trips.drop(columns=RELATIVE_DETOUR, errors="ignore").assign(max_ride=longest)


def _direct_times(trips: pd.DataFrame, network: Network) -> Floats:
    """Each trip's direct time; NaN where there is no route."""
    roads = network.internal
    direct = pair_times(roads.travel, roads.positions(trips["origin"]), roads.positions(trips["destination"]))
    return np.where(np.isinf(direct), np.nan, direct)
