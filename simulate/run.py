"""Sets up a simulation from the arguments of `simulate`, runs it, and makes its result."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fleetform.errors import InputError, require_number
from fleetform.file_guard import guarding_files
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.instances import Instance
from fleetform.instances.admission import admitted, with_private_cars
from fleetform.instances.folder import claim_instance_folder
from fleetform.instances.instance import recorded_settings
from fleetform.progress import Watcher, step, tracked
from fleetform.simulate.checkpoint import Checkpoint
from fleetform.simulate.dispatch.dispatchers import (
    ArrayDispatcher,
    Dispatcher,
    EstimatingDispatcher,
    MethodDispatcher,
    by_users_dispatcher,
)
from fleetform.simulate.dispatch.lookahead import Lookahead, choose_lookahead
from fleetform.simulate.dispatch.snapshot import save_batch
from fleetform.simulate.fleet.fleet import DrivingPolicy, SimulatedFleet
from fleetform.simulate.loop import ControlPolicy, NewFleet, Simulation
from fleetform.simulate.measures.metrics import MeasuredSpan, demand_span
from fleetform.simulate.measures.outcome import outcome
from fleetform.simulate.rebalancing.forecast import read_history
from fleetform.simulate.rebalancing.rebalancers import Rebalancer, new_rebalancer
from fleetform.simulate.rebalancing.stations import STATION_SURPLUS, STATION_TARGET
from fleetform.simulate.settings import ESTIMATE_NEEDS, SIMULATION_KEYS, SimulationSettings
from fleetform.simulate.traffic.road_fleet import RoadFleet
from fleetform.simulate.traffic.settings import Traffic
from fleetform.solutions.backdrop import with_driven_links
from fleetform.solutions.result import Result, new_result
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.path_choice import Multipath
from fleetform.solving.warmup import compile_ahead, compile_kernels, try_options
from fleetform.solving.warmup.families import tiny_instance
from fleetform.writing import PathLike

_log = logging.getLogger("fleetform")


@tracked("simulate")
def simulate(
    instance: Instance,
    *,
    dispatch: str | Dispatcher = "vga",
    rebalance: str | Rebalancer = "none",
    batch: float = 30.0,
    until: float | None = None,
    warm_up: float | None = None,
    tighten: bool = False,
    estimate: str | None = None,
    rebalance_every: float | None = None,
    station_target: float = STATION_TARGET,
    station_surplus: float = STATION_SURPLUS,
    history: Instance | PathLike | Sequence[Instance | PathLike] = (),
    lookahead: float | None = None,
    leave: str = "early",
    objective: str = "time",
    reject_penalty: float | None = None,
    solver: str = "highs",
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    cutoffs: Cutoffs | None = None,
    preset: str | None = None,
    plain: bool = False,
    multipath: Multipath | None = None,
    traffic: Traffic | bool = False,
    save_batches: Mapping[int, PathLike] | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Watcher | bool | None = None,
) -> Result:
    """Reveal the requests at their times, dispatch them, and drive until every rider is home.

    Args:
        instance: The requests, each of which becomes known at its `time`, and the fleet.
        dispatch: "vga", "insertion", "multipath", "private" (everyone drives their own car), or a callable that
            takes a `Batch` and returns the new routes of the vehicles that it changes, by vehicle id. It may
            instead return a block from `embed(batch)`, once its model is solved.
        rebalance: "none", "stations", "requests", "forecast", or a callable that takes a `Batch` and returns the
            nodes to which idle vehicles should drive, by vehicle id.
        batch: Seconds between dispatches; 0 answers each request at once.
        until: Admit only the requests whose time is below this many seconds.
        warm_up: Measure only from this many seconds after the first request, and until the requests end.
        tighten: Once a request is accepted, its latest pickup becomes the time planned for it.
        estimate: "straight-line" has insertion plan on travel times estimated from coordinates. Riders may then be
            late.
        rebalance_every: Seconds between rebalancings; by default 60 for "stations", 180 for "forecast", and
            otherwise after each dispatch.
        station_target: A station is filled to this share of its initial stock.
        station_surplus: Vehicles are taken from stations that are at least this share above their initial stock.
        history: For "forecast", other days' instances on the same nodes, or their folders. Without any, the run's own
            recent requests are the forecast.
        lookahead: For "vga": a booking is answered by insertion when it is made, and enters the exact assignment so
            many seconds before its earliest pickup. With infinity it enters at once. By default a look-ahead is chosen
            where many bookings lie far ahead, and the summary has it as `lookahead`.
        leave: "early" has a vehicle set out for its next stop at once, and "late" only when it must to be in time.
        objective: Of each batch: "time" (seconds driven), "distance" (metres), "delay" (the riders' seconds), "cost"
            (money), or "vehicles" (the fewest not used before, and then the seconds driven). For insertion also "work",
            the seconds of driving and of stops.
        reject_penalty: The cost of leaving a request out of a batch, in the objective's unit. By default as many as
            possible are served.
        solver: "highs", "scip", "cbc", "glpk", "gurobi", or any other name that Pyomo knows. With "vga", HiGHS gets
            only what fleetform's own LP leaves unproved, and any other solver the restricted MIP of each batch.
        gap: A batch is done once cost - bound <= gap * cost. By default the preset's, or else 0.0002.
        time_limit: Wall seconds per batch; by default the batch's length.
        threads, solver_options, preset: As for `solve`.
        cutoffs: Limits on each batch's search for groups. One that leaves out any group voids that batch's proof.
        plain: Give the solver each batch's whole model, and no help but a first plan. Only for "vga" and "multipath".
        multipath: The settings of that dispatcher.
        traffic: True, or its settings, to have vehicles queue on the edges.
        save_batches: By a batch's number, from 0, the folder to which it is written as an instance.
        checkpoint: A file to which the state is saved every few seconds. It stays when the run ends. The state of a
            dispatcher or rebalancer of your own is no part of it.
        resume: Go on from the checkpoint.
        force: Replace a saved batch or a checkpoint that is in the way.
        progress: As for `solve`.

    Returns:
        What happened, with the tables `stops`, `requests`, `legs` and `batches`. Each batch has a status of its own.

    Example:
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.simulate import simulate
        >>> run = simulate(generate_grid(size=4, requests=6, vehicles=3), dispatch="insertion", batch=0)
        >>> run.summary["served"], len(run.tables["batches"])
        (6, 6)
    """
    given = dict(locals())
    started = time.perf_counter()
    with guarding_files():
        given["history"] = read_history(history)
        given["traffic"] = Traffic() if traffic is True else traffic or None
        settings = SimulationSettings(**{key: given[key] for key in SIMULATION_KEYS})
        settings.require_fit(instance)
        save_batches = save_batches or {}
        for number, folder in save_batches.items():
            _require_savable(settings, number)
            claim_instance_folder(Path(folder), force or resume)
        if resume and not checkpoint:
            raise InputError("--resume needs the --out folder of the run, which has its checkpoint.")
        recorded = settings.recorded() | recorded_settings(instance)
        checkpoint_file = Checkpoint(Path(checkpoint), instance, recorded) if checkpoint else None
        resumed = checkpoint_file.begin(resume, force) if checkpoint_file else None

    if not settings.dispatcher.own_cars:
        compile_ahead(settings.dispatcher.method, instance.network, True, driving)
    instance = admitted(instance, settings.until)
    if settings.dispatcher.own_cars:
        instance = with_private_cars(instance)
    demand = demand_span(instance, settings.until)
    measured = MeasuredSpan.after(settings.warm_up, demand)
    saver = partial(save_batch, save_batches, force or resume)
    new_fleet: NewFleet = SimulatedFleet
    if (multipath := settings.assignment.multipath) or settings.traffic:
        new_fleet = partial(
            RoadFleet, traffic=settings.traffic, multipath=multipath, demand=demand, measured_from=measured.start
        )
    driving_policy = DrivingPolicy(tightens=bool(tighten), leaves_late=leave == "late", may_be_late=bool(estimate))
    simulation = Simulation(instance, objective, driving_policy, new_fleet, saver)
    ahead = choose_lookahead(instance, simulation.fleet.problem, lookahead) if settings.looks_ahead else None
    if ahead and ahead.reason:
        step("Looking {:g} s ahead, because {}".format(*ahead))
    if settings.dispatcher.own_cars:
        dispatcher = None
        simulation.run_private()
    else:
        dispatcher = _dispatcher(settings, simulation.fleet, ahead)
        solving = settings.assignment.solver
        rule = new_rebalancer(rebalance, simulation.fleet, station_target, station_surplus, settings.history, solving)
        policy = ControlPolicy(dispatcher, batch, rule, settings.rebalance_every, solving.gap)
        simulation.run(policy, checkpoint_file, resumed)

    for number in save_batches:
        if number >= len(simulation.batches):
            _log.warning("Batch %s is not saved: there were only %s, numbered from 0.", number, len(simulation.batches))
    if simulation.stopped_at is not None and simulation.stopped_at < math.inf:
        recorded["until"] = simulation.stopped_at
    figures, tables = outcome(simulation, settings, demand, measured, ahead)
    tables = with_driven_links(instance.network, tables)
    if isinstance(dispatcher, EstimatingDispatcher):
        figures |= dispatcher.figures()
    figures |= settings.assignment.solver_figures()
    return new_result("simulation", figures, recorded, time.perf_counter() - started, tables, zero=instance.zero)


def driving(kind: str) -> None:
    """Warm up the kernels that move a fleet."""
    simulate(tiny_instance(kind), dispatch="private")


def _require_savable(settings: SimulationSettings, number: int) -> None:
    """Refuse a batch that cannot be an instance, which knows only free-flow times and fastest paths."""
    require_number("The number of a batch to save", number, whole=True)
    if settings.estimate:
        raise InputError(ESTIMATE_NEEDS)
    if settings.traffic or settings.dispatcher.method.has(MethodFeature.PATH_CHOICE) or settings.dispatcher.own_cars:
        raise InputError("A batch cannot be saved with traffic, multipath or private cars. Leave out --save-batch.")


def _dispatcher(settings: SimulationSettings, fleet: SimulatedFleet, lookahead: Lookahead | None) -> ArrayDispatcher:
    if callable(settings.dispatch):
        return partial(by_users_dispatcher, settings.dispatch)
    if settings.estimate:
        return EstimatingDispatcher(fleet.instance, settings.assignment)
    compile_kernels(settings.dispatcher.method, settings.plain, fleet.problem.travel)
    if settings.solver_options and settings.dispatcher.method.has(MethodFeature.SOLVER):
        try_options(settings.assignment.solver)
    return MethodDispatcher(settings.assignment, lookahead)
