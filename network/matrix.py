"""A network from a matrix of travel times, without a road graph."""

import logging
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetform.errors import InputError, some
from fleetform.ids import id_text
from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.network.graph import Network, with_links
from fleetform.network.trees import LINK, TIE

_log = logging.getLogger("fleetform")

MOST_NODES = 20_000
_MOST_EDGES = 10_000_000
_LARGEST = 1e12
# The greatest length adds this share of the greatest time to its key.
_LENGTHS_SHARE = 1e-7
_ROUNDING = 1e-14


class _Matrices(NamedTuple):
    """`keys` are the times, each raised a little for its length. A way that matches a pair has no greater key.

    So the search, which takes cubic time, can work on that one matrix, and leave the near ties to an exact look.
    Without lengths, the keys are the times, and the three matrices after `times` are empty.
    """

    keys: Floats
    times: Floats
    lengths: Floats
    times_into: Floats  # transposed, so that the ways into one node lie side by side
    lengths_into: Floats
    no_time: float  # an edge that takes at most this long could be lost in the rounding of a path's time


class _Row(NamedTuple):
    """What is found for one source."""

    targets: Ints  # of its edges; only the first so many count
    fastest: Floats  # per node: the least key of a way that begins with one of these edges
    matched: Floats  # the same, of the edges that take some time
    shortest: Floats  # per node: the least length of an equally fast call at a third node, where that was needed


def from_matrix(times: ArrayLike, ids: Sequence[Hashable] | None = None, lengths: ArrayLike | None = None) -> Network:
    """Make a network of a matrix of travel times.

    Its edges are the pairs that no call at a third node matches. If such a call is faster than the matrix says,
    vehicles take it, and a warning says so: the proofs need the triangle inequality. So they do if the call is as fast
    and shorter.

    Args:
        times: A square matrix of up to 20,000 rows: the seconds from each row's node to each column's, infinite where
            there is no path. A frame's columns are matched to its rows by their labels.
        ids: The nodes' ids, in the order of the rows. By default a frame's labels, or else 0, 1, 2, ...
        lengths: The metres, in the same shape as `times`, or in a frame with the same labels. Without them, results
            have no distances.

    Returns:
        A network with a node for each row, and no coordinates.

    Raises:
        InputError: If the shapes or labels do not fit, an entry is negative or not a number, or over 10 million edges
            are needed.

    Example:
        >>> from fleetform.network import from_matrix
        >>> from_matrix([[0, 60], [90, 0]], ids=["depot", "school"]).travel_time("school", "depot")
        90.0
    """
    labels = _labels(times, must_match=ids is None)
    seconds = _square("times", _in_order("times", times, labels))
    if ids is None:
        ids = range(len(seconds)) if labels is None else labels
    names = pd.Series(list(ids), dtype=object).to_numpy()
    if len(names) != len(seconds):
        raise InputError(f"There are {len(names):,} ids for a matrix of {len(seconds):,} rows.")
    metres = None
    if lengths is not None:
        if np.shape(lengths) != seconds.shape:
            raise InputError(
                f"lengths has the shape {np.shape(lengths)}, and times {seconds.shape}. They must be equal."
            )
        metres = _square("lengths", _in_order("lengths", lengths, labels or _labels(lengths, must_match=False)))
        for row, column in np.argwhere(np.isinf(metres) & np.isfinite(seconds))[:1]:
            raise InputError(f"lengths, row {row}, column {column}: it is infinite, but the time is not.")

    sources, targets, shortcuts = _edges(seconds, metres, names)
    for kind in shortcuts:
        kind.warn()
    return with_links(pd.DataFrame({"id": names}), _links(sources, targets, seconds, metres))


def as_given(nodes: pd.DataFrame, times: Floats, lengths: Floats | None) -> Network:
    """A network with exactly these times and lengths, for a format that allows no way round by a third node.

    If such a way would be better, each pair gets an edge, and no path may pass through a node.
    """
    sources, targets, shortcuts = _edges(times, lengths, nodes["id"].to_numpy())
    if not shortcuts:
        return with_links(nodes, _links(sources, targets, times, lengths))
    if times.size > _MOST_EDGES:
        raise InputError(f"The matrix breaks the triangle inequality, and has over {_MOST_EDGES:,} pairs to keep.")
    sources, targets = np.nonzero(np.isfinite(times) & ~np.eye(len(times), dtype=np.bool_))
    links = _links(sources, targets, times, lengths)
    links["from_closed"] = links["to_closed"] = True
    return with_links(nodes.assign(through=False), links)


def _links(sources: Ints, targets: Ints, seconds: Floats, metres: Floats | None) -> Records:
    links = np.zeros(len(sources), dtype=LINK)
    links["source"] = sources
    links["target"] = targets
    links["time"] = seconds[sources, targets]
    if metres is not None:
        links["length"] = metres[sources, targets]
    return links


def _labels(matrix: Any, must_match: bool) -> list[Any] | None:
    """Those of a frame's rows, or of its columns if only these have any."""
    if not isinstance(matrix, pd.DataFrame):
        return None
    labelled = [axis.tolist() for axis in matrix.axes if _has_labels(axis)]
    if len(labelled) == 2 and set(map(id_text, labelled[0])) != set(map(id_text, labelled[1])) and not must_match:
        return None
    return labelled[0] if labelled else None


def _has_labels(axis: "pd.Index[Any]") -> bool:
    return list(map(id_text, axis)) != list(map(str, range(len(axis))))


