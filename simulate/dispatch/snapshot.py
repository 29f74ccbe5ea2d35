"""A batch cut out of its simulation: in arrays for `embed`, and as an instance for `solve` and for saving."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.heuristics.presolve import Presolved
from fleetform.ids import Ids
from fleetform.instances import Instance, Service, write_instance
from fleetform.instances.columns import COSTS, WALKS
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.folder import SETTINGS_FILE, discard_instance
from fleetform.instances.instance import with_provenance
from fleetform.jit import Floats, Ints, read_only
from fleetform.routing.actions import dropoffs_in, is_pickup, names_of, picked_up, pickups_in, request_of
from fleetform.routing.build import boarding_times
from fleetform.routing.closure import Closure
from fleetform.routing.cost import OBJECTIVES, set_rates
from fleetform.routing.handovers import Handovers, handed_over_at, times_between
from fleetform.routing.in_order import times_near
from fleetform.routing.problem import ALONE, NEVER, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.rules import SERVICE_TIMES, require_measurable
from fleetform.routing.schedule import SLACK, boarding_after
from fleetform.routing.terms import with_linked
from fleetform.simulate.fleet.fleet import FleetView
from fleetform.writing import PathLike

# The columns of the requests that no simulation changes begin with these.
_UNCHANGED = (LOAD, "requires", "reject_penalty", "arrive_by", *SERVICE_TIMES, *WALKS)
# This line of its instance.toml tells a saved batch from an instance of the user's that has such a name.
_MARK = b"# A batch that a simulation has saved.\n"


class Snapshot:
    """A copy of the vehicles on duty with their routes, and of the requests that are on board, promised or open.

    It numbers them from 0, in the simulation's order, and is the `Scope` of a block that is made of a batch.
    """

    def __init__(self, view: FleetView, open_requests: Ints) -> None:
        self.whole = view.instance
        self._initial = view.initial
        handovers = view.handovers.within(view.routes, open_requests)
        problem = _with_fixed_handovers(view, handovers)
        possible = _still_possible(problem, view.handovers, open_requests)

        # These three lead from the snapshot's numbers to the simulation's.
        self._vehicles = np.flatnonzero(view.on_duty())
        self._requests = np.union1d(request_of(view.routes.steps()[1]), possible)
        self._actions = Routes.direct(self._requests).actions.ravel()

        self.vehicle_ids = Ids(self.whole.internal.vehicle_ids.values[self._vehicles].tolist())
        self.request_ids = Ids(self.whole.internal.request_ids.values[self._requests].tolist())
        self.boarded = _boarding_times(view)[self._requests]
        self._open = np.searchsorted(self._requests, np.sort(possible))
        self._problem = problem.with_only(self._vehicles).with_actions(problem.actions[self._actions])
        self._problem = self._problem._replace(terms=read_only(problem.terms[self._requests]))
        self._routes = view.routes.take(self._vehicles)
        self._routes.actions[:] = np.searchsorted(self._actions, self._routes.actions) * self._routes.filled()
        bundled = handovers[handovers.in_one_bundle(problem)].within(view.routes, possible)
        self._handovers = Handovers(
            np.searchsorted(self._actions, bundled.dropoff), np.searchsorted(self._actions, bundled.pickup)
        )

    def fleet_routes(self, routes: Routes, current: Routes) -> Routes:
        """The whole fleet's `current` routes, with these in the place of those of the snapshot's vehicles."""
        actions = np.zeros_like(routes.actions)
        actions[routes.filled()] = self._actions[routes.steps()[1]]
        return current.replaced(self._vehicles, Routes(actions, routes.size))

    def presolved(self, objective: str) -> tuple[Problem, Presolved]:
        """The problem of `instance` under any objective. The routes in force are feasible, so it has no fault."""
        require_measurable(self.whole, objective)
        vehicles = self._problem.vehicles.copy()
        vehicles["fixed"] = 0
        rates = set_rates(objective, OBJECTIVES, self.whole.internal.vehicles[self._vehicles], vehicles)
        vehicles["fixed"] *= vehicles["unused"]
        vehicles["unused"] = True

        # As in `instance`, a rider's wait and delay count from when an earlier leg lets the rider board.
        actions = self._problem.actions.copy()
        held_up = np.maximum(pickups_in(actions)["earliest"] - pickups_in(actions)["ideal"], 0)
        pickups_in(actions)["ideal"] += held_up
        dropoffs_in(actions)["ideal"] += held_up

        problem = self._problem.with_vehicles(vehicles).with_actions(actions)
        problem = problem._replace(rates=rates, puts_off=False, shortcuts=self._has_shortcuts())
        times = self.whole.internal.requests["time"][self._requests[self._open]]
        presolved = Presolved(
            routes=self._routes,
            requests=self._open[np.argsort(times, kind="stable")],
            reasons=np.full(len(self._requests), None, dtype=object),
            fault=None,
            proven=False,
            handovers=self._handovers,
        )
        return problem, presolved

    def _has_shortcuts(self) -> bool:
        """Whether a stop of this batch is a shortcut. The simulation allows for those of the whole day."""
        problem = self._problem
        if not problem.shortcuts:
            return False
        closure = Closure.of(problem.travel, problem.actions["node"], problem.vehicles)
        return closure is None or closure.has_shortcuts

    @cached_property
    def instance(self) -> Instance:
        """The snapshot in tables. Every limit is written out, because promises and boardings have tightened some."""
        whole = self.whole
        drivers, steps = self._routes.steps()
        plans = {
            "vehicle": self.vehicle_ids.column(drivers),
            "request": self.request_ids.column(request_of(steps)),
            "action": names_of(steps),
        }
        instance = Instance(
            whole.network,
            self._request_table(),
            self._vehicle_table(),
            Service(stop_time=self._problem.stop_time, max_early=whole.service.max_early),
            stations=whole.stations,
            plans=pd.DataFrame(plans),
            breaks=self._break_table(),
            zero=whole.zero,
        )
        return with_provenance(instance, seats_wheelchair_riders=whole.internal.provenance.seats_wheelchair_riders)

    def _request_table(self) -> pd.DataFrame:
        arrays = self.whole.internal
        rows = self._requests
        pickups = self._problem.pickups
        dropoffs = self._problem.dropoffs
        bundle = self._problem.terms["bundle"]
        carrier = np.full(len(rows), -1)
        drivers, steps = self._routes.of_riders_on_board().steps()
        carrier[request_of(steps)] = drivers
        # An earliest pickup that is written out would count as a booked one.
        is_unchanged = pickups["earliest"] == self._initial.pickups["earliest"][rows]
        is_derived = arrays.ask_only_to_arrive()[rows] & is_unchanged
        latest_pickup = np.maximum(_limits(pickups["latest"]), pickups["earliest"])
        return pd.DataFrame(
            {
                "id": arrays.request_ids.column(rows),
                "time": arrays.requests["time"][rows],
                "origin": arrays.node_ids.column(pickups["node"]),
                "destination": arrays.node_ids.column(dropoffs["node"]),
                "passengers": arrays.requests["passengers"][rows],
                "earliest_pickup": np.where(is_derived, np.nan, pickups["earliest"]),
                "latest_pickup": np.where(carrier < 0, latest_pickup, np.nan),
                "earliest_dropoff": np.where(dropoffs["earliest"] >= 0, dropoffs["earliest"], np.nan),
                "latest_dropoff": _limits(dropoffs["latest"]),
                "max_ride": _limits(dropoffs["max_ride"]),
                "onboard": self.vehicle_ids.column(carrier),
                "pickup_time": self.boarded,
                "together": np.where(bundle == ALONE, np.nan, bundle),
                **_columns_of(self.whole.requests, rows, _UNCHANGED),
            }
        )

    def _vehicle_table(self) -> pd.DataFrame:
        arrays = self.whole.internal
        states = self._problem.vehicles
        boards_as_usual = states["boarding"] == boarding_after(states["ready"], self._problem.stop_time)
        table = pd.DataFrame(
            {
                "id": arrays.vehicle_ids.column(self._vehicles),
                "node": arrays.node_ids.column(states["node"]),
                "capacity": states["capacity"],
                "start": states["ready"],
                "end": np.maximum(_limits(states["end"]), states["ready"]),
                "end_node": arrays.node_ids.column(states["end_node"]),
                "boarding": np.where(boards_as_usual, np.nan, states["boarding"]),
                "max_duration": _limits(states["max_duration"]),
                **_columns_of(self.whole.vehicles, self._vehicles, (CAPACITY, "tags", *COSTS)),
            }
        )
        if "fixed_cost" in table:
            table["fixed_cost"] *= states["unused"]
        return table

    def _break_table(self) -> pd.DataFrame:
        states = self._problem.vehicles
        drivers = np.repeat(np.arange(len(states)), states["breaks"])
        numbers = np.arange(len(drivers)) - np.searchsorted(drivers, drivers)
        breaks = pd.DataFrame(self._problem.breaks[states["first_break"][drivers] + numbers])
        # A vehicle may be ready a rounding error after a latest start.
        latest = np.maximum(breaks["latest"], states["ready"][drivers])
        return breaks.assign(vehicle=self.vehicle_ids.column(drivers), latest=latest)


def save_batch(folders: Mapping[int, PathLike], force: bool, number: int, view: FleetView, requests: Ints) -> None:
    """Write this batch to its folder, if it has one."""
    if number in folders:
        write_instance(Snapshot(view, requests).instance, folders[number], force=force)
        with Path(folders[number], SETTINGS_FILE).open("ab") as settings:
            settings.write(_MARK)


def discard_saved_batches(folder: Path, kept: Collection[Path]) -> None:
    """Remove the batches that simulations have saved in this folder, but for the `kept` ones."""
    for settings in folder.glob(f"batch-*/{SETTINGS_FILE}"):
        if settings.parent not in kept and _MARK in settings.read_bytes():
            with suppress(InputError):  # A batch that is an input of this run stays.
                discard_instance(settings.parent)


def _with_fixed_handovers(view: FleetView, handovers: Handovers) -> Problem:
    """Fix a time between legs that were booked apart. An instance can order only legs that are served as one."""
    problem = view.problem
    is_apart = ~handovers.in_one_bundle(problem)
    if not is_apart.any():
        return problem
    times = times_near(problem, handovers, view.routes, times_between(problem, handovers, view.routes, 0.5))
    return handed_over_at(problem, handovers[is_apart], times[is_apart])


def _still_possible(problem: Problem, handovers: Handovers, requests: Ints) -> Ints:
    """Leave out the requests with a window that is shut, as by another leg of their riders. No instance has such."""
    pickups = problem.pickups[requests]
    dropoffs = problem.dropoffs[requests]
    misses_pickup = np.isin(requests, handovers.requests()) & (pickups["earliest"] > pickups["latest"] + SLACK)
    misses_dropoff = np.maximum(pickups["earliest"], dropoffs["earliest"]) > dropoffs["latest"] + SLACK
    return requests[~with_linked(problem, requests[misses_pickup | misses_dropoff])[requests]]


def _boarding_times(view: FleetView) -> Floats:
    """Per request of the simulation: when its rider boarded, or NaN."""
    stops = view.stops()
    boarded = boarding_times(view.instance)
    boarded[picked_up(stops.action)] = stops.time[is_pickup(stops.action)]
    return boarded


def _columns_of(table: pd.DataFrame, rows: Ints, beginnings: tuple[str, ...]) -> dict[str, Any]:
    return {str(column): table[column].to_numpy()[rows] for column in table if str(column).startswith(beginnings)}


def _limits(times: Floats) -> Floats:
    return np.where(times > NEVER / 2, np.nan, times)
