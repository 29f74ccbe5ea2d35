"""What `convert` chooses where a scheduler's files are silent, and what it asks where they can be read two ways."""

import pytest

from fleetform import InputError, check, solve
from fleetform.instances import convert

from cases import line


@pytest.fixture
def converted(tmp_path):
    """On a line whose nodes are five minutes apart."""

    def run(trips, vans="Van,node,Seats\nVan 1,0,4\n", breaks=None, **options):
        files = {"trips": trips, "fleet": vans, "breaks": breaks}
        paths = {name: tmp_path / f"{name}.csv" for name, text in files.items() if text}
        for name, path in paths.items():
            path.write_text(files[name])
        return convert(paths.pop("trips"), line(seconds=300), **paths, **options).instance

    return run


def served(instance):
    plan = solve(instance)
    assert check(instance, plan).valid
    return plan.summary["served"]


TWO_TRIPS = "id,origin,destination,Pickup Time\nA,0,1,08:00\nB,0,1,14:00\n"


@pytest.mark.parametrize("limit", [{}, {"max_wait": 900}, {"max_wait": float("inf")}, {"max_ride": 2700}])
def test_one_limit_does_not_lift_the_others(converted, limit):
    rider = solve(converted(TWO_TRIPS, **limit)).requests.set_index("request").loc["A"]
    assert rider["ride"] == 300
    assert rider["wait"] <= limit.get("max_wait", 300)


@pytest.mark.parametrize(
    ("limit", "wait", "delay"),
    [({}, 300, 600), ({"max_wait": 900}, 900, 1200), ({"max_delay": 100}, None, 100), ({"max_ride": 900}, 300, None)],
)
def test_the_default_delay_leaves_room_for_the_wait(converted, limit, wait, delay):
    service = converted(TWO_TRIPS, **limit).service
    assert (service.max_wait, service.max_delay) == (wait, delay)


def test_no_default_cuts_into_a_window_of_the_table(converted):
    trips = "id,origin,destination,earliest_pickup,latest_pickup\nA,0,1,08:00,09:00\n"
    instance = converted(trips, "Van,node,Seats,Shift Start\nVan 1,0,4,08:50\n")
    assert (served(instance), instance.requests["max_ride"].tolist()) == (1, [900])


def test_no_default_wait_cuts_into_a_window_for_the_arrival(converted):
    instance = converted(
        "id,origin,destination,time,earliest_dropoff,latest_dropoff\nA,0,1,0:00,9:00,9:30\nB,1,0,11:00,,\n"
    )
    assert served(instance) == 2
    assert instance.requests[["latest_pickup", "max_ride"]].fillna(0).to_numpy().tolist() == [[0, 900], [39_900, 900]]


def test_a_title_may_end_in_its_unit(converted):
    fleet = converted(TWO_TRIPS, "node,Seats,Start Hours,End Hours,Max Duration (h)\n0,4,7,19,8\n").vehicles
    assert fleet[["start", "end", "max_duration"]].to_numpy().tolist() == [[25_200, 68_400, 28_800]]


@pytest.mark.parametrize(
    ("title", "cells", "seats"),
    [
        ("Note", ("", "", ""), [0, 0, 1]),
        ("Passengers", (1, 2, 1), [0, 1, 1]),
        ("Passengers", ("", 2, ""), [0, 1, 1]),
        ("Passengers", (0, 2, 1), [0, 2, 1]),
    ],
)
def test_a_rider_in_a_wheelchair_takes_no_seat(converted, title, cells, seats):
    rows = (f"0,1,08:00,{marked},{cell}" for marked, cell in zip(("yes", "yes", "no"), cells, strict=True))
    instance = converted("\n".join([f"origin,destination,time,Wheelchair,{title}", *rows]))
    assert instance.requests["passengers"].tolist() == seats


@pytest.mark.parametrize(
    ("title", "time"),
    [("Pickup Time", "2026-03-02 09:00"), ("Appointment", "2026-03-02 00:15"), ("Appointment", "2026-03-02 00:02")],
)
@pytest.mark.parametrize("window", [{}, {"start": "2026-03-02 00:00"}])
def test_a_van_without_a_shift_is_in_time_for_the_first_booking(converted, title, time, window):
    instance = converted(f"id,origin,destination,{title}\nA,5,4,{time}\nB,5,,{time}\n", skip_bad_rows=True, **window)
    plan = solve(instance)
    assert (plan.summary["served"], check(instance, plan).valid) == (1, True)
    column = "time" if title == "Pickup Time" else "arrive_by"
    assert instance.requests[column].tolist() == instance.unusable["time"].tolist()
    clock = instance.zero.timestamp() + instance.requests[column][0]
    assert clock == instance.zero.fromisoformat(time).timestamp()


def test_a_van_with_a_shift_keeps_it(converted):
    vans = "Van,node,Seats,Shift Start\nlate,5,4,09:10\nfree,0,0,\n".replace("free,0,0", "free,0,1")
    instance = converted("id,origin,destination,Pickup Time,Passengers\nA,5,4,2026-03-02 09:00,2\n", vans)
    assert (instance.vehicles["start"] - instance.requests["time"][0]).tolist() == [600, -1500]
    assert served(instance) == 0


@pytest.mark.parametrize("pickup", ["Pick Up Time", "PickupTime", "Promised Pickup"])
def test_the_moment_of_booking_never_passes_for_the_pickup(converted, pickup):
    trips = f"origin,destination,Request Time,{pickup}\n0,1,2026-02-27 14:00,2026-03-02 09:30\n"
    with pytest.raises(InputError, match=f'two columns could be time: "Request Time", "{pickup}".*earliest_pickup'):
        converted(trips)
    plan = solve(converted(trips, columns={"time": "Request Time", "earliest_pickup": pickup}))
    assert plan.requests["pickup_clock"].tolist() == ["2026-03-02 09:30:00"]


