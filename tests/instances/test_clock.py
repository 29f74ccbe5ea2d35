"""One clock for an instance, however its times are written and whichever way they come in."""

import datetime
import random
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from fleetform import InputError, Instance, Service, check, read_instance, read_result, solve, write_instance
from fleetform.instances import convert
from fleetform.simulate import Traffic, simulate

from cases import line, seeds, stops_of

PRAGUE = ZoneInfo("Europe/Prague")
HOUR = 3600
REQUEST_TIMES = ("time", "earliest_pickup", "latest_pickup", "latest_dropoff")


def table(text):
    header, *rows = (row.split(",") for row in text.split(";"))
    return pd.DataFrame(rows, columns=header)


def trips(*times, columns="time"):
    return table(
        ";".join([f"id,origin,destination,{columns}", *(f"r{n},0,1,{cells}" for n, cells in enumerate(times))])
    )


def van(start="", end=""):
    return table(f"id,node,capacity,start,end;van,0,4,{start},{end}")


def by_frames(folder, requests, vehicles, **options):
    return Instance(line(), requests, vehicles, Service(max_wait=600), **options)


def by_replace(folder, requests, vehicles):
    return by_frames(folder, trips(), van()).replace(requests=requests).replace(vehicles=vehicles)


def by_files(folder, requests, vehicles, **options):
    write_instance(by_frames(folder, trips(), van()), folder / "files", force=True)
    requests.to_csv(folder / "files/requests.csv", index=False)
    vehicles.to_csv(folder / "files/vehicles.csv", index=False)
    return read_instance(folder / "files", **options)


def by_convert(folder, requests, vehicles, **options):
    requests.to_csv(folder / "trips.csv", index=False)
    vehicles.to_csv(folder / "vans.csv", index=False)
    made = convert(folder / "trips.csv", line(), fleet=folder / "vans.csv", max_wait=600, **options).instance
    write_instance(made, folder / "converted", force=True)
    return read_instance(folder / "converted")


WAYS = [by_frames, by_replace, by_files, by_convert]
every_way = pytest.mark.parametrize("way", WAYS)
from_files = pytest.mark.parametrize("way", [by_files, by_convert])


def served(instance):
    plan = solve(instance, method="insertion")
    assert check(instance, plan).violations == ()
    return plan.requests["served"].tolist()


def moments(instance, frame, column):
    """As text, on the instance's own clock."""
    zero = pd.Timestamp(instance.zero)
    return [str(zero + pd.Timedelta(seconds=seconds)) for seconds in frame[column]]


def serial(moment):
    return (moment.replace(tzinfo=None) - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)


# Each writes a moment in UTC. Those of one kind may stand beside each other.
LOCAL = {
    "iso": lambda t: f"{t:%Y-%m-%d %H:%M:%S}",
    "german": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "month name": lambda t: f"{t.day} {t:%b %Y %H:%M:%S}",
    "in words": lambda t: f"{t:%A, %B} {t.day}, {t:%Y at %I:%M:%S %p}",
    "oracle": lambda t: f"{t:%d-%b-%y %H:%M:%S}".upper(),
    "ctime": lambda t: t.ctime(),
    "compact": lambda t: f"{t:%Y%m%d%H%M%S}",
    "timestamp": lambda t: pd.Timestamp(t.replace(tzinfo=None)),
}
ZONED = {
    "utc": lambda t: f"{t:%Y-%m-%dT%H:%M:%SZ}",
    "prague": lambda t: t.astimezone(PRAGUE).isoformat(),
    "new york": lambda t: pd.Timestamp(t).tz_convert("America/New_York"),
    "mail": lambda t: f"{t:%a, %d %b %Y %H:%M:%S} GMT",
}
UNIX = {"seconds": lambda t: int(t.timestamp()), "milliseconds": lambda t: int(t.timestamp()) * 1000}
# Summer time begins in Prague at 01:00 UTC on 29 March, and ends at 01:00 UTC on 25 October.
ZEROS = ["2026-03-02 06:00", "2026-03-28 23:30", "2026-10-25 00:20", "2023-12-31 23:10", "2024-02-28 22:45"]


