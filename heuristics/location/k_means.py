"""Station placement by k-means over the demand (Fiedler et al. 2018)."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fleetform.jit import Bools, Floats

_RESTARTS = 10
_MOST_ROUNDS = 200


def k_means_sites(points: Floats, weight: Floats, sites: Floats, existing: Bools, count: int, seed: int) -> Bools:
    """Choose the distinct sites nearest to the centres of the best of several runs. Existing sites stay centres."""
    rng = np.random.default_rng(seed)
    runs = (_lloyd(points, weight, sites[existing], count, rng) for _ in range(_RESTARTS))
    _, centres = min(runs, key=lambda run: run[0])
    free = np.flatnonzero(~existing)
    opened = existing.copy()
    opened[free[linear_sum_assignment(cdist(centres[existing.sum() :], sites[free], "sqeuclidean"))[1]]] = True
    return opened


def _lloyd(points: Floats, weight: Floats, fixed: Floats, count: int, rng: np.random.Generator) -> tuple[float, Floats]:
    centres = list(fixed)
    squares = cdist(points, fixed, "sqeuclidean").min(axis=1) if len(fixed) else None
    while len(centres) < count:
        odds = weight if squares is None or not (weight @ squares) else weight * squares
        centres.append(rng.choice(points, p=odds / odds.sum()))
        added = ((points - centres[-1]) ** 2).sum(axis=1)
        squares = added if squares is None else np.minimum(squares, added)
    places, before = np.array(centres), None
    for _ in range(_MOST_ROUNDS):
        metres, cluster = map(np.asarray, KDTree(places).query(points))
        if before is not None and (cluster == before).all():
            break
        mass, before = np.bincount(cluster, weight, count), cluster
        moving = (mass > 0) & (np.arange(count) >= len(fixed))
        for axis in range(points.shape[1]):
            places[moving, axis] = np.bincount(cluster, weight * points[:, axis], count)[moving] / mass[moving]
    return float(weight @ metres**2), places
