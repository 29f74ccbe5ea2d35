"""The kernels that look only into the vehicles that have changed, against twins that look at all."""

import numpy as np

from fleetform.instances import generate_grid
from fleetform.routing.actions import request_of
from fleetform.routing.timetable import timetable
from fleetform.simulate import simulate
from fleetform.simulate.fleet.fleet import SimulatedFleet

from cases import seeds


@seeds(range(12), quick=1, in_ci=4)
def test_the_fleet_s_figures_equal_those_worked_out_afresh(seed, monkeypatch):
    instance = generate_grid(size=7, requests=60, vehicles=8, duration=400, seed=seed).override(stop_time=seed % 3 * 4)
    follow, batches = SimulatedFleet.follow, []

    def checked(fleet, assignment):
        routes, before = assignment.routes, fleet.routes.waiting()
        costs, times, _ = timetable(fleet.current, routes)
        adopted = follow(fleet, assignment)
        assert adopted.cost == costs.sum()
        assert sorted(adopted.accepted) == np.setdiff1d(routes.waiting(), before).tolist()
        assert adopted.largest_group == routes.pickups().sum(axis=1).max()
        assert np.array_equal(fleet._planned.times[routes.filled()], times[routes.filled()])
        is_new = routes.pickups() & np.isin(request_of(routes.actions), adopted.accepted)
        assert np.array_equal(fleet.promises.pickup[request_of(routes.actions[is_new])], times[is_new])
        batches.append(adopted)
        return adopted

    monkeypatch.setattr(SimulatedFleet, "follow", checked)
    dispatch, objective = ["insertion", "vga"][seed % 2], ["time", "delay"][seed // 2 % 2]
    simulate(instance.override(max_wait=90), dispatch=dispatch, objective=objective, batch=3)
    assert len(batches) > 30
