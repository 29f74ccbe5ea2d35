"""The best plan and bound of a solve as it goes on: for its progress, and for its table `progress`.

Nothing here decides a result. `proof.py` does that, at the end.
"""

import contextvars
import math
import threading
import time

import pandas as pd

from fleetform import progress
from fleetform.jit import Ints
from fleetform.network.travel.times import for_own_thread
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.solving.aims import Score, rank

_COLUMNS = ["seconds", "served", "cost", "bound"]


class IncumbentLog:
    """The log of one solve, to which any thread may add. So many riders `on_board` count as served without a pickup."""

    def __init__(self, problem: Problem, waiting: Ints, reject_penalty: float | None, on_board: int) -> None:
        self._problem = problem._replace(travel=for_own_thread(problem.travel))
        self._waiting = waiting
        self._reject_penalty = reject_penalty
        self._on_board = on_board
        self._best: Score | None = None
        self._served = 0
        # A bound holds only against plans that reject as many, pay the same penalties and use as many vehicles.
        self._bounds: dict[Score, float] = {}
        self._rows: list[tuple[float, int, float, float]] = []
        self._started = time.perf_counter()
        self._noting = threading.Lock()
        self._context = contextvars.copy_context()

    def note(self, routes: Routes, bound: float = -math.inf, claimed: float = math.inf) -> None:
        """A plan, a bound on the cost of its like, and the cost of such a one that a solver has not yet handed over."""
        with self._noting:
            score = Score.of_routes(self._problem, routes, self._waiting)
            # The plan of a relaxation may be none that can be driven.
            if score.cost == math.inf:
                return
            if not self._best or rank(score, self._reject_penalty) < rank(self._best, self._reject_penalty):
                self._best = score
                self._served = self._on_board + len(routes.waiting())
            kind = score._replace(cost=0.0)
            if bound < math.inf:
                self._bounds[kind] = max(bound, self._bounds.get(kind, -math.inf))
            best_kind = self._best._replace(cost=0.0)
            # Where rejections have a price, the solver's plan may be of another kind.
            has_prices = self._reject_penalty is not None or (self._problem.terms["penalty"] >= 0).any()
            cost = min(self._best.cost, claimed) if kind == best_kind and not has_prices else self._best.cost
            figures = (self._served, cost, min(cost, self._bounds.get(best_kind, -math.inf)))
            if not self._rows or self._rows[-1][1:] != figures:
                self._rows.append((time.perf_counter() - self._started, *figures))
                self._context.run(progress.standing, *figures)

    def finish(self, routes: Routes, cost: float, bound: float | None) -> pd.DataFrame:
        """The table, whose last row has the result's own figures."""
        served = self._on_board + len(routes.waiting())
        # A solver's plan may have been turned down since.
        self._rows = [row for row in self._rows if row[1] != served or row[2] >= cost - 1e-6]
        self._rows.append((time.perf_counter() - self._started, served, cost, math.nan if bound is None else bound))
        progress.standing(served, cost, bound)
        return pd.DataFrame(self._rows, columns=_COLUMNS).replace(-math.inf, math.nan).round(6)
