"""The minimum fleet without sharing, as a path cover of the trips (Vazifeh et al. 2018)."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, some
from fleetform.formulations.algebra import Block, id_set
from fleetform.formulations.arguments import id_lists, mapping


def path_cover(followers: Mapping[Any, Iterable[Hashable]]) -> Block:
    """Chain the trips so that the fewest vehicles drive them all.

    ```text
    min   sum_j first[j]                                           (cost)
    s.t.  sum_i link[i, j] + first[j] = 1     for each trip j      (one_before)
          sum_j link[i, j] <= 1               for each trip i      (one_after)
          link[i, j] binary, 0 <= first[j] <= 1
    ```

    link[i, j] exists for each trip i and each j in followers[i].

    Args:
        followers: For each trip, the trips that the same vehicle could drive next. A trip that is named only as a
            follower has none of its own.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        trips, pairs: The sets of trips, and of each trip with each of its followers.
        link[i, j]: Binary variable: 1 if the vehicle of trip i drives trip j next.
        first[j]: Variable: 1 if trip j is a vehicle's first.
        one_before[j], one_after[i]: The constraints.
        cost: Expression: the number of vehicles.

    Raises:
        InputError: If some trips could follow each other in a circle. The message names them.
    """
    given = id_lists("followers", mapping("followers", followers))
    after = {trip: list(dict.fromkeys(later)) for trip, later in given.items()}
    try:
        trips = dict.fromkeys([*after, *TopologicalSorter(after).static_order()])
    except CycleError as error:
        raise InputError(f"The trips {some(error.args[1][1:])} follow each other in a circle in `followers`.") from None
    pairs = [(trip, follower) for trip, later in after.items() for follower in later]
    block = pyo.Block(concrete=True)
    block.trips = id_set(trips)
    block.pairs = id_set(pairs)
    block.link = pyo.Var(block.pairs, domain=pyo.Binary)
    block.first = pyo.Var(block.trips, bounds=(0, 1))
    leaving, entering = defaultdict(list), defaultdict(list)
    for (trip, follower), variable in zip(pairs, block.link.values(), strict=True):
        leaving[trip].append(variable)
        entering[follower].append(variable)
    block.one_before = pyo.Constraint(block.trips)
    block.one_after = pyo.Constraint(block.trips)
    for trip in trips:
        block.one_before[trip] = pyo.quicksum(entering[trip]) + block.first[trip] == 1
        if leaving[trip]:
            block.one_after[trip] = pyo.quicksum(leaving[trip]) <= 1
    block.cost = pyo.Expression(expr=pyo.quicksum(block.first.values()))
    return block
