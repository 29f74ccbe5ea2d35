"""Slow, obvious twins of the kernels. They work on the public frames, in exact fractions."""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import combinations, combinations_with_replacement, pairwise, product
from math import ceil, inf

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment, minimize


def exact(number):
    fraction = Fraction(str(number))
    # Whole numbers are as exact, and far faster.
    return fraction.numerator if fraction.denominator == 1 else fraction


def all_pairs(network, opened=()):
    """(seconds, metres) between all nodes, by Floyd-Warshall on pairs in their natural order.

    Paths pass the through nodes, and those that are `opened`.
    """
    nodes = list(network.nodes["id"])
    passed = [row["id"] for row in network.nodes.to_dict("records") if row.get("through", True) or row["id"] in opened]
    best = {(a, b): (0, 0) if a == b else (inf, inf) for a in nodes for b in nodes}
    for edge in network.edges.itertuples():
        best[edge.source, edge.target] = min(best[edge.source, edge.target], (exact(edge.time), exact(edge.length)))
    for via, a, b in product(passed, nodes, nodes):
        best[a, b] = min(best[a, b], (best[a, via][0] + best[via, b][0], best[a, via][1] + best[via, b][1]))
    return best


def _rows(frame):
    return {
        row["id"]: {
            key: exact(value) if isinstance(value, float) else value for key, value in row.items() if not pd.isna(value)
        }
        for row in frame.to_dict("records")
    }


