"""Puts a stop at a split junction on one side of it. At the junction itself, a vehicle could turn as it liked."""

import numpy as np
import pandas as pd

from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.arrays import NetworkArrays
from fleetform.network.travel.times import pair_times

# Up to so many targets, a search for each is quicker than preparing all travel times.
_MOST_SEARCHES = 1000
_SEARCHES_AT_ONCE = 16


def on_sides(network: NetworkArrays, requests: Records) -> Records:
    """The requests, with each end at a split junction moved to the part by which the direct path leaves or arrives.

    So the direct time stays the same. Only a part that a vehicle cannot both reach and leave is passed over.
    """
    rows = np.flatnonzero(network.has_sides[requests["origin"]] | network.has_sides[requests["destination"]])
    if not len(rows):
        return requests
    is_connected = network.components()[1]
    trips = pd.DataFrame({end: requests[end][rows] for end in ("origin", "destination")})
    pairs = trips.drop_duplicates()
    pairs = pairs.merge(_sides(network, is_connected, "source", "target"), "left", left_on="origin", right_index=True)
    pairs = pairs.merge(
        _sides(network, is_connected, "target", "source"), "left", left_on="destination", right_index=True
    )
    sources = pairs["target"].fillna(pairs["origin"]).to_numpy(np.int32)
    targets = pairs["source"].fillna(pairs["destination"]).to_numpy(np.int32)
    targets = np.where(pairs["origin"] == pairs["destination"], sources, targets)
    pairs = pairs.assign(source=sources, target=targets, seconds=_seconds(network, sources, targets).round(6))
    # Of equally good parts, a pickup takes the one that most others lead to, and a drop-off the one that leads to most.
    is_between_parts = network.is_part[network.links["source"]] & network.is_part[network.links["target"]]
    turns = network.links[network.is_inner & is_between_parts]
    into, onward = (np.bincount(turns[end], minlength=len(network.ids)) for end in ("target", "source"))
    pairs["narrowness"] = -(into[sources] + onward[targets])
    best = trips.merge(
        pairs.sort_values(["seconds", "narrowness"], kind="stable").drop_duplicates(list(trips.columns)), "left"
    )

    moved = requests.copy()
    moved["origin"][rows], moved["destination"][rows] = best["source"], best["target"]
    moved.flags.writeable = requests.flags.writeable
    return moved


def _sides(network: NetworkArrays, is_connected: Bools, own_end: str, other_end: str) -> pd.DataFrame:
    """By split junction, the parts at the other end of its links."""
    links = network.links[network.has_sides[network.links[own_end]]]
    junction, side = links[own_end], links[other_end]
    has_connected_side = np.bincount(junction, is_connected[side], len(network.ids)) > 0
    is_fit = is_connected[side] | ~has_connected_side[junction]
    return pd.DataFrame({other_end: side[is_fit]}, index=junction[is_fit])


def _seconds(network: NetworkArrays, sources: Ints, targets: Ints) -> Floats:
    goals, row = np.unique(targets, return_inverse=True)
    if len(goals) > _MOST_SEARCHES:
        return pair_times(network.travel, sources, targets)
    seconds = np.empty(len(sources))
    for first in range(0, len(goals), _SEARCHES_AT_ONCE):
        own = (first <= row) & (row < first + _SEARCHES_AT_ONCE)
        seconds[own] = network.trees(goals[first : first + _SEARCHES_AT_ONCE]).time[row[own] - first, sources[own]]
    return seconds
