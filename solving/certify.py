"""Solves the assignment over listed columns, and proves how good the solution is.

The aims come one after the other: the fewest rejections, then the least cost with no more than those.
Each is bounded by the LP over all columns, and the user's solver gets the core: the columns of least reduced
cost. A solution that uses any other column costs at least the LP bound plus that column's reduced cost, so the
lesser of that and the solver's bound holds for all columns. The core grows until the gap is closed.
"""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetform.errors import SolverError
from fleetform.jit import Ints
from fleetform.solving.core_model import build_model, chosen_columns, shift
from fleetform.solving.cuts import Cuts
from fleetform.solving.master import Aim, Master
from fleetform.solving.model import run_solver, save_model
from fleetform.solving.relaxation import Proof, Relaxation
from fleetform.solving.settings import ROUNDING, SolverSettings, rounded_up, tolerance

_log = logging.getLogger("fleetform.solve")

_CORE_PER_REQUEST = 5
_CORE_GROWTH = 3
_MOST_CUT_ROUNDS = 30
# Cutting stops when a round closes less than this share of what the rounds so far have closed.
_STALL = 0.001
# With a time limit, the share of the time left that the proof of the number served may take.
_SERVED_SHARE = 0.6
# No round of cuts starts after this share of the time left, so that some remains to find a solution.
_CUTTING_SHARE = 0.3


class Certificate(NamedTuple):
    """`bound` is on the cost of any solution that rejects no more; `stopped_by` is None if both aims are proved."""

    chosen: Ints
    bound: float | None
    stopped_by: str | None


