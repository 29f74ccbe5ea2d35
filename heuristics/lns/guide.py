"""An LP's solution as a guide for the search.

The LP of long routes has hundreds of small fractions of routes, so to round it gives a poor plan. But those routes
share few arcs among them, and the best plans keep mostly to those. A toll on every other arc leads the search to plans
that it would not reach by the costs alone. The toll is then taken off in steps.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, read_only
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes

# The tolls take four bytes for each two actions.
MOST_ACTIONS = 5000
# An arc that the LP uses so much is free.
_FREE_FROM = 0.5


class Phase(NamedTuple):
    share: float  # of the effort that is left
    toll: float  # of the first phase's
    warmth: float


PHASES = (Phase(0.6, 1.0, 0.5), Phase(0.5, 1 / 3, 0.25), Phase(1.0, 0.0, 0.12))
# The first toll is drawn from this range, in mean costs of a request.
FIRST_TOLLS = (0.06, 0.18)


class Guide(NamedTuple):
    routes: Routes
    values: Floats  # how much of each the LP uses

    def with_tolls(self, problem: Problem, toll: float) -> Problem:
        """The problem in which an arc that the LP does not use costs so much more."""
        flow = np.zeros((len(problem.actions),) * 2, dtype=np.float32)
        owner, actions = self.routes.steps()
        follows = np.flatnonzero(owner[1:] == owner[:-1])
        np.add.at(flow, (actions[follows + 1], actions[follows]), self.values[owner[follows]])
        return problem._replace(tolls=read_only(np.float32(toll) * (1 - np.minimum(flow / _FREE_FROM, 1))))
