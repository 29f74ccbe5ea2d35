"""The triangle inequality in a matrix: the pairs that no way by a third node matches, and those that one beats."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.network.travel.matrix import TIE

# The greatest length adds this share of the greatest time to its key.
_LENGTHS_SHARE = 1e-7
_ROUNDING = 1e-14


class Edges(NamedTuple):
    """The edges that one source needs."""

    targets: Ints  # ascending: those that no way by a third node reaches as well
    has_shortcut: bool  # whether such a way is faster than the matrix says, or as fast and shorter


class _Matrices(NamedTuple):
    """The matrices searched. `keys` are times raised a little for length: a way that matches has no greater key.

    So the search, which takes cubic time, can work on that one matrix, and leave the near ties to an exact look.
    Without lengths, the keys are the times, and the three matrices after `times` are empty.
    """

    keys: Floats
    times: Floats
    lengths: Floats
    times_into: Floats  # transposed, so that the ways into one node lie side by side
    lengths_into: Floats
    through: Bools  # per node: whether a way may pass it
    no_time: float  # an edge that takes at most this long could be lost in the rounding of a path's time


class _Row(NamedTuple):
    """What is found for one source."""

    targets: Ints  # of its edges; only the first so many count
    fastest: Floats  # per node: the least key of a way that begins with one of these edges
    matched: Floats  # the same, of the edges that take some time
    shortest: Floats  # per node: the least length of an equally fast call at a third node, where that was needed


def edges_by_source(seconds: Floats, metres: Floats | None, through: Bools) -> Iterator[Edges]:
    """Find for each source the edges whose fastest paths, by nodes marked `through`, give the matrix's closure."""
    is_path = np.isfinite(seconds)
    longest = seconds.max(where=is_path, initial=0)
    no_time = TIE * (1 + 2 * longest)
    if metres is None:
        empty = np.empty((0, 0))
        matrices = _Matrices(seconds, seconds, empty, empty, empty, through, no_time)
    else:
        per_metre = _LENGTHS_SHARE * (1 + longest) / (1 + metres.max(where=is_path, initial=0))
        keys = seconds + per_metre * metres
        matrices = _Matrices(keys, seconds, metres, seconds.T.copy(), metres.T.copy(), through, no_time)
    found = _Row(np.empty(len(seconds), dtype=np.int64), *np.empty((3, len(seconds))))
    for source, row in enumerate(seconds):
        count = _find_edges(matrices, source, np.argsort(row, kind="stable"), found)
        is_shorter = metres is not None and beats(found.shortest, metres[source]).any()
        yield Edges(np.sort(found.targets[:count]), bool(is_shorter or beats(found.fastest, row).any()))


def beats(by_way: Floats, given: Floats) -> Bools:
    """Whether each way is less than what is given, by more than floating point can lose."""
    return np.asarray(by_way + TIE * (1 + by_way) < given)


@kernel
def _find_edges(matrices: _Matrices, source: int, nearest: Ints, found: _Row) -> int:
    """Fill in what is found for the source, whose targets are tried from the nearest on. Returns its number of edges.

    An edge without time matches nothing, or two nodes at one place would each leave the onward edges to the other.
    """
    times = matrices.times[source]
    matched = found.matched
    for node in range(len(times)):
        matched[node] = found.fastest[node] = found.shortest[node] = np.inf
    count = 0
    for target in nearest:
        time = times[target]
        if target == source or time == np.inf:
            continue
        key = matrices.keys[source, target]
        is_beaten = matched[target] + TIE * (1 + time) < time
        if is_beaten or (matched[target] <= time and not len(matrices.lengths)):
            continue
        if matched[target] <= key * (1 + _ROUNDING) and len(matrices.lengths):
            found.shortest[target] = _shortest_tie(matrices, source, target, found.targets[:count])
            if found.shortest[target] <= matrices.lengths[source, target]:
                continue
        found.targets[count] = target
        count += 1
        if matrices.through[target]:
            _lower(matched if time > matrices.no_time else found.fastest, key, matrices.keys[target])
    _lower(found.fastest, 0.0, matched)
    found.fastest[source] = np.inf
    return count


@inline
def _lower(least: Floats, first: float, onward: Floats) -> None:
    """Lower `least` to `first + onward`. Nearly all the time goes here; written so, it compiles to vector code."""
    for node in range(len(least)):
        time = first + onward[node]
        least[node] = time if time < least[node] else least[node]


@inline
def _shortest_tie(matrices: _Matrices, source: int, target: int, stops: Ints) -> float:
    """The least length of a way over one of these stops that is as fast as the matrix says."""
    times = matrices.times[source]
    shortest = np.inf
    for stop in stops:
        if not matrices.through[stop]:
            continue
        if times[stop] + matrices.times_into[target, stop] <= times[target] and times[stop] > matrices.no_time:
            shortest = min(shortest, matrices.lengths[source, stop] + matrices.lengths_into[target, stop])
    return shortest
