"""Instances and results: from frames, to and from folders, and what is refused."""

import json

import pandas as pd
import pytest

from fleetform import InputError, Instance, Network, Result, check, read_instance, read_result, solve, write_instance
from fleetform.instances import generate_city, generate_grid
from fleetform.simulate import simulate

from cases import on_line, random_instance, seeds

FILES = {
    "instance.toml": "format = 1\n\n[service]\nmax_wait = 60\n",
    "nodes.csv": "id\n007\nNA\n7\n",
    "edges.csv": "source,target,length,time\n007,NA,10,1.5\nNA,7,10,2\n",
    "requests.csv": "id,time,origin,destination,passengers,earliest_pickup,onboard\n1e3,0,007,7,,,\nnull,1,NA,7,2,,\n",
    "vehicles.csv": "id,node,capacity,start,end\n01,007,3,,\n",
}


def folder_with(path, name=None, old="", new=""):
    for file, text in FILES.items():
        assert file != name or old in text
        (path / file).write_text(text.replace(old, new, 1) if file == name else text)
    return path


def test_ids_come_back_unchanged(tmp_path):
    instance = read_instance(folder_with(tmp_path))
    solve(instance).write(tmp_path / "out")
    lines = (tmp_path / "out" / "stops.csv").read_text().splitlines()
    assert lines[:3] == ["vehicle,request,action,node,time", "01,1e3,pickup,007,0", "01,null,pickup,NA,1.5"]
    assert check(instance, tmp_path / "out")
    assert read_result(tmp_path / "out").requests["request"].tolist() == ["1e3", "null"]


def test_integer_ids_with_gaps_stay_integers(tmp_path):
    grid = generate_grid(requests=30, vehicles=2, duration=10).override(max_wait=60)
    solve(grid).write(tmp_path)
    vehicles = pd.read_csv(tmp_path / "requests.csv", dtype=str, keep_default_na=False)["vehicle"]
    assert set(vehicles) == {"", "0", "1"}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("requests.csv", "null,1,NA", "null,1,9912", 'line 3: origin "9912" is not a node of the network'),
        ("requests.csv", "null,", "1e3,", 'line 3: id "1e3" is already used on line 2'),
        ("requests.csv", "null,1", "null,-1", 'line 3: time "-1" is negative'),
        ("requests.csv", "null,1", "null,soon", 'line 3: time "soon" is not a number'),
        ("requests.csv", "null,1", "null,nan", 'line 3: time "nan" is not a finite number'),
        ("requests.csv", "null,1", "null,", "line 3: time is empty"),
        ("requests.csv", "7,2,,", "7,1.5,,", 'line 3: passengers "1.5" is not a whole number'),
        ("requests.csv", "7,2,,", "7,0,,", 'line 3: passengers "0" is below 1'),
        ("requests.csv", "7,2,,", "7,2,0,", "line 3: earliest_pickup is before time"),
        ("requests.csv", "7,2,,", "7,2,,bus", 'line 3: onboard "bus" is not a vehicle'),
        ("requests.csv", "7,2,,", "7,4,,01", 'line 3: vehicle "01" has more people on board than seats'),
        ("requests.csv", "origin", "from", 'line 1: no column "origin"'),
        ("vehicles.csv", "3,,", "3,9,8", "line 2: end is before start"),
        ("vehicles.csv", "3,,", "1e30,,", 'line 2: capacity "1e30" is above'),
        ("edges.csv", "1.5", "inf", 'line 2: time "inf" is not a finite number'),
        ("edges.csv", "NA,7", "NA,8", 'line 3: target "8" is not a node'),
        ("nodes.csv", FILES["nodes.csv"], "", "line 1: the file is empty"),
        ("instance.toml", "max_wait", "max_wiat", 'line 4: unknown key "max_wiat". Did you mean "max_wait"'),
        ("instance.toml", "[service]\n", "", 'line 3: unknown key "max_wait". Move it under'),
        ("instance.toml", "60", '"60"', "line 4: max_wait must be a number"),
        ("instance.toml", "60", "-1", "line 4: max_wait must be a number of at least 0"),
        ("instance.toml", "= 60", "60", "line 4: not valid TOML"),
        ("instance.toml", "= 1", "= 4", "line 1: format 4 is unknown"),
        ("instance.toml", "\n\n", '\nnetwork = "gone"\n', 'line 2: the network "gone" is not there'),
    ],
)
def test_bad_input_exits_with_2_and_names_file_line_and_cause(tmp_path, cli, name, old, new, message):
    code, out, err = cli("solve", folder_with(tmp_path, name, old, new), "--json")
    assert (code, out) == (2, "")
    assert f"{name}, {message}" in err


@pytest.mark.parametrize("name", FILES)
def test_a_missing_file_is_named(tmp_path, name):
    (folder_with(tmp_path) / name).unlink()
    with pytest.raises(InputError, match=f"{name}: there is no such file"):
        read_instance(tmp_path)


