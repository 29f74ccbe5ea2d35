"""Each rule of a real service, worked by hand: what is planned, what is refused, and what `check` catches."""

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import (
    InputError,
    Instance,
    check,
    embed,
    evaluate,
    read_instance,
    read_result,
    solve,
    solve_model,
    write_instance,
)
from fleetform.formulations import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.simulate import simulate, size_fleet

from cases import line, on_line, stops_of


def with_breaks(instance, *rows):
    return instance.replace(breaks=pd.DataFrame(rows, columns=["vehicle", "earliest", "latest", "duration"]))


def reasons(result):
    return result.requests["reason"].dropna().tolist()


def kinds(instance, result, folder=None, stops=None):
    if stops is not None:
        result = folder / "stops.csv"
        pd.DataFrame(stops, columns=["vehicle", "request", "action", "node", "time"], dtype=object).to_csv(
            result, index=False
        )
    return {violation.kind for violation in check(instance, result).violations}


def test_wheelchairs_ride_one_at_a_time_where_there_is_one_place():
    chair = {"passengers": 0, "load_wheelchair": 1}
    instance = on_line([(0, 3, chair), (0, 3, chair)], [(0, {"capacity_wheelchair": 1})])
    assert solve(instance).cost == 90
    roomy = solve(instance.replace(vehicles=instance.vehicles.assign(capacity_wheelchair=2)))
    assert roomy.cost == 30
    assert kinds(instance, roomy) == {"capacity"}


def test_a_rejection_names_its_rule():
    requests = [
        (0, 1, {"requires": "lift", "together": "x"}),
        (1, 0, {"together": "x"}),
        (0, 1, {"load_dog": 2}),
        (5, 4, {"latest_pickup": 1, "together": "y"}),
        (0, 1, {"together": "y"}),
    ]
    assert reasons(solve(on_line(requests, [(0, {"capacity_dog": 1})]))) == [
        "no vehicle with that tag",
        "the other leg",
        "no vehicle with room for its dog",
        "no vehicle in time",
        "the other leg",
    ]


def test_an_id_pins_a_rider_to_its_vehicle():
    free = on_line([(0, 1)], [(0,), (5,)])
    pinned = free.replace(requests=free.requests.assign(requires="v1"))
    assert solve(pinned).cost == 60
    assert kinds(pinned, solve(free)) == {"missing_tag"}
    with pytest.raises(InputError, match="every tag"):
        evaluate(pinned, solve(free))


def test_a_return_is_kept_or_both_trips_are_left():
    free = on_line(
        [(0, 5, {"latest_pickup": 0}), (0, 1, {"latest_pickup": 0}), (1, 0, {"time": 99})], [(0, {"capacity": 1})]
    )
    linked = free.replace(requests=free.requests.assign(together=["x", None, "x"]))
    assert solve(linked).requests["served"].tolist() == [True, False, True]
    assert kinds(linked, solve(free)) == {"not_together"}
    with pytest.raises(InputError, match="not all the requests that go together"):
        evaluate(linked, solve(free))

    model = pyo.ConcreteModel()
    model.plan = group_assignment(feasible_groups(linked), promised=[])
    model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected)
    assert solve_model(model).objective == 1100


def test_the_money_by_part():
    rates = {"fixed_cost": 50, "cost_per_km": 10, "cost_per_hour": 360}
    instance = on_line(
        [(1, 3, {"passengers": 2, "time": 100, "pickup_service": 8})],
        [(0, rates), (1, rates | {"fixed_cost": 60})],
        stop_time=1,
    )
    plan = solve(instance, objective="cost")
    figures = {"fixed_cost": 50, "distance_cost": 3, "time_cost": 4, "total_cost": 57, "cost_per_rider": 28.5}
    assert {key: plan.summary[key] for key in figures} == figures
    assert (plan.cost, plan.summary["duty_hours"]) == pytest.approx((57, 40 / 3600))
    assert solve(instance).summary["total_cost"] == 65
    assert simulate(instance, objective="cost", batch=0).summary["total_cost"] == 57
    cheaper = instance.replace(vehicles=instance.vehicles.assign(cost_per_hour=1))
    assert kinds(cheaper, plan) == {"wrong_summary"}


def test_the_fewest_vehicles_come_before_the_driving():
    instance = on_line([(0, 1), (5, 4)], [(0,), (5,)])
    plan = solve(instance, objective="vehicles")
    assert (plan.status, plan.summary["vehicles_used"], plan.summary["vehicles_bound"], plan.cost) == (
        "optimal",
        1,
        1,
        60,
    )
    assert "no plan that serves as many uses fewer." in " ".join(str(plan).split())


