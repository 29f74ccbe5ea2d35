"""Small instances for the tests: a line to work by hand, and seeded random ones with every feature."""

import random

import pandas as pd
import pytest

from fleetform import InputError, Instance, Network, Service
from fleetform.heuristics.presolve import presolve
from fleetform.routing.build import build_problem
from fleetform.solving.solvers.adapters import find_solver

OBJECTIVES = ["time", "distance", "delay"]
SOLVERS = ["highs", "scip", "cbc", "glpk", "gurobi", "cplex", "xpress"]


def installed(solver):
    try:
        find_solver(solver)
    except InputError as error:
        pytest.skip(str(error))
    return solver


def mostly_slow(values, quick):
    """Parameters that are all slow, but for those in `quick`."""
    return [pytest.param(value, marks=() if value in quick else pytest.mark.slow) for value in values]


quick_with_highs_only = pytest.mark.parametrize("solver", mostly_slow(SOLVERS, ["highs"]), indirect=True)


def seeds(numbers, quick=6, also=(), in_ci=0):
    """Gives a test each `seed`. All are slow but the first `quick`, and those in `also`, which reach other branches.

    CI runs the first `in_ci` too, with and without bounds checks. Of each ten further seeds, nine are `exhaustive`, and
    CI runs the other. That one's place among the ten moves on, since tests choose variants by `seed % 2` and the like.
    """
    marks = {seed: [pytest.mark.slow, pytest.mark.bounds] for seed in numbers[quick:in_ci] if seed not in also}
    slow = [seed for seed in numbers[max(quick, in_ci) :] if seed not in also]
    for position, seed in enumerate(slow):
        ten, place = divmod(position, 10)
        marks[seed] = [pytest.mark.slow] if place == ten % 10 else [pytest.mark.slow, pytest.mark.exhaustive]
    return pytest.mark.parametrize("seed", [pytest.param(seed, marks=marks.get(seed, ())) for seed in numbers])


def opened(instance, objective="time"):
    problem = build_problem(instance, objective)
    return problem, presolve(instance, problem)


def line(nodes=6, seconds=10):
    """Nodes 0, 1, 2, ... on a two-way street, 100 m apart."""
    edges = [(a, b, 100, seconds) for n in range(nodes - 1) for a, b in ((n, n + 1), (n + 1, n))]
    return Network(
        pd.DataFrame({"id": range(nodes), "x": range(0, 100 * nodes, 100), "y": 0}),
        pd.DataFrame(edges, columns=["source", "target", "length", "time"]),
    )


def on_line(requests, vehicles, nodes=6, **service):
    """Requests a, b, ... are (origin, destination[, columns]); vehicles v0, v1, ... are (node[, columns])."""
    request_rows = [
        {
            "id": chr(ord("a") + n) if n < 26 else f"r{n}",
            "time": 0,
            "origin": origin,
            "destination": destination,
            **dict(*more),
        }
        for n, (origin, destination, *more) in enumerate(requests)
    ]
    vehicle_rows = [
        {"id": f"v{n}", "node": node, "capacity": 4, **dict(*more)} for n, (node, *more) in enumerate(vehicles)
    ]
    return Instance(
        line(nodes),
        pd.DataFrame(request_rows, columns=None if requests else ["id", "time", "origin", "destination"]),
        pd.DataFrame(vehicle_rows, columns=None if vehicles else ["id", "node", "capacity"]),
        Service(**service),
    )


def stops_of(result):
    return list(result.stops[["vehicle", "request", "action", "time"]].itertuples(index=False, name=None))


