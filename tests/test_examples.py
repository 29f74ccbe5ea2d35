import runpy
from pathlib import Path

import pandas as pd
import pytest

from fleetform import check, solve

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def names(request, tmp_path, monkeypatch):
    """Runs the example that the test is named after, and gives its variables."""
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"), run_name="__main__")


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= globals().keys()


@pytest.mark.usefixtures("in_this_process")
def test_stations_and_stock(names):
    """The last stocks, as a fleet of single vehicles, cost `solve` as much as they cost the model."""
    network, stocks = names["network"], names["stocks"]
    assert {result.status for result in names["results"].values()} == {"optimal"}
    assert len(stocks[0]) > len(stocks[1000])
    assert network.travel_times(stocks[1000], names["origins"]).min(axis=0).max() <= 360
    nodes = [site for site, vehicles in stocks[1000].items() for _ in range(vehicles)]
    fleet = pd.DataFrame({"id": range(len(nodes)), "node": nodes, "capacity": 4})
    plans = [solve(morning.replace(vehicles=fleet), reject_penalty=1500, gap=0) for morning in names["mornings"]]
    serving = sum(plan.summary["drive_seconds"] + 1500 * plan.summary["rejected"] for plan in plans) / 2
    driving_out = network.travel_times([names["depot"]], nodes).sum()
    assert names["results"][1000].objective == pytest.approx(1000 * len(stocks[1000]) + driving_out + serving)
    assert Path("stations_and_stock.png").stat().st_size


@pytest.mark.slow
def test_driving_against_delay(names):
    front = names["front"]
    assert (len(front), front["proved"].all()) == (10, True)
    assert front["first"][0] == pytest.approx(solve(names["city"], objective="distance", gap=0).summary["vehicle_km"])
    assert Path("driving_against_delay.png").stat().st_size


def test_depots_for_scenarios(names):
    assert names["result"].status == "optimal"
    assert 1 < len(names["opened"]) < len(names["sites"])
    for name, plan in names["plans"].items():
        fleet = plan.tables["fleet"]
        assert check(names["days"][name].replace(vehicles=fleet), plan).valid
        assert set(fleet.set_index("id")["node"][plan.stops["vehicle"]]) <= set(names["opened"])
    assert Path("depots.png").stat().st_size


@pytest.mark.slow
def test_fair_dispatcher(names):
    run = names["runs"]["fair"]
    assert check(names["city"], run).valid
    assert run.summary["batches_optimal"] == run.summary["batches"]
    assert names["waits"]["fair"].max() < names["waits"]["vga"].max()
    assert Path("fairness.png").stat().st_size


def test_loading_and_range(names):
    free, one_door = (list(curve.values()) for curve in names["hours"].values())
    assert free[0] >= solve(names["city"], gap=0).cost / 3600
    assert all(without < with_rule for without, with_rule in zip(free, one_door, strict=True))
    assert (names["outcome"].status, names["plan"].summary["served"]) == ("optimal", 40)
    for _, stops in names["plan"].stops.groupby("vehicle"):
        on_board = []
        for request, action in zip(stops["request"], stops["action"], strict=True):
            if action == "pickup":
                on_board.append(request)
            else:
                assert on_board.pop() == request
    assert Path("loading_and_range.png").stat().st_size


@pytest.mark.slow
def test_compare_solvers(names):
    table = names["table"]
    assert {"highs", "scip"} <= set(table["solver"])
    assert (set(table["status"]), table["cost"].nunique(), table["valid"].all()) == ({"optimal"}, 1, True)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.slow
def test_custom_dispatcher(names):
    run = names["runs"]["first in, first out"]
    assert check(names["city"], run).valid
    assert run.summary["shared_share"] > 0
    for _, stops in run.stops.groupby("vehicle"):
        assert (
            stops.query("action == 'pickup'")["request"].tolist()
            == stops.query("action != 'pickup'")["request"].tolist()
        )
    assert "first in, first out" in Path("dispatchers.html").read_text(encoding="utf-8")