def test_a_request_with_a_penalty_is_served_only_if_that_pays():
    instance = on_line([(0, 5, {"reject_penalty": 39}), (0, 1), (0, 2, {"reject_penalty": 11})], [(0,)])
    plan = solve(instance)
    assert (plan.requests["served"].tolist(), plan.cost, plan.summary["penalties"]) == ([True, True, True], 50, 0)
    plan = solve(instance.replace(requests=instance.requests.assign(reject_penalty=[29, None, 11])))
    assert (plan.requests["served"].tolist(), plan.cost, plan.summary["penalties"]) == ([False, True, True], 20, 29)


def test_nobody_waits_on_board_for_an_earliest_dropoff():
    instance = on_line([(0, 3, {"time": "07:00", "earliest_dropoff": "08:25", "latest_dropoff": "08:30"})], [(0,)])
    for result in (solve(instance), simulate(instance)):
        assert stops_of(result) == [("v0", "a", "pickup", 30_270), ("v0", "a", "dropoff", 30_300)]
        assert (result.summary["mean_wait"], result.summary["mean_delay"]) == (0, 0)


def test_an_appointment_booked_the_day_before():
    booking = {"time": "2026-03-01 15:00", "arrive_by": "2026-03-02 09:00"}
    instance = on_line([(0, 3, booking)], [(0, {"start": "2026-03-02 07:00"})], max_wait=300, max_delay=600)
    plan = solve(instance)
    assert [str(time) for time in plan.stops["clock"]] == ["2026-03-02 08:29:30", "2026-03-02 08:30:00"]
    assert (plan.cost, plan.summary["mean_wait"]) == (30, 0)
    assert kinds(instance.override(max_early=60), plan) >= {"early_dropoff"}
    sooner = instance.requests.assign(arrive_by=plan.stops["time"][1] - 1)
    assert kinds(instance.replace(requests=sooner), plan) >= {"late_dropoff"}


def test_boarding_and_alighting_take_their_own_times():
    quick = on_line([(0, 1), (1, 2)], [(0,)])
    slow = quick.replace(
        requests=quick.requests.assign(service_time=1, pickup_service=[7, None], dropoff_service=[3, None])
    )
    assert [time for *_, time in stops_of(solve(slow, objective="delay"))] == [7, 17, 21, 31]
    assert kinds(slow, solve(quick)) == {"too_fast"}


BREAK_ON_THE_WAY = with_breaks(on_line([(3, 5)], [(0,)]), ("v0", 15, 15, 100))
RIDE = [("v0", "a", "pickup", 3, 130), ("v0", "a", "dropoff", 5, 150)]


@pytest.mark.parametrize("run", [solve, lambda instance: simulate(instance, batch=0)])
def test_a_break_may_start_between_two_nodes(run, tmp_path):
    result = run(BREAK_ON_THE_WAY)
    assert result.stops[["action", "time"]].to_numpy().tolist() == [["break", 15], ["pickup", 130], ["dropoff", 150]]
    assert result.stops["node"].isna().tolist() == [True, False, False]
    result.write(tmp_path / "out")
    assert check(BREAK_ON_THE_WAY, tmp_path / "out")
    assert read_result(tmp_path / "out").stops["node"].tolist()[1:] == [3, 5]


@pytest.mark.parametrize(
    ("stops", "expected"),
    [
        ([("v0", None, "break", None, 15), *RIDE], set()),
        (RIDE, {"missed_break"}),
        ([("v0", None, "break", None, 14), *RIDE], {"bad_break"}),
        ([("v0", None, "break", 0, 15), *RIDE], {"too_fast"}),
        ([("v0", None, "break", 3, 15), *RIDE], {"bad_break"}),
        ([("v0", None, "break", None, 15), ("v0", "a", "pickup", 3, 129), RIDE[1]], {"too_fast"}),
        ([("v0", None, "break", None, 15), *RIDE, ("v0", None, "break", None, 200)], {"bad_break"}),
    ],
)
def test_check_knows_the_rules_of_a_break(stops, expected, tmp_path):
    assert kinds(BREAK_ON_THE_WAY, None, tmp_path, stops) == expected


def test_no_break_is_taken_with_a_rider_on_board(tmp_path):
    instance = with_breaks(on_line([(0, 5, {"latest_pickup": 0})], [(0,)]), ("v0", 15, 49, 5))
    assert reasons(solve(instance)) == ["no vehicle in time"]
    stops = [("v0", "a", "pickup", 0, 0), ("v0", None, "break", 2, 20), ("v0", "a", "dropoff", 5, 55)]
    assert kinds(instance, None, tmp_path, stops) == {"bad_break"}
    with pytest.raises(InputError, match="no time for its breaks"):
        evaluate(instance, {"v0": [("a", "pickup"), ("a", "dropoff")]})
    # None is due once the route is over.
    assert solve(with_breaks(instance, ("v0", 15, 50, 5))).stops["action"].tolist() == ["pickup", "dropoff"]


