"""Durations, breaks, coordinates and dates that mean the same in every table, or are refused."""

import pytest

from fleetform import InputError, read_instance, write_instance
from fleetform.instances import convert
from fleetform.reading.moments import MomentReader

from cases import line

HOUR = 3600
TRIPS = "id,origin,destination,time\na,0,1,11:30\nb,1,0,12:10\n"
NIGHT_TRIPS = "id,origin,destination,date,time\na,0,1,2026-03-02,22:30\nb,1,0,2026-03-03,03:00\n"
VANS = "Van,node,Seats,Shift Start,Shift End\nv,0,4,07:00,18:00\n"
BREAKS = "vehicle,earliest,latest,duration\n"


@pytest.fixture
def converted(tmp_path):
    def run(trips=TRIPS, **given):
        files = {name: given.pop(name) for name in ("fleet", "breaks") if name in given} | {"source": trips}
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        given.setdefault("network", line())
        return convert(**{name: tmp_path / f"{name}.csv" for name in files}, max_wait=900, **given).instance

    return run


def with_column(table, title, cell):
    header, *rows = table.splitlines()
    return "\n".join([f"{header},{title}", *(f"{row},{cell}" for row in rows), ""])


@pytest.mark.parametrize(
    ("files", "named"),
    [
        ({"fleet": VANS, "breaks": BREAKS + "v,12:00,12:00,30\n"}, 'duration "30"'),
        ({"fleet": "Van,node,Seats,Max Duration\nv,0,4,8\n"}, 'Max Duration "8"'),
        ({"fleet": with_column(VANS, "Max Duration", 480)}, 'Max Duration "480"'),
        ({"trips": with_column(TRIPS, "Max Ride", 45) + "c,0,1,13:00,9999\n"}, 'Max Ride "45"'),
        ({"trips": with_column(TRIPS, "Service Time", 5)}, 'Service Time "5"'),
    ],
)
def test_a_short_bare_duration_beside_clock_times_needs_its_unit(converted, files, named):
    with pytest.raises(InputError, match=f"{named} could be seconds, minutes or hours.*--time-unit"):
        converted(**files, skip_bad_rows=True)
    converted(**files, time_unit="s")


@pytest.mark.parametrize(
    ("cell", "options"),
    [("1800", {}), ("30 min", {}), ("30 Minutes", {}), ("0.5h", {}), ("0:30:00", {}), ("30", {"time_unit": "min"})],
)
def test_half_an_hour_in_any_spelling(converted, cell, options):
    instance = converted(fleet=VANS, breaks=f"{BREAKS}v,12:00,12:00,{cell}\n", **options)
    assert instance.breaks["duration"].tolist() == [1800]


def test_short_durations_among_seconds_are_seconds_and_a_written_folder_opens(converted, tmp_path):
    assert converted("time,origin,destination,service_time\n60,0,1,5\n").requests["service_time"].tolist() == [5]
    write_instance(converted(with_column(TRIPS, "Boarding Seconds", 5), fleet=VANS), tmp_path / "day")
    (tmp_path / "day/breaks.csv").write_text(BREAKS + "v,12:00,12:30,900\n")
    assert read_instance(tmp_path / "day").requests["service_time"].tolist() == [5, 5]
    (tmp_path / "day/breaks.csv").write_text(BREAKS + "v,12:00,12:30,15\n")
    with pytest.raises(InputError, match='duration "15" could be'):
        read_instance(tmp_path / "day")


@pytest.mark.parametrize(("times", "unit"), [(("8.15", "9.45"), "hhmm"), (("45364.375", "45364.5"), "serial")])
def test_trips_within_seconds_that_may_be_hours_or_days(converted, times, unit):
    with pytest.raises(InputError, match=f"--time-unit {unit} or"):
        converted("time,origin,destination\n" + "".join(f"{time},0,1\n" for time in times))


NIGHT_VAN = "Van,node,Seats,Date,Shift Start,Shift End\nv,0,4,2026-03-02,22:00,06:00\n"


