"""What the blocks share."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import IdentifyVariableVisitor
from pyomo.repn import generate_standard_repn

# Pyomo has no type information.
Block: TypeAlias = Any
# A number or an expression of Pyomo parameters; and where a docstring says so, a linear expression of variables.
Amount: TypeAlias = Any
# By id: a mapping, a pandas Series or an indexed Pyomo component.
Amounts: TypeAlias = Mapping[Any, Amount] | Any


def id_set(ids: Iterable[Hashable]) -> Any:
    """An ordered Pyomo set that takes any mix of text, numbers and tuples."""
    return pyo.Set(initialize=list(ids), dimen=None)


def is_number(amount: Amount) -> bool:
    """Whether the value is settled. Only then may it decide what a block leaves out."""
    return not isinstance(amount, NumericValue)


def is_exactly(amount: Amount, number: float) -> bool:
    """Whether it is this number for good, as a parameter never is."""
    return not isinstance(amount, NumericValue) and bool(amount == number)


def largest(amounts: Sequence[Amount]) -> Amount:
    """The maximum, which follows any parameters. It is written with `abs`: some of Pyomo's solvers refuse its `max`."""
    if len(amounts) == 1 or all(map(is_number, amounts)):
        return max(amounts)
    one = largest(amounts[::2])
    other = largest(amounts[1::2])
    return (one + other + abs(one - other)) / 2


def variables_in(expression: Any) -> list[Any]:
    """Those of an amount or a relation, fixed or not. Pyomo's `identify_variables` shares a visitor among threads."""
    if not isinstance(expression, NumericValue | ExpressionBase):
        return []
    return list(IdentifyVariableVisitor(include_fixed=True).walk_expression(expression))


def linear_form(amount: Amount) -> Any:
    """Pyomo's standard form, with the parameters kept. A fixed variable counts as free, since it may be freed later."""
    fixed = [variable for variable in variables_in(amount) if variable.fixed]
    for variable in fixed:
        variable.unfix()
    try:
        return generate_standard_repn(amount, compute_values=False, quadratic=False)
    finally:
        for variable in fixed:
            variable.fix()


def upper_bound(amount: Amount) -> Amount | None:
    """The most that a linear expression can be, in terms of its parameters; None if a variable lacks a bound for it."""
    form = linear_form(amount)
    bound = form.constant
    for factor, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
        limits = [variable.lower, variable.upper]
        if is_number(factor):
            limits = [variable.upper if factor > 0 else variable.lower]
        if any(limit is None or math.isinf(pyo.value(limit)) for limit in limits):
            return None
        bound = bound + largest([factor * limit for limit in limits])
    return bound


def add_together(block: Block, parties: Iterable[Iterable[Hashable]]) -> None:
    """Add the constraints `together`: in each party, all the block's requests are rejected, or none."""
    block.together = pyo.ConstraintList()
    for party in parties:
        for one, other in pairwise(party):
            block.together.add(block.reject[one] == block.reject[other])


def most_flow(supply: Mapping[Any, int], demand: Mapping[Any, int], pairs: Collection[tuple[Any, Any]]) -> int:
    """A maximum flow over these (source, sink) pairs, from a vertex before the sources to one behind the sinks."""
    if not pairs:
        return 0
    start, end = 0, 1
    sources = {name: vertex for vertex, name in enumerate(supply, start=2)}
    sinks = {name: vertex for vertex, name in enumerate(demand, start=2 + len(sources))}
    capacity = {(start, sources[name]): number for name, number in supply.items()}
    capacity |= {(sinks[name], end): number for name, number in demand.items()}
    capacity |= {(sources[source], sinks[sink]): supply[source] for source, sink in pairs}
    import igraph

    graph = igraph.Graph(edges=list(capacity), directed=True)
    return round(float(graph.maxflow_value(start, end, list(capacity.values()))))


def model_of(title: str, name: str, block: Block) -> Any:
    """A model that has the block under this name, and minimises its cost."""
    model = pyo.ConcreteModel(name=title)
    model.add_component(name, block)
    model.objective = pyo.Objective(expr=block.cost)
    return model
