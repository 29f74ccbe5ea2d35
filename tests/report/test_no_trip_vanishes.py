"""Unusable rows, walks and riders in wheelchairs, from the instance to the results and the sheets."""

import json
import pickle
import zlib

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import (
    InputError,
    Instance,
    Network,
    Result,
    Service,
    check,
    embed,
    evaluate,
    read_result,
    solve,
    solve_model,
)
from fleetform.report import write_manifest, write_report
from fleetform.report.overviews import differences
from fleetform.simulate import simulate, size_fleet
from fleetform.simulate.sweeps.sources import Sources

from cases import random_instance, seeds

HOUR = 3600
NODES = pd.DataFrame({"id": [0, 1, 2], "lon": [14.40, 14.42, 14.44], "lat": 50.0})
EDGES = pd.DataFrame({"source": [0, 1, 1, 2], "target": [1, 0, 2, 1], "length": 1400, "time": 300})
VAN = pd.DataFrame({"id": ["Van 1"], "node": 0, "end_node": 0, "capacity": 2, "capacity_wheelchair": 2})
UNUSABLE = pd.DataFrame(
    {
        "id": [7, 8, 9],
        "line": [12, 13, 14],
        "reason": ["no coordinates", "no coordinates", "bad row"],
        "time": [15 * HOUR, 9.5 * HOUR, None],
        "together": ["Ana Secret", None, None],
        "Phone": ["0071", "0082", None],
    }
)


def day(unusable=None, service=None, breaks=None, **columns):
    trips = {"id": [1, 2, 3], "time": [9 * HOUR, 10 * HOUR, 11 * HOUR], "origin": 1, "destination": 2}
    requests = pd.DataFrame(trips | columns)
    service = service or Service(max_wait=900, max_ride=300)
    return Instance(Network(NODES, EDGES), requests, VAN, service, unusable=unusable, breaks=breaks, zero="2026-03-02")


DAY = day(UNUSABLE, together=["Ana Secret", None, None], Phone=["0011", None, "0033"])


def by_insertion(instance):
    return solve(instance, method="insertion")


def simulated(instance, **options):
    return simulate(instance, dispatch="insertion", **options)


def embedded(instance):
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.objective = pyo.Objective(expr=model.plan.cost + 1e5 * model.plan.rejected)
    return model.plan, solve_model(model)


def sheet(result, folder):
    return pd.read_csv(write_manifest(result, folder / "sheets.csv"), dtype=str).fillna("")


def kinds(instance, result, requests):
    return {
        fault.kind
        for fault in check(instance, Result(result.summary, {**result.tables, "requests": requests})).violations
    }


@pytest.mark.parametrize("run", [solve, simulated, lambda instance: embedded(instance)[0].result()])
def test_unusable_rows_count_as_not_served(run, tmp_path):
    result = run(DAY)
    figures = [result.summary[key] for key in ("format", "requests", "served", "rejected", "unusable")]
    assert figures == [2, 6, 2, 4, 3]
    assert result.summary["rejections"] == {"no coordinates": 2, "bad row": 1, "the other leg": 1}
    assert "no proof covers them" in " ".join(str(result).split())
    result.write(tmp_path)
    rows = read_result(tmp_path).requests.set_index("request")
    assert rows.loc[7, ["served", "line", "Phone", "together"]].tolist() == [False, 12, "0071", "Ana Secret"]
    assert check(DAY, result).violations == check(DAY, tmp_path).violations == ()
    for key in ("requests", "rejected", "unusable", "format"):
        assert not check(DAY, Result({**result.summary, key: result.summary[key] - 1}, result.tables)), key


def test_the_proof_is_only_of_the_usable_requests():
    words = " ".join(str(solve(day(UNUSABLE))).split())
    assert "Proved optimal for the usable requests" in words
    assert "every request is served" not in words


def test_check_finds_a_row_that_is_missing_or_false():
    plan = by_insertion(DAY)
    rows = plan.requests
    assert "wrong_request_row" in kinds(DAY, plan, rows[:-1])
    for column, cell in (("served", True), ("reason", "not chosen"), ("line", 1), ("time", 5), ("wait", 0)):
        changed = rows.copy()
        changed.loc[3, column] = cell
        assert kinds(DAY, plan, changed) == {"wrong_request_row"}, column


