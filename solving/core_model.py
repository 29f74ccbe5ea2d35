"""The `group_assignment` block on some of the master's columns, as a model for the user's solver."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.formulations import Group, group_assignment
from fleetform.jit import Ints
from fleetform.solving.cuts import Cuts
from fleetform.solving.master import Aim, Master


def build_model(master: Master, aim: Aim, core: Ints, cuts: Cuts, start: Ints) -> Any:
    """The model on the `core` columns, with the values of the solution `start`.

    Its objective is the aim, less the penalties of `start`, so that a solver's relative gap is one of cost.
    """
    columns = master.columns.take(core)
    rows, first, requests = columns.rows.tolist(), columns.first.tolist(), master.requests
    groups = {
        column: Group(rows[begin] - requests, rows[begin + 1 : end], cost)
        for column, cost, begin, end in zip(core.tolist(), columns.cost.tolist(), first[:-1], first[1:], strict=True)
    }
    model = pyo.ConcreteModel(name="assignment")
    model.plan = plan = group_assignment(
        groups,
        requests=range(requests),
        promised=np.flatnonzero(~master.optional).tolist(),
        counts={int(kind): int(master.counts[kind]) for kind in np.flatnonzero(master.counts > 1)},
    )
    variables = list(plan.assign.values())
    if aim.most_rejected == 0:
        plan.reject.setub(0)
    elif aim.most_rejected < master.optional.sum():
        model.most_rejected = pyo.Constraint(expr=plan.rejected <= aim.most_rejected)
    model.cuts = pyo.ConstraintList()
    matrix = cuts.coefficients(columns)
    for limit, begin, end in zip(cuts.limits().tolist(), matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        if matrix.data[begin:end].sum() > limit:
            terms = zip(matrix.data[begin:end].tolist(), matrix.indices[begin:end].tolist(), strict=True)
            model.cuts.add(pyo.quicksum(weight * variables[member] for weight, member in terms) <= limit)
    objective = plan.cost + master.idle_total if aim.weight else 0
    if aim.penalty:
        objective += aim.penalty * plan.rejected - shift(master, aim, start)
    model.objective = pyo.Objective(expr=objective)

    for variable, chosen in zip(variables, np.isin(core, start).tolist(), strict=True):
        variable.set_value(int(chosen))
    served = set(master.columns.take(start).rows.tolist())
    for request, variable in plan.reject.items():
        variable.set_value(int(request not in served))
    return model


def shift(master: Master, aim: Aim, start: Ints) -> float:
    """What the model's objective lacks of the aim's value."""
    return aim.weight * aim.penalty * master.rejected(start)


def chosen_columns(model: Any) -> Ints:
    return np.array([column for column, variable in model.plan.assign.items() if variable.value > 0.5], dtype=np.int64)