def random_network(rng, nodes):
    """With parallel edges, loops, zero and fractional times, ties, and sometimes a node that is a dead end."""
    unit = rng.choice([1, 1, 0.1])
    pairs = [(n, (n + 1) % nodes) for n in range(nodes - (rng.random() < 0.15))]
    pairs += [(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(2 * nodes)]
    edges = [
        (
            f"n{a}",
            f"n{b}",
            rng.randint(1, 90),
            round(rng.choice([0, 3, 5, 5, 7, 10, 10, 15]) + unit * rng.randrange(3), 1),
        )
        for a, b in pairs
    ]
    return Network(
        pd.DataFrame({"id": [f"n{n}" for n in range(nodes)]}),
        pd.DataFrame(edges, columns=["source", "target", "length", "time"]),
    )


def random_instance(seed, requests=4, vehicles=3, horizon=20):
    rng = random.Random(seed)
    nodes = rng.randint(3, 7)

    def node():
        return f"n{rng.randrange(nodes)}"

    def maybe(chance, value):
        return value if rng.random() < chance else None

    fleet = []
    for n in range(rng.randint(1, vehicles)):
        row = {"node": node(), "capacity": rng.randint(1, 4), "start": maybe(0.3, rng.randint(0, 15))}
        row |= {"end": maybe(0.3, horizon + rng.randint(20, 90)), "end_node": maybe(0.3, node())}
        fleet.append({**(fleet[-1] if fleet and rng.random() < 0.3 else row), "id": f"v{n}"})
    free = {vehicle["id"]: vehicle["capacity"] for vehicle in fleet}
    rows = []
    network = random_network(rng, nodes)
    for n in range(rng.randint(requests // 2, requests)):
        time = rng.randint(0, horizon)
        row = {
            "id": n,
            "time": time,
            "origin": node(),
            "destination": node(),
            "passengers": rng.choice([1, 1, 1, 2, 3]),
        }
        row |= {"earliest_pickup": maybe(0.3, time + rng.randint(0, 40)), "max_ride": maybe(0.25, rng.randint(8, 35))}
        row |= {
            "latest_pickup": maybe(0.15, time + rng.randint(10, 60)),
            "latest_dropoff": maybe(0.15, time + rng.randint(30, 90)),
        }
        carrier = rng.choice(list(free))
        if (
            rng.random() < 0.2
            and free[carrier] >= row["passengers"]
            and network.path(row["origin"], row["destination"])
        ):
            free[carrier] -= row["passengers"]
            row |= {"onboard": carrier, "time": 0, "earliest_pickup": None, "pickup_time": maybe(0.5, -3)}
        rows.append(row)
    delay = maybe(0.7, rng.randint(15, 60))
    service = Service(
        max_wait=maybe(0.6, rng.randint(10, 40)),
        max_delay=delay,
        detour_factor=rng.choice([1, 1.5]) if delay else 1,
        max_ride=maybe(0.2, rng.randint(15, 45)),
        stop_time=rng.choice([0, 0, 2, 4.5]),
    )
    return Instance(network, with_open_windows(pd.DataFrame(rows)), pd.DataFrame(fleet), service)


def with_open_windows(requests):
    """A limit that chance has put before its window's start is moved to that start."""
    starts = {"latest_pickup": ["earliest_pickup"], "latest_dropoff": ["earliest_pickup", "earliest_dropoff"]}
    for end, columns in starts.items():
        if end in requests:
            start = requests.reindex(columns=["time", *columns]).astype(float).max(axis=1)
            requests = requests.assign(**{end: requests[end].astype(float).clip(lower=start)})
    return requests


def booked_instance(seed, **sizes):
    """A random instance with service times, earliest drop-offs and limits on the duration."""
    instance, rng = random_instance(seed, **sizes), random.Random(-seed)
    requests, vehicles = instance.requests, instance.vehicles

    def column(frame, chance, low, high):
        return [rng.randint(low, high) if rng.random() < chance else None for _ in frame.index]

    return instance.replace(
        requests=with_open_windows(
            requests.assign(service_time=column(requests, 0.5, 1, 5), earliest_dropoff=column(requests, 0.3, 10, 50))
        ),
        vehicles=vehicles.assign(max_duration=column(vehicles, 0.6, 20, 60)),
    )


def real_service(seed, breaks=True, penalties=True, **sizes):
    """A random instance with a random mix of all the rules of a real service."""
    rng = random.Random(f"rules {seed}")
    instance = (booked_instance if rng.random() < 0.6 else random_instance)(seed, **sizes)
    requests, vehicles = instance.requests, instance.vehicles
    waits = requests["onboard"].isna() if "onboard" in requests else requests["id"].notna()
    span = sizes.get("horizon", 20)

    def column(frame, chance, *choices):
        return pd.Series([rng.choice(choices) if rng.random() < chance else None for _ in frame.index], dtype=object)

    def is_used():
        return rng.random() < 0.5

    if is_used():
        requests["load_chair"] = column(requests, 0.5, 1, 1, 2).where(waits, None)
        vehicles["capacity_chair"] = column(vehicles, 0.8, 1, 2)
    if is_used():
        requests["requires"] = column(requests, 0.4, "ramp", "ramp", "ramp aid", "v0").where(waits, None)
        vehicles["tags"] = column(vehicles, 0.7, "ramp", "aid ramp")
    if is_used():
        requests["together"] = column(requests, 0.7, *range(len(requests) // 3 + 1))
    if is_used() and penalties:
        requests["reject_penalty"] = column(requests, 0.6, 0, 5, 12.5, 30, 200)
    if is_used():
        asked = requests.reindex(columns=["time", "earliest_pickup", "earliest_dropoff"]).max(axis=1)
        requests["arrive_by"] = asked + column(requests, 0.5, 20, 35, 60).astype(float)
    if is_used():
        requests["pickup_service"] = column(requests, 0.5, 0, 2, 6)
        requests["dropoff_service"] = column(requests, 0.5, 0, 1, 4)
    vehicles["fixed_cost"] = [rng.choice([0, 0, 15, 40]) for _ in vehicles.index]
    vehicles["cost_per_km"] = column(vehicles, 0.6, 100, 250)
    vehicles["cost_per_hour"] = column(vehicles, 0.6, 1800, 3600)
    pauses = []
    for name, start in zip(vehicles["id"], vehicles["start"], strict=True) if breaks and rng.random() < 0.7 else ():
        earliest = latest = start
        for _ in range(rng.choice([0, 1, 1, 2])):
            earliest += rng.randint(0, span + 10)
            latest = max(latest + 10, earliest + rng.choice([0, 5, 25]))
            pauses.append((name, earliest, latest, rng.choice([3, 8])))
    changed = instance.replace(
        requests=requests,
        vehicles=vehicles,
        breaks=pd.DataFrame(pauses, columns=["vehicle", "earliest", "latest", "duration"]),
    )
    return changed.override(max_early=rng.choice([5, 15]))


def with_nobody_on_board(instance):
    return instance.replace(requests=instance.requests.drop(columns=["onboard", "pickup_time"], errors="ignore"))


def day_with_breaks(seed):
    """Two to four breaks a vehicle, drives that outlast several, and often more vehicles than there is work for."""
    rng = random.Random(f"breaks {seed}")
    nodes = rng.choice([3, 6, 12])

    def maybe(chance, value):
        return value if rng.random() < chance else None

    requests = []
    for _ in range(rng.randint(1, 5)):
        pickup = rng.randint(0, 400)
        columns = {"time": rng.choice([0, pickup, rng.randint(0, pickup)]), "earliest_pickup": pickup}
        requests.append((*rng.sample(range(nodes), 2), columns | {"service_time": maybe(0.2, 3)}))
    vehicles, pauses = [], []
    for number in range(rng.randint(1, 4)):
        node, start = rng.randrange(nodes), rng.choice([0, 0, 40])
        shift = {
            "start": start,
            "end": maybe(0.6, rng.randint(250, 700)),
            "max_duration": maybe(0.5, rng.randint(70, 400)),
        }
        vehicles.append((node, shift | {"end_node": maybe(0.7, rng.choice([node, rng.randrange(nodes)]))}))
        earliest = latest = start + rng.choice([0, rng.randint(0, 300)])
        for _ in range(rng.randint(2, 4)):
            duration = rng.choice([5, 12, 30])
            earliest += rng.randint(0, 45)
            latest = max(latest, earliest + rng.choice([0, 0, 7, 40]))
            pauses.append((f"v{number}", earliest, latest, duration))
            latest += duration
            earliest += rng.choice([0, duration])
    day = on_line(requests, vehicles, nodes, max_wait=rng.choice([10, 60, 200]), stop_time=rng.choice([0, 0, 4]))
    return day.replace(breaks=pd.DataFrame(pauses, columns=["vehicle", "earliest", "latest", "duration"]))


def with_returns(seed, parties=2, others=1, vehicles=3, horizon=30):
    """Trips with returns or further legs that follow closely, so that the cheapest routes often break their order."""
    rng = random.Random(f"returns {seed}")
    nodes = rng.randint(3, 5)

    def maybe(chance, value):
        return value if rng.random() < chance else None

    fleet, pauses = [], []
    for number in range(rng.randint(1, vehicles)):
        shift = {"end": maybe(0.3, horizon + rng.randint(40, 120)), "max_duration": maybe(0.15, rng.randint(50, 120))}
        fleet.append((rng.randrange(nodes), shift | {"capacity": rng.randint(1, 3), "fixed_cost": rng.choice([0, 25])}))
        if rng.random() < 0.25:
            earliest = rng.randint(0, horizon + 30)
            pauses.append((f"v{number}", earliest, earliest + rng.choice([5, 60]), 8))
    requests = []
    for party in range(rng.randint(1, parties)):
        time = rng.randint(0, horizon)
        origin, destination = rng.sample(range(nodes), 2)
        is_booked_apart = rng.random() < 0.2
        for leg in range(3 if parties == 1 and rng.random() < 0.5 else 2):
            columns = {"time": time, "together": party, "service_time": maybe(0.2, 2)}
            if is_booked_apart:
                columns |= {"time": rng.randint(0, time), "earliest_pickup": time}
            elif not leg and rng.random() < 0.15:
                columns |= {"time": 0, "arrive_by": time + 10 * abs(origin - destination) + rng.choice([0, 20])}
            elif not leg and not party and rng.random() < 0.2:
                columns |= {"time": 0, "onboard": "v0"}
            requests.append((origin, destination, columns))
            time += rng.choice([0, 10 * abs(origin - destination)]) + rng.randint(0, 15)
            elsewhere = rng.choice([node for node in range(nodes) if node != destination])
            origin, destination = destination, rng.choice([origin, origin, elsewhere])
    for _ in range(rng.randint(0, others)):
        requests.append((*rng.sample(range(nodes), 2), {"time": rng.randint(0, horizon + 20)}))
    service = {"max_wait": maybe(0.9, rng.choice([20, 40, 70])), "max_ride": maybe(0.5, rng.choice([40, 70]))}
    day = on_line(requests, fleet, nodes, stop_time=rng.choice([0, 0, 3]), max_early=15, **service)
    return day.replace(
        vehicles=day.vehicles.assign(cost_per_km=100),
        breaks=pd.DataFrame(pauses, columns=["vehicle", "earliest", "latest", "duration"]),
    )


def with_a_tempting_detour(seed):
    """A vehicle could fetch another rider on a trip's way, and so be late for the return, which another one serves."""
    rng = random.Random(f"detour {seed}")
    start = {"onboard": "v0"} if rng.random() < 0.6 else {}
    trip = (rng.randint(1, 3), 5, {"together": 1, **start})
    back = (5, rng.randint(0, 4), {"together": 1, "time": rng.randint(15, 70), "requires": rng.choice([None, "v1"])})
    other = (rng.randint(0, 2), rng.randint(3, 5), {"time": rng.randint(0, 60), "requires": rng.choice([None, "v0"])})
    if rng.random() < 0.3:
        other = (2, 0, {"onboard": "v0", "latest_dropoff": rng.randint(40, 120)})
    fleet = [(trip[0], {"end": rng.randint(90, 170)}), (rng.randint(4, 5), {"end": rng.randint(80, 140)})]
    day = on_line([trip, back, other], fleet, max_wait=rng.choice([30, 60]), stop_time=rng.choice([0, 2]))
    earliest = rng.randint(0, 40)
    pauses = [("v0", earliest, earliest + 60, 9)] if rng.random() < 0.3 else []
    return day.replace(
        vehicles=day.vehicles.assign(cost_per_km=100, fixed_cost=rng.choice([0, 25])),
        breaks=pd.DataFrame(pauses, columns=["vehicle", "earliest", "latest", "duration"]),
    )
