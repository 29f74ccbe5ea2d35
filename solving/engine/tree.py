"""A branch and bound on the LP, which closes most gaps that cuts leave far sooner than a solver does.

The node of least estimate goes first, and is cut again. Of the questions that its LP leaves open, the most promising
are tried for a few simplex steps, unless that was done at another node. Such trials only steer:
each node's bound is worked out from its duals, as the root's is. Solutions come from patching.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Floats
from fleetform.solving.engine.branching_rules import NO_ROW, Choice, ChoiceLp, Choices, OpenQuestions, Question
from fleetform.solving.engine.cuts import RANK_ONE
from fleetform.solving.engine.model import Leeway, Target
from fleetform.solving.engine.patching import offer_in_parts, patched
from fleetform.solving.engine.restricted_master import DualBound
from fleetform.solving.engine.submaster import Part, Usage

_MOST_NODES = 2000
_FIRST_COLUMNS_PER_REQUEST = 3
_CUT_ROUNDS_AT_THE_ROOT, _CUT_ROUNDS = 3, 2
# A solution is sought at this open node, and then each time the open nodes have grown by the factor, and by as many.
_FIRST_PATCHING, _PATCHING_GROWTH = 2, 1.6
# At most so many questions are looked at, and no more than the second number after the best so far.
_MOST_CANDIDATES, _PATIENCE = 12, 6
_TRIAL_STEPS = 60
# As shares of what a node lacks to be closed: gains count only between the first two. The last is a first guess.
_LEAST_GAIN, _MOST_GAIN, _GUESSED_GAIN = 0.01, 1.1, 0.3
# After so many trials, their mean gain is the guess.
_TRIALS_FOR_A_MEAN = 10
# A question on one row tends to gain so many times what one on a pair does.
_ON_ONE_ROW = 3.0


class _Node(NamedTuple):
    estimate: float
    number: int  # breaks ties
    bound: float
    choices: Choices


class _Gains(NamedTuple):
    """How far the LP rises with each answer."""

    no: float
    yes: float

    def score(self, least: float) -> float:
        return math.sqrt(max(self.no, least) * max(self.yes, least))

    def scaled(self, no: float, yes: float, most: float = math.inf) -> "_Gains":
        return _Gains(min(self.no * no, most), min(self.yes * yes, most))


class Branching:
    """Over the columns that could be in a better solution than the target's best, which must be a solution."""

    def __init__(self, target: Target, dual: DualBound, leeway: Leeway, deadline: float) -> None:
        self._target = target
        self._leeway = leeway
        self._deadline = deadline
        self._root_bound = dual.bound
        could_matter = dual.reduced < self._enough() - dual.bound
        could_matter[target.best] = True
        self._outside = dual.bound + dual.reduced.min(where=~could_matter, initial=math.inf)
        kept = np.flatnonzero(could_matter)
        self._part = Part.of(target.master, target.side, dual.cuts, kept, Usage.whole(kept[:0]))
        best_first = kept[np.argsort(dual.reduced[kept], kind="stable")]
        start = np.union1d(best_first[: _FIRST_COLUMNS_PER_REQUEST * target.master.requests], target.best)
        self._node = ChoiceLp(self._part, start, deadline)
        self._rates: dict[Question, _Gains] = {}  # of the questions tried: per unit by which an answer moves the share
        self._nodes = 0
        self._open_nodes = 0
        self._next_patching: float = _FIRST_PATCHING

    def run(self) -> float:
        """A bound over all columns. Solutions are offered to the target."""
        numbers = count()
        waiting = [_Node(self._root_bound, next(numbers), self._root_bound, ())]
        closed = self._outside  # the least bound of the nodes that are done with
        while waiting and self._nodes < _MOST_NODES and not expired(self._deadline):
            *_, bound, choices = heapq.heappop(waiting)
            bound, questions = self._visit(bound, choices)
            if questions is None:
                closed = min(closed, bound)
                continue
            question, gains = self._strongest(choices, questions)
            for answer, gain in zip((False, True), gains, strict=True):
                heapq.heappush(waiting, _Node(bound + gain, next(numbers), bound, (*choices, Choice(question, answer))))
        return min([closed, *(node.bound for node in waiting)])

    def _enough(self) -> float:
        return self._target.enough(self._target.best)

    def _visit(self, bound: float, choices: Choices) -> tuple[float, OpenQuestions | None]:
        """A node's own bound, from its parent's, and the questions to branch on unless it is done with."""
        enough = self._enough()
        if bound >= enough:
            return bound, None
        lp = self._node.lp
        self._nodes += 1
        self._node.enter(choices)
        rounds = _CUT_ROUNDS if choices else _CUT_ROUNDS_AT_THE_ROOT
        while True:
            is_solved = lp.optimise()
            bound = max(bound, lp.dual_bound().bound)
            if not is_solved or bound >= enough:
                return bound, None
            if not rounds or not lp.add_violated(RANK_ONE):
                break
            rounds -= 1

        questions = self._node.open_questions()
        if not len(questions.share):
            self._target.offer(self._part.columns[lp.rounded(fills=False)])
            return bound, None
        self._open_nodes += 1
        if self._open_nodes >= self._next_patching and not lp.overstrained:
            self._next_patching = max(self._open_nodes + _FIRST_PATCHING, self._open_nodes * _PATCHING_GROWTH)
            chosen = patched(self._part.master, self._part.side, lp, self._leeway, self._deadline)
            if chosen is not None:
                offer_in_parts(self._target, self._part.columns[chosen])
        return bound, questions if bound < self._enough() else None

    def _strongest(self, choices: Choices, questions: OpenQuestions) -> tuple[Question, _Gains]:
        """Of the candidates, the question whose two answers raise the LP most."""
        value = self._node.lp.value
        lacking = max(self._enough() - value, 0)
        least, most = _LEAST_GAIN * lacking, _MOST_GAIN * lacking
        looked_at: list[tuple[Question, _Gains]] = []
        best = 0
        for index in np.argsort(-self._promise(questions, lacking), kind="stable")[:_MOST_CANDIDATES]:
            question, share = questions.question(index), float(questions.share[index])
            if question not in self._rates:
                no, yes = (self._trial((*choices, Choice(question, answer)), value, most) for answer in (False, True))
                self._rates[question] = _Gains(no / share, yes / max(1 - share, _LEAST_GAIN))
            gains = self._rates[question].scaled(share, 1 - share, most)
            looked_at.append((question, gains))
            if gains.score(least) > looked_at[best][1].score(least):
                best = len(looked_at) - 1
            if len(looked_at) - best > _PATIENCE or min(gains) >= lacking:
                break
        return looked_at[best]

    def _trial(self, choices: Choices, value: float, most: float) -> float:
        self._node.enter(choices)
        return min(max(self._node.lp.probe(_TRIAL_STEPS, value + most) - value, 0), most)

    def _promise(self, questions: OpenQuestions, lacking: float) -> Floats:
        """Per question: the score that it is expected to have."""
        if len(self._rates) > _TRIALS_FOR_A_MEAN:
            mean_rate = sum(rates.score(0) for rates in self._rates.values()) / len(self._rates)
            promise = mean_rate * np.sqrt(np.abs(questions.share * (1 - questions.share)))
        else:
            promise = _GUESSED_GAIN * lacking * questions.doubt
        promise[questions.other == NO_ROW] *= _ON_ONE_ROW
        for index, share in enumerate(questions.share.tolist()):
            if rates := self._rates.get(questions.question(index)):
                promise[index] = rates.scaled(share, 1 - share).score(_LEAST_GAIN * lacking)
        return promise
