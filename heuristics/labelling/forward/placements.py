"""Makes a column of each placement of a route's breaks, for when it matters whom they delay."""

from dataclasses import replace

import numpy as np

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.jit.bits import hashed
from fleetform.routing.breaks import NO_BREAKS, break_of, finish_after_breaks, is_due, latest_slots
from fleetform.routing.cost import finish_cost
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import SLACK, finish_time
from fleetform.routing.timetable import next_feasible_placement, schedule

# An entry for each placement of each route. `times` is a hash of those of its actions.
_PLACED = np.dtype(
    [("column", "i8"), ("placement", "i8"), ("cost", "f8"), ("times", "i8"), ("finish", "f8")], align=True
)


def with_every_placement(problem: Problem, groups: Groups) -> tuple[Groups, Ints]:
    """Each column once for each of its timetables; and their placements. The problem has a vehicle for each class.

    Of the placements that give its actions the same times, a route has the one with which its vehicle is done first.
    A route that is over before any break falls due takes none, and its placement is NO_BREAKS.
    """
    times = np.empty(groups.columns["length"].max(initial=0))
    count = _place_all(problem, groups.columns, groups.actions, times, np.empty(0, dtype=_PLACED))
    placed = np.empty(count, dtype=_PLACED)
    _place_all(problem, groups.columns, groups.actions, times, placed)
    order = np.lexsort((placed["finish"], placed["times"], placed["column"]))
    is_first = np.ones(count, dtype=np.bool_)
    is_first[1:] = (np.diff(placed["column"][order]) != 0) | (np.diff(placed["times"][order]) != 0)
    placed = placed[np.sort(order[is_first])]
    columns = groups.columns[placed["column"]]
    columns["cost"] = placed["cost"] - groups.idle_cost[columns["vehicle_class"]]
    return replace(groups, columns=columns), placed["placement"].copy()


@kernel
def _place_all(problem: Problem, columns: Records, actions: Ints, times: Floats, placed: Records) -> int:
    """Count the placements of all the columns, and write those that `placed` has room for."""
    count = 0
    for index in range(len(columns)):
        vehicle: int = np.int64(columns[index].vehicle_class)  # type: ignore[assignment]
        route = actions[columns[index].first : columns[index].first + columns[index].length]
        homeward = finish_cost(problem, vehicle, route[-1])
        cost = schedule(problem, vehicle, route, times, NO_BREAKS)
        finish = finish_time(problem, vehicle, route[-1], times[len(route) - 1])
        if not problem.vehicles[vehicle].breaks or not is_due(break_of(problem, vehicle, 0), finish):
            count = _write(placed, count, index, NO_BREAKS, cost + homeward, 0, finish)
            continue
        latest = latest_slots(problem, vehicle, route, times)
        key_before = 0
        finish_before = -np.inf
        cost, placement = next_feasible_placement(problem, vehicle, route, times, latest, NO_BREAKS)
        while placement != NO_BREAKS:
            key = _hash_of(times[: len(route)])
            finish = finish_after_breaks(problem, vehicle, placement, len(route), route[-1], times[len(route) - 1])
            if key != key_before or finish < finish_before:
                count = _write(placed, count, index, placement, cost + homeward, key, finish)
                key_before = key
                finish_before = finish
            cost, placement = next_feasible_placement(problem, vehicle, route, times, latest, placement)
    return count


@inline
def _hash_of(times: Floats) -> int:
    key = 1
    for time in times:
        key = hashed(key + int(time / SLACK))
    return key


@inline
def _write(placed: Records, count: int, column: int, placement: int, cost: float, times: int, finish: float) -> int:
    if count < len(placed):
        placed[count].column = column
        placed[count].placement = placement
        placed[count].cost = cost
        placed[count].times = times
        placed[count].finish = finish
    return count + 1
