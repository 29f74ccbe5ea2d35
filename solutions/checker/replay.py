"""Goes through each vehicle's riders again, and notes every rule that their rides break."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from fleetform.errors import some
from fleetform.ids import id_text
from fleetform.instances.extras import WHEELCHAIR
from fleetform.instances.instance import Instance
from fleetform.instances.plans import promised
from fleetform.solutions.checker.claims import Claims
from fleetform.solutions.checker.driving import DrivingCheck
from fleetform.solutions.checker.limits import Limits, limits_of, or_else, service_seconds
from fleetform.solutions.checker.record import TOLERANCE, StatedPlan, Stop


@dataclass
class Ride:
    vehicle: int
    pickup: float
    limits: Limits
    walk: float
    dropoff: float | None = None
    late: float = 0.0  # the most seconds by which it misses a limit

    @property
    def wait(self) -> float:
        return max(self.pickup - self.limits.asked_pickup, 0)

    @property
    def journey(self) -> float:
        return math.nan if self.dropoff is None else self.walk + self.wait + self.dropoff - self.pickup

    @property
    def delay(self) -> float:
        return 0.0 if self.dropoff is None else self.dropoff - self.limits.asked_dropoff


class Replay(StatedPlan):
    """Replays a plan on construction, into `violations`, the `rides` by request, and each vehicle's `driving`.

    In traffic, a limit may be missed by as much as the vehicle has lost on the road since the request was made.
    Plans made on `estimated` times may miss the riders' limits by anything. Either way, the ride counts as late.
    """

    def __init__(self, instance: Instance, claims: Claims) -> None:
        traffic = bool(claims.settings.get("traffic"))
        super().__init__(instance, claims.tables["stops"], claims.tables.get("legs"), traffic)
        self.estimated = bool(claims.settings.get("estimate"))
        self.rides: dict[int, Ride] = {}
        self._claims = claims
        self._known_at = self._times_known()
        self._loads, self._capacities = instance.internal.loads_and_capacities()
        self._all_tags = set[str]().union(*instance.internal.tags)
        self._onboard: dict[int, list[int]] = defaultdict(list)
        for position, request in enumerate(self.requests):
            request["people"] = request["passengers"] if claims.is_before_journeys else self._people(position)
            if request["onboard"] >= 0:
                self._board_before_start(position, request)
        self.driving: list[DrivingCheck] = []
        for vehicle in range(len(self.vehicles)):
            self._carry(vehicle)
            self.driving.append(DrivingCheck(self, vehicle))
        self.seconds = sum((one.seconds for one in self.driving), 0.0)
        self.metres = sum((one.metres for one in self.driving), 0.0)
        self._note_unserved()
        self._note_split_bundles()
        self._note_legs_of_unusable()
        self._note_legs_out_of_order()

    def _people(self, position: int) -> int:
        arrays = self.instance.internal
        seats = self.requests[position]["passengers"]
        wheelchairs = int(arrays.loads[WHEELCHAIR][position]) if WHEELCHAIR in arrays.loads else 0
        return int(max(seats, wheelchairs) if arrays.provenance.seats_wheelchair_riders else seats + wheelchairs)

    def _times_known(self) -> list[float]:
        """When each request is known. One whose `time` is only its pickup is known with the first that it goes with."""
        labels = self.instance.internal.together.tolist()
        first: dict[int, float] = defaultdict(lambda: math.inf)
        for label, request in zip(labels, self.requests, strict=True):
            first[label] = min(first[label], request["time"])
        known = []
        for label, request in zip(labels, self.requests, strict=True):
            says_when = not (math.isnan(request["earliest_pickup"]) and math.isnan(request["arrive_by"]))
            known.append(request["time"] if label < 0 or says_when else first[label])
        return known

    def _note_split_bundles(self) -> None:
        """Note each bundle that is served in part. In a simulation, its requests must become known together."""
        bundles = defaultdict(list)
        for position, label in enumerate(self.instance.internal.together.tolist()):
            if label >= 0:
                bundles[label, self._known_at[position] if self._claims.is_simulation else 0].append(position)
        for bundle in bundles.values():
            served = [position for position in bundle if position in self.rides]
            for position in bundle if served else ():
                if position not in served:
                    message = f"{self.rider(position)} is not served, but goes with {self.rider(served[0])}, which is."
                    self.note("not_together", self.file, message)

    def _note_legs_of_unusable(self) -> None:
        """Note each request served without its unusable other leg, unless it is on board or promised already."""
        arrays = self.instance.internal
        unusable = dict(zip(arrays.unusable.together, arrays.unusable.ids.values, strict=True))
        owed = set(promised(arrays.plans).tolist())
        for position in self.rides if unusable else ():
            label = arrays.together[position]
            if label < 0 or position in owed or self.requests[position]["onboard"] >= 0:
                continue
            if (other_leg := unusable.get(id_text(arrays.together_ids.values[label]))) is not None:
                message = f'{self.rider(position)} is served, but goes with "{other_leg}", which is unusable.'
                self.note("not_together", self.file, message)

    def _note_legs_out_of_order(self) -> None:
        """Note each leg that begins where an earlier leg of the same riders ends, but before they are there."""
        labels = self.instance.internal.together.tolist()
        linked = sorted((ride.limits.turn, leg) for leg, ride in self.rides.items() if labels[leg] >= 0)
        arriving: dict[tuple[int, int], list[int]] = defaultdict(list)  # by the riders and the node
        for _, leg in linked:
            request = self.requests[leg]
            if request["onboard"] < 0:
                for earlier in arriving[labels[leg], request["origin"]]:
                    self._note_overlap(earlier, leg)
            arriving[labels[leg], request["destination"]].append(leg)

    def _note_overlap(self, earlier: int, later: int) -> None:
        ride = self.rides[earlier]
        if ride.dropoff is None:
            return
        alighted = ride.dropoff + service_seconds(self.requests[earlier], pickup=False)
        boarding = service_seconds(self.requests[later], pickup=True) + self.instance.service.stop_time
        boards = self.rides[later].pickup - boarding
        if alighted > boards + self._lost_since_known(earlier, ride, ride.dropoff) + TOLERANCE:
            message = (
                f"{self.rider(later)} begins at {boards:.10g}, but {self.rider(earlier)} brings its riders there only "
                f"at {alighted:.10g}."
            )
            self.note("out_of_order", self.file, message)

    def _note_unserved(self) -> None:
        for position, ride in self.rides.items():
            if ride.dropoff is None:
                self.note("not_delivered", self.file, f"{self.rider(position)} is never dropped off.")
        if self.instance.service.serve_all:
            for position in range(len(self.requests)):
                if position not in self.rides:
                    self.note("not_served", self.file, f"{self.rider(position)} is left out, but all must be served.")
            if len(unusable := self.instance.internal.unusable.ids.values):
                self.note("not_served", self.file, f"all must be served, but these are unusable: {some(unusable)}.")
        for position in promised(self.instance.internal.plans).tolist():
            if position not in self.rides:
                self.note("broken_promise", self.file, f"{self.rider(position)} is promised, but not served.")

    def _board_before_start(self, position: int, request: dict[str, Any]) -> None:
        earliest = or_else(request["earliest_pickup"], request["time"])
        pickup = or_else(request["pickup_time"], min(earliest, self.vehicles[request["onboard"]]["start"]))
        self._begin_ride(position, request["onboard"], pickup)
        self._onboard[request["onboard"]].append(position)

    def _begin_ride(self, position: int, vehicle: int, pickup: float) -> Ride:
        request = self.requests[position]
        ends = (request["origin"], request["destination"])
        direct = self.by_stops.get(ends, self.roads[ends]).seconds
        limits = limits_of(request, self.instance.service, direct)
        if self._claims.as_released:
            # fleetform 0.1.0 counted every wait and delay from the earliest pickup.
            limits = limits._replace(asked_pickup=limits.earliest_pickup, asked_dropoff=limits.earliest_pickup + direct)
        walk = or_else(request["access_time"], 0) + or_else(request["egress_time"], 0)
        self.rides[position] = Ride(vehicle, pickup, limits, walk)
        return self.rides[position]

    def _carry(self, vehicle: int) -> None:
        """Follow who is on board, and check that each rider is served as promised."""
        aboard = set(self._onboard[vehicle])
        for stop in self.stops[vehicle]:
            if stop.is_break:
                if aboard:
                    self.note("bad_break", stop.place, f"{self.rider(min(aboard))} is on board during this break.")
                continue
            request = self.requests[stop.request]
            rider = self.rider(stop.request)
            ride = self.rides.get(stop.request)
            end = "origin" if stop.pickup else "destination"
            if stop.node != request[end]:
                self.note("wrong_node", stop.place, f'the {end} of {rider} is "{self.nodes.values[request[end]]}".')
            if ride and (stop.pickup or ride.dropoff is not None):
                done = "picked up" if stop.pickup else "dropped off"
                self.note("served_twice", stop.place, f"{rider} has been {done} already.")
            elif stop.pickup:
                self._pick_up(vehicle, stop)
                aboard.add(stop.request)
                self._note_unfit(vehicle, stop, aboard)
            elif ride and ride.vehicle == vehicle:
                self._drop_off(ride, stop)
                aboard.remove(stop.request)
            else:
                self.note("not_on_board", stop.place, f"{rider} is not on board {self.car(vehicle)}.")

    def _note_unfit(self, vehicle: int, stop: Stop, aboard: set[int]) -> None:
        arrays = self.instance.internal
        for kind, amounts in self._loads.items():
            load, room = sum(int(amounts[request]) for request in aboard), self._capacities[kind][vehicle]
            if load > room:
                is_seats = kind == "passengers"
                what = f"{load} people on {room} seats" if is_seats else f"a {kind} of {load}, with room for {room}"
                self.note("capacity", stop.place, f"{self.car(vehicle)} carries {what}.")
        if arrays.requires:
            own = {id_text(arrays.vehicle_ids.values[vehicle])} - self._all_tags
            own.update(arrays.tags[vehicle] if arrays.tags else ())
            if lacking := sorted(arrays.requires[stop.request] - own):
                message = f"{self.car(vehicle)} lacks {some(lacking)}, which {self.rider(stop.request)} requires."
                self.note("missing_tag", stop.place, message)

    def _pick_up(self, vehicle: int, stop: Stop) -> None:
        rider = self.rider(stop.request)
        ride = self._begin_ride(stop.request, vehicle, stop.time)
        earliest, latest = ride.limits.earliest_pickup, ride.limits.latest_pickup
        if stop.time < earliest - TOLERANCE:
            self.note("early_pickup", stop.place, f"{rider} boards at {stop.time:.10g}, before {earliest:.10g}.")
        if self._too_late(ride, stop, stop.time - latest):
            self.note("late_pickup", stop.place, f"{rider} boards at {stop.time:.10g}, after {latest:.10g}.")

    def _drop_off(self, ride: Ride, stop: Stop) -> None:
        rider = self.rider(stop.request)
        first, latest, longest = ride.limits.earliest_dropoff, ride.limits.latest_dropoff, ride.limits.max_ride
        ride.dropoff = stop.time
        if stop.time < first - TOLERANCE:
            self.note("early_dropoff", stop.place, f"{rider} alights at {stop.time:.10g}, before {first:.10g}.")
        if self._too_late(ride, stop, stop.time - latest):
            self.note("late_dropoff", stop.place, f"{rider} arrives at {stop.time:.10g}, after {latest:.10g}.")
        seconds = stop.time - ride.pickup
        if self._too_late(ride, stop, seconds - longest):
            self.note("long_ride", stop.place, f"{rider} rides for {seconds:.10g} s; the limit is {longest:.10g} s.")

    def _too_late(self, ride: Ride, stop: Stop, seconds: float) -> bool:
        """Whether a limit is missed by more than traffic explains."""
        if seconds <= TOLERANCE:
            return False
        ride.late = max(ride.late, seconds)
        return not self.estimated and seconds > self._lost_since_known(stop.request, ride, stop.time) + TOLERANCE

    def _lost_since_known(self, request: int, ride: Ride, until: float) -> float:
        """The seconds that the ride's vehicle has lost in traffic."""
        since = self._known_at[request] if self.requests[request]["onboard"] < 0 else -math.inf
        return self.lost(ride.vehicle, since, until)
