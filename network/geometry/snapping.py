"""Nearest nodes and links to points, on the plane or on the globe."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetform.errors import InputError
from fleetform.jit import Bools, Floats, Ints

EARTH_RADIUS = 6_371_008.8

_PIECE_METRES = 50.0
_MOST_PIECES = 2_000_000
_POINTS_AT_ONCE = 2_000
_FAR_METRES = 20_000.0


def nearest(nodes: Floats, x: ArrayLike, y: ArrayLike, spherical: bool, within: float = np.inf) -> tuple[Ints, Floats]:
    """The position of the nearest of the nodes' `points` to each point, and the metres to it.

    Beyond `within` metres the search gives up, with a position past the last.
    """
    xs, ys = (np.atleast_1d(np.asarray(values, dtype=np.float64)) for values in (x, y))
    if xs.shape != ys.shape or xs.ndim != 1:
        raise InputError(f"The coordinates must be two equally long lists, not of shapes {xs.shape} and {ys.shape}.")
    bad = ~(np.isfinite(xs) & np.isfinite(ys)) | (spherical & ((np.abs(xs) > 180) | (np.abs(ys) > 90)))
    if bad.any():
        point = int(np.argmax(bad))
        kind = "a longitude and a latitude" if spherical else "a pair of finite numbers"
        raise InputError(f"Point {point}: ({xs[point]}, {ys[point]}) is not {kind}.")
    from scipy.spatial import KDTree

    metres, positions = KDTree(nodes).query(points(xs, ys, spherical), distance_upper_bound=within + 1)
    if spherical:
        metres = _arcs(metres)
    return np.asarray(positions), np.asarray(metres)


def points(x: Floats, y: Floats, spherical: bool) -> Floats:
    """Cartesian coordinates in metres. On the globe, the shorter chord is also the shorter arc."""
    if not spherical:
        return np.column_stack([x, y])
    lon, lat = np.radians(x), np.radians(y)
    ring = EARTH_RADIUS * np.cos(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), EARTH_RADIUS * np.sin(lat)])


def metres_between(one: Floats, other: Floats, spherical: bool) -> Floats:
    """The straight distance between each two rows of x and y, or of longitude and latitude."""
    apart = points(one[:, 0], one[:, 1], spherical) - points(other[:, 0], other[:, 1], spherical)
    chords = np.linalg.norm(apart, axis=1)
    return _arcs(chords) if spherical else np.asarray(chords)


def _arcs(chords: Any) -> Floats:
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1)))


class Segments:
    """Straight lines between Cartesian points, searchable for the nearest."""

    def __init__(self, starts: Floats, ends: Floats) -> None:
        self._starts = starts
        self._ends = ends
        # Each line is cut into short pieces, whose middles go into the tree.
        lengths = np.linalg.norm(ends - starts, axis=1)
        self._piece = max(_PIECE_METRES, lengths.sum() / _MOST_PIECES)
        counts = (lengths // self._piece).astype(np.int64) + 1
        self._line = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(self._line)) - (np.cumsum(counts) - counts)[self._line]
        along = (rank + 0.5) / counts[self._line]
        from scipy.spatial import KDTree

        self._tree = KDTree(starts[self._line] + along[:, None] * (ends - starts)[self._line])

    def nearest(self, places: Floats) -> tuple[Ints, Floats, Floats]:
        """Each point's nearest line, its distance, and how far along it is, from 0 to 1. Ties go to the nearest end."""
        lines = np.empty(len(places), dtype=np.int64)
        distances, shares = np.empty((2, len(places)))
        for start in range(0, len(places), _POINTS_AT_ONCE):
            some = slice(start, start + _POINTS_AT_ONCE)
            lines[some], distances[some], shares[some] = self._nearest(places[some])
        return lines, distances, shares

    def _nearest(self, places: Floats) -> tuple[Ints, Floats, Floats]:
        # The nearest line has the middle of a piece within half a piece of its nearest point.
        nearest_middle = self._tree.query(places)[0]
        # From far away that would take in a large part of a city, and a few metres no longer matter.
        reach = nearest_middle + np.where(nearest_middle < _FAR_METRES, self._piece / 2, 0) + 1e-3
        pieces: Any = self._tree.query_ball_point(places, reach)
        place = np.repeat(np.arange(len(places)), list(map(len, pieces)))
        line = self._line[np.concatenate(list(pieces))]

        direction = self._ends[line] - self._starts[line]
        from_start = places[place] - self._starts[line]
        squared_length = np.maximum((direction**2).sum(axis=1), 1e-300)
        along = np.clip((from_start * direction).sum(axis=1) / squared_length, 0, 1)
        distance = np.linalg.norm(from_start - along[:, None] * direction, axis=1)
        to_end = np.linalg.norm(from_start - direction, axis=1)
        # Rounding must not decide between the two directions of one road.
        order = np.lexsort((line, to_end.round(4), distance.round(4), place))
        best = order[np.unique(place[order], return_index=True)[1]]
        return line[best], distance[best], along[best]


def crosses(pieces: Floats, starts: Floats, ends: Floats) -> Bools:
    """Whether each short line from a start to its end crosses one of the pieces. All are in longitude and latitude.

    `pieces` has the first points of all, and then their last points.
    """
    found = np.zeros(len(starts), dtype=np.bool_)
    first, last, at_start = (points(some[:, 0], some[:, 1], True) for some in (*pieces, starts))
    is_near = Segments(first, last).nearest(at_start)[1] <= metres_between(starts, ends, True) + 1

    def turn(one: Floats, other: Floats, point: Floats) -> Floats:
        along, aside = (other - one).T, (point - one).T
        return np.asarray(np.sign(along[0] * aside[1] - along[1] * aside[0]))

    for line in np.flatnonzero(is_near):
        start, end = starts[line], ends[line]
        parts_the_ends = turn(pieces[0], pieces[1], start) * turn(pieces[0], pieces[1], end) < 0
        found[line] = (parts_the_ends & (turn(start, end, pieces[0]) != turn(start, end, pieces[1]))).any()
    return found
