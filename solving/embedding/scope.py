"""The vehicles and requests that a block is about: those of a whole instance, or of one batch of a simulation."""

from typing import Protocol

from fleetform.heuristics.presolve import Presolved, presolve
from fleetform.ids import Ids
from fleetform.instances.instance import Instance
from fleetform.jit import Floats
from fleetform.routing.build import boarding_times, build_problem
from fleetform.routing.problem import Problem


class Scope(Protocol):
    """A scope numbers its vehicles and requests from 0. Its ids, its problem and its `instance` share those numbers."""

    whole: Instance  # the instance that it is a part of, which has its network and its rules
    vehicle_ids: Ids
    request_ids: Ids
    boarded: Floats  # per request: when the rider on board has boarded, and NaN for all others

    @property
    def instance(self) -> Instance:
        """The scope as an instance of its own. Its tables may be slow to make, so ask only to report something."""

    def presolved(self, objective: str) -> tuple[Problem, Presolved]: ...


class WholeInstance:
    """The scope of a block that is made of an instance."""

    def __init__(self, instance: Instance) -> None:
        self.whole = instance
        self.instance = instance
        self.vehicle_ids = instance.internal.vehicle_ids
        self.request_ids = instance.internal.request_ids
        self.boarded = boarding_times(instance)

    def presolved(self, objective: str) -> tuple[Problem, Presolved]:
        problem = build_problem(self.instance, objective)._replace(puts_off=False)
        return problem, presolve(self.instance, problem)
