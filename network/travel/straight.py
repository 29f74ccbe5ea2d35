"""Travel times and lengths estimated from the straight line between two nodes (Fiedler et al. 2018)."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, inline


class LinearFit(NamedTuple):
    """An estimate for two different nodes: `base` plus `slope` times the metres between them."""

    base: float
    slope: float

    @classmethod
    def fitted(cls, metres: Floats, values: Floats) -> "LinearFit":
        """Fit by least squares. Neither part is negative, which keeps the triangle inequality."""
        from scipy.optimize import nnls  # It is slow to import, and most commands have no use for it.

        base, slope = nnls(np.column_stack([np.ones(len(metres)), metres]), values)[0] if len(metres) else (0, 0)
        return cls(float(base), float(slope))


class StraightLines(NamedTuple):
    points: Floats  # per node: Cartesian coordinates in metres
    seconds: LinearFit
    metres: LinearFit


@inline
def estimated(points: Floats, fit: LinearFit, source: int, target: int) -> float:
    square = 0.0
    for axis in range(points.shape[1]):
        square += (points[source, axis] - points[target, axis]) ** 2
    return float(fit.base + fit.slope * np.sqrt(square)) if source != target else 0.0
