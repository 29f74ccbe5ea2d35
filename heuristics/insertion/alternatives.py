"""A vehicle's alternatives for taking one more request: where it goes in the route, and over which links."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion.stops import Scratch, cheapest_insertion, splice
from fleetform.jit import Floats, Ints, Records, kernel
from fleetform.network.travel.paths import Links, PathFinder, PathRule
from fleetform.routing.actions import actions_for
from fleetform.routing.fleet_state import FleetState
from fleetform.routing.problem import Problem
from fleetform.routing.reach import could_reach
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_cost, route_costs

_INSERTION = np.dtype([("added", "f8"), ("pick", "i4"), ("drop", "i4")], align=True)
_FASTEST = PathRule(k=1)


class AlternativeRoute(NamedTuple):
    """A route with a new request, the path to each of its actions, and the seconds and links that it adds."""

    request: int
    route: Ints
    detours: list[float]
    paths: tuple[Links, ...]
    added: float
    links: Links


def insertion_table(problem: Problem, routes: Routes, requests: Ints) -> Records:
    """Per request and vehicle, the cheapest insertion on the fastest paths; `added` is infinite if there is none."""
    actions = problem.actions.copy()
    actions["detour"] = 0
    problem = problem.with_actions(actions)
    table = np.zeros((len(requests), len(routes.size)), dtype=_INSERTION)
    table["added"] = np.inf
    scratch = Scratch.of(routes.room + actions_for(1))
    _fill_table(problem, routes, route_costs(problem, routes), requests.astype(np.int32), scratch, table)
    return table


@kernel
def _fill_table(
    problem: Problem, routes: Routes, costs: Floats, requests: Ints, scratch: Scratch, table: Records
) -> None:
    for row, request in enumerate(requests):
        for vehicle in range(len(costs)):
            if could_reach(problem, vehicle, request):
                route, entry = routes.actions[vehicle, : routes.size[vehicle]], table[row, vehicle]
                entry.added, entry.pick, entry.drop = cheapest_insertion(
                    problem, vehicle, route, costs[vehicle], request, np.inf, scratch
                )


class AlternativeFinder:
    """Forms the alternatives of a plan with several legs.

    The legs that the insertion leaves alone keep their paths. Alternative a takes the a-th path on each new leg, from
    the first leg to the last, wherever all riders' limits still hold, and the fastest path elsewhere.
    """

    def __init__(
        self,
        problem: Problem,
        routes: Routes,
        finder: PathFinder,
        rule: PathRule,
        paths_of: Callable[[int], tuple[Links, ...]],
    ) -> None:
        self._trial = FleetState.of(problem)  # holds the detours of the paths being tried
        self._problem = self._trial.as_problem(problem)
        self._routes, self._finder, self._rule, self._paths_of = routes, finder, rule, paths_of

    def alternatives(self, vehicle: int, request: int, insertion: Records) -> Iterator[AlternativeRoute]:
        finder = self._finder
        old_route = self._routes.route(vehicle)
        old_legs = self._legs(vehicle, old_route)
        old_paths = self._paths_of(vehicle)
        route = np.empty(len(old_route) + actions_for(1), dtype=np.int32)
        splice(old_route, request, int(insertion["pick"]), int(insertion["drop"]), route)
        legs = self._legs(vehicle, route)
        fastest = [finder.paths(*leg, _FASTEST)[0] for leg in legs]

        # A leg is kept if it leads from the same node to the same action as before.
        kept = dict(zip(zip(old_route.tolist(), old_legs, strict=True), old_paths, strict=True))
        steps = list(zip(route.tolist(), legs, strict=True))
        base = [kept.get(step, path) for step, path in zip(steps, fastest, strict=True)]
        if base != fastest and not self._feasible(vehicle, route, base, fastest):
            base = fastest
            kept = {}
        choices = {
            index: finder.paths(*legs[index], self._rule) for index in range(len(legs)) if steps[index] not in kept
        }

        # The insertion was costed on the fastest paths. What it adds on others is this, plus the seconds of those.
        old_fastest = sum(finder.seconds(finder.paths(*leg, _FASTEST)[0]) for leg in old_legs)
        added_apart_from_paths = (
            insertion["added"] - sum(map(finder.seconds, fastest)) + old_fastest - sum(map(finder.seconds, old_paths))
        )
        old_links = Counter(chain(*old_paths))
        for rank in range(max(map(len, choices.values()))):
            paths = base
            for index, options in choices.items():
                if 0 < rank < len(options):
                    trial = [*paths[:index], options[rank], *paths[index + 1 :]]
                    if self._feasible(vehicle, route, trial, fastest):
                        paths = trial
            if rank == 0 or paths is not base:
                yield AlternativeRoute(
                    request=request,
                    route=route,
                    detours=self._detours(paths, fastest),
                    paths=tuple(paths),
                    added=float(added_apart_from_paths + sum(map(finder.seconds, paths))),
                    links=tuple((Counter(chain(*paths)) - old_links).elements()),
                )

    def _legs(self, vehicle: int, route: Ints) -> list[tuple[int, int]]:
        nodes = [int(self._problem.vehicles["node"][vehicle]), *self._problem.actions["node"][route].tolist()]
        return list(pairwise(nodes))

    def _detours(self, paths: list[Links], fastest: list[Links]) -> list[float]:
        seconds = self._finder.seconds
        return [seconds(path) - seconds(best) for path, best in zip(paths, fastest, strict=True)]

    def _feasible(self, vehicle: int, route: Ints, paths: list[Links], fastest: list[Links]) -> bool:
        self._trial.set_detours(route, self._detours(paths, fastest))
        return route_cost(self._problem, vehicle, route, np.empty(len(route))) < np.inf