def test_a_leg_is_not_served_without_its_unusable_mate():
    stops = by_insertion(DAY.replace(unusable=None)).stops
    assert [fault.kind for fault in check(DAY, Result({}, {"stops": stops})).violations] == ["not_together"]
    with pytest.raises(InputError, match="the other leg"):
        evaluate(DAY, Result({}, {"stops": stops}))


def test_no_plan_serves_all_beside_an_unusable_row():
    instance = day(UNUSABLE[1:2], Service(serve_all=True))
    plan = by_insertion(instance)
    assert (plan.status, plan.summary["served"]) == ("infeasible", 3)
    assert 'leaves out "8"' in plan.summary["message"]
    assert [fault.kind for fault in check(instance, plan).violations] == ["not_served"]
    assert embedded(instance)[1].status == "infeasible"
    with pytest.raises(InputError, match='leaves out "8"'):
        evaluate(instance, plan)


@pytest.mark.parametrize(
    ("options", "listed", "requests", "unusable"),
    [
        # The return at 15:00 comes with its outward leg, and the row without a time always counts.
        ({"until": 9.25 * HOUR}, [1, 7, 9], 3, 2),
        ({"warm_up": 0.75 * HOUR}, [1, 2, 3, 7, 8, 9], 3, 1),
    ],
)
def test_a_part_of_a_run_has_its_own_unusable_rows(options, listed, requests, unusable):
    run = simulated(DAY, **options)
    assert run.requests["request"].tolist() == listed
    assert (run.summary["requests"], run.summary["unusable"]) == (requests, unusable)
    assert run.summary["service_rate"] == run.summary["served"] / requests
    assert check(DAY, run).violations == ()


@pytest.mark.parametrize("options", [{}, {"service_rate": 0.3}, {"method": "stations"}])
def test_a_fleet_is_sized_against_all_rows(options):
    instance = DAY.replace(stations=pd.DataFrame({"id": [1], "node": [1]}))
    summary = size_fleet(instance, compare=False, **options).summary
    assert [summary[key] for key in ("requests", "served", "unusable")] == [6, 2, 3]


def test_a_sweep_thins_the_unusable_rows_as_it_does_the_requests():
    def sizes(**settings):
        source = Sources(None).of({"instance": day(UNUSABLE), **settings})
        instance = pickle.loads(zlib.decompress(source.parcel))
        return len(instance.requests), len(instance.unusable)

    assert [sizes(most_requests=1), sizes(sample=0), sizes(duration=1.5 * HOUR)] == [(1, 1), (0, 0), (2, 2)]


def test_every_manifest_lists_who_is_not_served(tmp_path):
    plan = by_insertion(DAY)
    rows = sheet(plan, tmp_path).query("action == 'not served'")
    assert rows[["request", "line", "together", "booked", "reason"]].to_numpy().tolist() == [
        ["1", "", "Ana Secret", "09:00", "the other leg"],
        ["7", "12", "Ana Secret", "15:00", "no coordinates"],
        ["8", "13", "", "09:30", "no coordinates"],
        ["9", "14", "", "", "bad row"],
    ]
    page = write_manifest(plan, tmp_path / "sheets.html").read_text()
    assert "Not served (4)" in page
    assert "0082" in page
    features = json.loads(write_manifest(plan, tmp_path / "map.geojson").read_text())["features"]
    unserved = {one["properties"]["request"]: one["geometry"] for one in features if "reason" in one["properties"]}
    assert unserved == {1: {"type": "Point", "coordinates": [14.42, 50]}, 7: None, 8: None, 9: None}


@pytest.mark.usefixtures("charts_only_when_slow")
def test_a_report_counts_unusable_rows_and_keeps_their_secrets(tmp_path):
    page = write_report(simulated(DAY), tmp_path / "report.html").read_text()
    assert "bad row" in page
    assert "Secret" not in page
    assert ">0082<" not in page


