"""Chooses the candidate to branch on, by strong branching with pseudo-costs (Achterberg, Koch and Martin 2005).

The most promising candidates are tried for a few simplex steps, unless that was done at another node. The trials only
steer: each node's bound is worked out from its own duals.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats
from fleetform.solving.engine.branching.candidates import NO_ROW, Candidate, Decision, Decisions, NodeLp, OpenCandidates
from fleetform.solving.engine.params import StrongBranchingParams


class Gains(NamedTuple):
    """How far the LP rises in each child."""

    no: float
    yes: float

    def score(self, least: float) -> float:
        return math.sqrt(max(self.no, least) * max(self.yes, least))

    def at(self, share: float, most: float = math.inf) -> "Gains":
        """The gains that these pseudo-costs predict for a candidate with this share."""
        return Gains(min(self.no * share, most), min(self.yes * (1 - share), most))


class StrongBranching:
    def __init__(self, node: NodeLp, params: StrongBranchingParams) -> None:
        self._node = node
        self._params = params
        self._pseudo_costs: dict[Candidate, Gains] = {}  # per unit by which a decision moves the candidate's share

    def choose(self, decisions: Decisions, candidates: OpenCandidates, cutoff: float) -> tuple[Candidate, Gains]:
        """The candidate whose two children raise the LP most, at the node with these decisions."""
        params = self._params
        value = self._node.lp.value
        lacking = max(cutoff - value, 0)
        least = params.least_gain * lacking
        most = params.most_gain * lacking
        looked_at: list[tuple[Candidate, Gains]] = []
        best = 0
        for index in np.argsort(-self._expected_scores(candidates, lacking), kind="stable")[: params.most_candidates]:
            candidate = candidates.at(index)
            share = float(candidates.share[index])
            if candidate not in self._pseudo_costs:
                no, yes = (self._gain((*decisions, Decision(candidate, way)), value, most) for way in (False, True))
                self._pseudo_costs[candidate] = Gains(no / share, yes / max(1 - share, params.least_gain))
            gains = self._pseudo_costs[candidate].at(share, most)
            looked_at.append((candidate, gains))
            if gains.score(least) > looked_at[best][1].score(least):
                best = len(looked_at) - 1
            if len(looked_at) - best > params.patience or min(gains) >= lacking:
                break
        return looked_at[best]

    def _gain(self, decisions: Decisions, value: float, most: float) -> float:
        self._node.enter(decisions)
        return min(max(self._node.lp.probe(self._params.simplex_steps, value + most) - value, 0), most)

    def _expected_scores(self, candidates: OpenCandidates, lacking: float) -> Floats:
        params = self._params
        known = self._pseudo_costs
        if len(known) > params.trials_for_a_mean:
            mean = sum(pseudo_costs.score(0) for pseudo_costs in known.values()) / len(known)
            scores = mean * np.sqrt(np.abs(candidates.share * (1 - candidates.share)))
        else:
            scores = params.guessed_gain * lacking * candidates.fractionality
        scores[candidates.other == NO_ROW] *= params.on_one_row
        for index, share in enumerate(candidates.share.tolist()):
            if pseudo_costs := known.get(candidates.at(index)):
                scores[index] = pseudo_costs.at(share).score(params.least_gain * lacking)
        return scores
