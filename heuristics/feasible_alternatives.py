"""An instance's alternatives for multipath assignment as plain data, for a model of the user's own."""

from fleetform.errors import InputError, require_optional
from fleetform.formulations import Alternative
from fleetform.formulations.multipath_assignment import InstanceAlternatives
from fleetform.heuristics.insertion.offers import list_offers, standing_roads
from fleetform.heuristics.presolve import presolve
from fleetform.instances import Instance
from fleetform.network.travel.paths import PathRule
from fleetform.routing.actions import named_route
from fleetform.routing.build import build_problem
from fleetform.routing.rules import TERMS_RULES, TIMED_RULES, refuse_rules


def feasible_alternatives(
    instance: Instance,
    *,
    k: int = 3,
    tolerance: float | None = None,
    max_overlap: float | None = None,
    vehicles_per_request: int | None = None,
) -> list[Alternative]:
    """List the ways in which each vehicle can take one more request: those that the method "multipath" chooses from.

    A request goes where it adds least to the vehicle's route, and each new leg has up to k paths. Every alternative
    keeps every rider's limits. Requests that are on board or promised stay with their vehicles, and have none.

    Args:
        instance: The requests, all known in advance, and the fleet.
        k: The most alternatives for each request and vehicle, from 1 to 1,000.
        tolerance: A leg's path is at most so many seconds slower than its fastest; None for any.
        max_overlap: From 0 to 1: any two of a leg's paths share at most this part of the slower one's time. None for
            the k fastest paths.
        vehicles_per_request: Seek paths only for so many vehicles, to whose routes the request adds least; None for
            all. The matching of least driving is always kept, so no fewer requests can be served.

    Returns:
        The alternatives, for `fleetform.formulations.multipath_assignment`. Links go by their rows in `Network.edges`,
        from 0. The list's attribute `links` has each one's `Link`, whose traffic is that of the routes in force.
        `multipath_assignment` reads it. Pass it yourself if you make another list.

    Raises:
        InputError: If a setting is out of range, the riders on board cannot all be delivered, or the instance has a
            rule that multipath assignment cannot keep, such as breaks.

    Example:
        >>> from fleetform.heuristics import feasible_alternatives
        >>> from fleetform.instances import generate_grid
        >>> alternatives = feasible_alternatives(generate_grid(size=4, requests=2, vehicles=1), k=2)
        >>> sorted(option.request for option in alternatives)
        [0, 0, 1, 1]
    """
    rule = PathRule(k=k, tolerance=tolerance, max_overlap=max_overlap)
    require_optional("vehicles_per_request", vehicles_per_request, least=1, whole=True)
    refused = [*TIMED_RULES, *TERMS_RULES, "serve_all"]
    refuse_rules(instance, refused, "Multipath assignment", "list the groups with feasible_groups")
    problem = build_problem(instance, "time")
    presolved = presolve(instance, problem)
    if presolved.fault:
        raise InputError(presolved.fault)
    roads = standing_roads(instance.network, problem, presolved.routes, weighs_links=True)
    offers = list_offers(problem, presolved.routes, presolved.requests, roads, rule, vehicles_per_request)
    requests = instance.internal.request_ids.values.tolist()
    vehicles = instance.internal.vehicle_ids.values.tolist()
    listed = (
        Alternative(vehicles[vehicle], requests[way.request], way.added, way.links, named_route(way.route, requests))
        for vehicle, way in offers.alternatives
    )
    return InstanceAlternatives(listed, roads.links())
