"""What the times of a booking mean: a pickup beside an appointment, and a return that is known with its trip."""

import pytest

from fleetform import InputError, check, evaluate, solve
from fleetform.instances import convert
from fleetform.report.manifest.calls import Calls
from fleetform.simulate import simulate
from fleetform.simulate.checkpoint import Checkpoint

from cases import line, on_line, stops_of

# The shift is over before the return.
STRANDED = on_line(
    [(0, 3, {"time": 60, "together": 1}), (3, 0, {"time": 900, "together": 1})], [(0, {"end": 500})], max_wait=30
)


def converted(tmp_path, title, **options):
    (tmp_path / "bookings.csv").write_text(f"origin,destination,{title},Appointment Time\n0,3,08:30,10:00\n")
    (tmp_path / "vans.csv").write_text("id,node,seats\nvan,0,4\n")
    return convert(
        tmp_path / "bookings.csv", line(), fleet=tmp_path / "vans.csv", max_wait=900, max_ride=2700, **options
    )


@pytest.mark.parametrize(
    ("title", "columns"), [("Pickup Time", {}), ("Departure", {"time": "Departure"}), ("Ab", {"earliest_pickup": "Ab"})]
)
def test_a_pickup_that_is_booked_beside_an_appointment_is_kept(title, columns, tmp_path):
    day = converted(tmp_path, title, columns=columns).instance
    assert day.requests[["time", "earliest_pickup", "arrive_by"]].to_numpy().tolist() == [[0, 30_600, 36_000]]
    plan = solve(day)
    assert plan.stops["time"].tolist() == [30_600, 30_630]
    assert Calls(plan).as_table()["booked"].dropna().tolist() == ["08:30", "by 10:00"]
    assert check(day, plan)


def test_the_moment_of_a_booking_stays_that(tmp_path):
    done = converted(tmp_path, "Request Time", columns={"time": "Request Time"})
    assert solve(done.instance).stops["time"].tolist() == [34_170, 34_200]


@pytest.mark.parametrize(("start", "appointment", "served"), [(130, 5000, 1), (131, 5000, 0), (130, 159, 0)])
def test_the_wait_counts_from_a_booked_pickup_and_the_appointment_holds_too(start, appointment, served):
    booking = {"earliest_pickup": 100, "arrive_by": appointment}
    day = on_line([(0, 3, booking)], [(0, {"start": start})], max_wait=30)
    assert solve(day).summary["served"] == served


def test_check_counts_the_wait_from_a_booked_pickup():
    day = on_line([(0, 3, {"earliest_pickup": 100, "arrive_by": 5000})], [(0, {"start": 131})], max_wait=30)
    late = solve(day.override(max_wait=31))
    assert [violation.kind for violation in check(day.override(max_wait=30), late).violations] == ["late_pickup"]


def test_the_objective_delay_is_the_delay_that_is_reported():
    early = {"latest_pickup": 0, "earliest_dropoff": 100}
    day = on_line([(1, 0, early), (2, 3, {"latest_pickup": 10})], [(1, {"capacity": 1})])
    plan = solve(day, objective="delay")
    assert stops_of(plan) == [("v0", "a", "pickup", 0), ("v0", "a", "dropoff", 100)]
    assert (plan.status, plan.cost, plan.summary["mean_delay"], check(day, plan).valid) == ("optimal", 0, 0, True)
    assert evaluate(day, plan, objective="delay").cost == 0


@pytest.mark.parametrize("dispatch", ["vga", "insertion"])
def test_a_simulation_leaves_nobody_without_a_return(dispatch):
    run = simulate(STRANDED, dispatch=dispatch)
    assert run.requests["reason"].tolist() == ["the other leg", "no vehicle in time"]
    alone = simulate(STRANDED.replace(requests=STRANDED.requests.drop(columns="together")), dispatch=dispatch)
    assert [violation.kind for violation in check(STRANDED, alone).violations] == ["not_together"]


def test_a_return_is_accepted_with_its_trip_even_beyond_until():
    day = STRANDED.replace(vehicles=STRANDED.vehicles.drop(columns="end"))
    run = simulate(day, until=100)
    assert run.requests[["accepted", "pickup"]].to_numpy().tolist() == [[60, 60], [60, 900]]
    assert check(day, run)


def test_a_return_that_is_booked_later_is_answered_then():
    day = STRANDED.replace(requests=STRANDED.requests.assign(time=[60, 300], earliest_pickup=[None, 900]))
    run = simulate(day)
    assert (run.requests["served"].tolist(), check(day, run).valid) == ([True, False], True)


def test_a_checkpoint_that_has_split_a_party_is_not_resumed(tmp_path, monkeypatch):
    day = on_line([(0, 3, {"together": 1}), (3, 0, {"time": 900, "together": 1}), (0, 1, {"time": 600})], [(0,)])
    options = {"dispatch": "insertion", "checkpoint": tmp_path / "checkpoint.npz"}
    with monkeypatch.context() as patch:
        patch.setattr(type(day.internal), "known_at", lambda arrays: arrays.requests["time"])
        turns = iter([False, True, False])
        patch.setattr(Checkpoint, "due", lambda _: next(turns))
        simulate(day, **options)
    with pytest.raises(InputError, match="without those that go together with it"):
        simulate(day, resume=True, **options)
