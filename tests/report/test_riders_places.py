"""A page tells of a rider's place only the square that it lies in."""

import base64
import json
import re
import zlib

import numpy as np
import pandas as pd
import pytest

from fleetform import Instance, Network, Service, solve
from fleetform.instances import convert
from fleetform.report import write_manifest, write_report
from fleetform.simulate import simulate, size_fleet
from fleetform.solving import locate_stations

from cases import mostly_slow

pytestmark = pytest.mark.usefixtures("in_this_process")

SIDE = 9


def town(home):
    """Streets 70 m apart, and a ride from the home to the far corner. The home's id is its address."""
    kind, (x, y) = home
    places = {(column, row): (70.0 * column, 70.0 * row) for column in range(SIDE) for row in range(SIDE)}
    pairs = [(a, b) for a in places for b in places if a < b and abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    west, east = (2, 3), (3, 3)
    places["home"] = (x, y)
    if kind == "kerb":
        pairs.remove((west, east))
        pairs += [(west, "home"), ("home", east)]
    else:
        pairs += [(west, "home")]
    names = {place: "12 Mill Lane" if place == "home" else "{}-{}".format(*place) for place in places}
    nodes = pd.DataFrame([(names[place], *places[place]) for place in places], columns=["id", "x", "y"])
    edges = [
        (names[a], names[b], metres := float(np.hypot(*np.subtract(places[a], places[b]))), metres / 10)
        for pair in pairs
        for a, b in (pair, pair[::-1])
    ]
    network = Network(nodes, pd.DataFrame(edges, columns=["source", "target", "length", "time"]))
    requests = pd.DataFrame({"id": ["a"], "time": 0, "origin": "12 Mill Lane", "destination": "8-8"})
    return Instance(network, requests, pd.DataFrame({"id": ["v"], "node": "0-3", "capacity": 2}), Service())


def bookings(folder, home):
    rows = [(*home, 14.381, 50.073), (14.4501, 50.0902, 14.381, 50.073)]
    table = pd.DataFrame(rows, columns=["origin_lon", "origin_lat", "destination_lon", "destination_lat"])
    table.assign(id=["a", "b"], time=[0, 60]).to_csv(folder / "bookings.csv", index=False)
    fleet = pd.DataFrame({"id": ["v"], "lon": 14.40, "lat": 50.09, "capacity": 4})
    fleet.to_csv(folder / "fleet.csv", index=False)
    return convert(
        folder / "bookings.csv", "straight-line", fleet=folder / "fleet.csv", max_wait=3600, max_delay=7200
    ).instance


def page_of(result, folder):
    return write_report(result, folder / "page.html", force=True).read_text(encoding="utf-8")


def replay_of(page):
    content = zlib.decompress(base64.b64decode(re.search(r'octet-stream">([^<]*)', page)[1]))
    at = 4 + int.from_bytes(content[:4], "little")
    data = json.loads(content[4:at])
    for name, kind, size in data.pop("arrays"):
        values = np.frombuffer(content, f"<{kind}", size, at)
        data[name], at = values.tolist(), at + values.nbytes
    return data


def drawings_of(page, *titles):
    """Matplotlib makes up its ids anew each time."""
    found = [re.search(f'aria-label="{title}">.*?</figure>', page, re.DOTALL)[0] for title in titles]
    return [re.sub(r'(#|id=")\w+', "", drawing) for drawing in found]


def stops_of(page):
    return re.findall(r"near [^<]*", page)


def assert_alike(one, other):
    assert replay_of(one) == replay_of(other)
    assert stops_of(one) == stops_of(other) != []
    titles = ("Routes", "Each vehicle&#x27;s day", "Demand, and its waits", "The main flows between areas")
    assert drawings_of(one, *titles) == drawings_of(other, *titles)


@pytest.mark.parametrize(
    "homes",
    mostly_slow(
        [
            kerbs := (("kerb", (163, 210)), ("kerb", (187, 210))),
            (("driveway", (151, 228)), ("driveway", (163, 191))),
        ],
        [kerbs],
    ),
)
def test_two_homes_in_one_square_of_a_town_give_the_same_page(homes, tmp_path):
    one, other = (page_of(solve(town(home), method="insertion"), tmp_path) for home in homes)
    assert_alike(one, other)
    assert stops_of(one) == ["near 0, 200", "near 200, 200", "near 600, 600"]
    assert "Mill Lane" not in one


@pytest.mark.slow
def test_two_homes_in_one_square_give_the_same_page_without_roads(tmp_path):
    plans = [
        solve(bookings(tmp_path, home), method="insertion") for home in ((14.42134, 50.07412), (14.42139, 50.07415))
    ]
    assert plans[0].cost != plans[1].cost
    assert_alike(*(page_of(plan, tmp_path) for plan in plans))


@pytest.mark.slow
def test_the_drivers_sheet_has_the_exact_place_and_the_page_does_not(tmp_path):
    plan = solve(bookings(tmp_path, (14.42134, 50.07412)), method="insertion")
    assert "50.07412, 14.42134" in write_manifest(plan, tmp_path / "sheets.html").read_text(encoding="utf-8")
    page = page_of(plan, tmp_path)
    assert not re.search(r"50\.0741|14\.4213", page)
    north, east = (float(number) for number in min(stops_of(page), key=lambda text: "14.42" not in text)[5:].split(","))
    assert (north, east) == pytest.approx((50.07412, 14.42134), abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda instance: simulate(instance, dispatch="insertion"),
        lambda instance: simulate(instance, dispatch="private"),
        lambda instance: simulate(instance, dispatch="insertion", traffic=True),
        lambda instance: simulate(instance.override(max_wait=1), dispatch="insertion", rebalance="requests", batch=0),
    ],
)
def test_no_vehicle_of_a_simulation_is_seen_near_the_door(make, tmp_path):
    page = page_of(make(town(("driveway", (151, 228)))), tmp_path)
    data = replay_of(page)
    points = np.column_stack([data["x"], data["y"]]) - (data["x"][0], data["y"][0])
    assert np.hypot(*(points - (151, 228)).T).min() > 20
    # The driveway's own junction is drawn, as all are, but no path leads to it.
    ends = {data[end][link] for link in data["link"] for end in ("source", "target")}
    assert (ends != set(), 2 * SIDE + 3 in ends) == (True, False)
    assert "Mill Lane" not in page


@pytest.mark.usefixtures("charts_only_when_slow")
@pytest.mark.parametrize(
    "make",
    [
        size_fleet,
        lambda instance: locate_stations(instance.network, count=1, demand=instance),
        lambda instance: solve(
            instance.replace(network=Network(instance.network.nodes[["id"]], instance.network.edges)),
            method="insertion",
        ),
    ],
)
def test_no_other_page_names_a_riders_node(make, tmp_path):
    result = make(town(("driveway", (151, 228))))
    assert any("12 Mill Lane" in rows["node"].tolist() for rows in result.tables.values() if "node" in rows)
    assert "Mill Lane" not in page_of(result, tmp_path)
