"""What a service costs by its vehicles' own rates, whatever the objective was. docs/metrics.md defines the figures."""

import math
from typing import Any

import numpy as np

from fleetform.instances import Instance
from fleetform.jit import Floats, Ints
from fleetform.routing.actions import request_of
from fleetform.routing.cost import OBJECTIVES, set_rates
from fleetform.routing.duty import duty_spans
from fleetform.routing.measure import Driving
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.rules import has_costs, rules_in
from fleetform.routing.timetable import timetable
from fleetform.solutions.plan_tables import tidy


def service_figures(instance: Instance, problem: Problem, routes: Routes, driving: Driving) -> dict[str, Any]:
    """The `money_figures` of routes that are yet to be driven."""
    leaves, finishes = duty_spans(problem, routes, timetable(problem, routes))
    return money_figures(instance, problem, routes.steps(), driving, finishes - leaves)


def money_figures(
    instance: Instance, problem: Problem, steps: tuple[Ints, Ints], driving: Driving, on_duty: Floats
) -> dict[str, Any]:
    """The duty hours, penalties and costs. `steps` are the vehicles and their actions, sorted by vehicle."""
    vehicles, actions = steps
    served = np.zeros(problem.request_count, dtype=np.bool_)
    served[request_of(actions)] = True
    figures: dict[str, Any] = {"duty_hours": tidy(math.fsum(on_duty) / 3600)}
    if rules_in(instance, ["reject_penalty"]):
        figures["penalties"] = tidy(np.nansum(problem.terms["penalty"][~served]))
    if not has_costs(instance):
        return figures

    rates = problem.vehicles.copy()
    set_rates("cost", OBJECTIVES, instance.internal.vehicles, rates)
    begins_a_stop = (np.diff(vehicles, prepend=-1) != 0) | (np.diff(problem.actions["node"][actions], prepend=-1) != 0)
    stopping = begins_a_stop * problem.stop_time + problem.actions["service"][actions]
    is_measured = instance.network.internal.has_lengths or not rates["per_metre"].any()
    parts = {
        "fixed_cost": math.fsum(rates["fixed"][np.unique(vehicles)]),
        "distance_cost": rates["per_metre"] @ driving.metres if is_measured else math.nan,
        "time_cost": rates["per_second"] @ driving.seconds + rates["per_stop_second"][vehicles] @ stopping,
    }
    total = sum(parts.values())
    riders = np.maximum(instance.internal.people()[served], 1).sum()
    parts |= {"total_cost": total, "cost_per_rider": total / riders if riders else math.nan}
    return figures | {name: tidy(amount) for name, amount in parts.items()}
