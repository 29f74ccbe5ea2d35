"""MATSim's files, read as MATSim reads them."""

import gzip
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, Service, read_instance, read_network
from fleetform.instances import convert
from fleetform.network.geometry.snapping import Segments

from cases import seeds
from samples import written, zstd_packed

# A street w - m - e of two 600 m blocks, driven at 10 m/s, and a tram beside it.
NODES = {"w": (0, 0), "m": (600, 0), "e": (1200, 0), "t1": (20, 30), "t2": (1180, 30)}
LINKS = {"wm": "w m car", "mw": "m w car", "me": "m e car", "em": "e m car,drt", "tram": "t1 t2 pt"}
FLEET = '<vehicles><vehicle id="v" start_link="mw" t_0="0" t_1="86400" capacity="6"/></vehicles>'
LIMITS = {"maxWaitTime": 500, "maxTravelTimeAlpha": 1.4, "maxTravelTimeBeta": 900}


def crs(name):
    return f'<attributes><attribute name="coordinateReferenceSystem">{name}</attribute></attributes>' if name else ""


def network(system=None):
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in NODES.items())
    links = "".join(
        '<link id="{}" from="{}" to="{}" modes="{}" length="600" freespeed="10"/>'.format(name, *words.split())
        for name, words in LINKS.items()
    )
    return f"<network>{crs(system)}<nodes>{nodes}</nodes><links>{links}</links></network>"


def params(**values):
    return "".join(f'<param name="{name}" value="{value}"/>' for name, value in values.items())


def group(kind, inside):
    return f'<parameterset type="{kind}">{inside}</parameterset>'


def drt(inside="", **values):
    return f'<module name="multiModeDrt">{group("drt", params(vehiclesFile="fleet.xml", **values) + inside)}</module>'


def trip(origin='link="mw"', destination='link="me"', mode="drt"):
    return f'<activity {origin} end_time="08:00:00"/><leg mode="{mode}"/><activity {destination}/>'


@pytest.fixture
def scenario(tmp_path):
    def make(*plans, service=None, systems=(None, None), files=None, **options):
        people = "".join(f'<person id="p{n}"><plan>{plan}</plan></person>' for n, plan in enumerate(plans or [trip()]))
        config = (
            f'<config><module name="network">{params(inputNetworkFile="net.xml")}</module>'
            f'<module name="plans">{params(inputPlansFile="plans.xml")}</module>{service or drt(**LIMITS)}</config>'
        )
        own = {"net.xml": network(systems[0]), "plans.xml": f"<population>{crs(systems[1])}{people}</population>"}
        written(tmp_path, {"config.xml": config, "fleet.xml": FLEET, **own, **(files or {})})
        return convert(tmp_path / "config.xml", **options)

    return make


def column(done, name):
    return done.instance.requests[name].tolist()


def said(done):
    return " ".join(done.assumed)


@pytest.mark.parametrize("order", [1, -1])
def test_the_default_constraint_set_holds(order, scenario):
    sets = [params(constraintSetName="default", **LIMITS), params(constraintSetName="premium", maxWaitTime=60)]
    inside = "".join(group("drtOptimizationConstraintsSet", one) for one in sets[::order])
    done = scenario(service=drt(group("drtOptimizationConstraints", inside), stopDuration=45))
    assert done.instance.service == Service(max_wait=500, detour_factor=1.4, max_delay=900, stop_time=45)
    assert 'constraint set "premium" is not used' in said(done)