def test_a_simulated_vehicle_with_a_limited_duration_sets_out_late():
    instance = on_line(
        [(2, 3, {"earliest_pickup": 500}), (3, 4, {"time": 600})], [(0, {"max_duration": 60, "end_node": 0})]
    )
    run = simulate(instance, dispatch="insertion")
    assert run.tables["legs"][["start", "end"]].to_numpy().tolist() == [[480, 500], [500, 510], [510, 540]]
    assert reasons(run) == ["no vehicle in time"]
    assert kinds(instance.replace(vehicles=instance.vehicles.assign(max_duration=59)), run) == {"long_route"}


def test_a_dispatcher_may_not_split_a_party():
    instance = on_line([(0, 1, {"together": 1}), (1, 0, {"together": 1})], [(0,)])
    with pytest.raises(InputError, match="not all that go together"):
        simulate(instance, dispatch=lambda batch: {"v0": [("a", "pickup"), ("a", "dropoff")]})


@pytest.mark.parametrize(
    ("run", "rule"),
    [
        (lambda instance: solve(instance, method="events"), "breaks"),
        (lambda instance: embed(instance, method="events"), "breaks"),
        (lambda instance: solve(instance, method="greedy"), "together"),
        (lambda instance: solve(instance, method="multipath"), "breaks"),
        (lambda instance: simulate(instance, traffic=True), "breaks"),
        (lambda instance: simulate(instance, dispatch="insertion", estimate="straight-line"), "together"),
        (lambda instance: size_fleet(instance, method="path-cover"), "breaks"),
        (lambda instance: solve(instance, objective="cost"), "fixed_cost"),
        (lambda instance: embed(instance, objective="vehicles"), "one cost"),
        (lambda instance: feasible_groups(instance, objective="vehicles"), "one cost"),
    ],
)
def test_what_cannot_keep_a_rule_names_it(run, rule):
    instance = with_breaks(on_line([(0, 1, {"together": 1}), (1, 0, {"together": 1})], [(0,)]), ("v0", 5, 9, 1))
    with pytest.raises(InputError, match=rule):
        run(instance)


def test_the_cheapest_mix_of_types():
    now = {"latest_pickup": 0}
    requests = [(0, 3, now)] * 7 + [(0, 3, now | {"requires": "lift"})]
    types = [(0, {"capacity": 2, "fixed_cost": 30}), (0, {"capacity": 6, "fixed_cost": 70, "tags": "lift"})]
    instance = with_breaks(on_line(requests, types), ("v0", 40, 50, 5))
    fleet = size_fleet(instance)
    assert (fleet.status, fleet.cost) == ("optimal", 100)
    assert fleet.summary["mix"] == [{"type": "v0", "vehicles": 1}, {"type": "v1", "vehicles": 1}]
    sized = instance.replace(vehicles=fleet.tables["vehicles"], breaks=fleet.tables["breaks"])
    assert solve(sized).summary["served"] == 8


def test_a_path_cover_takes_appointments_and_service_times():
    requests = [
        (0, 1, {"arrive_by": 100, "dropoff_service": 6, "load_dog": 1}),
        (1, 2, {"time": 105, "requires": "lift"}),
    ]
    instance = on_line(requests, [(0,)], max_early=0)
    fleet = size_fleet(instance)
    assert fleet.tables["chains"]["pickup"].tolist() == [90, 105]
    assert fleet.tables["vehicles"][["capacity_dog", "tags"]].to_numpy().tolist() == [[1, "lift"]] * 2


def test_vehicles_may_be_placed_by_coordinates(tmp_path):
    requests = on_line([(0, 1)], []).requests
    vehicles = pd.DataFrame(
        {"id": [1, 2], "capacity": 4, "x": [210, 0], "y": 5, "end_x": [None, 480], "end_y": [None, 0]}
    )
    write_instance(Instance(line(), requests, vehicles), tmp_path / "town")
    placed = read_instance(tmp_path / "town").vehicles
    assert (placed["node"].tolist(), placed["end_node"].dropna().tolist()) == ([2, 0], [5])
    with pytest.raises(InputError, match="row 0: it is 300 m from the network, and --max-snap is 100"):
        Instance(line(), requests, vehicles.assign(y=[299.5, 0]))


def test_parties_that_differ_only_in_their_spelling_are_pointed_out(caplog):
    on_line([(0, 1, {"together": "Ana"}), (1, 0, {"together": "ana."})], [(0,)])
    assert '"Ana", "ana." are different values of together' in caplog.text
