"""What a fleet did, in arrays: its legs, and its passages over single links."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, kernel
from fleetform.network.travel.times import Travel, next_link, prefetch_link
from fleetform.solutions.plan_tables import Stops

# A walk announces the first link of the leg that comes so many later.
_LEGS_AHEAD = 8
_MOST_LINKS_GUESSED = 100


class Passages(NamedTuple):
    """The passages over single links, in the order of the legs. `leg` is a row of those."""

    leg: Ints
    link: Ints
    enter: Floats
    leave: Floats


class History(NamedTuple):
    """A fleet's stops, `LEG` records and passages. They are sorted by vehicle, and then in the order driven."""

    stops: Stops
    legs: Records
    passages: Passages


def fastest_passages(travel: Travel, legs: Records) -> Passages:
    """Find the passages of legs that followed the fastest path to their `goal`, as far as their `target`."""
    # Room that is not used takes no memory, so a generous guess nearly always saves a second walk.
    usual = np.median(travel.links["time"]) if len(travel.links) else 0
    guess = 2 * float((legs["end"] - legs["start"]).sum()) / max(float(usual), 1)
    passages = _room_for(int(min(guess, len(legs) * _MOST_LINKS_GUESSED)))
    count = _walk(travel, legs, passages)
    if count > len(passages.leg):
        passages = _room_for(count)
        _walk(travel, legs, passages)
    return Passages._make(column[:count] for column in passages)


def _room_for(count: int) -> Passages:
    return Passages(np.empty(count, dtype=np.int32), np.empty(count, dtype=np.int32), np.empty(count), np.empty(count))


@kernel
def _walk(travel: Travel, legs: Records, passages: Passages) -> int:
    """Count the passages, and fill in those for which there is room."""
    count = 0
    for row in range(len(legs)):
        ahead = legs[min(row + _LEGS_AHEAD, len(legs) - 1)]
        prefetch_link(travel, ahead.source, ahead.goal)
        prefetch_link(travel, ahead.target, ahead.goal)
        node, time = legs[row].source, legs[row].start
        while node != legs[row].target:
            link = next_link(travel, node, legs[row].goal)
            leave = time + travel.links[link].time
            if count < len(passages.leg):
                passages.leg[count] = row
                passages.link[count] = link
                passages.enter[count], passages.leave[count] = time, leave
            node = travel.links[link].target
            time = leave
            count += 1
    return count


def legs_before(stops: Stops, nodes: Ints, legs: Records, starts: Ints) -> Ints:
    """Per stop, at its node: the row of the first leg that follows it. `starts` has each vehicle's first node."""
    rows = np.empty(len(nodes), dtype=np.int64)
    _interleave(stops.vehicle, stops.time, nodes.astype(np.int32), legs, starts.astype(np.int32), rows)
    return rows


@kernel
def _interleave(vehicles: Ints, times: Floats, nodes: Ints, legs: Records, starts: Ints, rows: Ints) -> None:
    row = 0
    node = 0
    for stop in range(len(rows)):
        if stop == 0 or vehicles[stop] != vehicles[stop - 1]:
            node = starts[vehicles[stop]]
            while row < len(legs) and legs[row].vehicle < vehicles[stop]:
                row += 1
        # A leg that starts at the very time of a stop comes before it only if it is needed to get there.
        while (
            row < len(legs)
            and legs[row].vehicle == vehicles[stop]
            and (node != nodes[stop] or legs[row].start < times[stop] - 1e-6)
        ):
            node = legs[row].target
            row += 1
        rows[stop] = row
