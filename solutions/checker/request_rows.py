"""The table of requests against the replay."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fleetform.instances.columns import WALKS
from fleetform.solutions.checker.claims import COARSE, Claims, agrees
from fleetform.solutions.checker.record import TOLERANCE
from fleetform.solutions.checker.replay import Replay, Ride

_OF_A_RIDE = ("pickup", "dropoff", "wait", "ride", "delay")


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


def _audit_journeys(claims: Claims, replay: Replay, requests: list[int]) -> None:
    own = replay.instance.internal.requests[requests]
    rides = [replay.rides.get(request) for request in requests]
    people = [replay.requests[request]["people"] for request in requests]
    found: dict[str, ArrayLike] = {name: own[name] for name in WALKS}
    found["journey"] = [ride.journey if ride else math.nan for ride in rides]
    stated = claims.tables["requests"].cells
    if "walk" in stated or any(ride and ride.walk for ride in rides):
        found["walk"] = [ride.walk if ride else math.nan for ride in rides]
    if "people" in stated or people != own["passengers"].tolist():
        found["people"] = people
    claims.compare_columns("requests", found, COARSE)


def audit_bookings(claims: Claims, replay: Replay, requests: list[int]) -> None:
    """Check the columns that repeat the instance, and that the figures are made of."""
    table = claims.tables["requests"]
    own = replay.instance.internal.requests[requests]
    claims.compare_columns("requests", {name: own[name] for name in ("time", "passengers")}, COARSE)
    if not claims.is_before_journeys:
        _audit_journeys(claims, replay, requests)
    for end in ("origin", "destination"):
        nodes = [replay.nodes.find(node) for node in table.names(end, required=False)]
        for row in np.flatnonzero(own[end] != nodes).tolist():
            claims.note_row("requests", row, f'the {end} is "{replay.nodes.values[own[end][row]]}".')