def random_day(rng):
    """In seconds. Some riders come outside every shift."""
    requests = []
    for n in range(5):
        time = rng.randrange(2 * HOUR)
        earliest = time + rng.randrange(1800)
        ends = rng.sample(range(6), 2)
        limits = [earliest, earliest + rng.randrange(60, 900), earliest + rng.randrange(900, 1800)]
        requests.append([f"r{n}", *ends, time, *limits])
    starts = [rng.randrange(HOUR) for _ in range(2)]
    vehicles = [
        [f"v{n}", rng.randrange(6), 2, start, start + rng.randrange(600, HOUR)] for n, start in enumerate(starts)
    ]
    # A fleet none of whose shifts holds a ride is refused.
    vehicles[0][3:] = [min(vehicles[0][3], requests[0][3]), 3 * HOUR]
    return (
        pd.DataFrame(requests, columns=["id", "origin", "destination", *REQUEST_TIMES]).sort_values("time"),
        pd.DataFrame(vehicles, columns=["id", "node", "capacity", "start", "end"]),
    )


def spelt(frame, zero, spell):
    columns = [name for name in (*REQUEST_TIMES, "start", "end") if name in frame]
    return frame.assign(
        **{name: [spell(zero + datetime.timedelta(seconds=cell)) for cell in frame[name]] for name in columns}
    )


def assert_same_plan(instance, plain, zero):
    """To the second, and with the date-times that the zero gives."""
    plan, expected = (solve(one, gap=0) for one in (instance, plain))
    own = instance.zero or zero
    shift = zero.timestamp() - own.replace(tzinfo=own.tzinfo or datetime.UTC).timestamp()
    assert plan.status == "optimal"
    assert [(*stop[:3], round(stop[3] - shift, 6)) for stop in stops_of(plan)] == stops_of(expected)
    if instance.zero is not None:
        shown = pd.to_datetime(plan.stops["clock"], utc=True).tolist()
        assert shown == [zero + datetime.timedelta(seconds=time) for time in expected.stops["time"]]


@seeds(range(60), quick=1, in_ci=10)
def test_any_spelling_from_any_zero_gives_the_same_plan(seed, tmp_path):
    rng = random.Random(seed)
    requests, vehicles = random_day(rng)
    plain = by_frames(tmp_path, requests, vehicles)
    zero = datetime.datetime.fromisoformat(ZEROS[seed % len(ZEROS)]).replace(tzinfo=datetime.UTC)
    for way in WAYS:
        for kind in (LOCAL | UNIX, ZONED | UNIX):
            tables = [spelt(frame, zero, rng.choice(list(kind.values()))) for frame in (requests, vehicles)]
            assert_same_plan(way(tmp_path, *tables), plain, zero)

    midnight = zero.replace(hour=0, minute=0)

    def clock(moment):
        return f"{(moment - midnight) // datetime.timedelta(hours=1)}:{moment:%M:%S}"

    with_dates = [spelt(frame, zero, clock).assign(date=f"{zero:%d %b %Y}") for frame in (requests, vehicles)]
    for way in (by_files, by_convert):
        assert_same_plan(way(tmp_path, *with_dates), plain, zero)
        days = [spelt(frame, zero, serial) for frame in (requests, vehicles)]
        assert_same_plan(way(tmp_path, *days, time_unit="serial"), plain, zero)
        with pytest.raises(InputError, match="--time-unit serial"):
            way(tmp_path, *days)
        minutes = [spelt(frame, zero, lambda t: (t - zero).total_seconds() / 60) for frame in (requests, vehicles)]
        assert_same_plan(way(tmp_path, *minutes, time_unit="min"), plain, zero)


