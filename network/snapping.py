"""Nearest nodes to points, on the plane or on the globe."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from fleetform.errors import InputError
from fleetform.jit import Floats, Ints

EARTH_RADIUS = 6_371_008.8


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
    metres, positions = KDTree(nodes).query(points(xs, ys, spherical), distance_upper_bound=within + 1)
    if spherical:
        metres = 2 * EARTH_RADIUS * np.arcsin(np.minimum(metres / (2 * EARTH_RADIUS), 1))
    return np.asarray(positions), np.asarray(metres)


def points(x: Floats, y: Floats, spherical: bool) -> Floats:
    """Cartesian coordinates in metres. On the globe, the shorter chord is also the shorter arc."""
    if not spherical:
        return np.column_stack([x, y])
    lon, lat = np.radians(x), np.radians(y)
    ring = EARTH_RADIUS * np.cos(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), EARTH_RADIUS * np.sin(lat)])
