"""Counts again what the vehicles are doing at each time in states.csv."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fleetform.jit import Bools, Floats, Ints
from fleetform.solutions.checker.claims import FINE, Claims, ratio
from fleetform.solutions.checker.limits import or_else
from fleetform.solutions.checker.mileage import Legs
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.span import Span

# By a leg's purpose: the state of an empty vehicle on it.
EMPTY_DRIVES = {"service": "to_pickup", "return": "returning", "shift_end": "returning", "rebalancing": "rebalancing"}
_BUSY_AND_EMPTY = ("to_pickup", "stopping", "returning", "rebalancing")
_CARRYING = "carrying_"
_MINUTE, _MOST_ROWS = 60.0, 20_000
# The tables' times are rounded, so a change this near to a row's time may lie on either side of it.
_NEAR = 1e-6

# At a time, a count of the vehicle changes by so much: its people, its stops, its shifts, or its drives of some state.
Change = tuple[float, str, int]


def audit_states(claims: Claims, replay: Replay, span: Span, legs: Legs, run: tuple[float, float]) -> None:
    times = claims.column("states", "time")
    if not _spans_the_run(times, *run):
        claims.note("wrong_row", "its times are not the minutes of the run.", claims.tables["states"].name)
        return
    spells: dict[str, list[tuple[float, float]]] = defaultdict(list)
    changed: list[float] = []
    for changes in _changes_by_vehicle(replay, legs):
        changed += {time for time, _, _ in changes}
        for state, start, end in _spells(changes):
            spells[state].append((start, end))
    stated = [column for column in claims.tables["states"].cells if column.removeprefix(_CARRYING).isdecimal()]
    carrying = sorted({*stated, *(state for state in spells if state.startswith(_CARRYING))})
    unsure = _count_near(times, changed)
    for state in ("idle", *_BUSY_AND_EMPTY, *carrying):
        counts = _count_within(times, spells[state])
        if state in claims.tables["states"].cells or (counts > unsure).any():
            claims.compare_columns("states", {state: counts}, unsure + FINE)

    waits = [
        (ride.pickup - ride.wait, ride.pickup)
        for request, ride in replay.rides.items()
        if replay.requests[request]["onboard"] < 0
    ]
    unsure = _count_near(times, [time for wait in waits for time in wait])
    claims.compare_columns("states", {"waiting": _count_within(times, waits)}, unsure + FINE)
    _audit_sums(claims, stated, span.covers(times))


def _spans_the_run(times: Floats, first: float, last: float) -> bool:
    step = _MINUTE * max(1, math.ceil((last - first) / _MINUTE / _MOST_ROWS))
    if not len(times) or (times % step).any() or (np.diff(times) != step).any():
        return False
    return bool(-_NEAR <= first - times[0] <= step + _NEAR and -_NEAR <= last - times[-1] <= step + _NEAR)


def _audit_sums(claims: Claims, carrying: list[str], is_measured: Bools) -> None:
    """Check the columns that follow exactly from the others."""
    busy, people = np.zeros((2, len(is_measured)))
    for state in (*_BUSY_AND_EMPTY, *carrying):
        busy += claims.column("states", state)
    for state in carrying:
        people += int(state.removeprefix(_CARRYING)) * claims.column("states", state)
    occupancy = np.divide(people, busy, out=np.full(len(busy), np.nan), where=busy > 0)
    claims.compare_columns("states", {"busy": busy, "on_board": people, "occupancy": occupancy})
    claims.compare({"mean_occupancy": ratio(people[is_measured].sum(), busy[is_measured].sum())})


def _changes_by_vehicle(replay: Replay, legs: Legs) -> list[list[Change]]:
    changes: list[list[Change]] = [
        [(row["start"], "shifts", 1), (or_else(row["end"], math.inf), "shifts", -1)] for row in replay.vehicles
    ]
    for request in replay.requests:
        if (carrier := request["onboard"]) >= 0:
            changes[carrier].append((replay.vehicles[carrier]["start"], "people", request["people"]))
    drives = zip(legs.vehicle.tolist(), legs.start.tolist(), legs.end.tolist(), legs.purpose, strict=True)
    for vehicle, start, end, purpose in drives:
        state = EMPTY_DRIVES.get(purpose, "to_pickup")
        changes[vehicle] += [(start, state, 1), (end, state, -1)]
    stop_time = replay.instance.service.stop_time
    for vehicle in replay.stops:
        for stop in replay.actions(vehicle):
            people = replay.requests[stop.request]["people"]
            changes[vehicle].append((stop.time, "people", people if stop.pickup else -people))
            if stop_time:
                start, end = (stop.time - stop_time, stop.time) if stop.pickup else (stop.time, stop.time + stop_time)
                changes[vehicle] += [(start, "stops", 1), (end, "stops", -1)]
    return changes


def _spells(changes: list[Change]) -> Iterator[tuple[str, float, float]]:
    """Each state of one vehicle, with its start and its end."""
    counts = dict.fromkeys(("people", "stops", "shifts", *EMPTY_DRIVES.values()), 0)
    for (time, count, amount), (following, _, _) in pairwise([*sorted(changes), (math.inf, "", 0)]):
        counts[count] += amount
        if following > time and (state := _state(counts)):
            yield state, time, following


def _state(counts: dict[str, int]) -> str | None:
    if counts["people"] > 0:
        return f"{_CARRYING}{counts['people']}"
    for drive in EMPTY_DRIVES.values():
        if counts[drive] > 0:
            return drive
    if counts["stops"] > 0:
        return "stopping"
    return "idle" if counts["shifts"] > 0 else None


def _count_within(times: Floats, spells: list[tuple[float, float]]) -> Ints:
    starts, ends = np.sort(np.array(spells).reshape(-1, 2), axis=0).T
    return np.searchsorted(starts, times, "right") - np.searchsorted(ends, times, "right")


def _count_near(times: Floats, changes: list[float]) -> Ints:
    ordered = np.sort(changes)
    return np.searchsorted(ordered, times + _NEAR) - np.searchsorted(ordered, times - _NEAR)
