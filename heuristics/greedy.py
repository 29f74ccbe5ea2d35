"""The greedy assignment of Alonso-Mora et al. (2017): larger groups first, and of those the cheaper."""

import numpy as np

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Ints, Records, kernel
from fleetform.routing.actions import request_of


def greedy_columns(groups: Groups, requests: int, reject_penalty: float | None) -> Ints:
    """Choose columns greedily. With a penalty, a group that costs more than rejecting its requests is passed over."""
    columns = groups.columns
    order = np.lexsort((columns["cost"], -columns["size"]))
    if reject_penalty is not None:
        order = order[(columns["cost"] <= reject_penalty * columns["size"])[order]]
    chosen = np.zeros(len(columns), dtype=np.bool_)
    _choose(columns, groups.actions, order, groups.classes.counts.copy(), np.zeros(requests, dtype=np.bool_), chosen)
    return np.flatnonzero(chosen)


@kernel
def _choose(columns: Records, actions: Ints, order: Ints, free: Ints, taken: Bools, chosen: Bools) -> None:
    for index in order:
        column = columns[index]
        route = actions[column.first : column.first + column.length]
        is_free = free[column.vehicle_class] > 0
        for action in route:
            is_free = is_free and not taken[request_of(action)]
        if is_free:
            chosen[index] = True
            free[column.vehicle_class] -= 1
            for action in route:
                taken[request_of(action)] = True
