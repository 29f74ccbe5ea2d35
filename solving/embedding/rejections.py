"""Which rejections a model leaves open. Its least cost and its least delay would both reject all of those."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.repn import generate_standard_repn

from fleetform.formulations.algebra import variables_in


def blocks_of_requests(block: Any) -> Iterator[Any]:
    """The outermost blocks that may reject requests: the embedded ones, and those of `fleetform.formulations`."""
    kinds = {"reject": pyo.Var, "rejected": pyo.Expression, "served": pyo.Expression}
    if all(getattr(block.component(name), "ctype", None) is kind for name, kind in kinds.items()):
        yield block
        return
    for inner in block.component_data_objects(pyo.Block, active=True, descend_into=False):
        yield from blocks_of_requests(inner)


def rejections_to_hold(model: Any, criteria: list[Any], all_of_them: bool) -> list[Any]:
    """The variables `reject` that neither a criterion prices nor a constraint on their number limits."""
    by_block = [[one for one in block.reject.values() if not one.fixed] for block in blocks_of_requests(model)]
    rejections = ComponentSet(variable for own in by_block for variable in own)
    if all_of_them or not rejections:
        return list(rejections)
    settled = ComponentSet()
    for criterion in criteria:
        form = generate_standard_repn(criterion, quadratic=False)
        settled.update(one for one, factor in zip(form.linear_vars, form.linear_coefs, strict=True) if factor > 0)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if limited := _limited_by(row, rejections):
            settled.update(variable for own in by_block if all(one in limited for one in own) for variable in own)
    return [variable for variable in rejections if variable not in settled]


def _limited_by(row: Any, rejections: ComponentSet) -> ComponentSet:
    """The row's variables, if it is a sum of nothing but rejections, and forbids making all of them."""
    if all(variable.fixed or variable in rejections for variable in variables_in(row.expr)):
        form = generate_standard_repn(row.body, quadratic=False)
        if form.is_linear() and form.linear_coefs:
            with_all_rejected = form.constant + sum(form.linear_coefs)
            is_capped = min(form.linear_coefs) > 0 and row.has_ub() and with_all_rejected > row.ub
            is_floored = max(form.linear_coefs) < 0 and row.has_lb() and with_all_rejected < row.lb
            if is_capped or is_floored:
                return ComponentSet(form.linear_vars)
    return ComponentSet()