@pytest.mark.parametrize(
    ("limits", "max_ride"),
    [
        ({"maxAbsoluteDetour": 60, "maxDetourAlpha": 1.1, "maxDetourBeta": 30}, 120 + 42),
        ({"maxAbsoluteDetour": 20, "maxDetourAlpha": 1.1, "maxDetourBeta": 30}, 120 + 20),
        ({"maxDetourAlpha": 1.1, "maxDetourBeta": 30, "minimumAllowedDetour": 50}, 120 + 50),
        ({"maxAbsoluteDetour": 70, "maxDetourAlpha": "Infinity"}, 120 + 70),
        ({"maxDetourAlpha": 1.1}, None),
    ],
)
def test_detour_limits_become_ride_limits(limits, max_ride, scenario):
    assert scenario(service=drt(**LIMITS, **limits)).instance.requests.get("max_ride", [None])[0] == max_ride


def test_a_leg_starts_when_the_activity_before_it_ends(scenario):
    home = '<activity link="mw" end_time="08:00:00"/>'
    last = '<leg mode="drt"/><activity link="me"/>'
    walk = '<leg mode="walk" trav_time="00:10:00"/>'
    routed = '<leg mode="walk" trav_time="00:10:00"><route trav_time="00:12:00"/></leg>'
    done = scenario(
        f'{home}{walk}<activity type="drt interaction" link="mw" max_dur="00:00:00"/>{last}',
        f'{home}{routed}<activity type="drt interaction" link="mw"/>{last}',
        f'{home}{walk}<activity type="shop" link="wm" max_dur="00:30"/>{last}',
        '<activity link="mw" end_time="09:00:00"/><leg mode="drt" dep_time="07:00:00"/><activity link="me"/>',
        f'{home}<leg mode="ferry"/><activity type="shop" link="wm" max_dur="00:30:00"/>{last}',
        f'{home}{walk}<activity type="shop" link="wm" end_time="08:05:00"/>{last}',
    )
    assert column(done, "time") == [29_400, 29_400, 29_520, 31_200, 32_400]
    assert done.instance.unusable[["id", "reason"]].to_numpy().tolist() == [["p4", "no departure time"]]
    with pytest.raises(InputError, match='time "soon" is not'):
        scenario(trip().replace("08:00:00", "soon"))


def routing(inside):
    return drt(**LIMITS) + f'<module name="routing">{inside}</module>'


def teleported(**values):
    return group("teleportedModeParameters", params(**values))


@pytest.mark.parametrize(
    ("mode", "settings", "seconds"),
    [
        ("drt", "", 120),
        ("car", "", 120),
        ("pt", "", 240),
        ("pt", teleported(mode="pt", teleportedModeFreespeedFactor=3), 360),
        ("pt", teleported(mode="pt", teleportedModeSpeed=6, beelineDistanceFactor=1.5), 300),
        ("walk", "", 1872),
        ("walk", params(teleportedModeSpeed_walk=2, beelineDistanceFactor=1), 600),
        ("bike", "", 374),
    ],
)
def test_a_leg_without_a_travel_time_takes_what_its_mode_does(mode, settings, seconds, scenario):
    there = f'<activity link="mw" end_time="08:00:00"/><leg mode="{mode}"/><activity link="me" max_dur="00:20:00"/>'
    done = scenario(f'{there}<leg mode="drt"/><activity link="mw"/>', service=routing(settings))
    assert column(done, "time")[-1] == 28_800 + seconds + 1200
    assert "fleet.xml" not in said(done)


def test_every_leg_of_a_file_on_one_line_is_a_request_or_unusable(scenario):
    plans = [
        trip(),
        trip('link="nowhere"'),
        trip(""),
        '<activity link="mw" end_time="09:00"/><leg mode="drt"/>',
        trip(),
    ]
    with pytest.raises(InputError, match='line 1, leg "p1": origin node "the end of link nowhere"'):
        scenario(*plans)
    done = scenario(*plans, skip_bad_rows=True)
    assert column(done, "id") == ["p0", "p4"]
    assert done.instance.unusable[["id", "line", "reason"]].to_numpy().tolist() == [
        ["p1", 1, "bad row"],
        ["p2", 1, "no coordinates"],
        ["p3", 1, "no coordinates"],
    ]
    thrice = {"plans.xml": "<population>" + f'<person id="ana"><plan>{trip()}</plan></person>' * 3 + "</population>"}
    instance = scenario(files=thrice, skip_bad_rows=True).instance
    assert (instance.requests["id"].tolist(), instance.unusable["id"].tolist()) == (["ana"], ["ana#2", "ana#3"])


