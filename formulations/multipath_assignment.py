"""Congestion-aware assignment of requests, vehicles and paths, after the multipath paper (2021)."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, require_choice, some
from fleetform.formulations.algebra import Amount, Block, id_set, is_number, largest, most_flow
from fleetform.formulations.arguments import COST, WEIGHT, Quantity, id_lists, mapping, records, require_flag, wrong

LINK_WEIGHTS = ("published", "scale-free")
# Stands for the room of a network that is full, where every published weight is 1.
_NO_ROOM = 1e-12

_Prices = Mapping[Hashable, Amount]


@dataclass(frozen=True, slots=True)
class Alternative:
    """One way for a vehicle to serve a request.

    Attributes:
        vehicle: The vehicle's id.
        request: The request's id.
        cost: The seconds of driving that it adds to the vehicle's route: a finite number or a parameter.
        links: The ids of the links that it adds to the vehicle's drive. A link that is passed twice is listed twice.
        route: The vehicle's new route, as (request, "pickup" or "dropoff") pairs. The block ignores it.
    """

    vehicle: Hashable
    request: Hashable
    cost: Amount
    links: Collection[Hashable] = ()
    route: tuple[tuple[Hashable, str], ...] = ()


@dataclass(frozen=True, slots=True)
class Link:
    """An edge of the network, as `multipath_assignment` weighs it. Each value may be a parameter.

    Attributes:
        capacity: The link's storage: the vehicles that it can hold at once, above 0. It is not the flow capacity.
        traffic: The vehicles on the link now.
        time: The link's free-flow time, in seconds. Only the scale-free weights use it.
    """

    capacity: Amount
    traffic: Amount = 0.0
    time: Amount = 1.0


class InstanceAlternatives(list[Alternative]):
    """The alternatives of an instance, with the `links` of its network."""

    def __init__(self, alternatives: Iterable[Alternative], links: Mapping[Any, Link]) -> None:
        super().__init__(alternatives)
        self.links = links


def multipath_assignment(
    alternatives: Mapping[Any, Alternative] | Iterable[Alternative],
    links: Mapping[Any, Link] | None = None,
    *,
    theta: Amount = 0.8,
    weights: str = "published",
    convex: bool = False,
) -> Block:
    """Give as many requests as possible a vehicle and a path, weighing driving time against the load on links.

    ```text
    min   theta * congestion + (1 - theta) * travel                           (cost)        (5)
    s.t.  sum_{a of v} assign[a] <= 1              for each vehicle v         (one_request) (6)
          sum_{a for r} assign[a] <= 1             for each request r         (one_vehicle) (7)
          sum_a assign[a] = most                                              (matched)     (8)
          assign[a] binary                                                                  (9)

    travel       = sum_a cost[a] * assign[a]                                                (1)
    link_load[l] = sum_{a over l} assign[a]                                                 (2)
    congestion   = sum_l weight[l] * link_load[l]                                           (4)
    ```

    The numbers are those of the equations in the multipath paper (2021). a runs over the alternatives, and cost[a] is
    `Alternative.cost`. most is the size of a maximum matching of vehicles and requests. For a link l with the storage
    C, the traffic q and the free-flow time T, and with room[l] = max(C - q, 0):

    ```text
    "published":   weight[l] = 1 - room[l] / (the sum of room over all links),   step[l] = weight[l]
    "scale-free":  weight[l] = T * q / C,                                        step[l] = T / C
    ```

    The linear term cannot see that two of these vehicles share a link. With `convex`, a link's j-th vehicle pays (j -
    1) * step[l] more, for j from 2 up to the most load that the link can get:

    ```text
    congestion  += sum_l sum_j (j - 1) * step[l] * crowding[l, j]
    link_load[l] <= 1 + sum_j crowding[l, j]       for each link l            (crowded)
    0 <= crowding[l, j] <= 1
    ```

    Args:
        alternatives: By your own ids, or in a list, whose positions are then the ids.
            `fleetform.heuristics.feasible_alternatives` lists those of an instance.
        links: The network's links by id, unused ones included. The list from `feasible_alternatives` brings its own.
            Without any, every weight and step is 1.
        theta: The weight of congestion, from 0 to 1: a number or a parameter. Driving time has the rest.
        weights: "published", which has no unit, or "scale-free", which is in seconds like `travel`. In a large network
            the published weight is nearly 1 everywhere, so the term counts links.
        convex: Charge more for each further vehicle that the chosen alternatives put on a link.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        alternatives, vehicles, requests, links: The sets of ids. `links` has those that some alternative passes.
        assign[a]: Binary variable: 1 if alternative a is chosen.
        one_request[v], one_vehicle[r], matched: The constraints.
        link_load[l]: Expression: how often the chosen alternatives pass link l.
        travel: Expression: the seconds of driving added.
        congestion: Expression: the weighted link loads.
        cost: Expression: the two, weighed by `theta`.
        pieces, crowding[l, j], crowded[l]: Only with `convex`: the set of pairs (l, j), the variable that is 1 if link
            l has a j-th vehicle, and the constraint.

    Raises:
        InputError: If a cost is not finite, an alternative passes a link that `links` lacks, or a link's value or a
            setting is out of range.
    """
    theta = Quantity(most=1).one("theta", theta)
    require_choice("link weights", weights, LINK_WEIGHTS)
    require_flag("convex", convex)
    by_id = records("alternatives", alternatives, Alternative, "vehicle", "request")
    COST.fields("alternatives", by_id, "cost")
    paths = id_lists("alternatives", {name: option.links for name, option in by_id.items()}, ".links")
    if links is None and isinstance(alternatives, InstanceAlternatives):
        links = alternatives.links

    block = pyo.Block(concrete=True)
    block.alternatives = id_set(by_id)
    block.assign = pyo.Var(block.alternatives, domain=pyo.Binary)
    of_vehicle, of_request = defaultdict(list), defaultdict(list)
    over_link: dict[Hashable, list[Any]] = defaultdict(list)
    most_load: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
    for option, path, variable in zip(by_id.values(), paths.values(), block.assign.values(), strict=True):
        of_vehicle[option.vehicle].append(variable)
        of_request[option.request].append(variable)
        for link, passes in Counter(path).items():
            over_link[link] += [variable] * passes
            most_load[link][option.request] = max(passes, most_load[link].get(option.request, 0))

    block.vehicles = id_set(of_vehicle)
    block.requests = id_set(of_request)
    block.links = id_set(over_link)
    block.one_request = pyo.Constraint(block.vehicles)
    for vehicle, variables in of_vehicle.items():
        block.one_request[vehicle] = pyo.quicksum(variables) <= 1
    block.one_vehicle = pyo.Constraint(block.requests)
    for request, variables in of_request.items():
        block.one_vehicle[request] = pyo.quicksum(variables) <= 1
    pairs = {(option.vehicle, option.request) for option in by_id.values()}
    most = most_flow(dict.fromkeys(of_vehicle, 1), dict.fromkeys(of_request, 1), pairs)
    block.matched = pyo.Constraint(expr=pyo.quicksum(block.assign.values()) == most if most else pyo.Constraint.Skip)
    block.link_load = pyo.Expression(block.links)
    for link, variables in over_link.items():
        block.link_load[link] = pyo.quicksum(variables)

    pieces = _add_crowding(block, {link: sum(most_load[link].values()) for link in over_link}) if convex else []

    def charged(weight: _Prices, step: _Prices) -> Any:
        chosen = zip(paths.values(), block.assign.values(), strict=True)
        linear = pyo.quicksum(sum(weight[link] for link in path) * variable for path, variable in chosen)
        return linear + pyo.quicksum((j - 1) * step[link] * block.crowding[link, j] for link, j in pieces)

    block.congestion = pyo.Expression(expr=_congestion(charged, over_link, links, weights))
    block.travel = pyo.Expression(expr=pyo.quicksum(option.cost * block.assign[name] for name, option in by_id.items()))
    block.cost = pyo.Expression(expr=theta * block.congestion + (1 - theta) * block.travel)
    return block


def _congestion(
    charged: Callable[[_Prices, _Prices], Any],
    used: Collection[Hashable],
    links: Mapping[Any, Link] | None,
    weights: str,
) -> Any:
    """`charged` takes what each link's first vehicle pays, and how much more each further one does."""
    ones = dict.fromkeys(used, 1.0)
    if links is None:
        return charged(ones, ones)
    links = _sound_links(links, used)
    if weights == "scale-free":
        step = {name: links[name].time / links[name].capacity for name in used}
        return charged({name: step[name] * links[name].traffic for name in used}, step)
    room = {name: largest([link.capacity - link.traffic, 0]) for name, link in links.items()}
    if not all(map(is_number, room.values())):
        # The total is an expression over the whole network, too long to repeat in every weight.
        return charged(ones, ones) - charged(room, room) / largest([pyo.quicksum(room.values()), _NO_ROOM])
    total = max(math.fsum(room.values()), _NO_ROOM)
    weight = {name: 1 - room[name] / total for name in used}
    return charged(weight, weight)


def _sound_links(given: Mapping[Any, Link], used: Collection[Hashable]) -> dict[Hashable, Link]:
    links = records("links", mapping("links", given), Link)
    if unknown := [name for name in used if name not in links]:
        raise InputError(f"The alternatives use the link {some(unknown)}, which `links` does not have.")
    WEIGHT.fields("links", links, "capacity", "traffic", "time")
    for name, link in links.items():
        if not pyo.value(link.capacity):
            raise wrong(f"links[{name!r}].capacity", "above 0", 0)
    return links


def _add_crowding(block: Block, most_load: Mapping[Hashable, int]) -> list[tuple[Hashable, int]]:
    """Add the convex part, and return its pieces. They grow dearer, so a minimum fills them in order."""
    places = {link: range(2, most + 1) for link, most in most_load.items() if most > 1}
    pieces = [(link, j) for link, numbers in places.items() for j in numbers]
    block.pieces = id_set(pieces)
    block.crowding = pyo.Var(block.pieces, bounds=(0, 1))
    block.crowded = pyo.Constraint(block.links)
    for link, numbers in places.items():
        block.crowded[link] = block.link_load[link] <= 1 + pyo.quicksum(block.crowding[link, j] for j in numbers)
    return pieces