class World:
    """An instance under one objective. A route is a tuple of (request, "pickup" or "dropoff")."""

    def __init__(self, instance, objective="time"):
        self.roads, self.objective = all_pairs(instance.network), objective
        self.requests, self.vehicles = _rows(instance.requests), _rows(instance.vehicles)
        rule = {key: inf if value is None else exact(value + 0) for key, value in vars(instance.service).items()}
        self.stop_time = rule["stop_time"]
        for request in self.requests.values():
            ends = request["origin"], request["destination"]
            direct = self.roads[ends][0]
            if direct == inf:
                stops = {*instance.requests["origin"], *instance.requests["destination"]}
                direct = all_pairs(instance.network, stops)[ends][0]
            only_arrives = "arrive_by" in request and "earliest_pickup" not in request
            if "arrive_by" in request:
                request["latest_dropoff"] = min(request.get("latest_dropoff", inf), request["arrive_by"])
            if only_arrives:
                request.setdefault("latest_pickup", inf)
                request.setdefault("earliest_dropoff", request["arrive_by"] - rule["max_early"])
            earliest = request.setdefault("earliest_pickup", request["time"])
            request["ideal"] = max(earliest + direct, request.get("earliest_dropoff", -inf))
            request["turn"] = request["arrive_by" if only_arrives else "ideal"] - direct
            request.setdefault("latest_pickup", earliest + rule["max_wait"])
            request.setdefault("latest_dropoff", earliest + rule["detour_factor"] * direct + rule["max_delay"])
            request.setdefault("max_ride", rule["max_ride"])
        self.breaks = {name: [] for name in self.vehicles}
        for vehicle, *times in instance.breaks.sort_values(["earliest", "latest"]).itertuples(index=False):
            self.breaks[vehicle].append(tuple(map(exact, times)))
        self.waiting = [
            name
            for name, request in self.requests.items()
            if "onboard" not in request and request["origin"] != request["destination"] and request["ideal"] < inf
        ]
        self.best = cache(self._best)
        self._ways = cache(self._ways_to_serve)
        legs = [row for row in self.requests.values() if "together" in row and row["ideal"] < inf]
        # Pairs of requests: the second begins where the first has brought the same riders.
        self.handovers = [
            (first["id"], second["id"])
            for first, second in combinations(sorted(legs, key=lambda row: row["turn"]), 2)
            if (first["together"], first["destination"]) == (second["together"], second["origin"])
            and "onboard" not in second
        ]

    def onboard(self, vehicle):
        return [name for name, request in self.requests.items() if request.get("onboard") == vehicle]

    def cost(self, vehicle, route):
        """The route's cost with its breaks in the best places, or inf."""
        placements = self._placements(vehicle, route)
        return min((self._cost_with(vehicle, route, placement) for placement in placements), default=inf)

    def plan_cost(self, routes):
        """The cost of routes by vehicle, whose times also keep the order of legs; or inf."""
        choices = [
            [(vehicle, route, placement) for placement in self._placements(vehicle, route)]
            for vehicle, route in routes.items()
        ]
        return min(map(self._joint_cost, product(*choices)), default=inf)

    def _placements(self, vehicle, route):
        """The places that its breaks could have. There are none if the vehicle may not carry these riders."""
        car, aboard = self.vehicles[vehicle], set(self.onboard(vehicle))
        empty_before = []
        for index, (name, action) in enumerate(route):
            empty_before += [] if aboard else [index]
            aboard ^= {name}
            if action == "pickup" and not self._may_carry(car, aboard, name):
                return []
        places = ["depot", *empty_before, len(route), "never"][bool(self.onboard(vehicle)) :]
        return list(combinations_with_replacement(places, len(self.breaks[vehicle])))

    def _may_carry(self, car, aboard, newcomer):
        load = Counter()
        for name in aboard:
            load["capacity"] += self.requests[name]["passengers"]
            for key, amount in self.requests[name].items():
                load[key.replace("load_", "capacity_")] += amount if key.startswith("load_") else 0
        has_tags = set(self.requests[newcomer].get("requires", "").split()) <= {car["id"], *car.get("tags", "").split()}
        return has_tags and all(amount <= car.get(key, 0) for key, amount in load.items() if amount)

    def _cost_with(self, vehicle, route, placement):
        return self._joint_cost([(vehicle, route, placement)], in_order=False)

    def _joint_cost(self, ways, in_order=True):
        return self.joint_timetable(ways, in_order)[0]

    def timetables(self, vehicle, route):
        """The cost and the earliest times of each placement that the route can have. It takes no needless break."""
        # To stay at the depot for a break only shortens the route's duration.
        may_stay = "max_duration" in self.vehicles[vehicle]
        placements = [places for places in self._placements(vehicle, route) if may_stay or "depot" not in places]
        timed = [self.joint_timetable([(vehicle, route, places)], in_order=False) for places in placements]
        # The last placement is the one without any break.
        timed = timed[-1:] if timed and timed[-1][0] < inf else timed
        return [(cost, times) for cost, times in timed if cost < inf]

    def joint_timetable(self, ways, in_order=True):
        """Each way is a vehicle, its route and its placement. Times are the least solution of all the rules."""
        steps = {step for _, route, _ in ways for step in route}

        def named(vehicle, event):
            return event if event in steps or event == "zero" else (vehicle, event)

        rules, total = [], 0
        for vehicle, route, placement in ways:
            own, cost = self._rules(vehicle, route, placement)
            if cost == inf:
                return inf, None
            total += cost
            rules += own if len(ways) == 1 else [(named(vehicle, a), named(vehicle, b), gap) for a, b, gap in own]
        for first, second in self.handovers if in_order else ():
            dropoff, pickup = (first, "dropoff"), (second, "pickup")
            if {dropoff, pickup} <= steps:
                gap = self._service(dropoff, "dropoff") + self.stop_time + self._service(pickup, "pickup")
                rules.append((dropoff, pickup, gap))
        times = _least_solution([rule for rule in rules if rule[2] != -inf])
        if times is None:
            return inf, None
        delay = sum(times[step] - self.requests[step[0]]["ideal"] for step in steps if step[1] == "dropoff")
        return delay if self.objective == "delay" else total, times

    def _service(self, step, action):
        if step[1] != action:
            return 0
        request = self.requests[step[0]]
        return request.get(f"{action}_service", request.get("service_time", 0))

    def _rules(self, vehicle, route, placement):
        """The rules on the route's times as `later >= earlier + gap`, and its cost but for any delay."""
        car, stop = self.vehicles[vehicle], self.stop_time
        rules = [("zero", "start", car["start"])]
        node, opener, members, driven = car["node"], "start", ["start"], [0, 0]

        service = self._service

        def busy(member):
            return service(member, "dropoff") + (stop if member[1] == "dropoff" else 0)

        def rest(place, free, event):
            """This place's breaks come after the events that make the vehicle `free`, and before another."""
            total = 0
            for number, (earliest, latest, duration) in enumerate(self.breaks[vehicle]):
                if placement[number] == place:
                    pause = (number, "break")
                    rules.extend([("zero", pause, earliest), (pause, "zero", -latest), (pause, event, duration)])
                    rules.extend((earlier, pause, gap) for earlier, gap in free)
                    free, total = [(pause, duration)], total + duration
            return total

        def leave_for(goal, event, place):
            seconds, metres = self.roads[node, goal]
            driven[0], driven[1] = driven[0] + seconds, driven[1] + metres
            seconds += rest(place, [(member, busy(member)) for member in members], event)
            rules.extend((member, event, seconds + busy(member)) for member in members)

        rest("depot", [("zero", car["start"])], "start")
        stopping = 0
        for index, step in enumerate(route):
            request, pickup = self.requests[step[0]], step[1] == "pickup"
            goal = request["origin" if pickup else "destination"]
            stopping += service(step, step[1]) + stop * (goal != node or not index)
            if goal != node or index in placement:
                opener = (step, "arrival")
                leave_for(goal, opener, index)
                node, members = goal, [opener]
            rules.append((members[-1], step, service(members[-1], "dropoff") + service(step, "pickup")))
            rules.append(("zero", step, -inf if pickup else request.get("earliest_dropoff", -inf)))
            members.append(step)
            if pickup:
                rules += [
                    (opener, step, service(opener, "dropoff") + stop + service(step, "pickup")),
                    ("zero", step, request["earliest_pickup"]),
                    (step, "zero", -request["latest_pickup"]),
                ]
            elif "onboard" in request:
                boarded = request.get("pickup_time", min(request["earliest_pickup"], car["start"]))
                rules.append((step, "zero", -min(request["latest_dropoff"], boarded + request["max_ride"])))
            else:
                rules += [(step, "zero", -request["latest_dropoff"]), (step, (step[0], "pickup"), -request["max_ride"])]
            opener = opener if pickup else step
        leave_for(car.get("end_node", node), "end", len(route))
        not_taken = [pause for pause, place in zip(self.breaks[vehicle], placement, strict=True) if place == "never"]
        rules.append(("end", "zero", -min([car.get("end", inf), *(latest for _, latest, _ in not_taken)])))
        rules.append(("end", "start", -car.get("max_duration", inf)))
        if driven[0] == inf:
            return rules, inf
        money = car.get("fixed_cost", 0) * bool(route) + car.get("cost_per_km", 0) * Fraction(driven[1]) / 1000
        money += car.get("cost_per_hour", 0) * Fraction(driven[0] + stopping) / 3600
        costs = {"time": driven[0], "vehicles": driven[0], "distance": driven[1], "delay": 0, "cost": money}
        return rules, costs[self.objective]

    def _best(self, vehicle, group):
        """The least cost of any order in which the vehicle serves the group and its riders on board."""
        return min(self.cost(vehicle, route) for route in _orders(frozenset(group), frozenset(self.onboard(vehicle))))

    def _ways_to_serve(self, vehicle, group):
        """Every feasible order and placement, with its cost."""
        routes = _orders(frozenset(group), frozenset(self.onboard(vehicle)))
        ways = ((vehicle, route, placement) for route in routes for placement in self._placements(vehicle, route))
        return [(cost, way) for way in ways if (cost := self._cost_with(*way)) < inf]

    def best_in_order(self, groups):
        """The least cost at which each vehicle serves its group, with no leg before its riders are there."""
        least = inf
        choices = product(*(self._ways(vehicle, group) for vehicle, group in groups.items()))
        for choice in sorted(choices, key=lambda choice: sum(cost for cost, _ in choice)):
            if sum(cost for cost, _ in choice) >= least:
                break
            least = min(least, self._joint_cost([way for _, way in choice]))
        return least

    def has_a_plan(self):
        """Whether every vehicle can deliver its riders on board and end its shift. Any request may be rejected."""
        return all(self.best(vehicle, ()) < inf for vehicle in self.vehicles)

    def groups(self):
        """The cost of every feasible pair of a vehicle and a set of waiting requests."""
        sets = [group for size in range(len(self.waiting) + 1) for group in combinations(self.waiting, size)]
        costs = {(vehicle, frozenset(group)): self.best(vehicle, group) for vehicle in self.vehicles for group in sets}
        return {key: float(cost) for key, cost in costs.items() if cost < inf}

    def outcomes(self):
        """The requests served, the cost and the vehicles used of each assignment that keeps every rule."""
        for owners in product([None, *self.vehicles], repeat=len(self.waiting)):
            groups = {
                vehicle: tuple(r for r, o in zip(self.waiting, owners, strict=True) if o == vehicle)
                for vehicle in self.vehicles
            }
            riders = [[*group, *self.onboard(vehicle)] for vehicle, group in groups.items()]
            served = {name for some in riders for name in some}
            fates = {(row["together"], name in served) for name, row in self.requests.items() if "together" in row}
            cost = sum(self.best(vehicle, group) for vehicle, group in groups.items())
            if cost == inf or len(fates) > len(dict(fates)):
                continue
            if any(first in served for first, _ in self.handovers):
                cost = self.best_in_order(groups)
            if cost < inf:
                yield served, float(cost), sum(map(bool, riders))

    def optimum(self, reject_penalty=None):
        """(served, cost) of the best of all assignments; None if there is none."""
        outcomes = [(len(served), cost) for served, cost, _ in self.outcomes()]
        if reject_penalty is None:
            return min(outcomes, key=lambda outcome: (-outcome[0], outcome[1]), default=None)
        return min(outcomes, key=lambda outcome: outcome[1] - reject_penalty * outcome[0], default=None)

    def rank(self, served, cost, vehicles, reject_penalty=None):
        """The aims in their order: the rejections without a price, the vehicles if they count, and all else."""
        prices = [
            row.get("reject_penalty", reject_penalty) for name, row in self.requests.items() if name not in served
        ]
        paid = float(sum(price for price in prices if price is not None))
        return prices.count(None), vehicles * (self.objective == "vehicles"), cost + paid

    def cheapest_insertion(self, routes, request):
        """The least that inserting the request adds to any of the routes."""
        return min(
            self.cost(vehicle, (*route[:i], (request, "pickup"), *route[i:j], (request, "dropoff"), *route[j:]))
            - self.cost(vehicle, route)
            for vehicle, route in routes.items()
            for i in range(len(route) + 1)
            for j in range(i, len(route) + 1)
        )


