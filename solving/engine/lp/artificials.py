"""Drives the artificial variables out of an LP's solution, or proves that no solution can do without them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.params import LpParams

Change = Callable[[LinkingRows], LinkingRows]

# In phase one, a bound above this is no rounding error.
_SURELY_POSITIVE = 1e-6


class LpOutcome(NamedTuple):
    bound: float
    uses_artificials: bool  # False too if the LP was not solved


def without_artificials(solve: Callable[[Change], LpOutcome], may_be_infeasible: bool, params: LpParams) -> bool:
    """Raise the big-M until the LP does without. False if it is proved that there is no solution.

    `solve` solves the LP, on a pool or by column generation, after a change to its costs.
    """
    # Without costs every solution has the value 0, so a bound above that rules them all out (Farkas's lemma).
    if may_be_infeasible and solve(LinkingRows.without_costs).bound > _SURELY_POSITIVE:
        return False
    for raises in range(1, params.most_big_m_raises + 1):
        if not solve(partial(LinkingRows.with_big_m_times, factor=params.big_m_growth**raises)).uses_artificials:
            break
    return True


def on_the_pool(lp: RestrictedMaster) -> Callable[[Change], LpOutcome]:
    """A `solve` for `without_artificials`, which leaves the LP with the last rows that it was given."""
    rows = lp.rows

    def solve(change: Change) -> LpOutcome:
        lp.change_rows(change(rows))
        is_solved = lp.optimise()
        return LpOutcome(lp.dual_bound().bound, is_solved and lp.uses_artificials)

    return solve
