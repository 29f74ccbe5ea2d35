"""The pickup-and-delivery formats and p-median: tiny files worked by hand, and published ones against their records."""

import json
import re

import pandas as pd
import pytest

from fleetform import InputError, check, evaluate, read_instance, solve, write_instance
from fleetform.report import write_report
from fleetform.solving import solve_file

from cases import mostly_slow
from samples import LI_LIM, MALHEIROS, MEDIAN, SARTORI, VROOM, written


@pytest.mark.parametrize(
    ("text", "objective", "cost"),
    [(LI_LIM, "vehicles", 20), (SARTORI, "vehicles", 21), (MALHEIROS, "time", 12), (VROOM, "time", 55)],
    ids=["li-lim", "sartori", "malheiros", "vroom"],
)
def test_a_file_worked_by_hand_has_its_own_objective(text, objective, cost, tmp_path):
    instance = read_instance(written(tmp_path, {"any.name": text}))
    write_instance(instance, tmp_path / "folder")
    for some, options in ((instance, {}), (read_instance(tmp_path / "folder"), {"objective": objective})):
        result = solve(some, **options)
        assert (result.summary["settings"]["objective"], result.summary["vehicles_used"]) == (objective, 1)
        assert result.cost == cost
        assert check(some, result).valid


def test_a_window_is_on_the_start_of_service(tmp_path):
    assert solve_file(written(tmp_path, {"f": VROOM})).stops["time"].tolist() == [105, 125]
    assert solve_file(written(tmp_path, {"f": LI_LIM.replace("6 0 3 1", "6 0 2.9 1")})).status == "infeasible"


@pytest.mark.usefixtures("charts_only_when_slow")
def test_the_words_have_the_files_unit(tmp_path):
    plan = solve_file(written(tmp_path, {"f": SARTORI}))
    assert "21 minutes of driving" in " ".join(str(plan).split())
    plan = solve_file(written(tmp_path, {"f": LI_LIM}))
    write_report(plan, tmp_path / "page.html")
    assert "20 units of driving" in (tmp_path / "page.html").read_text()
    assert "km" not in str(plan)
    assert str(check(read_instance(tmp_path / "f"), plan)).endswith("20.00 units driven.")


def test_a_wheelchair_cannot_take_the_stretchers_place(tmp_path):
    chair = MALHEIROS.replace("30 0 1 0 0", "30 0 0 0 1").replace("0 0 -1 0 0", "0 0 0 0 -1")
    assert solve_file(written(tmp_path, {"f": chair})).status == "infeasible"
    assert solve_file(written(tmp_path, {"f": chair.replace("100 0 0 1 0", "100 0 0 1 1")})).cost == 12


def test_the_last_cost_of_an_edge_counts_in_a_p_median_file(tmp_path):
    result = solve_file(written(tmp_path, {"f": MEDIAN}))
    assert (result.status, result.cost) == ("optimal", 11)
    with pytest.raises(InputError, match="no use for --objective"):
        solve_file(tmp_path / "f", objective="time")


def test_vrooms_costs(tmp_path):
    content = json.loads(VROOM)
    content["vehicles"][0]["costs"] = {"fixed": 1000, "per_hour": 7200}
    assert solve_file(written(tmp_path, {"f": json.dumps(content)})).cost == pytest.approx(1110)
    del content["shipments"][0]["skills"]
    assert solve_file(written(tmp_path, {"f": json.dumps(content)})).cost == pytest.approx(20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LI_LIM.replace("2 10 1", "2 10 2"), "line 1: the speed is 2"),
        (LI_LIM.replace("1 0 3\n", "1 0 4\n"), "line 3: this stop names stop 4, which does not name it"),
        (LI_LIM.replace("-7", "-6"), "line 6: this drop-off needs the opposite load"),
        (LI_LIM[: LI_LIM.index("4 3 4")], "there is no stop 4"),
        (SARTORI.replace("EOF", ""), "EOF is missing"),
        (SARTORI.replace("3 0 7", "3 0"), "line 13: there are 2 times"),
        (SARTORI.replace("ROUTE-TIME: 60", "ROUTE-TIME: 50"), "but ROUTE-TIME is 50"),
        (MALHEIROS.replace("1 1\n", "1 2\n", 1), "2 requests are announced"),
        (MEDIAN.replace("4 4 1", "4 5 1"), "5 edges are announced"),
        (VROOM.replace('"shipments"', '"jobs"'), '"jobs" have one stop each'),
        (VROOM.replace('"amount"', '"priority": 5, "amount"'), 'shipments[0]: "priority" is not supported'),
        (VROOM.replace("[[100, 200]]", "[[1, 2], [3, 4]]"), "Several are not supported"),
        (VROOM.replace('"location_index": 2', '"location_index": 3'), 'delivery: "location_index" takes'),
        (VROOM.replace('"matrices"', '"other"'), "asks no routing server"),
    ],
    ids=range(14),
)
def test_faulty_files_are_refused_with_the_place(text, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        solve_file(written(tmp_path, {"f": text}))


def records(folder, name="best_known.csv"):
    return pd.read_csv(folder / name, index_col="instance")


@pytest.mark.parametrize(
    ("folder", "name"),
    [("pdptw-li-lim", "lr104"), ("pdptw-li-lim", "lrc2_2_3"), ("pdptw-sartori-buriol", "nyc-n100-1")],
)
def test_a_published_record_is_valid_and_has_its_value(folder, name, public):
    files = sorted((public / folder).rglob(f"{name}.*"), key=lambda path: "solutions" in path.parts)
    instance = read_instance(files[0])
    pickups = dict(zip(instance.requests["destination"], instance.requests["id"], strict=True))
    lines = re.findall(r"Route +\d+ *:(.*)", files[-1].read_text())
    routes = {
        vehicle: [
            (pickups[stop], "dropoff") if stop in pickups else (stop, "pickup") for stop in map(int, line.split())
        ]
        for vehicle, line in enumerate(lines, start=1)
    }
    plan = evaluate(instance, routes)
    record = records(public / folder).loc[name]
    assert (plan.summary["vehicles_used"], plan.cost) == pytest.approx((record["vehicles"], record["value"]), abs=0.01)
    assert check(instance, plan).valid


@pytest.mark.slow
def test_the_smallest_of_ropke_and_cordeau(public):
    plan = solve_file(public / "pdptw-ropke-cordeau" / "AA30.txt", method="lns")
    # The value is a cut-off, rounded up.
    assert plan.cost == pytest.approx(31119.2, abs=0.2)


@pytest.mark.parametrize("name", mostly_slow(["pmed1", "pmed5", "pmed7"], ["pmed1"]))
def test_p_median_optima(name, public):
    result = solve_file(public / "orlib-pmed" / f"{name}.txt", gap=0)
    assert (result.status, result.cost) == ("optimal", records(public / "orlib-pmed", "optima.csv")["optimum"][name])
