"""Writes the files that pin a release. Run it with that release's Python: see README.md.

Unlike the tests, it may reach into the release's internal modules.
"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
from datetime import datetime
from importlib import import_module
from pathlib import Path
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

import fleetform
from fleetform import Instance, Network, Service, write_instance
from fleetform.cli import main
from fleetform.simulate import simulate

# Where the release that is pinned has the class.
Checkpoint = import_module("fleetform.simulate.checkpoint").Checkpoint
# As checkpoints store them: a purpose of driving, and the greatest number that stands for a stop in an itinerary.
REBALANCING = 3
PICKUP = -3
# Few seeds give runs that pass through all the states that `lacking` asks for.
SEED = 20
COLUMNS = "abcd"
ROWS = 4

TEXTS = {
    "inputs/cover.txt": "3 4\n2 3 4 6\n2 1 4\n2 2 4\n3 1 3 4\n",
    "inputs/known.csv": "instance,value\ncover,5\n",
    "inputs/stock.csv": "node,vehicles,target\na1,4,1\nd1,0,2\nd4,1,2\n",
    "inputs/background.csv": "origin,destination,flow,start,end\na2,d2,150,0,500\nb1,b4,120,,\nd3,a3,120,60,400\n",
    "inputs/ctu/config.yaml": "max_prolongation: 25\nvehicles:\n  start_time: 5\n",
    "inputs/ctu/trips.csv": "time_ms,origin,dest\n5900,1,3\n6000,3,0\n",
    "inputs/ctu/vehicles.csv": "0,4\n",
    "inputs/ctu/dm.csv": "0,10,20,30\n10,0,10,20\n20,10,0,10\n30,20,10,0\n",
    "inputs/seats.toml": """\
format = 1
title = "Seats and traffic"
command = "simulate"

[settings]
instance = "../instances/town"
dispatch = "insertion"
duration = 100
capacity = [2, 4]

[scenarios]
free = { tighten = true }
jammed = { traffic = true, background = "background.csv", capacity = 4 }

[sensitivity.limits]
scenarios = ["free"]
together = [{ max_wait = 60, max_delay = 90, capacity = 4 }]

[quick]
duration = 50

[table]
columns = ["service_rate", "vehicle_km"]
""",
    "inputs/seeds.toml": """\
format = 1
command = "solve"

[generate]
kind = "grid"
size = 3
requests = 4
vehicles = 2

