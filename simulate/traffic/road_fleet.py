"""A fleet whose vehicles follow itineraries of links, through traffic or on paths of a dispatcher's choice."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.heuristics.insertion.offers import RoadConditions
from fleetform.instances import Instance
from fleetform.jit import Floats, Ints, Records, read_only
from fleetform.network.roads.capacity import flow_capacities, storage, storage_of
from fleetform.network.travel.paths import Links, PathFinder
from fleetform.network.travel.times import pair_times, prepare_travel
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.fleet_state import start_rides
from fleetform.routing.handovers import refuse_handovers
from fleetform.routing.load import people_in
from fleetform.routing.problem import NEVER, NO_NODE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, boarding_after, departure_after
from fleetform.routing.timetable import timetable
from fleetform.simulate.checkpoint_format import Saved
from fleetform.simulate.fleet.fleet import Adopted, DrivingPolicy, FleetView, SimulatedFleet
from fleetform.simulate.fleet.history import History, Passages
from fleetform.simulate.fleet.movement import LEG, REBALANCING, RETURN, SERVICE, SHIFT_END
from fleetform.simulate.traffic.itinerary import HOLD, TURN, Item, as_items, first_leg, is_action, is_link, link_items
from fleetform.simulate.traffic.loading import Loading
from fleetform.simulate.traffic.observation import observe, withdraw_late
from fleetform.simulate.traffic.settings import Traffic
from fleetform.simulate.traffic.trips import background_trips
from fleetform.solutions.plan_tables import Stops, edges_column
from fleetform.solving.methods.path_choice import Multipath
from fleetform.solving.methods.task import Assignment

# A refresh may be so many seconds early, so that rounding does not part it from a batch at the same time.
_EARLY = 1e-6
# Between batches, refreshes are at least so many seconds apart.
_SHORTEST = 1.0


class _Heading(NamedTuple):
    goal: int
    purpose: int


class RoadFleet(SimulatedFleet):
    """A fleet on itineraries. `advance` derives from them `current` and `routes`, which dispatchers see.

    A vehicle that can no longer keep its limits is withdrawn there, and has no route: it drives its plan as it is.
    With multipath assignment, paths stay as the dispatcher chose them; otherwise they follow each new prediction.
    """

    def __init__(
        self,
        instance: Instance,
        problem: Problem,
        routes: Routes,
        driving_policy: DrivingPolicy,
        *,
        traffic: Traffic | None,
        multipath: Multipath | None,
        demand: tuple[float, float],
        measured_from: float,
    ) -> None:
        """Put the fleet and any background traffic on the roads. `demand` is the span of the requests' times."""
        super().__init__(instance, problem, routes, driving_policy)
        refuse_handovers(instance, self.handovers, "A simulation with traffic", "leave out --traffic")
        network = instance.network
        self._traffic = traffic or Traffic()
        self._own_paths = multipath is not None
        self._next_refresh = -np.inf if traffic and traffic.plan_on == "predicted" else np.inf
        self._finder = PathFinder(network.internal.links, len(network.internal.ids), problem.travel)
        self._halts_noted = 0
        self._finish = problem.vehicles["ready"].copy()  # when each vehicle's last stop was planned to end

        if traffic:
            flow_capacity = flow_capacities(network, traffic.default_capacity)
            self._storage = storage(network, flow_capacity)
        else:
            flow_capacity = None
            self._storage = storage_of(network, needed=bool(multipath and multipath.theta))
        ends = np.empty((0, 2), dtype=np.int32)
        departures = np.empty(0)
        if traffic and traffic.background is not None:
            ends, departures = background_trips(instance, traffic.background, *demand)

        # The fleet's vehicles are the first agents, and the background traffic follows.
        count = len(problem.vehicles)
        self.loading = Loading(network, flow_capacity, count + len(ends), count, problem, (measured_from, demand[1]))
        self.loading.launch(count, ends, departures)
        for column in ("node", "ready", "boarding"):
            self._agents[column] = problem.vehicles[column]
        for vehicle in np.flatnonzero((routes.size > 0) | (problem.vehicles["end_node"] != NO_NODE)).tolist():
            self._plan(vehicle, self._halts(vehicle))

    @property
    def _agents(self) -> Records:
        return self.loading.state.agents[: len(self.problem.vehicles)]

    def advance(self, now: float) -> None:
        run_is_over = now == np.inf
        while True:
            if run_is_over:
                self._send_home()
            due = self._refresh_before(now)
            self.now = now if due is None else due
            self.loading.run(self.now)
            if self.now == np.inf:
                return
            self._note_boardings()
            if self.now >= self._next_refresh:
                self._refresh(run_is_over)
            if due is None:
                break
        self._observe()
        idle = np.flatnonzero(super().view().idle() & (self.repositioning.goal == NO_NODE))
        nodes = self.state.vehicles["node"][idle]
        parking = self.repositioning.parking[nodes]
        away = (parking != NO_NODE) & (parking != nodes)
        self._send_idle(idle[away], parking[away], RETURN)

    def view(self) -> FleetView:
        free_time = self.instance.network.internal.links["time"]
        roads = RoadConditions(self._finder, free_time, self._storage, self.loading.traffic(), self._paths_of)
        return super().view()._replace(plans_on_free_flow=False, roads=roads)

    def follow(self, assignment: Assignment) -> Adopted:
        before = self.routes
        # The view must stay wide enough for the routes that it hides.
        routes = assignment.routes.copy(before.room)
        taken = {}
        if assignment.paths:
            assignment.paths.note_detours(self.state)
            taken = assignment.paths.taken
        adopted = super().follow(assignment._replace(routes=routes))
        for vehicle in np.flatnonzero(routes.differ_from(before)).tolist():
            self._plan(vehicle, self._halts(vehicle), taken[vehicle].paths if vehicle in taken else None)
        return adopted

    def send(self, vehicles: Ints, nodes: Ints) -> None:
        super().send(vehicles, nodes)
        able = super().view().on_duty()[vehicles]
        self._send_idle(vehicles[able], nodes[able], REBALANCING)

    def at_rest(self) -> bool:
        """Whether no vehicle will do anything more but go off duty. Stuck ones will not."""
        agents = self.loading.state.agents
        moving = (agents["link"] >= 0) | (agents["bound_for"] >= 0)
        busy = moving[: len(self.routes.size)] | (self.routes.size > 0)
        return not busy.any() or not np.isfinite(agents["due"]).any()

    def save(self) -> Saved:
        own = {
            "finish": self._finish,
            "link_times": self._finder.links["time"].copy(),
            "halts_noted": self._halts_noted,
            "next_refresh": self._next_refresh,
        }
        return super().save() | self.loading.save() | own

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.loading.restore(saved)
        self._finish = saved["finish"]
        self._halts_noted = saved["halts_noted"]
        self._next_refresh = saved["next_refresh"]
        self._plan_on(saved["link_times"])

    def stops_and_breaks(self) -> Stops:
        halts = self.loading.log("halts")
        return Stops(halts["agent"], halts["tag"], halts["time"])

    def history(self) -> History:
        """Join the model's two logs: the drives from halt to halt with their numbers of links, and the passages."""
        drives, passages = (
            log[np.argsort(log["agent"], kind="stable")] for log in map(self.loading.log, ("drives", "passages"))
        )
        # A drive's first passage is its vehicle's first, plus the links of that vehicle's earlier drives.
        links_before = np.cumsum(drives["links"]) - drives["links"]
        own_links_before = links_before - links_before[np.searchsorted(drives["agent"], drives["agent"])]
        first = np.searchsorted(passages["agent"], drives["agent"]) + own_links_before
        # A vehicle that turned, and then stuck, has not left the last link of that leg.
        whole = first + drives["links"] <= np.searchsorted(passages["agent"], drives["agent"], side="right")
        drives = drives[whole]
        counts = drives["links"]
        begins = np.cumsum(counts) - counts
        leg = np.repeat(np.arange(len(drives)), counts)
        passages = passages[(first[whole] - begins)[leg] + np.arange(len(leg))]

        links = self.instance.network.internal.links[passages["link"]]
        legs = np.zeros(len(drives), dtype=LEG)
        legs["vehicle"] = drives["agent"]
        legs["purpose"] = drives["tag"]
        for column in ("load", "start", "end"):
            legs[column] = drives[column]
        legs["source"] = links["source"][begins]
        legs["target"] = links["target"][begins + counts - 1]
        legs["length"] = np.bincount(leg, links["length"], len(legs))
        return History(
            self.stops().by_vehicle(), legs, Passages(leg, passages["link"], passages["enter"], passages["leave"])
        )

    def leg_table(self, history: History) -> pd.DataFrame:
        links = history.passages.link.tolist()
        ends = np.cumsum(np.bincount(history.passages.leg)).tolist()
        table = super().leg_table(history)
        table.insert(6, "edges", edges_column([links[start:end] for start, end in pairwise([0, *ends])]))
        return table

    def _paths_of(self, vehicle: int) -> tuple[Links, ...]:
        paths = []
        path = []
        for link in self.loading.remaining(vehicle)["link"].tolist():
            if is_link(link):
                path.append(link)
            elif is_action(link):
                paths.append(tuple(path))
                path = []
        return tuple(paths)

    def _halts(self, vehicle: int) -> list[Item]:
        """The halts of the vehicle's route. A pickup waits for its planned time only where a ride limit may need it."""
        problem = self.current
        route = self.routes.route(vehicle)
        planned = self._planned.times[vehicle, : len(route)]
        if problem.ride_limits:
            earliest = planned
        else:
            earliest = np.maximum(problem.actions["earliest"][route], boarding_after(self.now, problem.stop_time))
        if len(route):
            self._finish[vehicle] = departure_after(problem.actions, problem.stop_time, int(route[-1]), planned[-1])
        return list(map(Item.halt, route.tolist(), earliest.tolist()))

    def _plan(
        self, vehicle: int, halts: list[Item], paths: tuple[Links, ...] | None = None, onward: _Heading | None = None
    ) -> None:
        """Write an itinerary: the halts, then the way `onward` or to a station, then the way to the end node."""
        shift = self.problem.vehicles[vehicle]
        steps = self.problem.actions[[halt.tag for halt in halts]]
        node = int(self._agents["node"][vehicle])
        load = -int(steps["load"].sum())
        items: list[Item] = []
        for index, (goal, boarders) in enumerate(steps[["node", "load"]].tolist()):
            path = paths[index] if paths else self._finder.fastest(node, goal)
            items += [*link_items(path, SERVICE, people_in(self.problem.guards, load)), halts[index]]
            node = goal
            load += boarders
        if self._driving_policy.leaves_late:
            items = self._with_holds(vehicle, items)

        onward = onward or _Heading(int(self.repositioning.parking[node]), RETURN)
        if onward.goal != NO_NODE:
            free = self._finish[vehicle] if halts else self.state.vehicles["ready"][vehicle]
            if free + self._seconds(node, onward.goal) + self._seconds(onward.goal, shift["end_node"]) <= shift["end"]:
                items += link_items(self._finder.fastest(node, onward.goal), onward.purpose)
                node = onward.goal

        if shift["end_node"] not in (NO_NODE, node):
            leave = shift["end"] - self._seconds(node, shift["end_node"]) if shift["end"] < NEVER else np.inf
            items += [Item(HOLD, earliest=leave), *link_items(self._finder.fastest(node, shift["end_node"]), SHIFT_END)]

        # A vehicle that now heads elsewhere, or for another purpose, begins a new leg.
        if self._heading(as_items(self.loading.remaining(vehicle))) != self._heading(items):
            items.insert(0, Item(TURN))
        self.loading.assign(vehicle, items, max(self.now, shift["ready"]))

    def _with_holds(self, vehicle: int, items: list[Item]) -> list[Item]:
        """Add a wait before each drive that would, on the times planned on, reach a pickup too early."""
        stop_time = self.problem.stop_time
        held: list[Item] = []
        path: list[Item] = []
        free = max(self.now, self.state.vehicles["ready"][vehicle])
        for item in items:
            if is_link(item.link):
                path.append(item)
                continue
            drive = self._finder.links["time"][[link.link for link in path]].sum() + stop_time * bool(path)
            if path and item.earliest - drive > free + SLACK:
                held.append(Item(HOLD, earliest=item.earliest - drive))
            free = max(free + drive, item.earliest)
            held += [*path, item]
            path = []
        return held

    def _heading(self, items: list[Item]) -> _Heading | None:
        """The end and the purpose of the first leg, unless a halt comes first."""
        leg = first_leg(items)
        return _Heading(self.loading.state.heads[leg[-1].link], leg[-1].tag) if leg else None

    def _seconds(self, source: int, target: int) -> float:
        return float(pair_times(self.current.travel, np.array(source), np.array(target))) if target != NO_NODE else 0.0

    def _send_idle(self, vehicles: Ints, nodes: Ints, purpose: int) -> None:
        for vehicle, node in zip(vehicles.tolist(), nodes.tolist(), strict=True):
            self._plan(vehicle, [], onward=_Heading(node, purpose))
            self.repositioning.goal[vehicle] = node
            self.repositioning.purpose[vehicle] = purpose

    def _send_home(self) -> None:
        """End the wait of the vehicles that have no end of shift, since the run is over."""
        items = self.loading.state.items
        agents = self._agents
        items["earliest"][np.isposinf(items["earliest"])] = self.now
        waiting = (agents["link"] < 0) & (agents["bound_for"] < 0) & np.isinf(agents["due"])
        agents["due"][waiting] = np.maximum(self.now, agents["ready"][waiting])

    def _note_boardings(self) -> None:
        halts = self.loading.log("halts")[self._halts_noted :]
        self._halts_noted += len(halts)
        pickups = halts[is_pickup(halts["tag"])]
        start_rides(self.state.actions, request_of(pickups["tag"]), pickups["time"])

    def _plan_on(self, link_times: Floats) -> bool:
        """Plan on these link times from now on. False if they are in use already."""
        if np.array_equal(link_times, self._finder.links["time"]):
            return False
        links = self.instance.network.internal.links.copy()
        nodes = len(self.instance.internal.node_ids)
        links["time"] = link_times
        links = read_only(links)
        travel = prepare_travel(links, nodes, keep=False)
        # On other times, a stop at a closed node may be a shortcut that it was not before.
        shortcuts = not self.instance.network.internal.through[self.current.actions["node"]].all()
        self.current = self.current._replace(travel=travel, shortcuts=shortcuts)
        self._finder = PathFinder(links, nodes, travel)
        return True

    def _refresh_before(self, now: float) -> float | None:
        """The time of the next refresh, if it is before `now` and could change the way of some vehicle."""
        refresh = self._traffic.refresh
        due = max(self._next_refresh + _EARLY, self.now if refresh >= _SHORTEST else self.now + _SHORTEST)
        if due >= now - _EARLY or not len(self._to_replan(run_is_over=now == np.inf)):
            return None
        # While nobody moves, and nobody will within the horizon, every prediction is the same.
        agents = self.loading.state.agents
        quiet = agents["due"].min() - self._traffic.horizon - due
        if quiet == np.inf:
            return None
        if quiet > 0 and not (agents["link"] >= 0).any():
            due += quiet - quiet % max(refresh, _SHORTEST)
        return float(due) if due < now - _EARLY else None

    def _to_replan(self, run_is_over: bool) -> list[int]:
        """The vehicles that have an itinerary. Once the run is over, those without riders to serve just go home."""
        vehicles = np.flatnonzero(self._agents["item"] < self._agents["end"]).tolist()
        return [one for one in vehicles if not run_is_over or is_action(self.loading.remaining(one)["link"]).any()]

    def _refresh(self, run_is_over: bool) -> None:
        """Predict the links' times, and put the vehicles on the paths that are now the fastest."""
        self._next_refresh = self.now + self._traffic.refresh - _EARLY
        changed = self._plan_on(self.loading.predict(self.now, self._traffic.horizon))
        if not changed or self._own_paths:
            return
        self._observe()
        for vehicle in self._to_replan(run_is_over):
            items = self.loading.remaining(vehicle)
            goal = int(self.repositioning.goal[vehicle])
            onward = None if goal == NO_NODE else _Heading(goal, int(self.repositioning.purpose[vehicle]))
            self._plan(vehicle, as_items(items[is_action(items["link"])]), onward=onward)

    def _observe(self) -> None:
        """Derive the dispatcher's view afresh. A vehicle that ran late is back on duty once it can keep its limits."""
        self.state.vehicles[:] = self.problem.vehicles
        if self._keeps_count:
            self._replay_stops(self.stops())
        predicting = self._next_refresh < np.inf
        routes = self.routes.copy()
        roads = self.loading.state
        observe(
            self.current, self.state, roads, self._finder.links, self.now, predicting, routes, self.repositioning.goal
        )
        self._planned = timetable(self.current, routes)
        self._is_stale[:] = True
        withdraw_late(self.state, routes, self._planned.costs, self.now)
        self.routes = routes