def test_an_activity_may_be_far_from_its_link_but_not_in_another_world(scenario):
    plans = [trip('x="100" y="900"'), trip('x="1150" y="5"'), trip()]
    assert column(scenario(*plans), "origin") == ["w", "e", "w"]
    assert scenario(*plans, max_snap=100).instance.unusable["id"].tolist() == ["p0"]
    with pytest.raises(InputError, match="most of its activities are 5,000 km or more from the network"):
        scenario(trip('x="600" y="5000000"'))


def test_a_point_goes_to_the_end_of_the_nearest_link_for_cars(scenario, tmp_path):
    places = ['x="280" y="0"', 'x="25" y="28"', 'link="tram" x="590" y="5"', 'x="300" y="250"']
    done = scenario(*(trip(origin) for origin in places), max_snap=100)
    assert column(done, "origin") == ["w", "w", "m"]
    assert done.instance.network.nodes["id"].tolist() == ["w", "m", "e"]
    assert done.max_snap_to_keep == {250: 1}
    # An instance that names this network may have used any of its nodes.
    tables = {"requests.csv": "id,time,origin,destination\n1,0,t1,e", "vehicles.csv": "id,node,capacity\nv,w,1"}
    written(tmp_path / "own", {"instance.toml": 'format = 1\nnetwork = "../net.xml"', **tables})
    assert [len(roads.nodes) for roads in (read_instance(tmp_path / "own").network, read_network(tmp_path))] == [5, 3]


@seeds(range(4), quick=1, in_ci=4)
def test_the_nearest_segment_equals_a_search_of_all(seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 3000, (60, 2))
    ends = starts + rng.normal(0, 1, (60, 2)) * rng.choice([0, 20, 2000], (60, 1))
    places = rng.uniform(-500, 3500, (200, 2))
    along = np.linspace(0, 1, 2001)[:, None, None]
    dense = starts + along * (ends - starts)
    distances = np.array([np.linalg.norm(dense - place, axis=2).min(axis=0) for place in places])
    lines, metres, _ = Segments(starts, ends).nearest(places)
    assert metres == pytest.approx(distances.min(axis=1), abs=2)
    assert metres == pytest.approx(distances[np.arange(200), lines], abs=2)


@pytest.mark.parametrize(
    ("bans", "seconds"),
    [('{"car":[["me"]]}', 180), ('{"bus":[["me"]],"car":[["tram"]]}', 120)],
)
def test_a_banned_turn_is_not_made(bans, seconds, scenario):
    restricted = f'"10"><attributes><attribute name="disallowedNextLinks">{bans}</attribute></attributes></link>'
    bypass = '<link id="we" from="w" to="e" length="1800" freespeed="10"/></links>'
    roads = network().replace('"10"/>', restricted, 1).replace("</links>", bypass)
    there = '<activity link="mw" end_time="08:00:00"/><leg mode="drt"/><activity link="me" max_dur="0"/>'
    done = scenario(f'{there}<leg mode="drt"/><activity link="wm"/>', files={"net.xml": roads})
    assert done.instance.network.travel_time("w", "e") == seconds
    assert column(done, "time") == [28_800, 28_800 + seconds]
    with pytest.raises(InputError, match="line 1: disallowedNextLinks must be"):
        scenario(files={"net.xml": roads.replace(bans, "no left turn")})


def test_a_service_may_have_a_network_of_its_own(scenario):
    files = {"fleet.xml": FLEET.replace("mw", "em")}
    done = scenario(trip('link="em"', 'link="em"'), service=drt(useModeFilteredSubnetwork="true"), files=files)
    assert done.instance.network.edges[["source", "target"]].to_numpy().tolist() == [["e", "m"]]


