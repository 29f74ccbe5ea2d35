"""The event-based dial-a-ride model (Gaul, Klamroth and Stiglmayr 2022), with one time per stop."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo

from fleetform.errors import InputError, some
from fleetform.formulations.algebra import Amount, Amounts, Block, id_set
from fleetform.formulations.arguments import (
    COST,
    COUNT,
    SIZE,
    SIZE_LIMIT,
    TIME_LIMIT,
    is_id,
    listed,
    mapping,
    records,
    wrong,
)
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


class Event(NamedTuple):
    """An action, together with the requests on board after it.

    Attributes:
        request: The request's id.
        action: "pickup" or "dropoff".
        aboard: The ids of the requests on board after the action.
        kind: Any value that keeps unlike vehicles apart: events that differ in it are different events.
    """

    request: Hashable
    action: str
    aboard: frozenset[Hashable]
    kind: Hashable = None

    @property
    def stop(self) -> Stop:
        """The pair (request, action), by which the block indexes `time`."""
        return self.request, self.action


@dataclass(frozen=True, slots=True, kw_only=True)
class Move:
    """A vehicle goes on from one event to the next. Times are seconds.

    Attributes:
        tail: The event that the vehicle leaves; None if it sets out.
        head: The event that the vehicle reaches; None if it finishes. With neither, the vehicle stays unused.
        cost: Of making the move, in any one unit: a finite number or a parameter.
        time: The least seconds from the tail to the head. In a move that sets out or finishes, they count only towards
            `max_duration`, so state the shift in `not_before` and `not_after`.
        not_before: If the move is made, the earliest time of its head.
        not_after: If the move is made, the latest time of its tail.
        vehicle: Of a move that sets out, the vehicle's id.
        max_duration: Of a move that finishes, the most seconds since the vehicle set out.
    """

    tail: Event | None
    head: Event | None
    cost: Amount
    time: float = 0.0
    not_before: float = -math.inf
    not_after: float = math.inf
    vehicle: Hashable = None
    max_duration: float = math.inf


def event_routing(moves: Iterable[Move], trips: Mapping[Any, Trip], counts: Amounts | None = None) -> Block:
    """Route vehicles through a graph of events. The flow takes care of pairing, precedence and capacity.

    ```text
    min   sum_m cost[m] * drive[m]                                                      (cost)
    s.t.  sum_{m from v} drive[m] = count[v]                     for each vehicle v     (sets_out)
          sum_{m into e} drive[m] = sum_{m out of e} drive[m]    for each event e       (flow)
          sum_{m into r's drop-off} drive[m] + reject[r] = 1     for each request r     (served_once)
          reject[r] = reject[s]                                  for r and s together   (together)
          time[b] >= time[a] + gap[a, b] - M[a, b] * (1 - made[a, b])
                                                                 for actions a and b    (in_order)
          time[b] >= earliest[b] + sum_{m into b} later[m] * drive[m]
                                                                 for each action b      (not_before)
          time[a] <= latest[a] - sum_{m out of a} sooner[m] * drive[m]
                                                                 for each action a      (not_after)
          time[r, "dropoff"] - time[r, "pickup"] <= max_ride[r] + freed[r] * reject[r]
                                                                 for each request r     (ride)
          earliest[a] <= time[a] <= latest[a]
          drive[m] binary, or up to count[v] for a move that leaves vehicle v unused
          0 <= reject[r] <= 1, and 0 unless r is optional

    made[a, b] = sum_{m from a to b} drive[m]
    gap[a, b]  = the time of the moves from a to b
    M[a, b]    = latest[a] + gap[a, b] - earliest[b]
    later[m]   = max(not_before[m] - earliest[b], 0)
    sooner[m]  = max(latest[a] - not_after[m], 0)
    freed[r]   = max(earliest[r, "dropoff"] - earliest[r, "pickup"] - max_ride[r], 0)
    ```

    m runs over the moves, and cost[m], not_before[m] and not_after[m] are fields of a `Move`. An action is a pair
    (request, "pickup" or "dropoff"), whose window in the request's `Trip` is from earliest to latest. count[v] comes
    from `counts`. Rows of `in_order` and `ride` that cannot bind are left out.

    Where a route's duration can bind, left[a] carries the time at which the vehicle of action a set out. Where a loop
    of moves could take no time at all, rank[a] rules that loop out. With time[m] for `Move.time`, and with each M just
    large enough to free its row:

    ```text
    left[b] <= time[b] - time[m] + M * (1 - drive[m])          for m that sets out to b   (left_first)
    left[b] <= left[a] + M * (1 - made[a, b])                  for actions a and b        (left_same)
    time[a] + time[m] - left[a] <= max_duration[m] + M * (1 - drive[m])
                                                               for m that finishes at a   (duration)
    rank[b] >= rank[a] + 1 - M * (1 - made[a, b])              where gap[a, b] < 0.001    (no_loop)
    ```

    Args:
        moves: The graph, such as `fleetform.heuristics.event_graph` makes. All the moves between the same two actions
            must take the same time. A vehicle that may stay unused needs a move with neither tail nor head.
        trips: Each request's limits, by its id.
        counts: By vehicle id, how many identical vehicles it stands for; by default 1. A count may be a parameter.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        moves, requests, vehicles, stops: The sets. Moves go by their positions, and `stops` has the actions.
        drive[m]: Integer variable: the vehicles that make move m.
        time[r, action]: Variable: when that action happens, in seconds.
        reject[r]: Variable: 1 if request r is not served.
        sets_out[v], flow, served_once[r], together: The constraints on the routes.
        in_order, not_before[b], not_after[a], ride[r]: The constraints on the times.
        left[a], left_first, left_same, duration: Only where a duration can bind: the variable and its constraints.
        rank[a], no_loop: Only where a loop could take no time: the variable and its constraint.
        served, rejected: Expressions: the numbers of requests.
        delay: Expression: the seconds by which the drop-offs are later than `Trip.ideal`, in total. At its least, a
            rejected request adds nothing.
        cost: Expression: the cost of the moves made.

    Raises:
        InputError: If no move delivers a request that is not optional, a window is not finite, a move has an action
            that no trip has, moves join the same two actions in different times, or no move sets out for a vehicle of
            `counts`.
    """
    trips = records("trips", mapping("trips", trips), Trip)
    require_sound_trips(trips)
    counts = {} if counts is None else COUNT.each("counts", counts)
    graph = _Graph(_sound_moves(moves), trips)
    if stranded := [name for name, trip in trips.items() if not trip.optional and not graph.into[name, "dropoff"]]:
        raise InputError(f"No move delivers {some(stranded)}, which must be served. Make them optional.")
    if unknown := [vehicle for vehicle in counts if vehicle not in graph.starts]:
        raise InputError(f"No move sets out for {some(unknown)}, which `counts` has. Add one, or leave them out.")
    block = pyo.Block(concrete=True)
    block.moves = pyo.RangeSet(0, len(graph.moves) - 1)
    block.vehicles = id_set(graph.starts)
    block.drive = pyo.Var(block.moves, domain=pyo.NonNegativeIntegers, bounds=(0, 1))
    add_requests(block, trips, graph.window)
    graph.drive = list(block.drive.values())

    block.sets_out = pyo.Constraint(block.vehicles)
    block.served_once = pyo.Constraint(block.requests)
    for vehicle, positions in graph.starts.items():
        block.sets_out[vehicle] = graph.total(positions) == counts.get(vehicle, 1)
        for position in positions:
            graph.drive[position].setub(1 if graph.moves[position].head else counts.get(vehicle, 1))
    block.flow = pyo.ConstraintList()
    for event in dict.fromkeys(event for move in graph.moves for event in (move.head, move.tail) if event):
        block.flow.add(graph.total(graph.entering[event]) == graph.total(graph.leaving[event]))
    for name in trips:
        block.served_once[name] = graph.total(graph.into[name, "dropoff"]) + block.reject[name] == 1
    _times(block, graph, trips)
    _durations(block, graph)
    _loops(block, graph)

    block.cost = pyo.Expression(expr=graph.total(range(len(graph.moves)), lambda move: move.cost))
    return block


def _sound_moves(given: Iterable[Move]) -> list[Move]:
    moves = records("moves", listed("moves", given, "a list of `Move`"), Move)
    COST.fields("moves", moves, "cost")
    SIZE.fields("moves", moves, "time")
    SIZE_LIMIT.fields("moves", moves, "max_duration")
    TIME_LIMIT.fields("moves", moves, "not_before", "not_after")
    for position, move in moves.items():
        for end, event in (("tail", move.tail), ("head", move.head)):
            if event is not None and not (isinstance(event, Event) and is_id(event)):
                raise wrong(f"moves[{position}].{end}", "None, or an `Event` whose `aboard` is a frozenset", event)
        if move.vehicle is not None and not is_id(move.vehicle):
            raise wrong(f"moves[{position}].vehicle", "an id", move.vehicle)
    return list(moves.values())


class _Graph:
    """The positions of the moves, by event, by stop and by pair of stops."""

    def __init__(self, moves: list[Move], trips: Mapping[Any, Trip]) -> None:
        self.moves = moves
        self.drive: list[Any] = []
        self.window = windows_of(trips)
        self.entering: dict[Event, list[int]] = defaultdict(list)
        self.leaving: dict[Event, list[int]] = defaultdict(list)
        self.starts: dict[Hashable, list[int]] = defaultdict(list)
        self.into: dict[Stop, list[int]] = defaultdict(list)
        self.out_of: dict[Stop, list[int]] = defaultdict(list)
        self.between: dict[tuple[Stop, Stop], list[int]] = defaultdict(list)
        for position, move in enumerate(moves):
            for event in (move.head, move.tail):
                if event and event.stop not in self.window:
                    raise InputError(
                        f'moves[{position}] has the {event.action} of "{event.request}", which no trip has.'
                    )
            if move.head:
                self.entering[move.head].append(position)
                self.into[move.head.stop].append(position)
            if move.tail:
                self.leaving[move.tail].append(position)
                self.out_of[move.tail.stop].append(position)
            else:
                self.starts[move.vehicle].append(position)
            if move.tail and move.head:
                pair = self.between[move.tail.stop, move.head.stop]
                pair.append(position)
                if move.time != moves[pair[0]].time:
                    raise InputError(f"moves[{pair[0]}] and moves[{position}] join the same stops in different times.")

    def total(self, positions: Iterable[int], weight: Any = lambda move: 1) -> Any:
        return weighted_sum((weight(self.moves[position]), self.drive[position]) for position in positions)


def _times(block: Block, graph: _Graph, trips: Mapping[Any, Trip]) -> None:
    time = block.time
    block.not_before = pyo.Constraint(block.stops)
    block.not_after = pyo.Constraint(block.stops)
    for stop, (first, last) in graph.window.items():
        later = graph.total(graph.into[stop], lambda move, first=first: excess(move.not_before, first))
        sooner = graph.total(graph.out_of[stop], lambda move, last=last: excess(last, move.not_after))
        block.not_before[stop] = time[stop] >= first + later
        block.not_after[stop] = time[stop] <= last - sooner
    block.in_order = pyo.ConstraintList()
    for (one, other), positions in graph.between.items():
        latest = graph.window[one].latest
        earliest = graph.window[other].earliest
        gap = graph.moves[positions[0]].time
        # The row is idle where the limits of each move already keep the two stops apart.
        moves = (graph.moves[position] for position in positions)
        if any(min(move.not_after, latest) + gap > max(move.not_before, earliest) for move in moves):
            big = excess(latest + gap, earliest)
            block.in_order.add(time[other] >= time[one] + gap - big * (1 - graph.total(positions)))
    block.ride = pyo.Constraint(block.requests)
    for name, trip in trips.items():
        if trip.pickup is None:
            continue
        pickup = graph.window[name, "pickup"]
        dropoff = graph.window[name, "dropoff"]
        if dropoff.latest - pickup.earliest > trip.max_ride:
            # A rejected request must be free to sit at the start of both windows.
            freed = excess(dropoff.earliest - pickup.earliest, trip.max_ride) * block.reject[name]
            block.ride[name] = time[name, "dropoff"] - time[name, "pickup"] <= trip.max_ride + freed


def _durations(block: Block, graph: _Graph) -> None:
    """`left` need not be true beyond `last`: a vehicle that sets out then or later keeps any limit."""
    firsts = [(at, move.head.stop, move) for at, move in enumerate(graph.moves) if move.head and not move.tail]
    finals = [(at, move.tail.stop, move) for at, move in enumerate(graph.moves) if move.tail and not move.head]
    departures = [max(graph.window[stop].earliest, move.not_before) - move.time for _, stop, move in firsts]
    # Per move that finishes: the departure from which its limit holds, however late the move is made.
    needs = [graph.window[stop].latest + move.time - move.max_duration for _, stop, move in finals]
    first = min(departures, default=math.inf)
    last = max(needs, default=-math.inf)
    if not excess(last, first):
        return
    block.left = left = pyo.Var(block.stops, bounds=(first, last))
    block.left_first = pyo.ConstraintList()
    block.left_same = pyo.ConstraintList()
    block.duration = pyo.ConstraintList()
    for position, stop, move in firsts:
        if big := excess(last, graph.window[stop].earliest - move.time):
            block.left_first.add(left[stop] <= block.time[stop] - move.time + big * (1 - graph.drive[position]))
    for (one, other), positions in graph.between.items():
        block.left_same.add(left[other] <= left[one] + (last - first) * (1 - graph.total(positions)))
    for (position, stop, move), need in zip(finals, needs, strict=True):
        if excess(need, first):
            away = block.time[stop] + move.time - left[stop]
            block.duration.add(away <= move.max_duration + (need - first) * (1 - graph.drive[position]))


def _loops(block: Block, graph: _Graph) -> None:
    """Time rules out every loop but one of instant moves, which must hold a whole trip."""
    instant = {pair: moves for pair, moves in graph.between.items() if graph.moves[moves[0]].time < INSTANT}
    stops = dict.fromkeys(stop for pair in instant for stop in pair)
    if not any((name, "dropoff") in stops for name, action in stops if action == "pickup"):
        return
    block.rank = pyo.Var(id_set(stops), bounds=(1, len(stops)))
    block.no_loop = pyo.ConstraintList()
    for (one, other), positions in instant.items():
        block.no_loop.add(block.rank[other] >= block.rank[one] + 1 - len(stops) * (1 - graph.total(positions)))