def test_frames_are_named_by_row():
    with pytest.raises(InputError, match='requests, row 1: destination "99" is not a node'):
        on_line([(0, 1), (0, 99)], [(0,)])


@seeds(range(25), quick=3, in_ci=6)
def test_an_instance_survives_its_folder(tmp_path, seed):
    instance = random_instance(seed)
    instance = instance.replace(stations=pd.DataFrame({"id": ["s"], "node": ["n1"]}))
    write_instance(instance, tmp_path)
    again = read_instance(tmp_path)
    assert again.service == instance.service
    for part in ("requests", "vehicles", "stations"):
        pd.testing.assert_frame_equal(getattr(again, part), getattr(instance, part))
    pd.testing.assert_frame_equal(again.network.edges, instance.network.edges)


def test_a_result_survives_its_folder(tmp_path):
    result = simulate(generate_grid(requests=40, vehicles=3))
    result.write(tmp_path)
    again = read_result(tmp_path)
    assert again.summary == result.summary == json.loads(result.to_json())
    assert again.tables.keys() == result.tables.keys()
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_dtype=False)


def test_notes_added_to_a_results_table_are_kept(tmp_path):
    result = solve(on_line([(0, 1), (1, 2)], [(0,)]))
    result.write(tmp_path)
    result.requests.assign(note=["rang twice", None]).to_csv(tmp_path / "requests.csv", index=False)
    assert read_result(tmp_path).requests["note"][0] == "rang twice"
    result.requests.assign(wait=[0, "long"]).to_csv(tmp_path / "requests.csv", index=False)
    with pytest.raises(InputError, match='line 3: wait "long"'):
        read_result(tmp_path)


def test_nothing_is_replaced_without_force_and_an_instance_never(tmp_path):
    instance = read_instance(folder_with(tmp_path))
    with pytest.raises(InputError, match="holds an instance"):
        solve(instance).write(tmp_path, force=True)
    simulate(instance).write(tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        solve(instance).write(tmp_path / "out")
    solve(instance).write(tmp_path / "out", force=True)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "fleet.csv",
        "notes.txt",
        "requests.csv",
        "stops.csv",
        "duties.csv",
        "progress.csv",
        "summary.json",
    }


def test_an_instance_cannot_be_changed_through_its_frames():
    instance = on_line([(0, 1)], [(0,)])
    frame = instance.requests
    frame.loc[0, "time"] = 99
    assert instance.requests["time"].tolist() == [0]


def test_a_notebook_shows_a_result_as_tables_with_ids_as_text():
    html = Result({"format": 1, "cost": 1200.0, "stations": ["<b>"]})._repr_html_()
    assert ("1,200</td>" in html, "Stations: &lt;b&gt;" in html) == (True, True)


def test_a_result_prints_its_figures():
    figures = {"cost": 1200.0, "gap": 0.01, "bound": None, "rejections": {"no route": 2}, "stations": list(range(14))}
    assert repr(Result({"format": 1, **figures})).splitlines() == [
        "RESULT",
        "Cost      1,200",
        "Gap (%)  1.0000",
        "",
        "Rejections: no route: 2",
        "",
        "Stations: 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 2 more",
    ]


def test_the_fleet_can_be_cut_or_repeated():
    instance = on_line([], [(0,), (1,)])
    assert instance.override(vehicles=1).vehicles["id"].tolist() == ["v0"]
    assert instance.override(vehicles=5, capacity=9).vehicles[["id", "node", "capacity"]].iloc[-1].tolist() == [
        "v0+2",
        0,
        9,
    ]


def test_tuples_as_ids():
    network = Network(
        pd.DataFrame({"id": [(0, 0), (0, 1)]}),
        pd.DataFrame([((0, 0), (0, 1), 1, 1)], columns=["source", "target", "length", "time"]),
    )
    requests = pd.DataFrame([(("r", 1), 0, (0, 0), (0, 1))], columns=["id", "time", "origin", "destination"])
    instance = Instance(network, requests, pd.DataFrame([(1, (0, 0), 1)], columns=["id", "node", "capacity"]))
    assert solve(instance).stops["node"].tolist() == [(0, 0), (0, 1)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("nodes", [16, 400])
def test_a_generated_city_is_connected_and_repeatable(seed, nodes):
    city = generate_city(nodes=nodes, seed=seed)
    assert city.network.to_igraph().is_connected("strong")
    assert len(city.network.nodes) > 0.8 * nodes
    assert (city.requests["origin"] != city.requests["destination"]).all()
    pd.testing.assert_frame_equal(city.requests, generate_city(nodes=nodes, seed=seed).requests)
    assert not city.requests.equals(generate_city(nodes=nodes, seed=seed + 1).requests)


def test_a_grid_has_manhattan_distances():
    assert generate_grid(size=4, link_time=7).network.travel_time(0, 15) == 42