@every_way
@pytest.mark.parametrize("shift", [("07:00", "15:00"), ("2026-03-02 07:00", "2026-03-02 15:00"), ("7 am", "3:00 PM")])
def test_a_shift_and_dated_trips_share_a_clock(way, shift, tmp_path):
    instance = way(tmp_path, trips("2026-03-02 08:00", "2026-03-02 09:00", "2026-03-02 20:00"), van(*shift))
    assert served(instance) == [True, True, False]
    assert moments(instance, instance.vehicles, "start") == ["2026-03-02 07:00:00"]


@every_way
def test_a_shift_is_on_the_day_of_travel_and_not_of_booking(way, tmp_path):
    booked = trips("2026-03-01 15:00,2026-03-02 09:00", columns="time,earliest_pickup")
    instance = way(tmp_path, booked, van("08:00", "17:00"))
    assert served(instance) == [True]
    assert moments(instance, instance.vehicles, "end") == ["2026-03-02 17:00:00"]


@every_way
def test_windows_and_shifts_over_midnight(way, tmp_path):
    night = trips("2026-03-02 23:50,00:10", "2026-03-03 05:00,05:10", "2026-03-03 07:00,", columns="time,latest_pickup")
    instance = way(tmp_path, night, van("22:00", "06:00"))
    assert served(instance) == [True, True, False]
    assert moments(instance, instance.requests[:1], "latest_pickup") == ["2026-03-03 00:10:00"]


