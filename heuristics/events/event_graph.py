"""An instance's events and moves as plain data, for `event_routing` (Gaul, Klamroth and Stiglmayr 2022)."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError
from fleetform.formulations import Event, Move, Trip
from fleetform.heuristics.events.pairs import Pairs, pair_tables, tariffs_of
from fleetform.heuristics.events.reachable import EventSearch, Node, TooLargeError
from fleetform.heuristics.presolve import Presolved, presolve, require_triangle_inequality
from fleetform.instances import Instance
from fleetform.jit import Ints
from fleetform.routing.actions import dropoff_of, is_dropoff, named_step, pickup_of, request_of
from fleetform.routing.build import build_problem
from fleetform.routing.classes import vehicle_classes, vehicle_kinds
from fleetform.routing.handovers import refuse_handovers
from fleetform.routing.problem import ALONE, NEVER, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.rules import refuse_rules, require_route_costs
from fleetform.routing.schedule import SLACK
from fleetform.routing.terms import in_split_bundle
from fleetform.routing.timetable import route_costs

# Each move becomes a Python object and a Pyomo variable, and the tables are square in the requests.
MOST_MOVES = 300_000
_MOST_REQUESTS, _MOST_TABLE_CELLS = 1000, 5_000_000
_MOST_COST_CELLS = 50_000_000
TOO_LARGE = (
    f"The event graph is too large: the most is {MOST_MOVES:,} moves and {_MOST_REQUESTS:,} requests. "
    "Tighten the limits, or take fewer requests."
)


class EventGraph(NamedTuple):
    """The arguments of `event_routing`. Identical vehicles go by the first one's id."""

    moves: list[Move]
    trips: dict[Any, Trip]
    counts: dict[Any, int]


def event_graph(instance: Instance, *, objective: str = "time") -> EventGraph:
    """Find the events that some feasible route may pass through, and the moves between them.

    Args:
        instance: The requests, all known in advance, and the fleet.
        objective: What moves cost: "time" (seconds driven), "distance" (metres) or "cost" (money). For "delay" they
            are free, and the block's `delay` is the expression to minimise.

    Returns:
        The named tuple (`moves`, `trips`, `counts`): the arguments of `fleetform.formulations.event_routing`. Identical
        vehicles go by the first one's id. A trip is optional unless on board or promised. One that no vehicle can serve
        has no move, and so counts as rejected.

    Raises:
        InputError: If there would be over 300,000 moves or 1,000 requests, the riders on board cannot all be delivered,
            the instance has breaks or legs that could overlap, or the network breaks the triangle inequality.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> from fleetform.formulations import event_routing
        >>> from fleetform.heuristics import event_graph
        >>> from fleetform.instances import generate_grid
        >>> m = pyo.ConcreteModel()
        >>> m.plan = event_routing(*event_graph(generate_grid(size=4, requests=3, vehicles=2)))
        >>> m.objective = pyo.Objective(expr=m.plan.cost + 10_000 * m.plan.rejected)
        >>> solve_model(m).status, round(pyo.value(m.plan.served))
        ('optimal', 3)
    """
    problem, presolved = block_problem(instance, objective, "The event-based model")
    ids = (instance.internal.request_ids.values.tolist(), instance.internal.vehicle_ids.values.tolist())
    try:
        graph = build_graph(problem, presolved.routes, presolved.requests, MOST_MOVES, math.inf, ids)
    except TooLargeError:
        raise InputError(TOO_LARGE) from None
    never_served = Trip(pickup=(0.0, 0.0), dropoff=(0.0, 0.0), optional=True)
    return graph._replace(trips={request: graph.trips.get(request, never_served) for request in ids[0]})


def block_problem(instance: Instance, objective: str, what: str) -> tuple[Problem, Presolved]:
    """The problem for a routing block, which is called `what` in the refusal of anything that it cannot state."""
    refuse_rules(instance, ["breaks"], what, "list the groups with feasible_groups")
    require_route_costs(objective)
    problem = build_problem(instance, objective)
    presolved = presolve(instance, problem)
    if presolved.fault:
        raise InputError(presolved.fault)
    refuse_handovers(instance, presolved.handovers, what, "use embed or solve")
    return problem, presolved


def require_small_tables(problem: Problem) -> None:
    """Raises TooLargeError if `pair_tables` would take too much memory."""
    actions = len(problem.actions)
    if problem.request_count > _MOST_REQUESTS or actions * len(problem.vehicles) > _MOST_TABLE_CELLS:
        raise TooLargeError("max_groups")
    if len(tariffs_of(problem).first) * actions**2 > _MOST_COST_CELLS:
        raise TooLargeError("max_groups")


