"""The linear programme that routes are generated for: one of `solve`'s aims, or a user's model."""

from typing import Protocol

import numpy as np

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints
from fleetform.solving.aims import Aim
from fleetform.solving.engine.duals import Duals, Quota
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.restricted_master import DualBound
from fleetform.solving.methods.task import Task


class Programme(Protocol):
    """Its rows and variables are the same for every pool of routes."""

    title: str
    requests: Ints  # those with a row, ascending

    def master(self, pool: Groups) -> Master: ...

    def side(self, master: Master) -> Side: ...

    def duals(self, dual: DualBound, master: Master) -> Duals: ...

    def no_duals(self, master: Master) -> Duals: ...

    def worth(self, master: Master, chosen: Ints) -> float:
        """A guess at the sum of the prizes, from a good plan."""


class AimProgramme:
    def __init__(self, task: Task, aim: Aim) -> None:
        self.title = aim.title
        self.requests: Ints = np.sort(task.waiting)
        self._task = task
        self._aim = aim

    def master(self, pool: Groups) -> Master:
        return Master.of(self._task.problem, pool, self.requests, self._task.promised)

    def side(self, master: Master) -> Side:
        return Side.of_aim(master, self._aim)

    def duals(self, dual: DualBound, master: Master) -> Duals:
        """The limits on the vehicles are taken out of the LP's bound, since `Duals.bound` keeps them exactly."""
        duals = Duals.of(dual, master, self._aim.weight)
        rebate = dual.duals[master.requests :]
        constant = dual.bound - rebate @ master.counts
        quota = master.fleet and Quota(master.fleet.opens, self._aim.most_vehicles - master.fleet.in_use)
        if quota and (of_quota := dual.side_duals[1]):
            constant -= of_quota * quota.most
            rebate = rebate + of_quota * quota.counted
        toll = self._own_cost(master) - rebate
        return duals._replace(constant=float(constant), toll=toll, rebate=rebate, quota=quota)

    def no_duals(self, master: Master) -> Duals:
        return Duals.none(self.side(master).offset, self._aim.weight, self._own_cost(master), master.requests)

    def worth(self, master: Master, chosen: Ints) -> float:
        return self._aim.value(master.score(chosen)) - self._aim.weight * master.idle_total

    def _own_cost(self, master: Master) -> Floats:
        """Per class: what the aim charges for using one of its vehicles."""
        opens = master.fleet.opens if master.fleet else np.zeros(len(master.counts))
        return self._aim.per_vehicle * opens.astype(np.float64)
