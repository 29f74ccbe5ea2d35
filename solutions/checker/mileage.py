"""Who is on board on each leg of a simulation, and so how far each rider is carried."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints
from fleetform.solutions.checker.claims import Claims
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.roads import measure
from fleetform.solutions.checker.span import Span

_SAME_TIME = 1e-6


class Legs(NamedTuple):
    """The legs, with a value for each row of their table. `part` is the share of a leg that the figures cover."""

    vehicle: Ints
    source: Ints
    target: Ints
    start: Floats
    end: Floats
    km: Floats
    part: Floats
    people: Ints
    purpose: list[str]


class RideLengths(NamedTuple):
    """Each request's distances; NaN if it is not served. `measured_km` is the part of its ride that is covered."""

    ride_km: Floats
    measured_km: Floats
    direct_km: Floats
    shared: Bools


def follow_legs(claims: Claims, replay: Replay, span: Span) -> tuple[Legs, RideLengths]:
    """Work out each leg's load and each ride's length, for a plan without violations."""
    table, ids = claims.tables["legs"], replay.instance.internal
    vehicle = table.positions("vehicle", ids.vehicle_ids, "a vehicle")
    source, target = (table.positions(end, ids.node_ids, "a node") for end in ("source", "target"))
    start, end, metres = (claims.column("legs", column) for column in ("start", "end", "length"))
    purpose = [str(word) for word in table.names("purpose", required=False)]
    legs = Legs(
        vehicle, source, target, start, end, metres / 1000, span.parts(start, end), np.zeros_like(vehicle), purpose
    )

    count = len(replay.requests)
    ride_km, measured_km, shared = [0.0] * count, [0.0] * count, [False] * count
    km, part = legs.km.tolist(), legs.part.tolist()
    for row, riders in _riders_by_leg(replay, legs):
        legs.people[row] = sum(replay.requests[request]["people"] for request in riders)
        for request in riders:
            ride_km[request] += km[row]
            measured_km[request] += km[row] * part[row]
            shared[request] |= len(riders) > 1
    direct_km = _direct_km(replay)
    direct_km = np.where(np.isinf(direct_km), ride_km, direct_km)
    ridden, measured = (np.where(np.isnan(direct_km), np.nan, some) for some in (ride_km, measured_km))
    return legs, RideLengths(ridden, measured, direct_km, np.array(shared, dtype=np.bool_))


def _riders_by_leg(replay: Replay, legs: Legs) -> Iterator[tuple[int, set[int]]]:
    """Each leg's row with its riders. The legs after a vehicle's last stop are empty, and are left out."""
    rows: dict[int, deque[int]] = defaultdict(deque)
    for row, vehicle in enumerate(legs.vehicle.tolist()):
        rows[vehicle].append(row)
    aboard: dict[int, set[int]] = defaultdict(set)
    for position, request in enumerate(replay.requests):
        if request["onboard"] >= 0:
            aboard[request["onboard"]].add(position)
    starts, targets = legs.start.tolist(), legs.target.tolist()
    for vehicle, ahead in rows.items():
        node, riders = replay.vehicles[vehicle]["node"], aboard[vehicle]
        for stop in replay.actions(vehicle):
            # A leg that starts at the very time of a stop comes before it only if it is needed to get there.
            while ahead and (node != stop.node or starts[ahead[0]] < stop.time - _SAME_TIME):
                node = targets[ahead[0]]
                yield ahead.popleft(), riders
            if stop.pickup:
                riders.add(stop.request)
            else:
                riders.remove(stop.request)


def _direct_km(replay: Replay) -> Floats:
    """Each served request's direct km. For a rider on board at the start, from where the vehicle is then."""
    ends = {}
    for position in replay.rides:
        request = replay.requests[position]
        origin = request["origin"] if request["onboard"] < 0 else replay.vehicles[request["onboard"]]["node"]
        ends[position] = (origin, request["destination"])
    unknown = [pair for pair in ends.values() if pair not in replay.roads]
    roads = replay.roads | measure(replay.instance.network, unknown) if unknown else replay.roads
    kilometres = np.full(len(replay.requests), np.nan)
    kilometres[list(ends)] = [roads[pair].metres / 1000 for pair in ends.values()]
    return kilometres