def _in_order(name: str, matrix: Any, labels: list[Any] | None) -> Any:
    """A frame with its rows and columns in the order of the labels."""
    if labels is None or not isinstance(matrix, pd.DataFrame) or matrix.shape[0] != matrix.shape[1]:
        return matrix
    wanted = list(map(id_text, labels))
    orders = []
    for side, axis in zip(("row", "column"), matrix.axes, strict=True):
        position = {id_text(label): at for at, label in enumerate(axis)}
        missing = [label for label in wanted if label not in position]
        if missing and _has_labels(axis):
            raise InputError(f"{name} has no {side} {some(missing)}. Rows and columns must have the same labels.")
        orders.append(range(len(wanted)) if missing else [position[label] for label in wanted])
    return matrix.to_numpy()[np.ix_(*orders)]


def _square(name: str, values: ArrayLike) -> Floats:
    try:
        matrix = np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not 0 < len(matrix) <= MOST_NODES:
        raise InputError(f"{name} must be a square matrix of 1 to {MOST_NODES:,} rows, not of shape {matrix.shape}.")
    if not (matrix >= 0).all():
        row, column = np.argwhere(~(matrix >= 0))[0]
        raise InputError(f"{name}, row {row}, column {column}: {matrix[row, column]:g} is negative or not a number.")
    for row, column in np.argwhere((matrix > _LARGEST) & np.isfinite(matrix))[:1]:
        raise InputError(f"{name}, row {row}, column {column}: it is above {_LARGEST:g}. For no path, write inf.")
    return matrix


def _edges(seconds: Floats, metres: Floats | None, names: Any) -> tuple[Ints, Ints, list["_Shortcuts"]]:
    """The sources and targets of the pairs that no call at a third node matches, and how such calls beat others."""
    size = len(seconds)
    is_path = np.isfinite(seconds)
    longest = seconds.max(where=is_path, initial=0)
    no_time = TIE * (1 + 2 * longest)
    if metres is None:
        empty = np.empty((0, 0))
        matrices = _Matrices(seconds, seconds, empty, empty, empty, no_time)
    else:
        per_metre = _LENGTHS_SHARE * (1 + longest) / (1 + metres.max(where=is_path, initial=0))
        matrices = _Matrices(seconds + per_metre * metres, seconds, metres, seconds.T.copy(), metres.T.copy(), no_time)
    found = _Row(np.empty(size, dtype=np.int64), *np.empty((3, size)))
    faster = _Shortcuts(names, "The matrix breaks the triangle inequality", "takes", "s", "The faster times are used")
    shorter = _Shortcuts(names, "An equally fast way is shorter", "is", "m", "The shorter lengths are used")
    targets = []
    edges = 0
    for source, row in enumerate(seconds):
        count = _find_edges(matrices, source, np.argsort(row, kind="stable"), found)
        targets.append(np.sort(found.targets[:count]))
        edges += count
        if edges > _MOST_EDGES:
            raise InputError(f"The matrix needs over {_MOST_EDGES:,} edges, which is the most. Use fewer nodes.")
        if not faster.count:
            # The example needs its true time, which a key is not.
            for target in faster.beaten(found.fastest, row)[:1]:
                found.fastest[target] = (row + seconds[:, target]).min()
        faster.note(source, found.fastest, row)
        if metres is not None:
            shorter.note(source, found.shortest, metres[source])
    sources = np.repeat(np.arange(size), list(map(len, targets)))
    return sources, np.concatenate(targets), [kind for kind in (faster, shorter) if kind.count]


class _Shortcuts:
    """Counts the pairs for which a call at a third node beats the matrix."""

    def __init__(self, names: Any, fault: str, verb: str, unit: str, outcome: str) -> None:
        self._names = names
        self._sentence = (
            f"{fault} for %s pairs or more: %s to %s {verb} %.10g {unit} by way of another node, not %.10g {unit}. "
            f"{outcome}."
        )
        self.count = 0
        self._example: tuple[Any, ...] = ()

    def beaten(self, by_way: Floats, given: Floats) -> Ints:
        return np.flatnonzero(by_way + TIE * (1 + by_way) < given)

    def note(self, source: int, by_way: Floats, given: Floats) -> None:
        beaten = self.beaten(by_way, given)
        if len(beaten) and not self.count:
            target = beaten[0]
            self._example = (self._names[source], self._names[target], by_way[target], given[target])
        self.count += len(beaten)

    def warn(self) -> None:
        _log.warning(self._sentence, f"{self.count:,}", *self._example)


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
        _lower(matched if time > matrices.no_time else found.fastest, key, matrices.keys[target])
    _lower(found.fastest, 0.0, matched)
    found.fastest[source] = np.inf
    return count


@inline
def _lower(least: Floats, first: float, onward: Floats) -> None:
    """Nearly all the time goes here. Written so, the loop is compiled to vector instructions."""
    for node in range(len(least)):
        time = first + onward[node]
        least[node] = time if time < least[node] else least[node]


@inline
def _shortest_tie(matrices: _Matrices, source: int, target: int, stops: Ints) -> float:
    """The least length of a way over one of these stops that is as fast as the matrix says."""
    times = matrices.times[source]
    shortest = np.inf
    for stop in stops:
        if times[stop] + matrices.times_into[target, stop] <= times[target] and times[stop] > matrices.no_time:
            shortest = min(shortest, matrices.lengths[source, stop] + matrices.lengths_into[target, stop])
    return shortest
