"""Each row of a trip table ends as served, as rejected or as unusable, and the sample does not depend on which."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, check, read_instance, solve
from fleetform.instances import convert

from cases import line, seeds
from samples import written

HEADER = "Booking ID,Client,Pickup X,Pickup Y,Dropoff X,Dropoff Y,Pickup Time,Latest Pickup Time,together"
VANS = "Van,x,y,Seats\nVan 1,0,0,2\n"
# How each kind of row differs from a sound one, and why it is then unusable.
FLAWS = {
    "no coordinates": {4: ""},
    "over 100 m from the network": {3: "5000"},
    "same origin and destination": {2: "200", 4: "200"},
    "bad row": {6: "soon"},
    "bad row ": {7: "07:00"},
}


def flawed_table(rng, rows=14):
    """The text, and by each row's client its line, its booking's id, its hour and any reason."""
    lines, expected = [HEADER], {}
    for number in range(rows):
        origin, destination = rng.choice(6, 2, replace=False) * 100
        hour = rng.integers(8, 11)
        # Some bookings have two legs, of which some go together.
        booking = f"B{number // 2 if number < 6 else number}"
        client = f"Rider {number:02}"
        cells = [booking, client, origin, 0, destination, 0, f"{hour}:00", "", booking if number < 4 else ""]
        reason = rng.choice(list(FLAWS)) if number < rows - 2 and rng.random() < 0.4 else None
        for column, cell in FLAWS.get(reason, {}).items():
            cells[column] = cell
        lines.append(",".join(map(str, cells)))
        expected[client] = (len(lines), booking, hour, reason and reason.strip())
    return "\n".join(lines) + "\n", expected


def text_of(page):
    return html.unescape(re.sub(r"<[^>]+>", " ", page))


@seeds(range(60), quick=2, in_ci=6)
def test_each_row_ends_on_the_sheets(seed, tmp_path, cli):
    text, expected = flawed_table(np.random.default_rng(seed))
    folder = written(tmp_path, {"trips.csv": text, "vans.csv": VANS})
    network = line()
    network.nodes.to_csv(folder / "nodes.csv", index=False)
    network.edges.to_csv(folder / "edges.csv", index=False)
    day, plan, sheets = (folder / name for name in ("day", "plan", "sheets.html"))
    options = ["--fleet", folder / "vans.csv", "--network", folder, "--max-wait", 15, "--skip-bad-rows"]
    assert cli("convert", folder / "trips.csv", *options, "--out", day)[0] == 0
    code, said, warned = cli("solve", day, "--threads", 1, "--out", plan)
    assert (code, warned) == (0, "")
    assert cli("check", day, plan)[0] == 0
    assert cli("manifest", plan, "--out", sheets)[0] == 0

    unusable = read_instance(day).unusable
    found = {row.Client: (row.line, row.reason) for row in unusable.itertuples()}
    assert found == {client: (at, reason) for client, (at, _, _, reason) in expected.items() if reason}
    assert ("every request is served" in said.lower()) <= (not found)
    outcomes = pd.read_csv(plan / "requests.csv").set_index("Client")
    assert sorted(outcomes.index) == sorted(expected)
    assert outcomes["request"].is_unique
    driven, _, not_served = text_of(sheets.read_text()).rpartition("Not served")
    if outcomes["served"].all():
        driven, not_served = driven + not_served, ""
    for client, outcome in outcomes.iterrows():
        _, booking, _, reason = expected[client]
        assert outcome["request"].partition("#")[0] == booking
        assert not (reason and outcome["served"])
        here, elsewhere = (driven, not_served) if outcome["served"] else (not_served, driven)
        assert client in here
        assert f" {outcome['request']} " in here
        assert client not in elsewhere
        if not outcome["served"]:
            assert outcome["reason"] in not_served


@seeds(range(40), quick=3, in_ci=6)
@pytest.mark.parametrize("choice", [{"sample": 0.6}, {"requests": 7}, {"sample": 0.8, "start": "09:00"}])
def test_a_seed_samples_the_same_rows_whatever_is_unusable(seed, choice, tmp_path):
    text, expected = flawed_table(np.random.default_rng(seed), rows=30)
    stops = "x,y\n0,0\n100,0\n200,0\n300,0\n400,0\n"
    folder = written(tmp_path, {"trips.csv": text, "stops.csv": stops})

    def clients(network=None, **options):
        instance = convert(folder / "trips.csv", network or line(), seed=seed, skip_bad_rows=True, **choice, **options)
        return sorted([*instance.instance.requests["Client"], *instance.instance.unusable.get("Client", ())])

    try:
        at_stops = clients(stops=folder / "stops.csv", max_walk=10)
    except InputError as error:
        assert "no trip is left" in str(error)  # noqa: PT017
        at_stops = None
    sampled = clients("straight-line")
    assert at_stops in (None, sampled)
    assert len(sampled) == choice.get("requests", len(sampled)) < len(expected)
    # A row without a time that can be read may be within the period.
    assert all(expected[one][2] >= 9 or expected[one][3] == "bad row" or "start" not in choice for one in sampled)


def test_the_other_leg_of_an_unusable_trip_is_rejected(tmp_path):
    rows = ["1,Ana,0,0,300,0,09:30,,A", "2,Ana,300,0,,,12:30,,A", "3,Ben,,,300,0,10:30,,", "4,Eva,0,0,100,0,11:00,,"]
    done = convert(written(tmp_path, {"trips.csv": "\n".join([HEADER, *rows])}), line())
    assert 'Dropped 2: no coordinates (50.0%): "2" (line 3), "3" (line 4)' in str(done)
    assert done.instance.unusable["time"].tolist() == [45_000, 37_800]
    plan = solve(done.instance)
    reasons = plan.requests.set_index("request")["reason"].dropna()
    assert reasons.rename(str).to_dict() == {"1": "the other leg", "2": "no coordinates", "3": "no coordinates"}
    assert (plan.summary["requests"], plan.summary["served"], check(done.instance, plan).valid) == (4, 1, True)


def test_what_the_period_leaves_out_is_not_unusable(tmp_path):
    rows = ["1,Ana,0,0,300,0,09:30,,", "2,Ben,300,0,,,12:30,,", "3,Eva,0,0,10"]
    done = convert(written(tmp_path, {"trips.csv": "\n".join([HEADER, *rows])}), line(), end="12:00")
    assert done.dropped == {"outside the time window": 1, "the last row is cut off": 1}
    assert done.instance.unusable[["line", "Client"]].to_numpy().tolist() == [[4, "Eva"]]


def test_the_legs_of_a_booking_get_ids_of_their_own(tmp_path):
    rows = ["501,Ana,0,0,300,0,09:00", "501,Ana,300,0,0,0,12:00", "501#1,Ben,0,0,100,0,10:00"]
    path = written(tmp_path, {"trips.csv": "\n".join([HEADER.rsplit(",", 2)[0], *rows])})
    requests = convert(path, line()).instance.requests
    assert requests[["id", "Booking ID"]].to_numpy().tolist() == [
        ["501#2", "501"],
        ["501#1", "501#1"],
        ["501#3", "501"],
    ]
    assert "together" not in requests
    linked = convert(path, line(), columns={"together": "Booking ID"}).instance.requests
    assert linked[["id", "together"]].to_numpy().tolist() == requests[["id", "Booking ID"]].to_numpy().tolist()
    assert convert(path, line(), columns={"id": ""}).instance.requests["id"].tolist() == [1, 3, 2]


def test_a_row_that_stands_twice_is_no_second_trip(tmp_path):
    path = written(tmp_path, {"trips.csv": f"{HEADER}\n" + "7,Ana,0,0,300,0,09:00,,A\n" * 2})
    with pytest.raises(InputError, match="line 3: it repeats an earlier row in every cell"):
        convert(path, line())
    instance = convert(path, line(), skip_bad_rows=True).instance
    assert (len(instance.requests), instance.unusable["reason"].tolist()) == (1, ["a copy of an earlier row"])
    assert solve(instance).summary["served"] == 1


def test_a_fleet_without_a_header_keeps_its_first_row(tmp_path):
    vans = "1,0,0,4\n2,100,0,3\n3,200,0,2\n"
    folder = written(tmp_path, {"trips.csv": f"{HEADER}\n7,Ana,0,0,300,0,09:00,,\n", "vans.csv": vans})
    columns = {"vehicle_id": 1, "x": 2, "y": 3, "capacity": 4}
    fleet = convert(folder / "trips.csv", line(), fleet=folder / "vans.csv", columns=columns).instance.vehicles
    assert fleet[["id", "node", "capacity"]].to_numpy().tolist() == [[1, 0, 4], [2, 1, 3], [3, 2, 2]]
