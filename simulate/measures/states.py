"""What each vehicle is doing, counted once a minute."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fleetform.instances import Instance
from fleetform.jit import Floats, Ints
from fleetform.routing.actions import is_pickup, request_of
from fleetform.simulate.fleet.history import History
from fleetform.simulate.fleet.movement import REBALANCING, RETURN, SERVICE, SHIFT_END

EMPTY_STATES = ("idle", "to_pickup", "stopping", "returning", "rebalancing")
_OF_PURPOSE = {SERVICE: "to_pickup", SHIFT_END: "returning", RETURN: "returning", REBALANCING: "rebalancing"}
_STEP = 60.0
_MOST_SAMPLES = 20_000
_LOAD, _DRIVING, _STOPPING, _ON_DUTY = range(4)


def state_table(
    instance: Instance, history: History, waits: tuple[Floats, Floats], span: tuple[float, float]
) -> pd.DataFrame:
    """Count the vehicles in each state, with a row per sample. `waits` has when each rider began and ceased to wait."""
    step = _STEP * max(1, math.ceil((span[1] - span[0]) / _STEP / _MOST_SAMPLES))
    samples: Floats = step * np.arange(span[0] // step, span[1] // step + 1, dtype=np.float64)
    first, last, doing = _timeline(instance, history, samples)
    load = doing[:, _LOAD]
    state = np.select(
        [load > 0, doing[:, _DRIVING] > 0, doing[:, _STOPPING] > 0, doing[:, _ON_DUTY] > 0],
        [-1, doing[:, _DRIVING], EMPTY_STATES.index("stopping"), EMPTY_STATES.index("idle")],
        -1,
    )

    def count(begin: Ints, end: Ints) -> Ints:
        size = len(samples) + 1
        return np.cumsum(np.bincount(begin, minlength=size) - np.bincount(end, minlength=size))[:-1]

    empty = {name: count(first[state == code], last[state == code]) for code, name in enumerate(EMPTY_STATES)}
    loaded = {people: count(first[load == people], last[load == people]) for people in np.unique(load[load > 0])}
    nobody = np.zeros(len(samples), dtype=np.int64)
    on_board = sum((people * vehicles for people, vehicles in loaded.items()), nobody)
    busy = sum([*loaded.values(), *empty.values()], nobody) - empty["idle"]
    return pd.DataFrame(
        {
            "time": samples,
            **empty,
            **{f"carrying_{people}": vehicles for people, vehicles in loaded.items()},
            "busy": busy,
            "on_board": on_board,
            "occupancy": on_board / np.where(busy, busy, np.nan),
            "waiting": count(*(np.searchsorted(samples, times) for times in waits)),
        }
    )


def _timeline(instance: Instance, history: History, samples: Floats) -> tuple[Ints, Ints, Ints]:
    """The ranges of samples in which some vehicle does not change, and a row of what it is doing in each."""
    stops, legs, _ = history
    fleet = instance.internal.vehicles
    requests = instance.internal.requests
    onboard = np.flatnonzero(requests["onboard"] >= 0)
    boards = is_pickup(stops.action)
    people = instance.internal.people()[request_of(stops.action)]
    carriers = requests["onboard"][onboard]
    stop_time = instance.service.stop_time
    begins = np.where(boards, stops.time - stop_time, stops.time)
    codes = np.array([EMPTY_STATES.index(_OF_PURPOSE[purpose]) for purpose in sorted(_OF_PURPOSE)])
    spells: list[tuple[Any, ...]] = [
        (_LOAD, carriers, fleet["start"][carriers], np.inf, instance.internal.people()[onboard]),
        (_LOAD, stops.vehicle, stops.time, np.inf, np.where(boards, people, -people)),
        (_DRIVING, legs["vehicle"], legs["start"], legs["end"], codes[legs["purpose"]]),
        (_STOPPING, stops.vehicle, begins, begins + stop_time, 1),
        (_ON_DUTY, np.arange(len(fleet)), fleet["start"], np.nan_to_num(fleet["end"], nan=np.inf), 1),
    ]
    keys = []
    changes = []
    width = len(samples) + 1
    for column, *spell in spells:
        vehicles, start, end, amount = np.broadcast_arrays(*spell)
        first, last = np.searchsorted(samples, start), np.searchsorted(samples, end)
        seen = first < last
        change = np.zeros((np.count_nonzero(seen), 4), dtype=np.int64)
        change[:, column] = amount[seen]
        keys += [vehicles[seen].astype(np.int64) * width + index[seen] for index in (first, last)]
        changes += [change, -change]
    key = np.concatenate(keys)
    order = np.argsort(key, kind="stable")
    # Every spell ends, so the sums are back at 0 wherever one vehicle's rows meet the next one's.
    doing = np.cumsum(np.concatenate(changes)[order], axis=0)[:-1]
    index = key[order] % width
    lasting = index[:-1] < index[1:]
    return index[:-1][lasting], index[1:][lasting], doing[lasting]
