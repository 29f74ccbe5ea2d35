"""A user's own travel times, from files: OSRM's table, and square and long tables."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, read_network
from fleetform.instances import convert
from fleetform.network import from_matrix, matrix
from fleetform.network.formats import matrices
from fleetform.writing import write_folder

from samples import written

IDS = ["yard", "farm", "mill"]
# By way of the farm, the mill would be nearer to the yard. Nothing leads from the mill to the farm.
SECONDS = [[0, 330, 1200], [360, 0, 480], [900, math.inf, 0]]
METRES = [[0, 2500, 9000], [2600, 0, 4000], [8000, math.inf, 0]]
SQUARE = ",yard,farm,mill\nyard,0,330,1200\nfarm,360,0,480\nmill,900,,0\n"
MINUTES = ",yard,farm,mill\nyard,0,5.5,20\nfarm,6,0,8\nmill,15,,0\n"
LONG = "from,to,seconds,metres\nyard,farm,330,2500\nyard,mill,1200,9000\nfarm,yard,360,2600\nfarm,mill,480,4000\n"
LONG += "mill,yard,900,8000\nmill,farm,,\n"
LONG_IN_KM = "OriginID,DestinationID,{},{}\nyard,farm,5.5,2.5\nyard,mill,20,9\nfarm,yard,6,2.6\nfarm,mill,8,4\n"
LONG_IN_KM += "mill,yard,15,8\n"
WAYPOINTS = [{"name": name, "location": [5.1 + at / 100, 52.0], "hint": "x"} for at, name in enumerate(IDS)]


def osrm(**changes):
    durations, distances = (
        [[None if cell == math.inf else cell for cell in row] for row in rows] for rows in (SECONDS, METRES)
    )
    answer = {
        "code": "Ok",
        "destinations": WAYPOINTS,
        "sources": WAYPOINTS,
        "durations": durations,
        "distances": distances,
    }
    return json.dumps({key: value for key, value in (answer | changes).items() if value is not None})


def read(tmp_path, text, **options):
    return read_network(written(tmp_path, {"matrix": text}), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SQUARE, {}),
        (SQUARE[1:].replace(",,", ",NA,"), {}),
        (",mill,yard,farm\nyard,1200,0,330\nfarm,480,360,0\nmill,0,900,inf\n", {}),
        (SQUARE.replace("farm,360,0", "farm,360,45"), {}),
        (MINUTES, {"time_unit": "min"}),
        ("Time (min)" + MINUTES, {}),
        ("Driving minutes;;;\n\n" + MINUTES.replace(",", ";").replace(".", ","), {}),
    ],
)
def test_a_square_table_is_driven_as_given(text, options, tmp_path):
    network = read(tmp_path, text, **options)
    assert network.travel_times(IDS, IDS).tolist() == SECONDS
    assert not network.internal.has_lengths


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, {}),
        (LONG + "yard,farm,330,2500\nyard,yard,0,0\n", {}),
        (LONG.replace("from,to,seconds,metres", "source,target,duration,distance"), {}),
        (LONG_IN_KM.format("Total_Minutes", "distance_km"), {}),
        (LONG_IN_KM.format("travel_time", "length"), {"time_unit": "min", "length_unit": "km"}),
        (osrm(), {}),
        ('{"made": "Monday", ' + osrm()[1:], {}),
    ],
)
def test_times_and_lengths_are_driven_as_given(text, options, tmp_path):
    network = read(tmp_path, text, **options)
    assert network.travel_times(IDS, IDS).tolist() == SECONDS
    assert network.travel_lengths(IDS, IDS).tolist() == METRES


def test_osrms_destinations_may_be_in_another_order(tmp_path):
    durations = [[1200, 0, 330], [480, 360, 0], [0, 900, None]]
    text = osrm(destinations=[WAYPOINTS[at] for at in (2, 0, 1)], durations=durations, distances=None)
    assert read(tmp_path, text).travel_times(IDS, IDS).tolist() == SECONDS


@pytest.mark.parametrize("names", [["High Street", "", "Mill Lane"], ["High Street", "Mill Lane", "High Street"], None])
def test_osrms_places_are_numbered_unless_each_has_its_own_name(names, tmp_path, caplog):
    waypoints = names and [waypoint | {"name": name} for waypoint, name in zip(WAYPOINTS, names, strict=True)]
    network = read(tmp_path, osrm(sources=waypoints, destinations=waypoints))
    assert network.travel_times(range(3), range(3)).tolist() == SECONDS
    assert "numbered from 0 to 2" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINUTES, "usual travel time is 8, .* or pass --time-unit"),
        ("km" + MINUTES, "says that it has lengths"),
        (SQUARE.replace("900", "-1"), 'line 4: entry "-1" is negative'),
        (SQUARE.replace("mill,900", "mine,900"), 'line 4: "mine" has a row, but no column'),
        ("from" + SQUARE.replace("yard,0", "Yard,0"), 'line 2: "Yard" has a row, but no column'),
        (SQUARE.replace("mill,900", "farm,900"), "has a row on line 3 already"),
        (SQUARE.replace("mill,900,,0\n", ""), '"mill" has a column, but no row'),
        (SQUARE.replace("360,0,", "360,"), "line 3: it has 2 entries, but there are 3 places"),
        (SQUARE.replace(",farm,", ",yard,"), 'line 1: the label "yard" is blank or stands twice'),
        (",a,b,c\na,0,300,400\nb,,0,500\nc,,,0\n", "in one direction only"),
        ("0,300,400\n300,0,500\n400,500,0\n", "no network. .* labels in its first row"),
        (LONG + "yard,farm,331,2500\n", "line 8: line 2 has other figures"),
        (LONG + "yard,shop,300,2000\n", 'no row leads from "shop"'),
        (LONG.replace("330,2500", "330,"), 'from "yard" to "farm" has a time, but no length'),
        (LONG.replace("metres", "duration"), "could each be the time"),
        (LONG.replace("seconds", "cost"), "no column is known to have the travel times"),
        (LONG_IN_KM.format("minutes", "distance"), "pass --length-unit"),
        ("source,target,time\na,b,300\nb,c,300\nc,a,300\n", "only 3 of the 6 pairs .* If the rows are roads"),
        (osrm(sources=WAYPOINTS[:1], durations=[[0, 330, 1200]]), "1 sources and 3 destinations"),
        (osrm(sources=[*WAYPOINTS[:2], {"location": [4, 50]}]), "other places than its destinations"),
        (osrm(durations=None), 'no "durations"'),
        (osrm(durations=[[0, 1], [1]]), "equally long rows"),
        (osrm().replace("2500", "null"), r"distances\[0\]\[1\] is null"),
        (osrm()[:-9], "line 1: this is not valid JSON"),
        ('{"code": "TooBig", "message": "Too many table coordinates"}', "TooBig: Too many"),
        ('{"rows": []}', "nor a table of OSRM's. Save its travel times"),
    ],
)
def test_what_could_be_misread_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_time_unit_that_was_meant_for_the_trips_is_not_taken_for_a_matrix_of_seconds(tmp_path):
    with pytest.raises(InputError, match="may well not be in min"):
        read(tmp_path, SQUARE, time_unit="min")


@pytest.mark.parametrize(
    "trips",
    [
        "id,time,origin,destination\n1,09:00,yard,mill\n",
        "id,time,origin_lon,origin_lat,destination_lon,destination_lat\n1,09:00,5.1002,52.0003,5.12,51.9996\n",
    ],
)
def test_trips_name_the_places_by_id_or_by_coordinates(trips, tmp_path):
    written(tmp_path, {"trips.csv": trips, "table.json": osrm()})
    instance = convert(tmp_path / "trips.csv", network=tmp_path / "table.json").instance
    assert instance.requests[["origin", "destination"]].to_numpy().tolist() == [["yard", "mill"]]
    assert instance.network.travel_time("yard", "mill") == 1200


@pytest.mark.parametrize("text", ["", '// Monday\n{"vehicles": [], "shipments": []}'])
def test_a_broken_json_file_is_not_taken_for_trips(text, tmp_path):
    with pytest.raises(InputError, match="line 1: this is not valid JSON"):
        convert(written(tmp_path, {"day.json": text}))


def test_a_folder_gives_the_places_coordinates_and_lengths(tmp_path):
    lengths = pd.DataFrame(METRES, IDS, IDS).div(1000).to_csv(index_label="km")
    nodes = "id,x,y\nmill,0,0\nfarm,10,0\nyard,20,0\n"
    network = read_network(written(tmp_path, {"nodes.csv": nodes, "times.csv": SQUARE, "lengths.csv": lengths}))
    assert network.travel_times(IDS, IDS).tolist() == SECONDS
    assert network.travel_lengths(IDS, IDS).tolist() == METRES
    assert network.snap([19], [0])["node"].tolist() == ["yard"]


@pytest.mark.parametrize("ids", [range(20), [*"abcdefghijklmnopq", "007", "=1", "seconds"], ["to", "from", *range(18)]])
def test_a_large_matrix_is_stored_square_and_read_back_the_same(ids, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(matrix, "_MOST_LISTED", 10)
    monkeypatch.setattr(matrices, "_CELLS_AT_ONCE", 70)
    times, lengths = np.random.default_rng(0).uniform(0, 9, (2, 20, 20))
    times[3, 4] = np.inf
    network = from_matrix(times, [str(name) for name in ids] if "to" in ids else ids, lengths)
    tables = matrices.stored_tables(network)
    assert list(tables) == ["nodes.csv", "times.csv", "lengths.csv"]
    write_folder(tmp_path, tables, False)
    again = read_network(tmp_path)
    assert again.nodes.equals(network.nodes)
    assert again.edges.equals(network.edges)
    assert caplog.text == ""
