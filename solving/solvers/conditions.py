"""Refuses what a model may hold, but a solver's interface would pass over in silence."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from fleetform.errors import InputError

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
