"""When each vehicle sets out and is done, and the hours that this comes to."""

import math
from itertools import accumulate, takewhile

from fleetform.solutions.checker.claims import COARSE, Claims, agrees
from fleetform.solutions.checker.limits import or_else, service_seconds
from fleetform.solutions.checker.record import Stop
from fleetform.solutions.checker.replay import Replay


def audit_planned_duties(claims: Claims, replay: Replay) -> None:
    """Check duties.csv and its hours. A plan's vehicle sets out as late as it can."""
    table, ids = claims.tables["duties"], replay.instance.internal.vehicle_ids
    vehicles = [ids.find(name) for name in table.names("vehicle", required=False)]
    if sorted(vehicles) != _used(replay):
        claims.note("wrong_row", "it must have a row for each vehicle that serves a request, and no other.", table.name)
        return
    starts, ends = claims.column("duties", "start"), claims.column("duties", "end")
    for row, vehicle in enumerate(vehicles):
        departures = _departures(replay, vehicle)
        if not any(agrees(starts[row], departure) for departure in departures):
            message = f"start is given as {starts[row]:.10g}, but the plan has {departures[0]:.10g}."
            claims.note_row("duties", row, message)
    claims.compare_columns("duties", {"end": [_finish(replay, vehicle) for vehicle in vehicles]}, COARSE)
    claims.compare({"duty_hours": math.fsum(ends - starts) / 3600})


def audit_driven_duties(claims: Claims, replay: Replay) -> None:
    """Check a simulation's duty hours. A vehicle is on duty from its first drive or stop to its last."""
    seconds = 0.0
    for vehicle in _used(replay):
        times = [time for leg in (replay.legs or {}).get(vehicle, ()) for time in (leg.start, leg.end)]
        for stop in replay.actions(vehicle):
            lasts = _stop_seconds(replay, stop)
            times += [stop.time, stop.time - lasts if stop.pickup else stop.time + lasts]
        seconds += max(times) - min(times)
    claims.compare({"duty_hours": seconds / 3600})


def _used(replay: Replay) -> list[int]:
    return sorted({ride.vehicle for ride in replay.rides.values()})


def _stop_seconds(replay: Replay, stop: Stop) -> float:
    return replay.instance.service.stop_time + service_seconds(replay.requests[stop.request], stop.pickup)


def _drive_seconds(replay: Replay, vehicle: int, source: int, target: int, leg: int) -> float:
    """The seconds of the vehicle's first or last drive, which is that `leg` if the plan has paths of its own."""
    if source == target:
        return 0.0
    if replay.legs is None:
        return replay.roads[source, target].seconds
    return replay.legs[vehicle][leg].end - replay.legs[vehicle][leg].start


def _departures(replay: Replay, vehicle: int) -> list[float]:
    """The times at which the vehicle may have set out: one for each number of first breaks taken on the way."""
    row = replay.vehicles[vehicle]
    first = replay.actions(vehicle)[0]
    rests = len(list(takewhile(lambda stop: stop.is_break, replay.stops[vehicle])))
    stopping = _stop_seconds(replay, first) if first.pickup else 0.0
    direct = first.time - stopping - _drive_seconds(replay, vehicle, row["node"], first.node, 0)
    durations = [pause["duration"] for pause in replay.breaks[vehicle][:rests]]
    departures = [direct - rested for rested in accumulate(reversed(durations), initial=0.0)]
    if first.pickup and first.node == row["node"] and not rests:
        # The rider joins a stop that may be under way.
        stop_time = replay.instance.service.stop_time
        return [direct + stop_time - or_else(row["boarding"] - row["start"], stop_time)]
    return departures


def _finish(replay: Replay, vehicle: int) -> float:
    stops, home = replay.stops[vehicle], replay.vehicles[vehicle]["end_node"]
    last = replay.actions(vehicle)[-1]
    finish = last.time + _stop_seconds(replay, last)
    if home >= 0:
        finish += _drive_seconds(replay, vehicle, last.node, home, -1)
    taken_before = sum(stop.is_break for stop in stops[: stops.index(last)])
    for stop, pause in zip(stops[stops.index(last) + 1 :], replay.breaks[vehicle][taken_before:], strict=False):
        finish = max(finish, stop.time) + pause["duration"]
    return float(finish)