class Prover:
    def __init__(
        self, master: Master, start: Ints, settings: SolverSettings, plain: bool, reject_penalty: float | None
    ) -> None:
        self._master, self._best, self._settings, self._penalty = master, start, settings, reject_penalty
        if reject_penalty is not None and reject_penalty > master.cost_range():
            # No saving can outweigh one rejection, and the solver is spared the huge number.
            self._penalty = None
        self._deadline = settings.deadline()
        self._lp = None if plain or not master.requests else Relaxation(master, start, self._deadline)
        self._no_proof = Proof(-math.inf, np.zeros(len(master.columns.cost)), Cuts.none(len(master.limits)))

    def solve(self, write_model: Path | None) -> Certificate:
        master, short = self._master, None
        if self._penalty is None:
            short = self._serve_most() if master.rejected(self._best) else None
            aim = Aim(1, 0, master.rejected(self._best))
        else:
            aim = Aim(1, self._penalty, master.requests)
        bound, stopped_by = self._minimise(aim, self._deadline, write_model)
        bound = min(bound - aim.penalty * master.rejected(self._best), master.cost(self._best))
        return Certificate(self._best, bound if math.isfinite(bound) else None, short or stopped_by)

    def _serve_most(self) -> str | None:
        master, fewest = self._master, Aim(0, 1, self._master.requests)
        now = time.perf_counter()
        deadline = now + _SERVED_SHARE * (self._deadline - now)
        least = 0
        # Rejections alone make a badly degenerate LP, so costs guide the search for columns and solutions.
        while self._lp and master.rejected(self._best) > least:
            self._tighten(self._lp, Aim(1, 0, least), deadline)
            if not self._lp.overstrained:
                self._offer(self._lp.dive())
                break
            self._lp.aim_at(fewest)
            before, least = least, max(least, int(rounded_up(self._lp.proof().bound, True)))
            if least == before:
                break
        return self._minimise(fewest, deadline, None)[1] if master.rejected(self._best) > least else None

    def _relax(self, aim: Aim, deadline: float) -> Proof:
        """The LP's proof after cuts. A solution found on the way is kept if it is better."""
        if not self._lp:
            return self._no_proof
        proof = self._tighten(self._lp, aim, deadline)
        if proof.bound < self._enough(aim):
            if time.perf_counter() < deadline:
                proof = max(self._lp.proof(self._enough(aim) - proof.bound), proof, key=lambda some: some.bound)
            self._offer(self._lp.dive())
        return proof

    def _tighten(self, lp: Relaxation, aim: Aim, deadline: float) -> Proof:
        """Cut until the best solution is proved, the aim is seen to be out of reach, or the bound stalls."""
        _log.info("Pricing and cutting")
        now = time.perf_counter()
        deadline = now + _CUTTING_SHARE * (deadline - now)
        lp.aim_at(aim)
        proof = lp.proof()
        first = proof.bound
        for _ in range(_MOST_CUT_ROUNDS):
            if proof.bound >= self._enough(aim) or lp.overstrained or time.perf_counter() > deadline or not lp.cut():
                break
            before, proof = proof.bound, max(lp.proof(), proof, key=lambda some: some.bound)
            if proof.bound - before <= _STALL * (proof.bound - first):
                break
        return proof

    def _minimise(self, aim: Aim, deadline: float, write_model: Path | None) -> tuple[float, str | None]:
        """Improve the best solution; return a bound on the aim, and what stopped us short of the gap."""
        master, proof = self._master, self._relax(aim, deadline)
        bound = proof.bound
        size = _CORE_PER_REQUEST * master.requests if self._lp else len(proof.reduced)
        while True:
            core, outside = self._core(proof, aim, size)
            start = self._best
            overdue = time.perf_counter() >= deadline
            if write_model or not overdue:
                model = build_model(master, aim, core, proof.cuts, start)
                if write_model:
                    save_model(model, write_model)
            stopped_by: str | None = "time_limit"
            if not overdue:
                _log.info("%s: solving on %s columns", "Cost" if aim.weight else "Number served", f"{len(core):,}")
                settings = replace(self._settings.until(deadline), gap=aim.weight * self._settings.gap)
                result = run_solver(model, settings, warm_start=True)
                chosen = chosen_columns(model)
                if result.objective is None or not master.valid(chosen) or master.value(chosen, aim) == math.inf:
                    raise SolverError(f'The solver "{settings.solver}" returned an assignment that breaks the model.')
                self._offer(chosen)
                if result.bound is not None:
                    bound = max(bound, min(result.bound + shift(master, aim, start), outside))
                stopped_by = result.stopped_by
            if bound >= self._enough(aim):
                return rounded_up(bound, master.whole(aim)), None
            # Without a bound of its own, or with nothing left to add, another round would end the same way.
            if stopped_by or (outside >= self._enough(aim) and self._best is start):
                return rounded_up(bound, master.whole(aim)), stopped_by or "solver_limit"
            size *= _CORE_GROWTH

    def _core(self, proof: Proof, aim: Aim, size: int) -> tuple[Ints, float]:
        """The columns that could matter, with the best solution's; and a bound on the solutions with others.

        If they would not even fit the next round, this one takes only the `size` most promising.
        """
        if not self._lp:
            return np.arange(len(proof.reduced)), math.inf
        inside = proof.reduced < self._enough(aim) - proof.bound
        if np.count_nonzero(inside) > _CORE_GROWTH * size:
            candidates = np.flatnonzero(inside)
            order = np.lexsort((self._master.columns.cost[candidates], proof.reduced[candidates].round(6)))
            inside[candidates[order[size:]]] = False
        inside[self._best] = True
        return np.flatnonzero(inside), proof.bound + proof.reduced.min(where=~inside, initial=math.inf)

    def _offer(self, chosen: Ints) -> None:
        master = self._master
        if master.valid(chosen) and master.rank(chosen, self._penalty) < master.rank(self._best, self._penalty):
            self._best = chosen

    def _allowance(self, aim: Aim) -> float:
        """How far above the bound the best solution may be. The number served must be exact."""
        return aim.weight * self._settings.gap * abs(self._master.cost(self._best))

    def _enough(self, aim: Aim) -> float:
        """The least bound that proves the best solution."""
        value = self._master.value(self._best, aim)
        if value == math.inf:
            return value
        needed, margin = value - self._allowance(aim), tolerance(self._master.cost(self._best) * aim.weight)
        return math.ceil(needed - margin) - 1 + ROUNDING if self._master.whole(aim) else needed - margin
