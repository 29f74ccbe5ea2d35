"""The figures hold the result's numbers, on the axes that they are given."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fleetform import InputError, Network, Result, report, solve
from fleetform.instances import generate_city
from fleetform.report.scene import Scene
from fleetform.simulate import simulate, sweep
from fleetform.solving import locate_stations

from cases import line, on_line, random_instance, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def city():
    return generate_city(nodes=225, requests=90, vehicles=12, duration=900)


@pytest.fixture(scope="module")
def run(city):
    return simulate(city, dispatch="insertion", warm_up=200)


@pytest.fixture
def street():
    """v0 fetches a at 10 s and b at 20 s, drops b at 30 s and a at 40 s. v1 stands still."""
    return on_line([(1, 4), (2, 3, {"passengers": 2})], [(0,), (5, {"start": 15, "end": 16})])


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "name", ["plot_states", "plot_histogram", "plot_batch_times", "plot_density", "plot_routes", "plot_tradeoff"]
)
def test_a_figure_draws_on_the_axes_given_with_units(name, run, ax):
    assert getattr(report, name)(run, ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel().endswith(")")
    assert ax.get_ylabel()


def test_histograms_leave_out_the_warm_up_as_the_summary_does(run):
    for of in ("wait", "delay", "occupancy"):
        ax = report.plot_histogram(run, of, ax=Figure().add_subplot())
        assert ax.lines[0].get_xdata()[0] == pytest.approx(run.summary[f"mean_{of}"])
        assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(
            100 if of == "occupancy" else run.summary["served"]
        )
    assert run.summary["served"] < run.requests["served"].sum()


def test_rejections(run, ax):
    report.plot_rejections(run, ax=ax)
    shown = {tick.get_text(): bar.get_width() for tick, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}
    assert shown == run.summary["rejections"] != {}


def test_the_states_add_up_to_the_fleet(run, ax):
    top = report.plot_states(run, ax=ax).collections[-1].get_paths()[0].vertices
    assert set(pd.Series(top[:, 1]).groupby(top[:, 0]).max()) == {12}


def test_a_batch_without_a_proof_is_not_drawn_as_proved(ax):
    batches = {"time": [0, 30, 60], "status": ["optimal", "feasible", "feasible"], "gap": [0.0001, 0.01, np.nan]}
    report.plot_batch_gaps(Result({"settings": {"gap": 0.0002}}, {"batches": pd.DataFrame(batches)}), ax=ax)
    assert entries(ax) == ["Proved optimal", "Not proved", "No bound", "Allowed: 0.02%"]
    assert [list(drawn.get_xdata()) for drawn in ax.lines[:3]] == [[0], [0.5], [1]]


@pytest.mark.parametrize("make", [solve, lambda street: simulate(street, dispatch="insertion", batch=0)])
def test_the_scene_by_hand(make, street, ax):
    result = make(street)
    scene = Scene(result)
    assert [scene.vehicles_at(time)[0][0, 0] for time in (0, 5, 25, 99)] == pytest.approx([0, 50, 250, 400])
    assert scene.loads.at(np.zeros(5, dtype=int), np.array([5, 15, 25, 35, 45])).tolist() == [0, 1, 3, 1, 0]
    assert entries(report.plot_fleet(result, 15, ax=ax)) == ["Standing, empty", "1 on board", "Waiting"]
    assert entries(report.plot_fleet(result, 25, ax=Figure().add_subplot())) == ["3 on board"]


@seeds(range(12), quick=3)
def test_the_paths_drawn_are_as_long_as_those_driven(seed):
    instance = random_instance(seed, requests=8, horizon=120)
    nodes = instance.network.nodes
    instance = instance.replace(network=Network(nodes.assign(x=range(len(nodes)), y=0), instance.network.edges))
    results = [solve(instance, method="insertion")]
    if results[0].summary["status"] == "infeasible":
        assert not len(Scene(results[0]).stops)
        return
    results += [simulate(instance, dispatch="insertion", batch=7, traffic=traffic) for traffic in (False, True)]
    for result in results:
        scene = Scene(result)
        assert scene.roads.links["length"][scene.paths.link].sum() == pytest.approx(1000 * result.summary["vehicle_km"])


def test_routes_of_chosen_vehicles(street, ax):
    report.plot_routes(solve(street), ["v0"], ax=ax)
    route = [lines for lines in ax.collections if isinstance(lines, LineCollection)][-1]
    assert [ends[:, 0].tolist() for ends in route.get_segments()] == [[0, 100], [100, 200], [200, 300], [300, 400]]
    assert entries(ax) == ["Vehicle v0", "Pickup", "Drop-off"]


def test_coverage_marks_what_is_out_of_reach(ax):
    report.plot_coverage(locate_stations(line(), radius=10, count=1, candidates=[1]), ax=ax)
    reached, missed, stations = (dots.get_offsets()[:, 0].tolist() for dots in ax.collections[1:])
    assert (reached, missed, stations) == ([0, 100, 200], [300, 400, 500], [100])


def test_results_that_differ_in_a_setting_make_a_curve(city, ax):
    runs = [simulate(city.override(capacity=seats), dispatch="insertion") for seats in (4, 1, 2)]
    curve = report.plot_sensitivity(runs, "capacity", "service_rate", ax=ax).lines[0]
    assert list(curve.get_xdata()) == [1, 2, 4]
    assert list(curve.get_ydata()) == pytest.approx([100 * runs[at].summary["service_rate"] for at in (1, 2, 0)])
    assert all("% served" in name for name in entries(report.plot_tradeoff(runs, ax=Figure().add_subplot())))


@pytest.mark.slow
def test_a_large_grid_is_held_at_its_middle_beside_its_baseline(tmp_path, ax):
    (tmp_path / "grid.toml").write_text(
        'format = 1\n[generate]\nkind = "grid"\nsize = 3\nrequests = 6\n[settings]\ndispatch = "insertion"\n'
        "[scenarios]\nalone = { capacity = 1 }\n"
        "pooled = { capacity = [2, 3], max_wait = [60, 90, 120], max_delay = [60, 90, 120, 150] }\n"
    )
    done = sweep(tmp_path / "grid.toml", workers=0)
    report.plot_sensitivity(done, "capacity", ax=ax)
    assert ax.get_title("left").endswith("at delay limit 120 s")
    assert entries(ax) == ["alone", *(f"pooled, wait limit {wait} s" for wait in (60, 90, 120))]
    rows = done.tables["means"].query("max_wait == 60 and max_delay == 120")
    assert list(ax.lines[1].get_ydata()) == rows["vehicle_km"].tolist()


def test_refusals(run, street, ax):
    plan = solve(street)
    for draw, message in [
        (lambda: report.plot_states(plan, ax=ax), "has no states.csv"),
        (lambda: report.plot_histogram(run, "wiat", ax=ax), 'Did you mean "wait"'),
        (lambda: report.plot_routes(plan, ["v9"], ax=ax), '"v9" is not a vehicle'),
        (lambda: report.plot_sensitivity([run, run], "batch", ax=ax), '"batch" does not vary'),
        (lambda: report.plot_tradeoff([], ax=ax), "no result to show"),
    ]:
        with pytest.raises(InputError, match=message):
            draw()


def test_a_front_tells_proved_points_from_the_others(ax):
    columns = ["first", "second", "served", "proved", "first_bound", "second_bound"]
    rows = [(10, 9, 5, True, 10, 9), (14, 6, 5, False, 12, np.nan), (20, 1, 4, True, 20, 1)]
    front = pd.DataFrame(rows, columns=columns)
    assert report.plot_front(front, ("Driving (s)", "Delay (s)"), ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel(), entries(ax)) == ("Driving (s)", "Delay (s)", ["Proved", "Not proved"])
    assert [line.get_xydata().tolist() for line in ax.lines[1:]] == [[[10, 9], [20, 1]], [[14, 6]]]
    assert ax.collections[0].get_segments()[0].tolist() == [[14, 6], [12, 6]]
    assert [text.get_text() for text in ax.texts] == ["5", "5", "4"]

    alone = report.plot_front(front[:1], ax=Figure().add_subplot())
    assert (entries(alone), list(alone.texts)) == (["Proved"], [])
    assert report.plot_front(front[:0], ax=Figure().add_subplot()).texts[0].get_text() == "The front has no point."
    with pytest.raises(InputError, match="takes the table of pareto_front"):
        report.plot_front(front.drop(columns="proved"), ax=ax)
    with pytest.raises(InputError, match="labels must be two names"):
        report.plot_front(front, "km", ax=ax)
