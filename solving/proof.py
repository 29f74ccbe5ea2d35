"""The one place that says "optimal".

A method does not say how good its solution is. It hands in the bounds that it has proved, and `certify` compares them
with the solution. Bounds prove nothing by default, so what a method forgets can cost a proof, but never fake one.
"""

import math
from typing import Any, NamedTuple

# What floating point may lose in a sum of costs: the meaning of "equal" at a gap of 0.
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 1e-6, 1e-9
# Where all values are whole, a bound this far above one proves the next. It is far more than rounding can add.
ROUNDING = 2.0**-7


class Bounds(NamedTuple):
    """What a method has proved, over all solutions.

    cost: none that serves as many requests costs less. Where a rejection has a price, none at all costs less, once the
        difference in rejections is paid for. Infinity proves that there is no solution.
    most_served: no better solution serves more of the waiting requests.
    stopped_by: what kept the method from proving more. It only explains a status, and has no part in deciding it.
    least_vehicles: where vehicles are to be few, no solution that serves as many has fewer. `cost` is then only a bound
        on those that have no more.

    The rest says who did the work, and has no part in a status either.

    proved_by: who closed the gap, if it is closed: "solver" for the one that the user named, "lp" for our LP
        with its cuts and its tree, or "no column" where there was nothing to choose.
    root_bound: `cost` before any branching, by our tree or by a solver.
    nodes: those of our own tree.
    """

    cost: float = -math.inf
    most_served: float = math.inf
    stopped_by: str | None = None
    least_vehicles: float = 0
    proved_by: str | None = None
    root_bound: float = -math.inf
    nodes: int = 0

    def after(self, *earlier: "Bounds") -> "Bounds":
        """These bounds with the work of earlier steps counted in. The proof is the solver's if any step needed it."""
        steps = (self, *earlier)
        provers = [step.proved_by for step in steps if step.proved_by]
        proved_by = "solver" if "solver" in provers else next(iter(provers), None)
        return self._replace(proved_by=proved_by, nodes=sum(step.nodes for step in steps))


NO_SOLUTION = Bounds(cost=math.inf)


class Certificate(NamedTuple):
    """The figures of a summary that say how good its solution is. docs/solving.md explains them."""

    status: str
    stopped_by: str | None
    cost: float | None
    bound: float | None
    gap: float | None

    @property
    def is_optimal(self) -> bool:
        return self.status == "optimal"

    def figures(self) -> dict[str, Any]:
        return self._asdict()


def certify(
    cost: float | None, bounds: Bounds, allowed_gap: float, *, served: int | None, vehicles: int = 0
) -> Certificate:
    """Judge a solution, or the lack of one where `cost` is None.

    served: the waiting requests that the solution serves; None for a problem in which cost is the only aim.
    vehicles: those that it uses, if they are to be few.
    """
    if cost is None:
        if bounds.cost == math.inf:
            return Certificate("infeasible", None, None, None, None)
        return Certificate("unknown", bounds.stopped_by, None, _finite(bounds.cost), None)

    # The solution itself shows that there is one, so a claim to the contrary is no bound.
    bound = -math.inf if bounds.cost == math.inf else min(bounds.cost, cost)
    gap = _relative_gap(cost, bound)
    reported_bound = cost if gap == 0 else _finite(bound)
    cost_is_proved = within_gap(cost, bound, allowed_gap)
    none_serves_more = served is None or served >= bounds.most_served
    if cost_is_proved and none_serves_more and vehicles <= bounds.least_vehicles:
        return Certificate("optimal", None, cost, reported_bound, gap)
    return Certificate("feasible", bounds.stopped_by, cost, reported_bound, gap)


def proof_figures(certificate: Certificate, bounds: Bounds) -> dict[str, Any]:
    """The certificate's figures, and those that say who did the work."""
    root_bound = None if certificate.bound is None else _finite(min(bounds.root_bound, certificate.bound))
    proved_by = bounds.proved_by if certificate.is_optimal else None
    return certificate.figures() | {"proved_by": proved_by, "root_bound": root_bound, "nodes": bounds.nodes}


def tolerance(value: float) -> float:
    return _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * abs(value)


def within_gap(cost: float, bound: float, gap: float) -> bool:
    return cost - bound <= gap * abs(cost) + tolerance(cost)


def cutoff_for(value: float, cost: float, gap: float, *, whole: bool) -> float:
    """The least bound that proves a solution of this value, to within the gap times its cost."""
    if value == math.inf:
        return value
    needed = value - gap * abs(cost) - tolerance(cost)
    # Where all values are whole, anything clearly above the whole number below is as good.
    return math.ceil(needed) - 1 + ROUNDING if whole else needed


def rounded_up(bound: float, whole: bool) -> float:
    """The bound, raised to the next whole number if no other values are possible."""
    return float(math.floor(bound - ROUNDING) + 1) if whole and math.isfinite(bound) else bound


def _relative_gap(cost: float, bound: float) -> float | None:
    """|cost - bound| / |cost|; None where that is not finite."""
    if abs(cost - bound) <= tolerance(cost):
        return 0.0
    return abs(cost - bound) / abs(cost) if cost and math.isfinite(bound) else None


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