[settings]
method = "insertion"
station_count = 2
seed = [1, 2]
""",
}

# By the folder that each writes. The commands run in the folder of the fixtures, so that they name no other path.
RESULTS = {
    "solve": "solve instances/every-column --gap 0",
    "solve-batch": "solve instances/saved-batch --gap 0",
    "solve-multipath": "solve instances/town-rush --method multipath -k 2 --convex",
    "solve-ctu": "solve inputs/ctu",
    "solve-rules": "solve instances/town-rules-rush --objective cost",
    "solve-vehicles": "solve instances/town-rush --objective vehicles --method routes",
    "solve-events": "solve instances/town-rush --method events",
    "cover": "solve inputs/cover.txt",
    "paths": "paths instances/town a1 d4 -k 3",
    "stations": "stations instances/town-rush --radius 60",
    "stations-median": "stations instances/town-rush --count 2",
    "rebalancing": "rebalance instances/town inputs/stock.csv",
    "fleet": "size-fleet instances/town-rush",
    "fleet-service-rate": "size-fleet instances/town-rush --service-rate 0.8",
    "simulation": "simulate instances/town --until 150 --warm-up 30 --rebalance stations --max-wait 100",
    "simulation-traffic": "simulate instances/town --until 150 --dispatch insertion --traffic",
    "simulation-rules": "simulate instances/town-rules --until 200 --rebalance forecast --leave late",
    "bench": "bench instances/every-column instances/saved-batch inputs/cover.txt --known inputs/known.csv",
    "sweep": "sweep inputs/seats.toml --keep-runs --workers 0",
    "sweep-generated": "sweep inputs/seeds.toml --workers 0",
}
CHECKPOINTS = {
    "free-flow": "town --dispatch insertion --batch 20 --tighten --rebalance stations --station-target 1",
    "traffic": "town --dispatch insertion --batch 20 --rebalance requests --traffic --refresh 40 --horizon 120 "
    "--background inputs/background.csv",
    "multipath": "town --dispatch multipath --batch 20 -k 2 --weights scale-free --convex --gap 0",
    "estimate": "town --dispatch insertion --batch 20 --estimate straight-line",
    "forecast": "town --dispatch insertion --batch 20 --rebalance forecast --rebalance-every 60",
    "rules": "town-rules --dispatch insertion --batch 20 --leave late",
}


def town_roads(rng):
    """A grid with a dead end. Its times are uneven, so that no later release has a tie to break its own way."""
    nodes = [
        {"id": f"{letter}{row + 1}", "x": 200.0 * column, "y": 200.0 * row, "through": True}
        for column, letter in enumerate(COLUMNS)
        for row in range(ROWS)
    ]
    nodes.append({"id": "depot", "x": -200.0, "y": 0.0, "through": False})
    edges = [
        {
            "source": one["id"],
            "target": other["id"],
            "length": round(rng.uniform(200, 260), 1),
            "time": round(rng.uniform(15, 35), 3),
            "capacity": rng.choice([180.0, 240.0]),
        }
        for one in nodes
        for other in nodes
        if abs(one["x"] - other["x"]) + abs(one["y"] - other["y"]) == 200
    ]
    return Network(pd.DataFrame(nodes), pd.DataFrame(edges))


def town(roads, rng):
    """More demand than its fleet can serve, and shifts that begin and end within the run."""
    count = 40
    junctions = roads.nodes["id"][:-1].to_numpy()
    trips = np.array([rng.choice(junctions, 2, replace=False) for _ in range(count)])
    times = np.sort(rng.uniform(0, 500, count)).round(1)
    requests = {
        "id": np.arange(101, 101 + count),
        "time": times,
        "origin": trips[:, 0],
        "destination": trips[:, 1],
        "passengers": rng.choice([1, 1, 2], count),
        "earliest_pickup": np.where(np.arange(count) % 9 == 4, np.round(times + 90), np.nan),
    }
    vehicles = [
        {"id": "early", "node": "b2", "capacity": 2, "end": 130, "end_node": "depot"},
        {"id": "short", "node": "c3", "capacity": 2, "end": 150},
        {"id": "van", "node": "a1", "capacity": 4, "end": 800, "end_node": "depot"},
        {"id": "bus", "node": "d4", "capacity": 6, "end_node": "d1"},
        {"id": "car", "node": "d4", "capacity": 3},
        {"id": "cab", "node": "a1", "capacity": 2},
        {"id": "pod", "node": "d1", "capacity": 1},
        {"id": "late", "node": "depot", "capacity": 4, "start": 380},
    ]
    service = Service(max_wait=70, max_delay=80, detour_factor=1.2, max_ride=140, stop_time=6)
    stations = pd.DataFrame({"id": ["south", "north", "east"], "node": ["a1", "d4", "d1"]})
    return Instance(roads, pd.DataFrame(requests), pd.DataFrame(vehicles), service, stations=stations)


def town_rush(instance):
    """One batch of the town, in degrees."""
    nodes = instance.network.nodes
    degrees = {"id": nodes["id"], "lon": (14.4 + nodes["x"] / 70e3).round(5), "lat": (50 + nodes["y"] / 111e3).round(5)}
    roads = Network(pd.DataFrame(degrees), instance.network.edges)
    requests = instance.requests[["id", "origin", "destination"]][:6].assign(time=0)
    return Instance(roads, requests, instance.vehicles[["id", "node", "capacity"]][:4], Service(max_wait=120))


def with_rules(instance):
    """The instance in format 2: with a clock, wheelchairs, tags, costs, a break and a column of the user's own."""
    number = np.arange(len(instance.requests))
    requests = instance.requests.assign(
        load_wheelchair=(number % 7 == 3).astype(int),
        requires=np.where(number % 7 == 3, "lift", None),
        Phone=[f"00{one}" for one in number],
    )
    has_lift = instance.vehicles["id"].isin(["van", "bus"])
    vehicles = instance.vehicles.assign(
        capacity_wheelchair=has_lift.astype(int), tags=np.where(has_lift, "lift", None), fixed_cost=5, cost_per_km=0.4
    )
    breaks = pd.DataFrame({"vehicle": ["bus"], "earliest": 200, "latest": 320, "duration": 60})
    zero = datetime(2026, 3, 2, 8, tzinfo=ZoneInfo("Europe/Prague"))
    return instance.replace(requests=requests, vehicles=vehicles, breaks=breaks, zero=zero)


def every_column(roads):
    requests = [
        {"id": "ana", "time": -40, "origin": "a2", "destination": "c1", "onboard": "van", "pickup_time": -20.5},
        {"id": "007", "time": 0, "origin": "b1", "destination": "d2", "passengers": 2, "latest_pickup": 150},
        {"id": "Žofie", "time": 5.5, "origin": "c4", "destination": "a3", "earliest_pickup": 60, "max_ride": 200},
        {"id": "=sum", "time": 10, "origin": "d3", "destination": "b4", "earliest_dropoff": 190, "service_time": 4},
        {"id": "lee, jr", "time": 20, "origin": "b2", "destination": "depot", "latest_dropoff": 500},
    ]
    vehicles = [
        {"id": "van", "node": "a1", "capacity": 4, "start": 3, "boarding": 5, "end": 900, "end_node": "depot"},
        {"id": "bus", "node": "d4", "capacity": 6, "max_duration": 600},
    ]
    plans = {"vehicle": "van", "request": ["007", "ana", "007"], "action": ["pickup", "dropoff", "dropoff"]}
    return Instance(
        roads,
        pd.DataFrame(requests),
        pd.DataFrame(vehicles),
        Service(max_wait=240, max_delay=300, detour_factor=1.5, max_ride=400, stop_time=6, serve_all=True),
        stations=pd.DataFrame({"id": ["yard"], "node": ["depot"]}),
        plans=pd.DataFrame(plans),
    )


