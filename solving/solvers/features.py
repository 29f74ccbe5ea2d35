"""Finds what a programme has beyond linear rows, and refuses a solver that cannot prove an optimum with that."""

from collections.abc import Sequence

import numpy as np

from fleetform.errors import InputError
from fleetform.solving.solvers.adapters.base import Adapter, Feature
from fleetform.solving.solvers.programme import FlatProgramme

# What rounding may take off an eigenvalue of zero, once the diagonal is 1.
_SINGULAR = 1e-11


def features_of(programme: FlatProgramme) -> dict[Feature, str]:
    """Find the programme's features, each with the name of the first component that has it."""
    found: dict[Feature, str] = {}
    objective = programme.objective
    if objective.rest:
        found[Feature.NONLINEAR] = programme.source.name
    elif objective.products:
        if not is_convex(objective.products):
            found[Feature.NONCONVEX_OBJECTIVE] = programme.source.name
        elif programme.open_integers:
            found[Feature.QUADRATIC_WITH_INTEGERS] = programme.source.name
        else:
            found[Feature.CONVEX_OBJECTIVE] = programme.source.name
    for row in programme.rows:
        feature = Feature.NONLINEAR if row.form.rest else Feature.QUADRATIC_ROW
        if not row.form.is_linear and feature not in found:
            found[feature] = row.source.name
    if programme.sets:
        found[Feature.SOS] = programme.sets[0].source.name
    return found


def refuse_beyond(adapter: Adapter, solver: str, features: dict[Feature, str]) -> None:
    for feature, name in features.items():
        if feature not in adapter.takes:
            raise InputError(f'{name} is {feature.value}, which the solver "{solver}" cannot take. Use solver="scip".')


def is_convex(products: Sequence[tuple[float, int, int]]) -> bool:
    """Tell whether the matrix of these terms is positive semidefinite: then elimination meets no negative pivot."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    factors, ones, others = zip(*products, strict=True)
    columns, places = np.unique([*ones, *others], return_inverse=True)
    size = len(columns)
    half = sparse.csc_array((np.array(factors), (places[: len(ones)], places[len(ones) :])), shape=(size, size))
    matrix = half + half.T
    if (matrix.diagonal() <= 0).any():
        return False
    scale = sparse.diags_array(1 / np.sqrt(matrix.diagonal()))
    shifted = sparse.csc_array(scale @ matrix @ scale + _SINGULAR * sparse.eye_array(size))
    try:
        parts = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # It met a pivot of zero.
        return False
    return bool(np.array_equal(parts.perm_r, parts.perm_c) and (parts.U.diagonal() > 0).all())
