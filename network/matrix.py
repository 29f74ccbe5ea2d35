"""A network from a matrix of travel times, without a road graph."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetform.errors import InputError, some
from fleetform.ids import id_text
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.graph import Network, with_links
from fleetform.network.travel.matrix import LINK, trees_from
from fleetform.network.travel.triangle import beats, edges_by_source

MOST_NODES = 20_000
_MOST_EDGES = 25_000_000
_MOST_LISTED = 100_000
LARGEST = 1e12


def from_matrix(
    times: ArrayLike,
    ids: Sequence[Hashable] | None = None,
    lengths: ArrayLike | None = None,
    *,
    through: bool = False,
) -> Network:
    """Make a network of a matrix of travel times. From one stop to the next, a vehicle takes what the matrix says.

    If some way by a third node is faster, or as fast and shorter, each pair becomes an edge, and no path may pass
    through a node. Otherwise the edges are only the pairs that no such way matches.

    Args:
        times: A square matrix of up to 20,000 rows: the seconds from each row's node to each column's, infinite where
            there is no path. A frame's columns are matched to its rows by their labels. The diagonal is not read.
        ids: The nodes' ids, in the order of the rows. By default a frame's labels, or else 0, 1, 2, ...
        lengths: The metres, in the same shape as `times`, or in a frame with the same labels. Without them, results
            have no distances.
        through: Let vehicles drive by way of other nodes without stopping, where that beats the matrix. The times
            then keep the triangle inequality, which `embed` needs for a proof.

    Returns:
        A network with a node for each row, and no coordinates.

    Raises:
        InputError: If the shapes or labels do not fit, an entry is negative or not a number, or over 25 million edges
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

    return (closed if through else as_given)(pd.DataFrame({"id": names}), seconds, metres)


def as_given(nodes: pd.DataFrame, times: Floats, lengths: Floats | None) -> Network:
    """A network with exactly these times and lengths."""
    everywhere = np.ones(len(times), dtype=np.bool_)
    targets = []
    for edges in edges_by_source(times, lengths, everywhere):
        if edges.has_shortcut:
            return of_all_pairs(nodes, times, lengths)
        targets.append(edges.targets)
    network = with_links(nodes, _links(targets, times, lengths, everywhere))
    if lengths is not None and _has_shorter_paths(network, lengths):
        return of_all_pairs(nodes, times, lengths)
    return network


def _has_shorter_paths(network: Network, lengths: Floats) -> bool:
    """Whether some path is shorter than the matrix says. A near tie, or an edge without time, shows only there."""
    everyone = np.arange(len(lengths))
    driven = network.internal.between(everyone, everyone)[1]
    np.fill_diagonal(driven, np.inf)
    return bool(beats(driven, lengths).any())


def of_all_pairs(nodes: pd.DataFrame, times: Floats, lengths: Floats | None) -> Network:
    """A network in which each pair with a path is an edge, and no path passes through a node."""
    is_edge = np.isfinite(times)
    np.fill_diagonal(is_edge, False)
    _require_few_edges(int(is_edge.sum()), "The matrix breaks the triangle inequality, so each pair needs an edge")
    links = _links([np.flatnonzero(row) for row in is_edge], times, lengths, np.zeros(len(times), dtype=np.bool_))
    return with_links(nodes.assign(through=False), links)


def is_large_matrix(network: Network) -> bool:
    """Whether the links are just those that `of_all_pairs` makes, and too many for a table with a row for each."""
    arrays = network.internal
    if len(arrays.links) <= _MOST_LISTED or arrays.are_streets or arrays.through.any():
        return False
    if arrays.shapes or arrays.flow_capacity is not None or not arrays.may_stop.all():
        return False
    sources, targets = arrays.links["source"].astype(np.int64), arrays.links["target"]
    return bool((np.diff(sources * len(arrays.ids) + targets) > 0).all() and (sources != targets).all())


def closed(nodes: pd.DataFrame, times: Floats, lengths: Floats | None) -> Network:
    """A network whose paths may pass any node."""
    everywhere = np.ones(len(times), dtype=np.bool_)
    targets = [edges.targets for edges in edges_by_source(times, lengths, everywhere)]
    return with_links(nodes, _links(targets, times, lengths, everywhere))


def closure_of(times: Floats, through: Bools) -> Floats:
    """The matrix, with the time of the fastest way by nodes marked `through` wherever that beats it."""
    rows = list(edges_by_source(times, None, through))
    if not any(edges.has_shortcut for edges in rows):
        return times
    links = _links([edges.targets for edges in rows], times, None, through)
    fastest = trees_from(links, len(times), np.arange(len(times)))
    return np.where(beats(fastest, times), fastest, times)


def _links(by_source: list[Ints], seconds: Floats, metres: Floats | None, through: Bools) -> Records:
    counts = list(map(len, by_source))
    _require_few_edges(sum(counts), "The matrix has too many pairs that no way by a third place matches")
    links = np.zeros(sum(counts), dtype=LINK)
    links["source"] = sources = np.repeat(np.arange(len(counts)), counts)
    links["target"] = targets = np.concatenate(by_source)
    links["time"] = seconds[sources, targets]
    if metres is not None:
        links["length"] = metres[sources, targets]
    links["from_closed"] = ~through[sources]
    links["to_closed"] = ~through[targets]
    return links


def _require_few_edges(count: int, cause: str) -> None:
    if count > _MOST_EDGES:
        raise InputError(
            f"{cause}: {count:,}, where the most is {_MOST_EDGES:,}. Keep only the places that trips and vehicles use, "
            f"up to {_MOST_EDGES**0.5:,.0f}, or use the roads themselves."
        )


def _labels(matrix: Any, must_match: bool) -> list[Any] | None:
    """The labels of a frame's rows, or of its columns if only these have any."""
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
    for row, column in np.argwhere((matrix > LARGEST) & np.isfinite(matrix))[:1]:
        raise InputError(f"{name}, row {row}, column {column}: it is above {LARGEST:g}. For no path, write inf.")
    return matrix
