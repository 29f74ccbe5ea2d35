"""Travel times as kernels see them: from a matrix on a small network, and from hub labels on a large one.

Kernels treat `Travel` as opaque and call the functions here. Numba settles each `hasattr` as it compiles,
so neither storage pays for the other. `StraightLines` stand in for them where only insertion needs to plan.
"""

from typing import Any

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel, prefetch
from fleetform.network.travel.cache import cached_hub_labels, cached_matrix
from fleetform.network.travel.hub_building import build_hub_labels
from fleetform.network.travel.hubs import HubLabels, Hubs, best_span, first_link, remembered, search_backwards
from fleetform.network.travel.matrix import TravelMatrix, trees_into
from fleetform.network.travel.straight import estimated

Travel = TravelMatrix | Hubs

# The matrix is the faster, but takes 20 bytes a pair: 1.3 GB at this size.
MOST_MATRIX_NODES = 8_000


def kind_of_travel(nodes: int) -> type[Travel]:
    return TravelMatrix if nodes <= MOST_MATRIX_NODES else Hubs


def prepare_travel(links: Records, nodes: int, *, keep: bool) -> Travel:
    """Work out a matrix or hub labels. `keep` caches them on disk, for link times that will be met again."""
    if kind_of_travel(nodes) is TravelMatrix:
        return cached_matrix(links, nodes) if keep else trees_into(links, nodes, np.arange(nodes))
    return Hubs.of(cached_hub_labels(links, nodes) if keep else build_hub_labels(links, nodes), links)


def for_own_thread(travel: Travel) -> Travel:
    """The travel times for one more thread. Hub labels come with work space, which two threads must not share."""
    return travel.with_own_space() if isinstance(travel, Hubs) else travel


@inline
def travel_time(travel: Any, source: int, target: int) -> float:
    """The seconds of the fastest path; infinite where there is none."""
    if hasattr(travel, "memo"):
        return float(travel.memo[remembered(travel, source, target)].time)
    if hasattr(travel, "points"):
        return estimated(travel.points, travel.seconds, source, target)
    return float(travel.time[target, source])


@inline
def travel_length(travel: Any, source: int, target: int) -> float:
    """The metres of the fastest path; infinite where there is none."""
    if hasattr(travel, "memo"):
        return float(travel.memo[remembered(travel, source, target)].length)
    if hasattr(travel, "points"):
        return estimated(travel.points, travel.metres, source, target)
    return float(travel.length[target, source])


@inline
def next_link(travel: Any, source: int, target: int) -> int:
    """The row of `travel.links` to take from `source`. Following these never changes the path to a target."""
    if hasattr(travel, "memo"):
        return first_link(travel.labels, travel.outgoing, source, target)
    return int(travel.first_link[target, source])


@inline
def is_matrix(travel: Any) -> bool:
    return hasattr(travel, "first_link")


@inline
def prefetch_time(travel: Any, source: int, target: int) -> None:
    """Hint that `travel_time` will be asked for. That changes no result.

    A city's matrix is far larger than the processor's cache, so a look-up is mostly a wait for memory. The waits of
    those that are prefetched together overlap.
    """
    if hasattr(travel, "first_link"):
        prefetch(travel.time, target, source)


@inline
def prefetch_link(travel: Any, source: int, target: int) -> None:
    """Hint that `next_link` will be asked for, as `prefetch_time` does."""
    if hasattr(travel, "first_link"):
        prefetch(travel.first_link, target, source)


@inline
def set_target(travel: Any, target: int, limit: float) -> None:
    """Prepare `time_to_target`, for going through many sources of which most are too far from the target."""
    if hasattr(travel, "memo"):
        search_backwards(travel.incoming, travel.backward, target, limit)


@inline
def time_to_target(travel: Any, source: int, target: int) -> float:
    """The seconds into the node last given to `set_target`, up to rounding. Beyond its limit they may be infinite."""
    if hasattr(travel, "memo"):
        return float(travel.backward.seconds[source])
    return travel_time(travel, source, target)


@inline
def least_time_from(travel: Any, block: int, target: int) -> float:
    """A lower bound on the `time_to_target` of every node of this `BLOCK`."""
    if hasattr(travel, "first_link"):
        return float(travel.block_time[target, block])
    return 0.0


def pair_times(travel: Travel, sources: Ints, targets: Ints) -> Floats:
    return travel.time[targets, sources] if isinstance(travel, TravelMatrix) else _pairs(travel, sources, targets)[0]


def times_into(travel: Travel, sources: Ints, targets: Ints) -> Floats:
    """The seconds, with a row for each target and a column for each source. For many, it beats `pair_times`."""
    if isinstance(travel, TravelMatrix):
        seconds = np.empty((len(targets), len(sources)))
        _gather(travel, sources.astype(np.uint32), targets.astype(np.uint32), seconds)
        return seconds
    return pair_times(travel, sources, targets[:, None])


@kernel
def _gather(travel: TravelMatrix, sources: Ints, targets: Ints, seconds: Floats) -> None:
    for row in range(len(targets)):
        for column in range(len(sources)):
            seconds[row, column] = travel_time(travel, sources[column], targets[row])


def pair_lengths(travel: Travel, sources: Ints, targets: Ints) -> Floats:
    return travel.length[targets, sources] if isinstance(travel, TravelMatrix) else _pairs(travel, sources, targets)[1]


def _pairs(hubs: Hubs, sources: Ints, targets: Ints) -> tuple[Floats, Floats]:
    ends = np.array(np.broadcast_arrays(sources, targets), dtype=np.int32)
    spans = np.empty(ends.shape)
    _query(hubs.labels, ends.reshape(2, -1), spans.reshape(2, -1))
    return spans[0], spans[1]


@kernel
def _query(labels: HubLabels, ends: Ints, spans: Floats) -> None:
    for pair in range(ends.shape[1]):
        spans[0, pair], spans[1, pair], _ = best_span(labels, ends[0, pair], ends[1, pair])
