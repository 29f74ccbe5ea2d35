"""The settings of a simulation. Its summary, its checkpoint and sweeps all take their keys from this record."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fleetform.errors import InputError, require_choice, require_number, require_optional
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.instances.instance import Instance
from fleetform.routing.rules import TIMED_RULES, refuse_rules
from fleetform.simulate.dispatch.dispatchers import DISPATCHERS, ESTIMATES, BuiltInDispatcher, Dispatcher
from fleetform.simulate.rebalancing.forecast import recorded_day
from fleetform.simulate.rebalancing.rebalancers import REBALANCERS, Rebalancer
from fleetform.simulate.traffic.settings import Traffic
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.path_choice import Multipath
from fleetform.solving.methods.table import require_whole_model, with_preset
from fleetform.solving.methods.task import MethodSettings
from fleetform.solving.solvers.settings import SolverSettings


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The settings of one run. Each field is the argument of `simulate` that has its name, and is described there."""

    dispatch: str | Dispatcher
    rebalance: str | Rebalancer
    rebalance_every: float | None
    station_target: float
    station_surplus: float
    history: Sequence[Instance]
    lookahead: float | None
    leave: str
    batch: float
    until: float | None
    warm_up: float | None
    tighten: bool
    estimate: str | None
    preset: str | None
    objective: str
    traffic: Traffic | None
    # These are each batch's. `assignment` has them with their defaults filled in.
    reject_penalty: float | None
    plain: bool
    multipath: Multipath | None
    solver: str
    gap: float | None
    time_limit: float | None
    threads: int | None
    solver_options: Mapping[str, Any] | None
    cutoffs: Cutoffs | None

    def __post_init__(self) -> None:
        if not callable(self.dispatch):
            require_choice("dispatcher", self.dispatch, DISPATCHERS)
        if not callable(self.rebalance):
            require_choice("rebalancer", self.rebalance, REBALANCERS)
            if self.rebalance_every is None:
                object.__setattr__(self, "rebalance_every", REBALANCERS[self.rebalance])
        require_optional("rebalance_every", self.rebalance_every, least=0.001)
        require_number("batch", self.batch)
        require_optional("until", self.until)
        require_optional("warm_up", self.warm_up)
        require_choice("leave", self.leave, ("early", "late"))
        if self.lookahead is not None and self.lookahead != math.inf:
            require_number("lookahead", self.lookahead)
            if not self.looks_ahead:
                raise InputError("--lookahead is only for --dispatch vga. Leave it out.")
        if self.history and self.rebalance != "forecast":
            raise InputError("--history has no effect without --rebalance forecast.")

        if self.dispatcher.own_cars and self.rebalance != "none":
            raise InputError("Private cars are not rebalanced. Leave out --rebalance.")
        if self.objective == "work" and self.dispatcher.method.has(MethodFeature.SOLVER):
            raise InputError('The objective "work" is only for --dispatch insertion. Choose that, or use "time".')
        if self.estimate is not None:
            require_choice("estimate", self.estimate, ESTIMATES)
            if self.dispatch != "insertion" or self.traffic or self.tighten:
                raise InputError(ESTIMATE_NEEDS)
        self.assignment.require_objective(self.objective)
        require_whole_model(self.assignment, DISPATCHERS)

    def require_fit(self, instance: Instance) -> None:
        refuse_rules(instance, ["serve_all"], "A simulation", "use solve")
        self.assignment.require_fit(instance, self.objective)
        if self.traffic:
            refuse_rules(instance, TIMED_RULES, "A simulation with traffic", "leave out --traffic")
        if self.estimate:
            refuse_rules(instance, (*TIMED_RULES, "together"), "A simulation on estimates", "leave out --estimate")

    @property
    def dispatcher(self) -> BuiltInDispatcher:
        """The dispatcher's row of the table. A user's own counts as insertion: it uses none of our solvers."""
        return DISPATCHERS["insertion" if callable(self.dispatch) else self.dispatch]

    @property
    def looks_ahead(self) -> bool:
        """Whether bookings far ahead could slow the dispatcher down."""
        return self.dispatcher.method.has(MethodFeature.REASSIGNS)

    @cached_property
    def assignment(self) -> MethodSettings:
        """How each batch is solved."""
        cutoffs, gap = with_preset(self.preset, self.dispatch, self.cutoffs, self.gap)
        if cutoffs.vehicles_per_request is None:
            cutoffs = replace(cutoffs, vehicles_per_request=self.dispatcher.vehicles_per_request)
        time_limit = self.time_limit
        if time_limit is None and self.batch > 0:
            time_limit = self.batch
        solver = SolverSettings(
            solver=self.solver,
            gap=gap,
            time_limit=time_limit,
            threads=self.threads,
            solver_options=self.solver_options or {},
        )
        return MethodSettings(
            method=self.dispatcher.method,
            solver=solver,
            cutoffs=cutoffs,
            reject_penalty=self.reject_penalty,
            plain=self.plain,
            multipath=self.multipath,
            is_a_batch=True,
        )

    def recorded(self) -> dict[str, Any]:
        """What a result records, and a checkpoint compares: every field, with each cut-off under its own name."""
        own = {key: recorded_value(getattr(self, key)) for key in SIMULATION_KEYS if key != "cutoffs"}
        own["lookahead"] = "inf" if self.lookahead == math.inf else self.lookahead
        return own | self.assignment.recorded()


SIMULATION_KEYS = tuple(setting.name for setting in dataclasses.fields(SimulationSettings))
ESTIMATE_NEEDS = "--estimate needs --dispatch insertion, without --traffic, --tighten and --save-batch."


def recorded_value(setting: Any) -> Any:
    """A setting as a result records it."""
    if isinstance(setting, Traffic):
        return vars(setting) | {"background": setting.background is not None}  # A result names no file.
    if isinstance(setting, Instance):
        return recorded_day(setting)
    if isinstance(setting, list | tuple):
        return [recorded_value(each) for each in setting]
    if isinstance(setting, Path):
        return setting.name
    if callable(setting):
        return "custom"
    return vars(setting) if dataclasses.is_dataclass(setting) else setting
