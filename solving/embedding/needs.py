"""Which routes of a group a model needs.

A route may be left out only if another of its group is no worse for the model: put in its place, that one keeps every
row that held, and the objective does not rise. This follows from the signs with which the model uses each total.
"""

from collections import defaultdict

from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.routing.handovers import refuse_handovers
from fleetform.solving.embedding.block import Source
from fleetform.solving.embedding.linear import LinearModel, Pull
from fleetform.solving.embedding.totals import NamedTotal, Total

# By objective: the quantity that a route's cost is.
_COST_IS = {"time": "drive_seconds", "distance": "metres", "delay": "delay"}


def is_the_cost(total: NamedTotal, source: Source) -> bool:
    """Whether each route adds just its cost to this total."""
    return total.quantity in ("cost", _COST_IS.get(source.objective)) and total.requests is None


def criteria_for(linear: LinearModel, totals: list[NamedTotal], source: Source) -> list[Criterion]:
    """What tells a group's routes apart for this model. Nothing does if its cheapest route is all that is needed.

    A total over some vehicles is taken to count for all, which can only keep more routes.
    """
    pulls: dict[tuple[str, bytes], Pull] = defaultdict(lambda: Pull.NEITHER)
    examples = {}
    for total in totals:
        if total.depends_on_order and (pull := linear.pull_on(total.variable)):
            quantity = "cost" if is_the_cost(total, source) else total.quantity
            measure = (quantity, b"" if total.requests is None else total.requests.tobytes())
            pulls[measure] |= pull
            examples[measure] = total
    if not pulls or pulls == {("cost", b""): Pull.DOWN}:
        return []
    criteria = []
    for measure, pull in sorted(pulls.items()):
        criterion = examples[measure].criterion(-1.0 if pull == Pull.UP else 1.0, source.problem.request_count)
        criteria.append(criterion._replace(must_match=pull == Pull.BOTH))
    return criteria


def needs_only_the_cheapest(linear: LinearModel, total: Total, source: Source) -> bool:
    """Whether each group's cheapest route is the best that there is for this total."""
    if not isinstance(total, NamedTotal):
        return False
    return not total.depends_on_order or (is_the_cost(total, source) and Pull.UP not in linear.pull_on(total.variable))


def reads_times(total: Total, source: Source) -> bool:
    """Whether the total is made of anything that changes if a vehicle waits."""
    timed = {"delay", "wait", "stops", "end_time", *(["cost"] if source.problem.rates.per_delay else [])}
    return not total.reads.isdisjoint(timed)


def require_no_gain_from_waiting(linear: LinearModel, totals: list[Total], source: Source) -> None:
    """Legs that could overlap may have to wait for each other. Routes without those waits must then be no worse."""
    for total in totals:
        may_want_more = not isinstance(total, NamedTotal) or Pull.UP in linear.pull_on(total.variable)
        if may_want_more and reads_times(total, source):
            what = "A model that may want a higher wait or delay, or that has a function of times or stops,"
            refuse_handovers(source.scope.instance, source.handovers, what, "use those totals only to keep them low")