@pytest.mark.parametrize("run", [by_insertion, simulated])
def test_a_journey_has_its_walks(run, tmp_path):
    doors = day()
    stops = day(earliest_pickup=doors.requests["time"] + 120, access_time=120, egress_time=[60, 30, None])
    plain, walked = run(doors), run(stops)
    rides = walked.requests["wait"] + 300
    assert walked.requests["journey"].tolist() == rides.add([180, 150, 120]).tolist()
    assert (plain.summary["mean_walk"], plain.summary["mean_journey"]) == (0, plain.summary["mean_wait"] + 300)
    assert (walked.summary["mean_walk"], walked.summary["mean_journey"]) == (150, rides.mean() + 150)
    assert "Mean walk" in str(walked)
    assert "Mean walk" not in str(plain)
    assert "longer journeys from door to door" in differences({"doors": plain, "stops": walked})[0]
    assert check(stops, walked).violations == ()
    for column in ("walk", "journey", "access_time"):
        assert kinds(stops, walked, walked.requests.assign(**{column: 1.0})) == {"wrong_request_row"}
    pickups = sheet(walked, tmp_path).query("action == 'pickup'")
    assert pickups[["booked", "walk"]].iloc[0].tolist() == ["09:00", "120"]


def test_a_rider_in_a_wheelchair_is_a_person(tmp_path):
    instance = day(time=9 * HOUR, load_wheelchair=[1, 1, 0], passengers=[None, 1, None]).override(fixed_cost=40)
    run = simulated(instance)
    assert (run.summary["served"], run.summary["cost_per_rider"]) == (3, 10)
    assert run.summary["passenger_km"] == pytest.approx(4 * 1.4)
    assert run.tables["states"]["on_board"].max() == 4
    assert check(instance, run).violations == ()
    assert "3 pickups, 4 people" in write_manifest(run, tmp_path / "sheets.html").read_text()


@pytest.mark.parametrize("own", [{}, {"Client": ["Ana", "Bo", "Cy"]}])
def test_a_sheet_has_the_name_once_and_the_time_booked(own, tmp_path):
    plan = by_insertion(day(together=["Ana", "Bo", "Cy"], **own))
    assert write_manifest(plan, tmp_path / "sheets.html").read_text().count(">Bo<") == 2
    assert sheet(plan, tmp_path).query("action == 'pickup'")["booked"].tolist() == ["09:00", "10:00", "11:00"]


@pytest.mark.parametrize(("latest", "first"), [(8 * HOUR, ["start", "08:55"]), (9 * HOUR, ["break", "08:25"])])
def test_no_driver_is_called_in_early_for_a_break(latest, first, tmp_path):
    instance = day(
        breaks=pd.DataFrame({"vehicle": ["Van 1"], "earliest": 7 * HOUR, "latest": latest, "duration": 1800})
    )
    plan = by_insertion(instance)
    assert sheet(plan, tmp_path)[["action", "time"]].iloc[0].tolist() == first
    assert plan.summary["duty_hours"] == pytest.approx(2 + 20 / 60)
    assert check(instance, plan).violations == ()


def test_a_column_of_the_users_does_not_replace_the_kind_of_a_feature(tmp_path):
    features = json.loads(write_manifest(by_insertion(day(kind="dialysis")), tmp_path / "map.json").read_text())
    pickups = [one["properties"] for one in features["features"] if one["properties"].get("action") == "pickup"]
    assert {(one["kind"], one["own kind"]) for one in pickups} == {("stop", "dialysis")}


@seeds(range(20), quick=3)
def test_check_counts_the_same_people_on_each_leg(seed):
    plain = random_instance(seed, requests=20, horizon=200)
    requests = plain.requests.assign(load_wheelchair=lambda rows: rows.index % 2)
    instance = plain.replace(requests=requests, vehicles=plain.vehicles.assign(capacity_wheelchair=9))
    if by_insertion(instance).status != "infeasible":
        assert check(instance, simulated(instance, batch=10, rebalance="requests")).violations == ()
