"""The instance that a simulation runs, and that its result is checked against."""

import dataclasses

import numpy as np
import pandas as pd

from fleetform.ids import id_text
from fleetform.instances.extras import CAPACITY, with_prefix
from fleetform.instances.instance import Instance, with_arrays, with_provenance
from fleetform.instances.plans import promised
from fleetform.jit import Bools
from fleetform.reading.options import said_before


def admitted(instance: Instance, until: float | None) -> Instance:
    if until is None:
        return instance
    return with_only(instance, comes_before(instance, until), unusable_before(instance, until))


def with_only(instance: Instance, requests: Bools, unusable: Bools) -> Instance:
    """The instance with those of its requests, and of its unusable rows, that are marked."""
    fewer = with_arrays(instance, unusable=instance.internal.unusable.only(unusable))
    with said_before():
        return fewer.replace(requests=instance.requests[requests])


def comes_before(instance: Instance, until: float) -> Bools:
    """Per request: whether it is known before this time. Those on board or promised are there already."""
    kept: Bools = (instance.internal.known_at() < until) | (instance.internal.requests["onboard"] >= 0)
    kept[promised(instance.internal.plans)] = True
    return kept


def unusable_before(instance: Instance, until: float) -> Bools:
    """Per unusable row: whether it comes before this time, has no time, or goes with a request that comes."""
    arrays = instance.internal
    linked = np.unique(arrays.together[comes_before(instance, until) & (arrays.together >= 0)])
    there = set(map(id_text, arrays.together_ids.values[linked]))
    is_linked_to_one_there = np.fromiter(map(there.__contains__, arrays.unusable.together), np.bool_)
    return np.asarray(~(arrays.unusable.time >= until) | is_linked_to_one_there)


def with_private_cars(instance: Instance) -> Instance:
    """The same demand with a car of its own at each origin, in the order of the requests, and no stop time."""
    requests = instance.requests.drop(columns=["onboard", "pickup_time", "requires", "together"], errors="ignore")
    times = [column for column in ("time", "earliest_pickup", "latest_pickup", "latest_dropoff") if column in requests]
    requests[times] = requests[times].clip(lower=0)
    names = [f"car-{request}" for request in requests["id"]]
    cars = {"id": names, "node": requests["origin"], "capacity": requests["passengers"], "start": requests["time"]}
    fleet = pd.DataFrame(cars).assign(**with_prefix(CAPACITY, instance.internal.loads))
    service = dataclasses.replace(instance.service, stop_time=0)
    with said_before():
        private = instance.replace(requests=requests, vehicles=fleet, plans=None, breaks=None, service=service)
    return with_provenance(private, overrides=instance.internal.provenance.overrides)