@pytest.mark.parametrize(
    "files",
    [
        {"fleet": with_column(NIGHT_VAN, "Break Start,Break End", "02:00,02:30")},
        {"fleet": "Van,node,Seats,start,end,Break Start,Break End\nv,0,4,22:00,06:00,02:00,02:30\n"},
        {"fleet": NIGHT_VAN, "breaks": BREAKS + "v,02:00,02:00,1800\n"},
        {"fleet": NIGHT_VAN, "breaks": with_column(BREAKS + "v,02:00,02:00,1800", "date", "2026-03-02")},
        {"fleet": NIGHT_VAN, "breaks": with_column(BREAKS + "v,02:00,02:00,1800", "date", "2026-03-03")},
        {"fleet": NIGHT_VAN, "breaks": BREAKS + "v,02:00,02:00,1800\n", "time_zone": "America/Chicago"},
        {"fleet": NIGHT_VAN, "breaks": BREAKS + "v,02:00,02:00,1800\n", "trips": NIGHT_TRIPS + "c,0,1,2026-03-05,9:00"},
        {
            "fleet": "id,node,capacity,start,end\nv,0,4,22:00,30:00",
            "breaks": BREAKS + "v,2:00,2:00,1800",
            "trips": TRIPS.replace("11:", "23:"),
        },
    ],
)
def test_a_break_is_in_its_vehicles_night_shift(converted, files):
    instance = converted(**{"trips": NIGHT_TRIPS} | files)
    (pause,) = instance.breaks.itertuples()
    assert (pause.earliest - instance.vehicles["start"][0], pause.duration) == (4 * HOUR, 1800)


def test_a_vehicle_is_skipped_with_its_faulty_break(converted):
    vans = VANS + "w,0,4,07:00,18:00\n"
    breaks = BREAKS + "v,05:00,05:00,1800\nv,15:00,15:00,1800\nw,12:00,12:00,1800\n"
    own = (
        "Van,node,Seats,start,end,Break Start,Break End\nv,0,4,07:00,18:00,noon,12:30\nw,0,4,07:00,18:00,12:00,12:30\n"
    )
    for files in ({"fleet": vans, "breaks": breaks}, {"fleet": own}):
        instance = converted(**files, skip_bad_rows=True)
        assert instance.vehicles["id"].tolist() == instance.breaks["vehicle"].tolist() == ["w"]


def test_a_fault_is_told_once_by_the_users_own_title(converted):
    days = NIGHT_TRIPS.replace("22:30", "09:30").replace("03:00", "09:05")
    with pytest.raises(InputError, match='Shift Start "07:00" has no date') as error:
        converted(days, fleet=VANS)
    assert str(error.value).count("line 2") == 1
    with pytest.raises(InputError, match='Seats "four" is not a number'):
        converted(fleet=VANS.replace(",4,", ",four,"))


@pytest.mark.parametrize("row", ["50.074;14.421;50.073;14.381;1", "50.074;14,421;50.0730;14.381;1,0"])
def test_degrees_have_no_thousands(converted, row):
    header = "time;origin_lat;origin_lon;destination_lat;destination_lon;passengers"
    nodes = converted(f"{header}\n09:00;{row}\n", network="straight-line").network.nodes
    assert sorted(nodes[["lat", "lon"]].to_numpy().tolist()) == [[50.073, 14.381], [50.074, 14.421]]


@pytest.mark.parametrize(
    "text", ["March 2026 08:00", "2 March 08:00", "260302 08:00", "2026-03-02 0800", "2026-13-02", "31/02/2026", "12"]
)
def test_no_part_of_a_date_is_made_up(text):
    assert MomentReader(list).read(text, str) is None


def test_day_and_month_are_never_swapped_to_fit():
    reader = MomentReader(lambda: ["02/13/2026", "13/02/2026"])
    assert reader.read("02/13/2026", str).day == reader.read("13.2.2026", str).day == 20_497
    assert reader.read("13/02/2026", str) is None


def test_a_title_that_is_likely_a_rule_is_refused_until_it_is_called_ones_own(converted, tmp_path, caplog):
    write_instance(converted(), tmp_path / "day")
    for title in ("latest_pikup", "Wheelchair", "Max Ride (min)"):
        (tmp_path / "day/requests.csv").write_text(with_column(TRIPS, title, 1))
        with pytest.raises(InputError, match="Did you mean"):
            read_instance(tmp_path / "day")
        (tmp_path / "day/requests.csv").write_text(with_column(TRIPS, f"own {title}", 1))
        caplog.clear()
        assert (f"own {title}" in read_instance(tmp_path / "day").requests, caplog.text) == (True, "")