def write_inputs(seed):
    for name, text in TEXTS.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    rng = np.random.default_rng(seed)
    roads = town_roads(rng)
    instance = town(roads, rng)
    write_instance(instance, "instances/town")
    write_instance(town_rush(instance), "instances/town-rush")
    write_instance(with_rules(instance), "instances/town-rules")
    write_instance(with_rules(town_rush(instance)), "instances/town-rules-rush")
    write_instance(every_column(roads), "instances/every-column")
    simulate(instance, dispatch="insertion", save_batches={6: "instances/saved-batch"})
    batch = fleetform.read_instance("instances/saved-batch")
    assert "onboard" in batch.requests, "Nobody is on board in the saved batch."
    assert "pickup" in set(batch.plans["action"]), "Nobody is promised a ride in the saved batch."


def run(command, out):
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main([*command.split(), "--out", str(out)])
        except SystemExit as stop:
            if stop.code:
                raise


def lacking(name, state):
    """What a checkpoint of this kind should show, and this state does not."""
    routes = [route[:size] for route, size in zip(state["routes.actions"], state["routes.size"], strict=True)]
    planned = {int(action) for route in routes for action in route}
    seatless = state["vehicles"]["capacity"] == 0
    rebalancing = (state["errands.goal"] >= 0) & (state["errands.purpose"] == REBALANCING)
    shown = {
        "a rider on board": any(action % 2 and action - 1 not in planned for action in planned),
        "a rider waiting": any(action % 2 == 0 for action in planned),
        "an open request": len(state["pool"]) > 0,
        "a rejected request": np.isnan(state["accepted"][: state["admitted"]]).sum() > len(state["pool"]),
        "requests to come": state["admitted"] < len(state["accepted"]) - 8,
        "two vehicles off duty": seatless[:2].all(),
    }
    if name == "free-flow":
        shown["a vehicle rebalancing"] = rebalancing.any()
        shown["a refusal that the rebalancer has yet to see"] = len(state["refused"]) > 0
    if name == "traffic":
        agents = state["roads.agents"]
        itineraries = [state["roads.items"][agent["item"] : agent["end"]] for agent in agents[: len(seatless)]]
        has_stops = np.array([(items["link"] <= PICKUP).any() for items in itineraries])
        shown["a vehicle running late"] = (seatless & has_stops).any()
        shown["background traffic on the road"] = (agents["link"][len(seatless) :] >= 0).any()
        shown["a predicted delay"] = (state["link_times"] > state["roads.links"]["time"] + 1).any()
    return [feature for feature, there in shown.items() if not there]


def write_checkpoint(name, command):
    """Keep the first checkpoint that lacks nothing, and what the same run goes on to give."""
    folder = Path("checkpoints", name)
    folder.mkdir(parents=True)
    kept = folder / "checkpoint.npz"
    save = Checkpoint.save
    gaps = []
    with tempfile.TemporaryDirectory() as out:

        def save_and_keep(checkpoint, gather):
            if kept.exists():
                return
            save(checkpoint, gather)
            with np.load(Path(out, kept.name)) as archive:
                gaps.append(lacking(name, {**archive, **json.loads(archive["header"].tobytes())["values"]}))
            if not gaps[-1]:
                shutil.copy(Path(out, kept.name), kept)

        with mock.patch.multiple(Checkpoint, due=lambda _: True, save=save_and_keep):
            run(command, out)
        assert kept.exists(), f"{name}: at best, a checkpoint lacks {min(gaps, key=len)}. Try another SEED."
        for table in ("stops.csv", "legs.csv", "requests.csv"):
            shutil.copy(Path(out, table), folder)


def write_fixtures(folder):
    folder.mkdir()
    with contextlib.chdir(folder):
        write_inputs(SEED)
        simulations = {name: f"simulate instances/{options}" for name, options in CHECKPOINTS.items()}
        for name, command in simulations.items():
            write_checkpoint(name, command)
        for name, command in RESULTS.items():
            run(command, f"results/{name}")
        commands = {"results": RESULTS, "checkpoints": simulations}
        Path("commands.json").write_text(json.dumps(commands, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_fixtures(Path(sys.argv[1]))