def build_graph(
    problem: Problem,
    routes: Routes,
    requests: Ints,
    most_moves: int,
    deadline: float,
    ids: tuple[Sequence[Hashable], Sequence[Hashable]] | None = None,
    *,
    carriers_apart: bool = False,
) -> EventGraph:
    """Build the event graph, or raise TooLargeError. Without `ids`, requests and vehicles go by their positions.

    carriers_apart: each vehicle with riders on board gets events of its own, so that its moves can be told from others.
    """
    require_triangle_inequality(problem, "The event graph")
    request_ids, vehicle_ids = ids or (range(problem.request_count), range(len(problem.vehicles)))
    onboard = routes.of_riders_on_board()
    classes = vehicle_classes(problem.vehicles, onboard)
    # From here on, each vehicle stands for its class.
    problem = problem.with_only(classes.first)
    require_small_tables(problem)
    onboard = onboard.take(classes.first)
    names = [vehicle_ids[first] for first in classes.first]

    pairs = pair_tables(problem)
    waiting = [*routes.waiting().tolist(), *requests.tolist()]
    kinds = vehicle_kinds(problem.vehicles, apart=(onboard.size > 0) & carriers_apart)
    riders = [request_of(onboard.route(vehicle)).tolist() for vehicle in range(len(names))]
    while True:
        search = EventSearch(problem, pairs, waiting, kinds.tolist())
        search.run(riders, most_moves, deadline)
        # If no event delivers a request, the others of its bundle cannot be served either.
        dropoffs = np.array([key.action for key in search.nodes if is_dropoff(key.action)], dtype=np.int64)
        delivered = np.unique(request_of(dropoffs))
        orphans = set(delivered[in_split_bundle(problem, delivered)].tolist()) & set(requests.tolist())
        if not orphans:
            break
        waiting = [request for request in waiting if request not in orphans]

    unused_cost = route_costs(problem, Routes.empty(len(names))).tolist()
    moves = [
        Move(tail=None, head=None, cost=unused_cost[vehicle], vehicle=names[vehicle])
        for vehicle in np.flatnonzero(onboard.size == 0)
    ]
    events = {node: _event(node, request_ids, names) for node in search.nodes.values()}
    for node in events:
        moves += _moves_at(node, events, search, problem, pairs, names)
    trips = _trips(problem, search, request_ids, set(requests.tolist()))
    return EventGraph(moves, trips, dict(zip(names, classes.counts.tolist(), strict=True)))


def _event(node: Node, request_ids: Sequence[Hashable], names: Sequence[Hashable]) -> Event:
    action, riders, kind = node.key
    return Event(*named_step(action, request_ids), frozenset(request_ids[rider] for rider in riders), names[kind])


def _moves_at(
    node: Node, events: dict[Node, Event], search: EventSearch, problem: Problem, pairs: Pairs, names: list[Hashable]
) -> Iterator[Move]:
    """The moves that set out to this event, that go on from it, and that finish after it."""
    action, _, kind = node.key
    for vehicle in node.starts:
        arrival = float(pairs.arrival[vehicle, action])
        yield Move(
            tail=None,
            head=events[node],
            cost=float(pairs.start_cost[vehicle, action]),
            time=arrival - float(problem.vehicles["ready"][vehicle]),
            not_before=max(arrival, node.earliest),
            vehicle=names[vehicle],
        )
    for other in node.successors:
        gap = float(pairs.gap[action, other.key.action])
        yield Move(
            tail=events[node],
            head=events[other],
            cost=float(pairs.cost[pairs.tariff[kind], action, other.key.action]),
            time=gap,
            not_before=max(other.earliest, node.earliest + gap),
            not_after=min(node.latest, other.latest - gap),
        )
    last_call = min(node.latest, search.last_call(node))
    if last_call >= node.earliest:
        yield Move(
            tail=events[node],
            head=None,
            cost=float(pairs.finish_cost[kind, action]),
            time=float(pairs.finish[kind, action]),
            not_after=last_call,
            max_duration=_limit(float(problem.vehicles["max_duration"][kind]) + SLACK),
        )


def _trips(problem: Problem, search: EventSearch, request_ids: Sequence[Any], optional: set[int]) -> dict[Any, Trip]:
    """A trip for each request that some event delivers. An action's window spans those of its events."""
    windows: dict[int, tuple[float, float]] = {}
    for node in search.nodes.values():
        earliest, latest = windows.get(node.key.action, (math.inf, -math.inf))
        windows[node.key.action] = (min(earliest, node.earliest), max(latest, node.latest))
    delivered = sorted(request_of(action) for action in windows if is_dropoff(action))
    return {request_ids[request]: trip_of(problem, request, windows, request in optional) for request in delivered}


def trip_of(problem: Problem, request: int, windows: dict[int, tuple[float, float]], is_optional: bool) -> Trip:
    """`windows` are by action. The pickup of a rider on board has none."""
    bundle = int(problem.terms["bundle"][request])
    return Trip(
        pickup=windows.get(pickup_of(request)),
        dropoff=windows[dropoff_of(request)],
        max_ride=_limit(float(problem.dropoffs["max_ride"][request]) + SLACK),
        ideal=float(problem.dropoffs["ideal"][request]),
        optional=is_optional,
        together=None if bundle == ALONE else bundle,
    )


def _limit(seconds: float) -> float:
    return seconds if seconds < NEVER else math.inf