def test_a_stop_based_service_goes_from_stop_to_stop(scenario):
    stops = '<stopFacility id="1" x="500" y="0" linkRefId="wm"/><stopFacility id="2" x="1200" y="0" linkRefId="me"/>'
    service = drt(**LIMITS, operationalScheme="stopbased", transitStopFile="stops.xml", maxWalkDistance=550)
    files = {"stops.xml": f"<transitSchedule><transitStops>{stops}</transitStops></transitSchedule>"}
    done = scenario(
        trip(), trip('x="500" y="400"'), trip('x="500" y="600"'), trip('x="1100" y="0"'), service=service, files=files
    )
    assert (column(done, "origin"), column(done, "destination")) == (["m", "m"], ["e", "e"])
    assert done.dropped == {"over 550 m from a stop": 1, "same origin and destination": 1}


@pytest.mark.parametrize(
    ("settings", "walks"), [("", [624, 156]), (teleported(mode="walk", teleportedModeSpeed=1.3), [400, 100])]
)
def test_the_walk_to_a_stop_takes_its_time_once(settings, walks, scenario):
    stops = '<stopFacility id="1" x="500" y="0" linkRefId="wm"/><stopFacility id="2" x="1200" y="0" linkRefId="me"/>'
    service = drt(**LIMITS, operationalScheme="stopbased", transitStopFile="stops.xml")
    routed = (
        '<activity x="500" y="400" end_time="09:00:00"/><leg mode="walk" trav_time="00:05:00"/>'
        '<activity type="drt interaction" link="wm"/><leg mode="drt"/>'
        '<activity type="drt interaction" link="me"/><leg mode="walk"/><activity x="1200" y="100"/>'
    )
    done = scenario(
        trip('x="500" y="400"', 'x="1200" y="100"'),
        routed,
        service=f'{service}<module name="planscalcroute">{settings}</module>',
        files={"stops.xml": f"<transitSchedule>{stops}</transitSchedule>"},
    )
    assert done.instance.requests[["time", "access_time", "egress_time"]].to_numpy().tolist() == [
        [28_800 + walks[0], *walks],
        [32_700, 300, walks[1]],
    ]


def test_riders_walk_into_a_service_area(scenario):
    ring = [[300, -300], [1500, -300], [1500, 300], [300, 300], [300, -300]]
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    files = {"area.geojson": json.dumps({"type": "FeatureCollection", "features": [feature]})}
    service = drt(operationalScheme="serviceAreaBased", drtServiceAreaShapeFile="area.geojson", maxWalkDistance=500)
    done = scenario(trip('x="200" y="0"'), trip(), service=service, files=files)
    assert done.instance.requests[["origin", "destination", "time"]].to_numpy().tolist() == [["m", "e", 28_800 + 624]]
    assert done.instance.unusable[["id", "reason"]].to_numpy().tolist() == [["p1", "over 500 m from a stop"]]


def test_no_trip_starts_after_the_simulation_has_ended(scenario):
    service = drt(**LIMITS) + f'<module name="qsim">{params(endTime="10:00:00")}</module>'
    done = scenario(trip(), trip().replace("08:00", "10:30"), service=service)
    assert (column(done, "id"), done.instance.unusable["id"].tolist()) == (["p0"], ["p1"])


def test_what_would_change_the_problem_is_refused(scenario):
    with pytest.raises(InputError, match=r'"shifts" is not supported.*--fleet'):
        scenario(service=drt(group("drtOperations", group("shifts", params(shiftInputFile="shifts.xml")))))
    events = drt() + '<module name="network">{}</module>'
    with pytest.raises(InputError, match="set timeVariantNetwork to false"):
        scenario(service=events.format(params(timeVariantNetwork="true", inputChangeEventsFile="jams.xml")))
    assert column(scenario(service=events.format(params(inputChangeEventsFile="jams.xml"))), "id") == ["p0"]


