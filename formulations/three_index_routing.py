"""The three-index dial-a-ride model (Cordeau 2006), with the paper's aggregate variables for times and loads."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, some
from fleetform.formulations.algebra import Amount, Block, id_set
from fleetform.formulations.arguments import COST, SIZE, SIZE_LIMIT, TIME_LIMIT, ids, is_id, listed, mapping, records
from fleetform.formulations.trips import (
    INSTANT,
    Stop,
    Trip,
    add_requests,
    excess,
    require_sound_trips,
    weighted_sum,
    windows_of,
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Arc:
    """A vehicle goes on from one action to the next. An action is a pair (request, "pickup" or "dropoff").

    Attributes:
        vehicle: The vehicle's id.
        tail: The action that the vehicle leaves; None if it sets out.
        head: The action that the vehicle reaches; None if it finishes. With neither, the vehicle stays unused.
        cost: Of driving the arc, in any one unit: a finite number or a parameter.
        time: The least seconds from the tail to the head, service included.
    """

    vehicle: Hashable
    tail: Stop | None
    head: Stop | None
    cost: Amount
    time: float = 0.0


@dataclass(frozen=True, kw_only=True)
class LoadedTrip(Trip):
    """A `Trip` with what it takes of a vehicle, for `three_index_routing`.

    Attributes:
        pickup, dropoff, max_ride, ideal, optional, together: As in a `Trip`.
        load: By kind, such as "passengers", the amount that boards.
        min_ride: The least seconds from pickup to drop-off: those of a direct ride.
    """

    load: Mapping[Any, float] = field(default_factory=dict)
    min_ride: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """A vehicle's limits, for `three_index_routing`. Times are seconds.

    Attributes:
        capacity: By kind of load, the most that it carries at once. It has no room for a kind that is left out.
        start: The earliest time at which it sets out.
        end: The latest time at which it finishes.
        max_duration: The most seconds from setting out to finishing.
        onboard: The ids of the requests that are on board when it sets out.
    """

    capacity: Mapping[Any, float] = field(default_factory=dict)
    start: float = 0.0
    end: float = math.inf
    max_duration: float = math.inf
    onboard: frozenset[Hashable] = frozenset()


def three_index_routing(arcs: Iterable[Arc], trips: Mapping[Any, LoadedTrip], vehicles: Mapping[Any, Vehicle]) -> Block:
    """Route vehicles through the pickups and drop-offs, with a binary variable for each vehicle and pair of actions.

    ```text
    min   sum_e cost[e] * drive[e]                                                          (cost)
    s.t.  sum_k visits[k, r-] + reject[r] = 1                      for each request r       (served_once)
          visits[k, r-] = visits[k, r+], or 1 if r is on board k   for each k and r         (same_vehicle)
          sum_{e of k that sets out} drive[e] = 1                  for each vehicle k       (sets_out)
          visits[k, a] = sum_{e of k out of a} drive[e]            for each k and action a  (flow)
          reject[r] = reject[s]                                    for r and s together     (together)
          time[b] >= time[a] + gap[a, b] - M[a, b] * (1 - made[a, b])
                                                                   for actions a and b      (in_order)
          time[b] >= earliest[b] + sum_{e into b} later[e] * drive[e]
                                                                   for each action b        (not_before)
          time[a] <= latest[a] - sum_{e out of a} sooner[e] * drive[e]
                                                                   for each action a        (not_after)
          time[r-] - time[r+] >= min_ride[r] - M * reject[r]       for each request r       (precedence)
          time[r-] - time[r+] <= max_ride[r] + M * reject[r]       for each request r       (ride)
          load[b] >= load[a] + boards[b] - W[a, b] * (1 - made[a, b])
                                                                   for actions a and b      (load_follows)
          load[b] >= boards[b] + sum_{e of k that sets out to b} onboard[k] * drive[e]
                                                                   for each action b        (load_first)
          load[r+] <= sum_k capacity[k] * visits[k, r+] + boards[r+] * reject[r]
                                                                   for each request r       (capacity)
          earliest[a] <= time[a] <= latest[a]
          max(0, boards[a]) <= load[a] <= Q + min(0, boards[a])
          drive[e] binary;  0 <= reject[r] <= 1, and 0 unless r is optional

    visits[k, a] = sum_{e of k into a} drive[e]
    made[a, b]   = sum_{e from a to b} drive[e]
    gap[a, b]    = the time of the arcs from a to b
    M[a, b]      = latest[a] + gap[a, b] - earliest[b]
    W[a, b]      = the upper bound of load[a] + boards[b] - the lower bound of load[b]
    later[e]     = max(earliest[tail] + time[e] - earliest[head], 0), with the vehicle's start where e sets out
    sooner[e]    = max(latest[tail] + time[e] - latest[head], 0), with the vehicle's end where e finishes
    ```

    e runs over the arcs, so drive[e] is the paper's x[i, j, k]. r+ is the pickup of request r, and r- its drop-off.
    boards[a] is the request's load at a pickup, and minus that at a drop-off. onboard[k] is the load with which k sets
    out, and Q the most that any vehicle holds. Each kind of load has its own variables and rows. Every other M is just
    large enough to free its row, and rows that cannot bind are left out.

    A vehicle whose duration can bind has the times at which it sets out and finishes. Where arcs take no time, times
    cannot rule out a loop or a drop-off before its pickup, so rank[a] does:

    ```text
    departure[k] <= time[b] - time[e] + M * (1 - drive[e])         for first arcs e, to b   (departs)
    finish[k] >= time[a] + time[e] - M * (1 - drive[e])            for last arcs e, from a  (finishes)
    finish[k] - departure[k] <= max_duration[k] + M * unused[k]    for each vehicle k       (duration)
    rank[b] >= rank[a] + 1 - M * (1 - made[a, b])                  where gap[a, b] < 0.001  (no_loop)
    rank[r-] >= rank[r+] + 1                                       where min_ride < 0.001   (pickup_first)
    ```

    Args:
        arcs: Those that may be driven, such as `fleetform.heuristics.arc_graph` makes. All the arcs between the same
            two actions must take the same time. A vehicle that may stay unused needs an arc with neither tail nor head.
        trips: Each request's limits and load, by its id.
        vehicles: Each vehicle's limits, by its id.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        arcs, requests, vehicles, stops, kinds: The sets. Arcs go by their positions, `stops` has the actions, and
            `kinds` the kinds of load that can bind.
        drive[e]: Binary variable: 1 if arc e is driven.
        load[r, action, kind]: Variable: at least the load on board after that action.
        time[r, action], reject[r], served, rejected, delay: Variables and expressions, as in `event_routing`.
        served_once[r], same_vehicle, sets_out[k], flow, together: The constraints on the routes.
        in_order, not_before[b], not_after[a], precedence[r], ride[r]: The constraints on the times.
        load_follows, load_first, capacity: The constraints on the loads.
        departure[k], finish[k], departs, finishes, duration: The variables and constraints of the durations that can
            bind.
        rank[a], no_loop, pickup_first: The variables and constraints of the actions on arcs that take no time.
        cost: Expression: the cost of the arcs driven.

    Raises:
        InputError: If a window is not finite, an arc has an unknown action or vehicle or a negative time, arcs join
            the same two actions in different times, a vehicle cannot set out, no arc delivers a request that is not
            optional, or the trips without a pickup are not those on board.
    """
    graph = _Graph(_sound_arcs(arcs), _sound_trips(trips), _sound_vehicles(vehicles))
    block = pyo.Block(concrete=True)
    block.arcs = pyo.RangeSet(0, len(graph.arcs) - 1)
    block.vehicles = id_set(graph.vehicles)
    block.drive = pyo.Var(block.arcs, domain=pyo.Binary)
    graph.drive = list(block.drive.values())
    add_requests(block, graph.trips, graph.window)
    _routes(block, graph)
    _times(block, graph)
    _rides(block, graph)
    _loads(block, graph)
    _durations(block, graph)
    _ranks(block, graph)
    block.cost = pyo.Expression(expr=graph.total(block.arcs, lambda arc: arc.cost))
    return block


def _sound_arcs(given: Iterable[Arc]) -> list[Arc]:
    arcs = records("arcs", listed("arcs", given, "a list of `Arc`"), Arc, "vehicle")
    COST.fields("arcs", arcs, "cost")
    SIZE.fields("arcs", arcs, "time")
    return list(arcs.values())


def _sound_trips(given: Mapping[Any, LoadedTrip]) -> dict[Any, LoadedTrip]:
    trips = records("trips", mapping("trips", given), LoadedTrip)
    require_sound_trips(trips)
    SIZE.fields("trips", trips, "min_ride")
    return {name: replace(trip, load=SIZE.each(f"trips[{name!r}].load", trip.load)) for name, trip in trips.items()}


def _sound_vehicles(given: Mapping[Any, Vehicle]) -> dict[Any, Vehicle]:
    vehicles = records("vehicles", mapping("vehicles", given), Vehicle)
    TIME_LIMIT.fields("vehicles", vehicles, "start", "end")
    SIZE_LIMIT.fields("vehicles", vehicles, "max_duration")
    for name, vehicle in vehicles.items():
        capacity = SIZE_LIMIT.each(f"vehicles[{name!r}].capacity", vehicle.capacity)
        onboard = frozenset(ids(f"vehicles[{name!r}].onboard", vehicle.onboard))
        vehicles[name] = replace(vehicle, capacity=capacity, onboard=onboard)
    return vehicles


class _Graph:
    """The checked arguments, and the positions of the arcs by vehicle, by action and by pair of actions."""

    def __init__(self, arcs: list[Arc], trips: Mapping[Any, LoadedTrip], vehicles: Mapping[Any, Vehicle]) -> None:
        self.arcs = arcs
        self.trips = trips
        self.vehicles = vehicles
        self.window = windows_of(trips)
        self.drive: list[Any] = []
        # Under the action None, a vehicle has the arcs that finish and those that set out.
        self.entering: dict[tuple[Hashable, Stop | None], list[int]] = defaultdict(list)
        self.leaving: dict[tuple[Hashable, Stop | None], list[int]] = defaultdict(list)
        self.into: dict[Stop | None, list[int]] = defaultdict(list)
        self.out_of: dict[Stop | None, list[int]] = defaultdict(list)
        self.between: dict[tuple[Stop, Stop], list[int]] = defaultdict(list)
        for position, arc in enumerate(arcs):
            self._require_known(position, arc)
            self.entering[arc.vehicle, arc.head].append(position)
            self.leaving[arc.vehicle, arc.tail].append(position)
            self.into[arc.head].append(position)
            self.out_of[arc.tail].append(position)
            if arc.tail and arc.head:
                pair = self.between[arc.tail, arc.head]
                pair.append(position)
                if arc.time != arcs[pair[0]].time:
                    raise InputError(f"arcs[{pair[0]}] and arcs[{position}] join the same actions in different times.")
        self._require_routes()

    def total(self, positions: Iterable[int], weight: Callable[[Arc], Amount] = lambda arc: 1) -> Any:
        return weighted_sum((weight(self.arcs[position]), self.drive[position]) for position in positions)

    def gap(self, pair: tuple[Stop, Stop]) -> float:
        return self.arcs[self.between[pair][0]].time

    def _require_known(self, position: int, arc: Arc) -> None:
        if arc.vehicle not in self.vehicles:
            raise InputError(f'arcs[{position}] has the vehicle "{arc.vehicle}", which is not among the vehicles.')
        for end, stop in (("tail", arc.tail), ("head", arc.head)):
            if stop is not None and not (is_id(stop) and stop in self.window):
                raise InputError(f"arcs[{position}].{end} is the action {stop!r}, which no trip has.")

    def _require_routes(self) -> None:
        if stuck := [name for name in self.vehicles if not self.leaving[name, None]]:
            raise InputError(f"No arc sets out for vehicle {some(stuck)}. Add one with neither tail nor head.")
        required = (name for name, trip in self.trips.items() if not trip.optional)
        if stranded := [name for name in required if not self.into[name, "dropoff"]]:
            raise InputError(f"No arc delivers {some(stranded)}, which must be served. Make them optional.")
        riders = {name for vehicle in self.vehicles.values() for name in vehicle.onboard}
        if odd := riders ^ {name for name, trip in self.trips.items() if trip.pickup is None}:
            raise InputError(f"Request {some(list(odd))} needs a trip, and either a pickup or a place on board.")
        for vehicle, limits in self.vehicles.items():
            if stranded := [name for name in limits.onboard if not self.entering[vehicle, (name, "dropoff")]]:
                raise InputError(f'No arc of vehicle "{vehicle}" delivers {some(stranded)}, which it has on board.')


def _routes(block: Block, graph: _Graph) -> None:
    block.served_once = pyo.Constraint(block.requests)
    block.same_vehicle = pyo.ConstraintList()
    block.sets_out = pyo.Constraint(block.vehicles)
    block.flow = pyo.ConstraintList()
    for name in graph.trips:
        block.served_once[name] = graph.total(graph.into[name, "dropoff"]) + block.reject[name] == 1
    for vehicle, limits in graph.vehicles.items():
        block.sets_out[vehicle] = graph.total(graph.leaving[vehicle, None]) == 1
        for stop in graph.window:
            entering = graph.entering[vehicle, stop]
            leaving = graph.leaving[vehicle, stop]
            if entering or leaving:
                block.flow.add(graph.total(entering) == graph.total(leaving))
        for name in graph.trips:
            pickups = graph.entering[vehicle, (name, "pickup")]
            dropoffs = graph.entering[vehicle, (name, "dropoff")]
            if pickups or dropoffs:
                block.same_vehicle.add(graph.total(dropoffs) == graph.total(pickups) + int(name in limits.onboard))


def _times(block: Block, graph: _Graph) -> None:
    time = block.time
    window = graph.window

    def later(arc: Any) -> float:
        leaves = window[arc.tail].earliest if arc.tail else graph.vehicles[arc.vehicle].start
        return excess(leaves + arc.time, window[arc.head].earliest)

    def sooner(arc: Any) -> float:
        is_due = window[arc.head].latest if arc.head else graph.vehicles[arc.vehicle].end
        return excess(window[arc.tail].latest + arc.time, is_due)

    block.not_before = pyo.Constraint(block.stops)
    block.not_after = pyo.Constraint(block.stops)
    for stop, (earliest, latest) in window.items():
        block.not_before[stop] = time[stop] >= earliest + graph.total(graph.into[stop], later)
        block.not_after[stop] = time[stop] <= latest - graph.total(graph.out_of[stop], sooner)
    block.in_order = pyo.ConstraintList()
    for (one, other), positions in graph.between.items():
        gap = graph.gap((one, other))
        big = excess(window[one].latest + gap, window[other].earliest)
        if big > 0:
            block.in_order.add(time[other] >= time[one] + gap - big * (1 - graph.total(positions)))


def _rides(block: Block, graph: _Graph) -> None:
    """A rejected request must be free to sit at the start of both its windows."""
    block.precedence = pyo.Constraint(block.requests)
    block.ride = pyo.Constraint(block.requests)
    for name, trip in graph.trips.items():
        if trip.pickup is None:
            continue
        pickup = graph.window[name, "pickup"]
        dropoff = graph.window[name, "dropoff"]
        ride = block.time[name, "dropoff"] - block.time[name, "pickup"]
        if_rejected = dropoff.earliest - pickup.earliest
        if dropoff.earliest - pickup.latest < trip.min_ride:
            block.precedence[name] = ride >= trip.min_ride - excess(trip.min_ride, if_rejected) * block.reject[name]
        if dropoff.latest - pickup.earliest > trip.max_ride:
            block.ride[name] = ride <= trip.max_ride + excess(if_rejected, trip.max_ride) * block.reject[name]


def _loads(block: Block, graph: _Graph) -> None:
    demand: dict[Any, float] = defaultdict(float)
    for trip in graph.trips.values():
        for kind, amount in trip.load.items():
            demand[kind] += amount
    fleet = graph.vehicles.values()
    block.kinds = id_set(kind for kind in demand if any(one.capacity.get(kind, 0) < demand[kind] for one in fleet))
    block.load = pyo.Var(block.stops, block.kinds)
    block.load_follows = pyo.ConstraintList()
    block.load_first = pyo.ConstraintList()
    block.capacity = pyo.ConstraintList()
    for kind in block.kinds:
        _load_of_kind(block, graph, kind)


def _load_of_kind(block: Block, graph: _Graph, kind: Any) -> None:
    amount = {name: trip.load.get(kind, 0) for name, trip in graph.trips.items()}
    boards = {(name, action): amount[name] if action == "pickup" else -amount[name] for name, action in graph.window}
    capacity = {name: vehicle.capacity.get(kind, 0) for name, vehicle in graph.vehicles.items()}
    capacity |= {name: sum(amount.values()) for name, room in capacity.items() if room == math.inf}
    onboard = {name: sum(amount[rider] for rider in vehicle.onboard) for name, vehicle in graph.vehicles.items()}
    most = max(*capacity.values(), *onboard.values(), *amount.values())
    load = {stop: block.load[stop, kind] for stop in graph.window}
    for stop, variable in load.items():
        variable.bounds = (max(0, boards[stop]), most + min(0, boards[stop]))

    for (one, other), positions in graph.between.items():
        big = excess(load[one].ub + boards[other], load[other].lb)
        if big > 0:
            block.load_follows.add(load[other] >= load[one] + boards[other] - big * (1 - graph.total(positions)))
    for stop in graph.window:
        name, action = stop
        if_first = graph.total(graph.into[stop], lambda arc: 0 if arc.tail else onboard[arc.vehicle])
        if not pyo.is_constant(if_first):
            block.load_first.add(load[stop] >= boards[stop] + if_first)
        if action == "pickup" and min(capacity.values()) < most:
            room = graph.total(graph.into[stop], lambda arc: capacity[arc.vehicle])
            block.capacity.add(load[stop] <= room + boards[stop] * block.reject[name])


def _durations(block: Block, graph: _Graph) -> None:
    block.departure = pyo.Var(block.vehicles, dense=False)
    block.finish = pyo.Var(block.vehicles, dense=False)
    block.departs = pyo.ConstraintList()
    block.finishes = pyo.ConstraintList()
    block.duration = pyo.ConstraintList()
    for vehicle in graph.vehicles:
        _duration_of(block, graph, vehicle)


def _duration_of(block: Block, graph: _Graph, vehicle: Hashable) -> None:
    longest = graph.vehicles[vehicle].max_duration
    arcs: list[Any] = graph.arcs
    firsts = {at: (arcs[at].head, arcs[at].time) for at in graph.leaving[vehicle, None] if arcs[at].head}
    finals = {at: (arcs[at].tail, arcs[at].time) for at in graph.entering[vehicle, None] if arcs[at].tail}
    departures = [limit - seconds for stop, seconds in firsts.values() for limit in graph.window[stop]]
    finishes = [limit + seconds for stop, seconds in finals.values() for limit in graph.window[stop]]
    if not departures or not finishes or max(finishes) - min(departures) <= longest:
        return
    departure = block.departure[vehicle]
    departure.bounds = (min(departures), max(departures))
    finish = block.finish[vehicle]
    finish.bounds = (min(finishes), max(finishes))
    for position, (stop, seconds) in firsts.items():
        big = excess(departure.ub, graph.window[stop].earliest - seconds)
        block.departs.add(departure <= block.time[stop] - seconds + big * (1 - graph.drive[position]))
    for position, (stop, seconds) in finals.items():
        big = excess(graph.window[stop].latest + seconds, finish.lb)
        block.finishes.add(finish >= block.time[stop] + seconds - big * (1 - graph.drive[position]))
    unused = 1 - graph.total(firsts)
    block.duration.add(finish - departure <= longest + excess(finish.lb - departure.ub, longest) * unused)


def _ranks(block: Block, graph: _Graph) -> None:
    instant = [pair for pair in graph.between if graph.gap(pair) < INSTANT]
    stops = dict.fromkeys(stop for pair in instant for stop in pair)
    block.rank = rank = pyo.Var(id_set(stops), bounds=(1, len(stops)))
    block.no_loop = pyo.ConstraintList()
    block.pickup_first = pyo.ConstraintList()
    for one, other in instant:
        block.no_loop.add(rank[other] >= rank[one] + 1 - len(stops) * (1 - graph.total(graph.between[one, other])))
    for name, trip in graph.trips.items():
        if trip.min_ride < INSTANT and (name, "pickup") in stops and (name, "dropoff") in stops:
            block.pickup_first.add(rank[name, "dropoff"] >= rank[name, "pickup"] + 1)