def _orders(waiting, onboard):
    if not waiting and not onboard:
        yield ()
    for request in waiting:
        yield from (((request, "pickup"), *rest) for rest in _orders(waiting - {request}, onboard | {request}))
    for request in onboard:
        yield from (((request, "dropoff"), *rest) for rest in _orders(waiting, onboard - {request}))


def _least_solution(rules):
    times = {"zero": 0}
    events = {event for rule in rules for event in rule[:2]}
    for _ in range(len(events) + 1):
        changed = False
        for earlier, later, gap in rules:
            if earlier in times and times[earlier] + gap > times.get(later, -inf):
                times[later], changed = times[earlier] + gap, True
        if times["zero"] > 0:
            return None
        if not changed:
            return times
    return None


def greedy(groups):
    """The positions of the chosen groups, each given as (vehicle, requests, added cost)."""
    chosen, used = [], set()
    for position, (vehicle, requests, _) in sorted(enumerate(groups), key=lambda item: (-len(item[1][1]), item[1][2])):
        needs = {("vehicle", vehicle), *requests}
        if not needs & used:
            chosen.append(position)
            used |= needs
    return sorted(chosen)


def reduced_cost(cost, rows, duals, cut_weights, divisors, cut_duals):
    cuts = zip(cut_weights, divisors, cut_duals, strict=True)
    return cost - sum(duals[rows]) - sum(dual * (sum(weights[rows]) // divisor) for weights, divisor, dual in cuts)


def violation(columns, values, weights, divisor):
    return (
        sum(value * (sum(weights[rows]) // divisor) for rows, value in zip(columns, values, strict=True))
        - sum(weights) // divisor
    )


def position_at(network, path, time):
    """The node at which a vehicle that set out along the path at 0 can next be diverted, and when."""
    clock = 0
    for here, there in zip(path, [*path[1:], None], strict=True):
        if clock >= time or there is None:
            return here, max(clock, time)
        clock += network.travel_time(here, there)


def best_subset(sites, score, size=None, existing=()):
    """The least score of any set of sites that holds the existing ones."""
    sizes = range(len(sites) + 1) if size is None else [size]
    subsets = (set(subset) for count in sizes for subset in combinations(sites, count))
    return min((score(subset) for subset in subsets if subset >= set(existing)), default=inf)


def earliest_passages(network, passages, departures):
    """The least times that meet the link transmission model's inequalities, given the order on each link."""
    edges, rules = network.edges, []
    steps = list(zip(passages["trip"], passages.groupby("trip").cumcount(), strict=True))
    enter, leave = dict(enumerate(steps)), {row: (trip, step + 1) for row, (trip, step) in enumerate(steps)}
    rules += [("zero", (trip, 0), time) for trip, time in enumerate(departures)]
    for edge, rows in passages.sort_values("enter").groupby("edge"):
        time, headway, order = edges["time"][edge], 3600 / edges["capacity"][edge], list(rows.index)
        storage = max(1, ceil(4 * time / headway - 1e-9))
        rules += [(enter[row], leave[row], time) for row in order]
        rules += [(end[one], end[other], headway) for one, other in pairwise(order) for end in (enter, leave)]
        rules += [(leave[one], enter[other], 3 * time) for one, other in zip(order, order[storage:], strict=False)]
    times = _least_solution(rules)
    return {"enter": [times[event] for event in enter.values()], "leave": [times[event] for event in leave.values()]}


def vehicle_states(instance, tables, time):
    """How many vehicles are in each state at this time, from a simulation's stops and legs."""
    people = dict(zip(instance.requests["id"], instance.requests["passengers"], strict=True))
    counts, stop_time = Counter(), instance.service.stop_time
    purposes = {"service": "to_pickup", "shift_end": "returning", "return": "returning", "rebalancing": "rebalancing"}
    riders, all_stops, all_legs = (
        _rows(instance.requests),
        tables["stops"].to_dict("records"),
        tables["legs"].to_dict("records"),
    )
    for name, car in _rows(instance.vehicles).items():
        stops = [
            (stop["time"], stop["action"] == "pickup", stop["request"]) for stop in all_stops if stop["vehicle"] == name
        ]
        load = sum(
            rider["passengers"] for rider in riders.values() if rider.get("onboard") == name and car["start"] <= time
        )
        load += sum(people[request] * (1 if pickup else -1) for at, pickup, request in stops if at <= time)
        driving = [leg["purpose"] for leg in all_legs if leg["vehicle"] == name and leg["start"] <= time < leg["end"]]
        if load:
            counts[f"carrying_{load}"] += 1
        elif driving:
            counts[purposes[driving[0]]] += 1
        elif any(0 <= time - (at - stop_time * pickup) < stop_time for at, pickup, _ in stops):
            counts["stopping"] += 1
        elif car["start"] <= time < car.get("end", inf):
            counts["idle"] += 1
    return dict(counts)


def linear_assignment(costs):
    """The size and the cost of the cheapest maximum matching, by SciPy."""
    chosen = costs[linear_sum_assignment(np.minimum(costs, 1e6))]
    return np.isfinite(chosen).sum(), chosen[np.isfinite(chosen)].sum()


def smoothed_solution(matrix, costs, limits, caps, softening):
    """The x of the LP with an entropy term, from a general solver for its dual."""

    def solution(duals):
        return np.exp((matrix.T @ duals - costs) / softening)

    def loss(duals):
        return softening * solution(duals).sum() - duals @ limits, matrix @ solution(duals) - limits

    bounds = [(None, cap) for cap in caps]
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 5000}
    return solution(minimize(loss, np.zeros(len(limits)), jac=True, bounds=bounds, options=options).x)
