"""A scheduler's bookings, vans and breaks through `convert`."""

import pytest

from fleetform import InputError, check, solve
from fleetform.instances import convert
from fleetform.report import write_report

from cases import line

BOOKINGS = """Booking ID,Client,origin,destination,Pickup Time,Appointment Time,Passengers,Wheelchair,\
load_dog,requires,reject_penalty,Boarding Minutes
A,Ana,0,3,,{day}09:00,0,yes,,lift,,2
R,Ana,3,0,{day}11:00,,0,yes,,lift,,2
B,Ben,1,2,{day}10:00,,,,1,,40,
"""
VANS = """id,x,y,end_x,end_y,seats,wheelchair_spaces,capacity_dog,tags,fixed_cost,start,break_start,break_end
Van 1,0,0,500,0,4,1,1,lift,80,07:00,10:30,10:45
Van 2,100,0,,,4,,,,60,07:00,,
"""


@pytest.fixture
def converted(tmp_path):
    def run(day="", vans=VANS, **options):
        (tmp_path / "bookings.csv").write_text(BOOKINGS.format(day=day))
        (tmp_path / "vans.csv").write_text(vans or "")
        fleet = tmp_path / "vans.csv" if vans else None
        return convert(tmp_path / "bookings.csv", line(), fleet=fleet, columns={"together": "Client"}, **options)

    return run


@pytest.mark.usefixtures("charts_only_when_slow")
@pytest.mark.parametrize("day", ["", "2026-03-02 "])
def test_every_rule_is_carried_over(converted, day, tmp_path):
    done = converted(day)
    instance = done.instance
    assert not any(done.unused.values())
    assert not any("not used" in line for line in done.assumed)
    columns = [
        "id",
        "time",
        "arrive_by",
        "max_ride",
        "passengers",
        "load_wheelchair",
        "load_dog",
        "service_time",
        "reject_penalty",
    ]
    assert instance.requests[columns].fillna(-1).to_numpy().tolist() == [
        ["A", 0, 32_400, 630, 0, 1, 0, 120, -1],
        ["B", 36_000, -1, -1, 0, 0, 1, -1, 40],
        ["R", 39_600, -1, -1, 0, 1, 0, 120, -1],
    ]
    assert instance.requests["together"].tolist() == ["Ana", "Ben", "Ana"]
    assert instance.vehicles.iloc[0][["node", "end_node", "capacity_wheelchair", "tags"]].tolist() == [0, 5, 1, "lift"]
    assert instance.breaks.to_numpy().tolist() == [["Van 1", 37_800, 37_800, 900]]
    plan = solve(instance, objective="cost")
    assert (plan.cost, plan.summary["served"], check(instance, plan).valid) == (80, 3, True)
    write_report(plan, tmp_path / "plan.html")
    assert "Break until" in (tmp_path / "plan.html").read_text()


def test_a_table_of_breaks(converted, tmp_path):
    (tmp_path / "breaks.csv").write_text("vehicle,earliest,latest,duration\nVan 2,11:00,12:00,0:30:00\n")
    with pytest.raises(InputError, match="breaks of its own"):
        converted(breaks=tmp_path / "breaks.csv")
    instance = converted(vans=VANS.replace("10:30,10:45", ","), breaks=tmp_path / "breaks.csv").instance
    assert instance.breaks.to_numpy().tolist() == [["Van 2", 39_600, 43_200, 1800]]


@pytest.mark.parametrize(("cells", "cause"), [("10:30,", "both its start and its end"), ("10:30,10:30", "not after")])
def test_a_faulty_break_names_its_line(converted, cells, cause):
    with pytest.raises(InputError, match=f"vans.csv, line 2: .*{cause}"):
        converted(vans=VANS.replace("10:30,10:45", cells))


def test_a_made_up_fleet_can_carry_everyone(converted):
    assert solve(converted(vans=None).instance).summary["served"] == 3


def test_a_party_that_loses_a_trip_is_named(converted):
    done = converted(end="10:30")
    assert done.instance.requests["id"].tolist() == ["A", "B"]
    assert any("go together" in line and "Ana" in line for line in done.assumed)


@pytest.mark.slow
def test_a_day_of_paratransit(shared_cases, public):
    day = shared_cases / "paratransit-day"
    network = public / "delft" / "Delft.graphml"
    instance = convert(
        day / "bookings.csv", network, fleet=day / "vans_ll.csv", columns={"together": "Client"}
    ).instance
    plan = solve(instance, method="lns")
    assert check(instance, plan).violations == ()
    bookings = instance.requests.set_index("id").join(plan.requests.set_index("request")["served"])
    assert (bookings.groupby("together")["served"].nunique() == 1).all()
    assert bookings["served"].sum() >= 140
    stops = plan.stops.join(bookings["load_wheelchair"], on="request")
    change = stops["load_wheelchair"].fillna(0) * stops["action"].map({"pickup": 1, "dropoff": -1, "break": 0})
    assert change.groupby(stops["vehicle"]).cumsum().max() <= 2
    assert sorted(stops["time"][stops["action"] == "break"]) == sorted(instance.breaks["earliest"])
