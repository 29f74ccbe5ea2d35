"""Makes a column of each placement of a route's breaks, for when it matters whom they delay."""

from dataclasses import replace

import numpy as np

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.routing.breaks import NO_BREAKS, break_of, is_due, latest_slots
from fleetform.routing.cost import finish_cost
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import finish_time
from fleetform.routing.timetable import next_feasible_placement, schedule

# An entry for each placement of each route.
_PLACED = np.dtype([("column", "i8"), ("placement", "i8"), ("cost", "f8")], align=True)


def with_every_placement(problem: Problem, groups: Groups) -> tuple[Groups, Ints]:
    """Each column once for each of its timetables; and their placements. The problem has a vehicle for each class.

    A route that is over before any break falls due takes none, and its placement is NO_BREAKS.
    """
    times = np.empty((2, groups.columns["length"].max(initial=0)))
    count = _place_all(problem, groups.columns, groups.actions, times, np.empty(0, dtype=_PLACED))
    placed = np.empty(count, dtype=_PLACED)
    _place_all(problem, groups.columns, groups.actions, times, placed)
    columns = groups.columns[placed["column"]]
    columns["cost"] = placed["cost"] - groups.idle_cost[columns["vehicle_class"]]
    return replace(groups, columns=columns), placed["placement"].copy()


@kernel
def _place_all(problem: Problem, columns: Records, actions: Ints, room: Floats, placed: Records) -> int:
    """Count the placements of all the columns, and write those that `placed` has room for."""
    times = room[0]
    times_before = room[1]
    count = 0
    for index in range(len(columns)):
        vehicle: int = np.int64(columns[index].vehicle_class)  # type: ignore[assignment]
        route = actions[columns[index].first : columns[index].first + columns[index].length]
        homeward = finish_cost(problem, vehicle, route[-1])
        cost = schedule(problem, vehicle, route, times, NO_BREAKS)
        finish = finish_time(problem, vehicle, route[-1], times[len(route) - 1])
        if not problem.vehicles[vehicle].breaks or not is_due(break_of(problem, vehicle, 0), finish):
            count = _write(placed, count, index, NO_BREAKS, cost + homeward)
            continue
        latest = latest_slots(problem, vehicle, route, times)
        times_before[0] = np.nan
        cost, placement = next_feasible_placement(problem, vehicle, route, times, latest, NO_BREAKS)
        while placement != NO_BREAKS:
            if _note_change(times, times_before, len(route)):
                count = _write(placed, count, index, placement, cost + homeward)
            cost, placement = next_feasible_placement(problem, vehicle, route, times, latest, placement)
    return count


@inline
def _note_change(times: Floats, times_before: Floats, length: int) -> bool:
    differs = False
    for index in range(length):
        differs |= times[index] != times_before[index]
        times_before[index] = times[index]
    return differs


@inline
def _write(placed: Records, count: int, column: int, placement: int, cost: float) -> int:
    if count < len(placed):
        placed[count].column = column
        placed[count].placement = placement
        placed[count].cost = cost
    return count + 1