def test_the_taxi_module(scenario):
    taxi = group("taxi", params(taxisFile="fleet.xml", pickupDuration=120, dropoffDuration=60))
    service = f'<module name="multiModeTaxi">{taxi}</module>'
    done = scenario(trip(mode="taxi"), service=service)
    assert done.instance.vehicles[["id", "capacity"]].to_numpy().tolist() == [["v", 1]]
    assert done.instance.service.stop_time == 0
    assert done.instance.requests[["pickup_service", "dropoff_service"]].to_numpy().tolist() == [[120, 60]]
    both = scenario(trip(mode="taxi"), trip(), service=service + drt(**LIMITS), mode="taxi")
    assert (column(both, "id"), 'the service "drt" is not used' in said(both)) == (["p0"], True)


def test_plans_in_another_coordinate_system(scenario, monkeypatch):
    # On the equator, a degree of longitude has 111,319 m in EPSG:3857.
    plan = trip('x="0" y="0"', f'x="{1200 / 111_319}" y="0"')
    done = scenario(plan, systems=("EPSG:3857", "WGS84"))
    assert (column(done, "origin"), column(done, "destination")) == (["w"], ["e"])
    assert "WGS84, differs from the network's, EPSG:3857" in said(done)
    with pytest.raises(InputError, match='"NARNIA" is unknown'):
        scenario(plan, systems=("EPSG:3857", "Narnia"))
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=r"(?s)EPSG:4326, differs from the network's, EPSG:3857.*fleetform\[crs\]"):
        scenario(plan, systems=("EPSG:3857", "EPSG:4326"))
    assert column(scenario(trip(), systems=("EPSG:3857", "EPSG:4326")), "origin") == ["w"]


def test_zstd(scenario, tmp_path):
    expected = scenario().instance.requests
    packed = {f"{name}.zst": zstd_packed((tmp_path / name).read_text()) for name in ("net.xml", "plans.xml")}
    folder = written(tmp_path / "output", packed)
    assert convert(folder / "plans.xml.zst").instance.requests.equals(expected)


def test_whatever_is_not_carried_over_is_named(scenario):
    settings = {"rejectRequestIfMaxWaitOrTravelTimeViolated": "false", "maxAllowedPickupDelay": 90, "novelty": 1}
    done = scenario(service=drt(group("prebooking", ""), **settings) + '<module name="ev"/>')
    for name in (*settings, "prebooking", '"ev"'):
        assert name in said(done)
    assert "rejectRequest" not in said(scenario(service=drt(rejectRequestIfMaxWaitOrTravelTimeViolated="true")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "plans", "vehicles"),
    [("drtconfig_door2door", "drt", 200), ("drtconfig_stopbased", "drt", 200), ("robotaxi_config", "taxi", 5000)],
)
def test_cottbus(config, plans, vehicles, public):
    folder = public / "matsim-cottbus"
    text = gzip.decompress((folder / f"cb-{plans}plans.xml.gz").read_bytes()).decode()
    legs = re.findall(rf'end_time="([0-9:]+)"[^>]*>\s*(?:</activity>\s*)?<leg mode="{plans}"', text)
    times = pd.to_timedelta(legs).total_seconds()
    instance = convert(folder / f"{config}.xml").instance
    requests, unusable = instance.requests, instance.unusable
    assert len(requests) + len(unusable) == len(times) == {"drt": 5214, "taxi": 45_504}[plans]
    assert len(instance.vehicles) == vehicles
    if "stopbased" in config:
        assert set(unusable["reason"]) <= {"same origin and destination", "over 1500 m from a stop"}
        assert len(times) < 1.1 * len(requests)
    else:
        assert unusable.empty
        assert (requests["time"].min(), requests["time"].max()) == (times.min(), times.max())
