"""Finds what a model has beyond linear rows, and refuses what a solver cannot prove or would pass over in silence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from fleetform.errors import InputError
from fleetform.solving.solvers.adapters.base import Adapter, Feature
from fleetform.solving.solvers.programme import FlatProgramme

# What rounding may take off an eigenvalue of zero, once the diagonal is 1.
_SINGULAR = 1e-11
# Of the components that can be active, these reach the solver or hold no condition.
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
# Until they are discretised, a solver would take these for a free variable and a plain sum.
_CONTINUOUS_TIME = ("DerivativeVar", "Integral")
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_disjunction",
    "Arc": "network.expand_arcs",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}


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


def refuse_other_conditions(model: Any) -> None:
    """Refuse, by name, any component that asks more than rows, bounds, domains and SOS can state."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise InputError("The model must be a pyo.ConcreteModel. For an AbstractModel, pass its create_instance().")
    for block in model.block_data_objects(active=True):
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype is pyo.BooleanVar:
                _refuse_fixed_truths(component)
            elif component.ctype is pyo.Suffix and component.local_name == "sosno" and len(component):
                raise InputError(f"Most solvers pass over the suffix {component.name}. Use pyo.SOSConstraint instead.")
            elif _needs_transforming(component):
                kind = component.ctype.__name__
                name = _TRANSFORMATIONS.get(kind)
                how = f', as with pyo.TransformationFactory("{name}").apply_to(model)' if name else ""
                raise InputError(
                    f"{component.name} is a {kind}, which no solver takes as it is. Transform the model first{how}."
                )


def _needs_transforming(component: Any) -> bool:
    if component.ctype.__name__ in _CONTINUOUS_TIME:
        return True
    if component.ctype in _UNDERSTOOD or not isinstance(component, ActiveComponent):
        return False
    return not hasattr(component, "values") or any(member.active for member in component.values())


def _refuse_fixed_truths(truths: Any) -> None:
    """Refuse a fixed Boolean variable whose binary is not fixed alike, since a solver sees only the binary."""
    for truth in truths.values():
        binary = truth.get_associated_binary() if truth.fixed else None
        if binary is not None and not (binary.fixed and binary.value == truth.value):
            raise InputError(
                f"{truth.name} is fixed, but a solver sees only its binary {binary.name}. Fix that at the same value."
            )
