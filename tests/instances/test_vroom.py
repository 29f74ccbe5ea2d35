"""VROOM's files get the plans that VROOM's rules allow, at VROOM's costs."""

import itertools
import json
import math
import random

import pytest

from fleetform import check, read_instance, solve, write_instance

from cases import seeds
from samples import VROOM, written

STREET = [[70 * abs(source - target) for target in range(4)] for source in range(4)]


def shipment(number, pickup, delivery):
    return {"pickup": {"id": number, **pickup}, "delivery": {"id": number, **delivery}}


def read(folder, vehicles, shipments, **matrices):
    content = {"vehicles": vehicles, "shipments": shipments, "matrices": {"car": {"durations": STREET, **matrices}}}
    return read_instance(written(folder, {"day.json": json.dumps(content)}))


ONWARD = shipment(1, {"location_index": 1}, {"location_index": 2})
LATE = shipment(
    2,
    {"location_index": 1, "time_windows": [[80, 99]], "service": 30},
    {"location_index": 2, "time_windows": [[0, 90]]},
)


@pytest.mark.parametrize("shift", [[0, 100], [0, 1000]])
def test_a_vehicle_that_is_not_needed_does_not_drive(shift, tmp_path, caplog):
    spare = {"id": 2, "start_index": 0, "end_index": 3, "time_window": shift}
    instance = read(tmp_path, [{"id": 1, "start_index": 0}, spare], [ONWARD])
    write_instance(instance, tmp_path / "folder")
    for some in (instance, read_instance(tmp_path / "folder")):
        result = solve(some)
        assert (result.status, result.cost, result.stops["vehicle"].tolist()) == ("optimal", 140, [1, 1])
        assert check(some, result).valid
    assert caplog.text == ""


@pytest.mark.parametrize(("shipments", "cost"), [([ONWARD, LATE], 140), ([LATE], 0)])
def test_a_shipment_that_cannot_be_in_time_is_not_served(shipments, cost, tmp_path):
    instance = read(tmp_path, [{"id": 1, "start_index": 0}], shipments)
    assert instance.unusable["id"].tolist() == [2]
    assert solve(instance).cost == cost


def test_the_largest_capacity_is_no_limit(tmp_path):
    instance = read(tmp_path, [{"id": 1, "start_index": 0, "capacity": [2**32 - 1]}], [ONWARD | {"amount": [7]}])
    assert solve(instance).cost == 140


@pytest.mark.parametrize("command", ["solve", "convert"])
def test_a_comment_is_no_json(command, cli, tmp_path):
    code, _, error = cli(command, written(tmp_path, {"day.json": "// Friday\n" + VROOM}), "--out", tmp_path / "out")
    assert code == 2
    assert "line 1: this is not valid JSON" in " ".join(error.split())


def random_file(seed):
    rng = random.Random(seed)
    places = [(rng.randrange(60), rng.randrange(60)) for _ in range(4)]
    durations = [[abs(x - u) + abs(y - v) for u, v in places] for x, y in places]
    epoch = rng.choice([0, 1_700_000_000])

    def window(longest):
        start = epoch + rng.randrange(100)
        return [start, start + rng.randrange(longest)]

    def step():
        given = {"location_index": rng.randrange(4), "service": rng.choice([0, 0, 12])}
        return given | ({"time_windows": [window(200)]} if rng.random() < 0.6 else {})

    vehicles = []
    for number in range(2):
        ends = rng.choice([["start_index"], ["end_index"], *[["start_index", "end_index"]] * 3])
        vehicle = {"id": number, "capacity": [rng.randint(0, 3)], **{key: rng.randrange(4) for key in ends}}
        if rng.random() < 0.6:
            vehicle["time_window"] = window(300)
        if seed % 2:
            vehicle["costs"] = {"fixed": rng.choice([0, 40]), "per_hour": rng.choice([3600, 7200])}
        vehicles.append(vehicle)
    shipments = [shipment(number, step(), step()) | {"amount": [rng.randint(0, 2)]} for number in range(3)]
    return vehicles, shipments, durations


def cost_of_route(vehicle, route, durations):
    """By VROOM's manual. The route has a shipment and "pickup" or "delivery" for each step."""
    if not route:
        return 0
    now, closing = vehicle.get("time_window", [0, math.inf])
    here = vehicle.get("start_index")
    driven, on_board = 0, []
    for parcel, kind in route:
        if kind == "pickup":
            on_board.append(parcel)
        elif parcel in on_board:
            on_board.remove(parcel)
        else:
            return math.inf
        step = parcel[kind]
        drive = 0 if here is None else durations[here][step["location_index"]]
        earliest, latest = step.get("time_windows", [[0, math.inf]])[0]
        now = max(now + drive, earliest)
        if now > latest or sum(one["amount"][0] for one in on_board) > vehicle["capacity"][0]:
            return math.inf
        now += step["service"]
        driven += drive
        here = step["location_index"]
    drive = durations[here][vehicle.get("end_index", here)]
    costs = vehicle.get("costs", {"fixed": 0, "per_hour": 3600})
    return costs["fixed"] + (driven + drive) * costs["per_hour"] / 3600 if now + drive <= closing else math.inf


def brute_force(vehicles, shipments, durations):
    """The fewest shipments left, and then the least cost."""
    plans = []
    for carriers in itertools.product([None, *vehicles], repeat=len(shipments)):
        cost = 0
        for vehicle in vehicles:
            own = [one for one, carrier in zip(shipments, carriers, strict=True) if carrier is vehicle]
            routes = itertools.permutations(itertools.product(own, ["pickup", "delivery"]))
            cost += min(cost_of_route(vehicle, route, durations) for route in routes)
        if cost < math.inf:
            plans.append((carriers.count(None), cost))
    return min(plans)


@seeds(range(100), quick=6, in_ci=12)
def test_a_random_file_equals_a_brute_force(seed, tmp_path, in_this_process):
    vehicles, shipments, durations = random_file(seed)
    instance = read(tmp_path, vehicles, shipments, durations=durations)
    result = solve(instance, gap=0)
    left, cost = brute_force(vehicles, shipments, durations)
    assert (result.status, len(shipments) - len(result.stops) // 2) == ("optimal", left)
    assert result.cost == pytest.approx(cost)
    assert check(instance, result).valid
