"""The LP that tells whether a linear or convex quadratic programme is unbounded, which solvers can get wrong."""

import math
from collections import defaultdict
from copy import copy

from fleetform.solving.solvers.programme import FlatProgramme, FlatRow, Form


def ray_programme(programme: FlatProgramme) -> FlatProgramme:
    """Build an LP whose optimum is negative if the objective falls, without curving, in an unlimited direction."""
    rays = copy(programme)
    rays.lower = [-1.0 if lower == -math.inf else 0.0 for lower in programme.lower]
    rays.upper = [1.0 if upper == math.inf else 0.0 for upper in programme.upper]
    rays.integer = [False] * len(programme.integer)
    rays.rows = [
        FlatRow(row.source, row.form._replace(constant=0.0), _at_zero(row.lower), _at_zero(row.upper))
        for row in programme.rows
    ]
    curvature: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for factor, one, other in programme.objective.products:
        curvature[one][other] += factor
        curvature[other][one] += factor
    for terms in curvature.values():
        rays.rows.append(FlatRow(programme.source, Form(0.0, list(terms), list(terms.values())), 0.0, 0.0))
    rays.objective = Form(0.0, programme.objective.columns, programme.objective.factors)
    rays.is_linear = True
    rays.open_integers = []
    return rays


def _at_zero(limit: float) -> float:
    return limit if math.isinf(limit) else 0.0
