"""The table of requests against the replay, and against the instance's unusable trips."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fleetform.ids import id_text
from fleetform.instances.columns import WALKS
from fleetform.instances.instance import Instance
from fleetform.jit import Bools
from fleetform.reading.tables import Table
from fleetform.solutions.checker.claims import COARSE, MOST_ROWS_NAMED, Claims, agrees
from fleetform.solutions.checker.record import TOLERANCE
from fleetform.solutions.checker.replay import Replay, Ride

_OF_A_RIDE = ("pickup", "dropoff", "wait", "ride", "delay")
_ONLY_OF_REQUESTS = (
    *("origin", "destination", "vehicle", "accepted"),
    *("pickup", "dropoff", "wait", "ride", "delay", "walk", "journey"),
)


def _ride_columns(ride: Ride | None) -> dict[str, float]:
    if ride is None or ride.dropoff is None:
        return dict.fromkeys(_OF_A_RIDE, math.nan)
    times = (ride.pickup, ride.dropoff, ride.wait, ride.dropoff - ride.pickup, ride.delay)
    return dict(zip(_OF_A_RIDE, map(float, times), strict=True))


def audit_requests(claims: Claims, replay: Replay) -> list[int]:
    """Check each row against the replay, which gets any violations. Returns the position of each row's request."""
    table = claims.tables["requests"]
    ids, vehicle_ids = replay.instance.internal.request_ids, replay.instance.internal.vehicle_ids
    served = table.flags("served")
    vehicles = table.names("vehicle", required=False)
    figures = {
        column: table.numbers(column, math.nan, least=-math.inf).tolist()
        for column in (*_OF_A_RIDE, "accepted", "promised_pickup")
    }
    listed: list[int] = []
    unlisted = set(range(len(ids)))
    for row, place, (request,) in replay.known(table, request=("request", ids)):
        ride = replay.rides.get(request)
        if request not in unlisted:
            replay.note("wrong_request_row", place, f"{replay.rider(request)} is listed twice.")
        unlisted.discard(request)
        listed.append(request)
        found = _ride_columns(ride)
        given = {key: None if math.isnan(figures[key][row]) else figures[key][row] for key in found}
        # Another tool may leave a cell blank.
        wrong = [
            key for key in found if (claims.is_ours or given[key] is not None) and not agrees(given[key], found[key])
        ]
        if ride is None or ride.dropoff is None:
            rider = replay.rider(request)
            if served[row] or (claims.is_ours and (wrong or vehicles[row] is not None)):
                replay.note("wrong_request_row", place, f"{rider} is listed as served, but no vehicle delivers it.")
            if not math.isnan(figures["accepted"][row]):
                replay.note("broken_promise", place, f"{rider} was accepted, but is not served.")
            continue
        if not served[row]:
            wrong.append("served")
        if (claims.is_ours or vehicles[row] is not None) and vehicle_ids.find(vehicles[row]) != ride.vehicle:
            wrong.append("vehicle")
        if wrong:
            message = f"the stops of {replay.rider(request)} contradict: {', '.join(wrong)}."
            replay.note("wrong_request_row", place, message)
        promise = (figures["accepted"][row], figures["promised_pickup"][row])
        _audit_promise(replay, place, request, *promise, tightened=bool(claims.settings.get("tighten")))
    for request in sorted(unlisted):
        replay.note("wrong_request_row", table.name, f"{replay.rider(request)} has no row.")
    return listed


def _audit_promise(replay: Replay, place: str, request: int, accepted: float, pickup: float, tightened: bool) -> None:
    ride = replay.rides[request]
    if pickup > ride.limits.latest_pickup + TOLERANCE and not replay.estimated:
        message = f"{replay.rider(request)} was planned for {pickup:.10g}, after {ride.limits.latest_pickup:.10g}."
        replay.note("late_pickup", place, message)
    if tightened and ride.pickup > pickup + TOLERANCE + replay.lost(ride.vehicle, accepted, ride.pickup):
        message = f"{replay.rider(request)} boards at {ride.pickup:.10g}, later than promised."
        replay.note("broken_promise", place, message)


def audit_bookings(claims: Claims, replay: Replay, requests: list[int]) -> None:
    """Check the columns that repeat the instance, and that the figures are made of."""
    table = claims.tables["requests"]
    own = replay.instance.internal.requests[requests]
    found: dict[str, ArrayLike] = {name: own[name] for name in ("time", "passengers")}
    if not claims.is_before_journeys:
        rides = [replay.rides.get(request) for request in requests]
        people = [replay.requests[request]["people"] for request in requests]
        found |= {name: own[name] for name in WALKS}
        found["journey"] = [ride.journey if ride else math.nan for ride in rides]
        if "walk" in table.cells or any(ride and ride.walk for ride in rides):
            found["walk"] = [ride.walk if ride else math.nan for ride in rides]
        if "people" in table.cells or people != own["passengers"].tolist():
            found["people"] = people
    claims.compare_columns("requests", found, COARSE)
    for end in ("origin", "destination"):
        nodes = [replay.nodes.find(node) for node in table.names(end, required=False)]
        for row in np.flatnonzero(own[end] != nodes).tolist():
            claims.note_row("requests", row, f'the {end} is "{replay.nodes.values[own[end][row]]}".')


def audit_unusable(claims: Claims, instance: Instance) -> None:
    """Check the unusable rows, and move them to the table "unusable", so that those left are the requests'."""
    whole, unusable = claims.tables["requests"], instance.internal.unusable
    if not len(unusable):
        return
    positions = np.array([-1 if name is None else unusable.ids.find(name) for name in whole.cells["request"]], int)
    for name, kept in (("requests", positions < 0), ("unusable", positions >= 0)):
        claims.tables[name] = Table(whole.name, whole.cells, whole.row_names, whole.delimiter, whole.titles)
        claims.tables[name].keep(np.flatnonzero(kept).tolist())
    table = claims.tables["unusable"]
    positions = positions[positions >= 0]

    def note(rows: Bools, message: str) -> None:
        for row in np.flatnonzero(rows)[:MOST_ROWS_NAMED].tolist():
            claims.note_row("unusable", row, f'"{unusable.ids.values[positions[row]]}" is unusable, but {message}.')

    note(table.flags("served"), "is listed as served")
    table.raise_faults()
    listed = np.bincount(positions, minlength=len(unusable))
    note(listed[positions] > 1, "is listed twice")
    if not claims.is_ours:
        return
    for name in unusable.ids.values[listed == 0][:MOST_ROWS_NAMED]:
        claims.note("wrong_request_row", f'"{name}" is unusable, and has no row.', whole.name)
    for column in _ONLY_OF_REQUESTS:
        note(table.filled(column), f"its {column} is filled in")
    reasons = zip(table.cells.get("reason", [None] * len(table)), unusable.reason[positions], strict=True)
    note(np.array([id_text(given) != id_text(own) for given, own in reasons], dtype=np.bool_), "for another reason")
    claims.compare_columns("unusable", {"line": unusable.line[positions], "time": unusable.time[positions]}, COARSE)