def test_beside_an_appointment_a_time_must_say_what_it_is(converted):
    trips = "origin,destination,Time,Appointment\n0,1,08:00,09:00\n"
    with pytest.raises(InputError, match=r'--column earliest_pickup="Time".*--column time="Time"'):
        converted(trips)
    assert converted(trips, columns={"earliest_pickup": "Time"}).requests["earliest_pickup"].tolist() == [28_800]
    assert "earliest_pickup" not in converted(trips, columns={"time": "Time"}).requests

    trips = trips.replace("Time", "Actual Pickup")
    with pytest.raises(InputError, match="--column earliest_pickup= without a title"):
        converted(trips)
    assert converted(trips, columns={"earliest_pickup": ""}).requests["Actual Pickup"].tolist() == ["08:00"]


@pytest.mark.parametrize(
    ("breaks", "latest"),
    [
        ("Van,Break Start,Break End\nVan 1,12:00,12:30\n", 43_200),
        ("Vehicle,Start,Minutes\nVan 1,12:00,30\n", 43_200),
        ("Van,Earliest,Latest,Duration\nVan 1,12:00,13:00,0:30:00\n", 46_800),
    ],
)
def test_a_table_of_breaks_takes_the_titles_of_the_fleet(converted, breaks, latest):
    assert converted(TWO_TRIPS, breaks=breaks).breaks.to_numpy().tolist() == [["Van 1", 43_200, latest, 1800]]


def test_a_break_with_an_end_and_a_duration_is_refused(converted):
    with pytest.raises(InputError, match="line 1: breaks need"):
        converted(TWO_TRIPS, breaks="Van,Start,End,Duration\nVan 1,12:00,13:00,0:30:00\n")


@pytest.mark.parametrize("shift", ["7,19", "0,10", "900,1200"])
def test_shifts_that_hold_no_ride_are_refused(converted, shift):
    trips = "origin,destination,time\n0,1,7\n0,1,480\n0,1,600\n"
    with pytest.raises(InputError, match="no vehicle is on duty for the whole of any ride"):
        converted(trips, f"node,seats,start,end\n0,4,{shift.replace('7,', '13,')}\n", time_unit="min")
    assert served(converted(trips, f"node,seats,start,end\n0,4,{shift}\n0,4,470,490\n", time_unit="min")) >= 1


def test_seouls_shifts_in_hours_are_refused(public):
    folder = public / "seoul-paratransit"
    options = {"fleet": folder / "vehicle_data.csv", "capacity": 4, "time_unit": "min", "skip_bad_rows": True}
    columns = {"time": "ride_time", "start": "work_start", "end": "work_end"}
    with pytest.raises(InputError, match="no vehicle is on duty"):
        convert(folder / "passenger_data.csv", "straight-line", columns=columns, end=3600, **options)


@pytest.mark.parametrize(
    ("columns", "rows", "message"),
    [
        ("time", ["9:30", "1110"], 'line 3: beside clock times, time "1110" could be'),
        ("time", ["1:10", "2:30 PM"], 'line 2: time "1:10" has no AM or PM'),
        ("time,Datum", ["9:30,15.3.2026", "9:30,16.3.2026"], '--column date="Datum"'),
        ("time,Date,Pickup Date", ["9:30,2026-03-10,2026-03-15"], 'two columns could be date: "Date", "Pickup Date"'),
        ("time,together", ["9:30,yes"], 'together "yes" does not say with which trip'),
        ("time,Note", ['9:30,"', '9:40,"', "9:50,"], "line 2: .*takes in the next row"),
    ],
)
def test_a_table_that_can_be_read_two_ways_is_refused(converted, columns, rows, message):
    with pytest.raises(InputError, match=message):
        converted(f"origin,destination,{columns}\n" + "".join(f"0,1,{row}\n" for row in rows))


def test_an_hour_among_a_fleets_clock_times_is_refused(converted):
    with pytest.raises(InputError, match='Shift Start "13" could be'):
        converted(TWO_TRIPS, "node,Seats,Shift Start,Shift End\n0,4,13,17:00\n")


def test_what_only_looks_like_a_day_a_label_or_a_row_is_none(converted):
    rows = ['9:30,1950-01-02,-,"Ring twice,\nthen wait"', "9:40,1960-03-04,-,", "9:50,1970-05-06,no"]
    instance = converted("From,To,time,Date of Birth,together,Note\n" + "".join(f"0,1,{row}\n" for row in rows))
    assert (len(instance.requests), instance.zero, "together" in instance.requests) == (3, None, False)


def test_a_fleets_break_may_have_a_duration(converted):
    instance = converted(TWO_TRIPS, "Van,node,Seats,Break Start,Break Minutes\nA,0,4,12:00,30\nB,0,4,,\n")
    assert instance.breaks.to_numpy().tolist() == [["A", 43_200, 43_200, 1800]]


@pytest.mark.parametrize("time", ["1772438400", "2026-03-02T08:00Z"])
@pytest.mark.parametrize("date", ["", "2026-03-02"])
def test_a_shifts_clock_beside_trips_in_utc_needs_its_zone(converted, time, date):
    files = f"origin,destination,time\n0,1,{time}\n", f"node,Seats,Date,Shift Start\n0,4,{date},07:00\n"
    with pytest.raises(InputError, match=r"could be in UTC or local.*--time-zone"):
        converted(*files)
    for zone, hours in (("UTC", 1), ("Europe/Prague", 2)):
        instance = converted(*files, time_zone=zone)
        assert instance.requests["time"][0] - instance.vehicles["start"][0] == 3600 * hours