@every_way
@pytest.mark.parametrize(
    ("requests", "vehicles", "message"),
    [
        (trips("2026-03-02 08:00", "2026-03-03 08:00"), van("07:00", "15:00"), "could be on several days"),
        (trips("2026-03-02 02:00", "2026-03-02 23:00"), van("22:00", "06:00"), "could be on several days"),
        (trips("08:00"), van("22:00", "06:00"), "end is before start.*after midnight"),
        (trips("23:50,00:10", columns="time,latest_pickup"), van(), "latest_pickup is before time"),
        (trips("0,600,300", columns="time,earliest_pickup,latest_pickup"), van(), "latest_pickup is before earliest"),
        (trips("0,600,300", columns="time,earliest_dropoff,latest_dropoff"), van(), "latest_dropoff is before earl"),
        (trips("2026-03-02 09:00,08:00", columns="time,latest_pickup"), van(), "latest_pickup is before time"),
        (trips("2026-03-02 08:00 CET"), van(), "is not a number, nor a time"),
        (trips("Monday 08:00"), van(), "is not a number, nor a time"),
        (trips("08:00,soon", columns="time,date"), van(), 'date "soon" is not a date'),
        (trips("0,20:00", columns="time,max_ride"), van(), "could be hours or minutes"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(way, requests, vehicles, message, tmp_path):
    with pytest.raises(InputError, match=message):
        way(tmp_path, requests, vehicles)


@every_way
def test_several_offsets_are_shown_as_they_were_booked(way, tmp_path):
    booked = trips("2026-03-20 15:00+01:00,2026-03-30 09:00+02:00", columns="time,earliest_pickup")
    plan = solve(way(tmp_path, booked, van("07:00", "15:00")), method="insertion")
    assert plan.requests.loc[0, ["clock", "pickup_clock"]].tolist() == [
        "2026-03-20 15:00:00+01:00",
        "2026-03-30 09:00:00+02:00",
    ]
    sydney = way(tmp_path, trips("2026-04-04T09:00+11:00", "2026-04-05T09:00+10:00"), van())
    assert [text[11:16] for text in solve(sydney, method="insertion").requests["clock"]] == ["09:00", "09:00"]
    with pytest.raises(InputError, match=r"no one zone.*--time-zone"):
        way(tmp_path, trips("2026-03-02 09:00-05:00", "2026-03-02 09:00-06:00", "2026-03-02 12:00-05:00"), van())


@from_files
def test_a_named_zone_has_summer_time(way, tmp_path):
    requests = trips("2026-03-29 01:30", "2026-03-29 03:30", "2026-03-29T05:30:00Z")
    instance = way(tmp_path, requests, van("01:00", "07:00"), time_zone="Europe/Prague")
    assert instance.requests["time"].diff()[1:].tolist() == [HOUR, 4 * HOUR]
    assert (instance.vehicles["end"] - instance.vehicles["start"]).tolist() == [5 * HOUR]
    plan = solve(instance, method="insertion")
    assert plan.requests["clock"].tolist()[:2] == ["2026-03-29 01:30:00+01:00", "2026-03-29 03:30:00+02:00"]
    with pytest.raises(InputError, match="is skipped or repeated in Europe/Prague"):
        way(tmp_path, trips("2026-10-25 02:30"), van(), time_zone="Europe/Prague")


@from_files
def test_numbers_that_are_not_seconds(way, tmp_path):
    def times(*cells, **options):
        return way(tmp_path, trips(*cells), van(), **options).requests["time"].tolist()

    for cells in (("1400", "0915"), ("083000",), ("8.30", "9.15")):
        with pytest.raises(InputError, match="--time-unit hhmm or --time-unit s"):
            times(*cells, skip_bad_rows=True)
    assert times("0830", "0915", "1400", time_unit="hhmm") == [30_600, 33_300, 50_400]
    assert times("830", "9.15", "14.0", time_unit="hhmm") == [30_600, 33_300, 50_400]
    assert times("0830", time_unit="s") == [830]
    assert times("7", "1433", time_unit="min") == [420, 85_980]
    assert times("8.30", "9.15", time_unit="s") == [8.3, 9.15]
    assert way(tmp_path, trips("0,0:20:00", columns="time,max_ride"), van()).requests["max_ride"].tolist() == [1200]
    with pytest.raises(InputError, match="--time-unit has no effect"):
        times("08:30", time_unit="min")


def test_a_column_of_dates_tells_days_apart(tmp_path):
    days = trips("08:00,2026-03-02", "08:00,3.3.2026", "08:00,20260304", columns="time,date")
    days.to_csv(tmp_path / "trips.csv", index=False)
    instance = convert(tmp_path / "trips.csv", line()).instance
    assert instance.requests["time"].tolist() == [8 * HOUR, 32 * HOUR, 56 * HOUR]
    assert len(instance.vehicles) == 1


def test_unix_times_have_a_time_of_day_and_a_date(tmp_path):
    requests = trips(1370973600, 1394907300, 1394911000)
    assert len(by_convert(tmp_path, requests, van(), start="18:00", end="19:00").requests) == 2
    later = by_convert(tmp_path, requests, van(), start="2014-01-01")
    assert moments(later, later.requests, "time") == ["2014-03-15 18:15:00+00:00", "2014-03-15 19:16:40+00:00"]
    # In an instance's own tables they keep their numbers, and a large one that is far from them is no limit.
    kept = by_files(tmp_path, requests, van(0, 1e12))
    assert (kept.requests["time"][0], kept.vehicles["end"][0]) == (1370973600, 1e12)
    assert served(by_files(tmp_path, requests[1:], van("18:00", "19:00"))) == [True, False]


def test_seconds_of_shifts_beside_dated_trips(tmp_path):
    requests = trips("2026-03-02 08:00", "2026-03-02 08:30", "2026-03-02 20:00")
    with pytest.raises(InputError, match="could count from midnight or from the first trip"):
        by_convert(tmp_path, requests, van(25_200, 54_000))
    assert served(by_convert(tmp_path, requests, van(25_200, 54_000), start="2026-03-02")) == [True, True, False]
    assert served(by_convert(tmp_path, requests, van(0, 3600))) == [True, True, False]
    assert served(by_convert(tmp_path, requests, van(0, 86_400))) == [True, True, True]


def test_replace_keeps_the_clock_or_moves_it_back_with_a_word(tmp_path, caplog):
    instance = by_convert(tmp_path, trips("2026-03-02 08:00", "2026-03-02 20:00"), van())
    assert (str(instance.zero), instance.override(capacity=2).zero) == ("2026-03-02 08:00:00", instance.zero)
    assert instance.replace(requests=trips("2026-03-03 08:00")).requests["time"].tolist() == [24 * HOUR]
    early = instance.replace(vehicles=van("07:00", "15:00"))
    assert (served(early), early.requests["time"].tolist()) == ([True, False], [HOUR, 13 * HOUR])
    assert "zero moves back from 2026-03-02 08:00:00" in caplog.text
    early.replace(requests=trips("2026-03-05 08:00"))
    assert "No vehicle is on duty" in caplog.text


def test_shifts_without_dates_follow_the_requests_to_another_day(tmp_path):
    monday = by_frames(tmp_path, trips("2026-03-02 08:00"), van("07:00", "15:00"))
    assert served(monday.replace(requests=trips("2026-03-03 08:00", "2026-03-03 16:00"))) == [True, False]


def test_the_zero_is_stored_and_results_show_clock_times(tmp_path):
    zero = datetime.datetime(2026, 3, 2, 6, tzinfo=PRAGUE)
    instance = by_frames(tmp_path, trips(60), van(), zero=zero)
    write_instance(instance, tmp_path / "town")
    assert "format = 3\nzero = 2026-03-02T06:00:00+01:00\n" in (tmp_path / "town/instance.toml").read_text()
    assert read_instance(tmp_path / "town").zero.tzinfo == PRAGUE
    for result in (solve(instance), simulate(instance, dispatch="insertion", batch=0)):
        result.write(tmp_path / "out", force=True)
        again = read_result(tmp_path / "out")
        assert again.stops["clock"].tolist() == ["2026-03-02 06:01:00+01:00", "2026-03-02 06:01:10+01:00"]
        assert "Seconds count from 2026-03-02 06:00:00+01:00" in " ".join(repr(again).split())


def test_background_traffic_is_on_the_instances_clock(tmp_path):
    instance = by_convert(tmp_path, trips("2026-03-02 08:00", "2026-03-02 08:05"), van())

    def pickups(start, end):
        flows = table(f"origin,destination,flow,start,end;0,1,4000,{start},{end}")
        return simulate(instance, dispatch="insertion", traffic=Traffic(background=flows)).stops["time"].tolist()

    assert pickups("08:00", "08:10") == pickups("2026-03-02 07:50", "08:10") == pickups(0, 600) != pickups(900, 960)


def test_seconds_that_look_like_something_else_come_back_unchanged(tmp_path):
    instance = by_frames(tmp_path, trips(45_364 + 1 / 3), van())
    write_instance(instance, tmp_path / "town")
    assert read_instance(tmp_path / "town").requests["time"].tolist() == [45_364 + 1 / 3]


def test_what_the_first_release_stored_means_what_it_meant(tmp_path):
    """It wrote seconds only, and let a window be shut. That request is rejected."""
    write_instance(by_frames(tmp_path, trips(), van()), tmp_path / "old")
    (tmp_path / "old/instance.toml").write_text("format = 1\n\n[service]\ndetour_factor = 1.0\nstop_time = 0.0\n")
    for times in ([45_364 + 1 / 3] * 2, [1_370_973_600] * 2):
        old = trips(f"{times[0]},", f"{times[1]},10", columns="time,latest_pickup")
        old.to_csv(tmp_path / "old/requests.csv", index=False)
        instance = read_instance(tmp_path / "old").override(capacity=2)
        write_instance(instance, tmp_path / "again", force=True)
        for one in (instance, read_instance(tmp_path / "again")):
            assert (one.requests["time"].tolist(), one.zero, served(one)) == (times, None, [True, False])
