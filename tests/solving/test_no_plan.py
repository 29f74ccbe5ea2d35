"""An instance without a plan: the result says who is at fault, and blames nobody else."""

import pandas as pd
import pytest

from fleetform import InputError, solve

from cases import on_line

ON_BOARD = {"onboard": "v0", "pickup_time": 0}


def test_the_late_rider_is_named_and_no_other_request_is_blamed():
    requests = [(0, 5, ON_BOARD | {"latest_dropoff": 90}), (0, 5, {"time": 700}), (5, 0, {"latest_pickup": 1})]
    result = solve(on_line(requests, [(0, {"start": 60}), (0,)]))
    assert result.status == "infeasible"
    assert result.requests["reason"].tolist() == ["no plan", "no plan", "no vehicle in time"]
    assert 'dropoff of "a" at 110 s, after its latest time of 90 s, and so 20 s too late' in result.summary["message"]
    assert "method_reason" not in result.summary


@pytest.mark.parametrize(
    ("riders", "shift", "cause"),
    [
        ([], {"end": 20, "end_node": 5}, 'Even with no other stop, vehicle "v0" ends after its shift, by 10 s.'),
        (
            [(2, 0, ON_BOARD | {"latest_dropoff": 20}), (2, 5, ON_BOARD | {"latest_dropoff": 30})],
            {},
            'With the most urgent rider first, vehicle "v0" reaches the dropoff of "b" at 70 s',
        ),
    ],
)
def test_the_message_says_what_a_vehicle_misses(riders, shift, cause):
    assert cause in solve(on_line(riders, [(2, shift)])).summary["message"]


def test_a_plan_in_force_that_breaks_a_limit_says_which():
    plans = pd.DataFrame({"vehicle": "v0", "request": "a", "action": ["pickup", "dropoff"]})
    with pytest.raises(InputError, match=r'pickup of "a" at 30 s, .* 5 s too late'):
        solve(on_line([(3, 4, {"latest_pickup": 25})], [(0,)]).replace(plans=plans))


def test_the_default_method_writes_a_model_if_one_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr("fleetform.solving.methods.choice._few_events", lambda *_: None)
    day = on_line([(0, 1)], [(0,)], serve_all=True)
    assert solve(day, objective="delay").summary["settings"]["method"] == "lns"
    plan = solve(day, objective="delay", write_model=tmp_path / "model.lp")
    assert (plan.summary["settings"]["method"], (tmp_path / "model.lp").exists()) == ("vga", True)
