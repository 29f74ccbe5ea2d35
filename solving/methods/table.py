"""The table of methods. `solve`, `bench` and the simulator's dispatchers all take theirs from here."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from fleetform.errors import InputError, require_choice
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs, shapes_the_list
from fleetform.routing.in_order import alighting_first
from fleetform.solving.methods.closure import assign_with_shortcuts
from fleetform.solving.methods.compact import ThreeIndex
from fleetform.solving.methods.events import EventBased
from fleetform.solving.methods.features import RULES, MethodFeature
from fleetform.solving.methods.handovers.search import assign_in_order
from fleetform.solving.methods.heuristic import by_greedy, by_insertion, by_lns
from fleetform.solving.methods.multipath import by_multipath
from fleetform.solving.methods.routes import by_routes
from fleetform.solving.methods.task import Assignment, Method, MethodSettings, Task
from fleetform.solving.methods.vga import by_vga
from fleetform.solving.methods.whole_model import by_whole_model
from fleetform.solving.solvers.settings import DEFAULT_GAP

_EVERY_PROBLEM = frozenset({*RULES, MethodFeature.FEWEST_VEHICLES})
_HEURISTIC = _EVERY_PROBLEM | {MethodFeature.START, MethodFeature.SHORTCUTS}
_SEARCH = _HEURISTIC | {MethodFeature.REASSIGNS, MethodFeature.SEARCH}
_WHOLE_MODEL = frozenset({MethodFeature.SOLVER, MethodFeature.WHOLE_MODEL})
_FLOW_MODEL = (_SEARCH | _WHOLE_MODEL) - {MethodFeature.BREAKS, MethodFeature.SHORTCUTS}
_FLOW_KERNELS = ("search", "events", "insertion")
_GREEDY = frozenset({*RULES, MethodFeature.REASSIGNS, MethodFeature.SHORTCUTS}) - {MethodFeature.TERMS}

METHODS = {
    method.name: method
    for method in (
        Method("vga", by_vga, _SEARCH | _WHOLE_MODEL, ("groups", "master")),
        Method("events", partial(by_whole_model, formulate=EventBased), _FLOW_MODEL, _FLOW_KERNELS),
        Method("compact", partial(by_whole_model, formulate=ThreeIndex), _FLOW_MODEL, _FLOW_KERNELS),
        Method("routes", by_routes, _SEARCH | {MethodFeature.SOLVER}, ("search", "pricing", "insertion")),
        Method("lns", by_lns, _SEARCH, ("search", "insertion")),
        Method("insertion", by_insertion, _HEURISTIC),
        Method("greedy", by_greedy, _GREEDY, ("groups", "master")),
        Method("multipath", by_multipath, _WHOLE_MODEL | {MethodFeature.PATH_CHOICE, MethodFeature.SHORTCUTS}),
    )
}
# The published variants of vehicle-group assignment, as cut-offs and a gap.
PRESETS = {
    "limited": (Cutoffs(time_per_vehicle=0.06), 0.005),
    # The 30 vehicles and the groups of four are those that Fiedler et al. (2022) confirm. The rest is our choice.
    "pnas": (Cutoffs(vehicles_per_request=30, insertion_above=4, time_per_vehicle=0.2), 0.001),
}


def find_method(name: str) -> Method:
    require_choice("method", name, METHODS)
    return METHODS[name]


def with_preset(name: str | None, method: object, cutoffs: Cutoffs | None, gap: float | None) -> tuple[Cutoffs, float]:
    """The cut-offs and the gap to use. Those given win over the preset's."""
    cutoffs = cutoffs or Cutoffs()
    if name is None:
        return cutoffs, DEFAULT_GAP if gap is None else gap
    require_choice("preset", name, PRESETS)
    if method != "vga":
        raise InputError("A preset is a variant of vga. Choose that, or leave out --preset.")
    preset, its_gap = PRESETS[name]
    given = {field: value for field, value in vars(cutoffs).items() if value is not None}
    return replace(preset, **given), its_gap if gap is None else gap


def require_whole_model(settings: MethodSettings, choices: Iterable[str] = METHODS) -> None:
    """Refuse `plain` where the solver would get no model, or part of one. `choices` are the names open to the user."""
    if not settings.plain:
        return
    if not settings.method.has(MethodFeature.WHOLE_MODEL):
        able = [name for name in METHODS if name in choices and METHODS[name].has(MethodFeature.WHOLE_MODEL)]
        raise InputError(
            f"--plain gives the solver a whole model, which only {', '.join(able[:-1])} and {able[-1]} have. "
            "Choose one of those, or leave out --plain."
        )
    # Multipath assignment is a choice among a shortlist anyway.
    if shapes_the_list(settings.cutoffs) and not settings.method.has(MethodFeature.PATH_CHOICE):
        raise InputError(
            "--plain gives the solver a whole model, but a preset or a cut-off leaves out groups. "
            "Use vga without those, or leave out --plain."
        )


def assign(task: Task) -> Assignment:
    """One assignment, by the task's method: from the fleet's routes and new requests to new routes."""
    method = task.settings.method
    with task.watch("search"):
        # Insertion keeps the order of legs by itself, and multipath assignment refuses legs that go together.
        if not method.has(MethodFeature.REASSIGNS):
            found = method.run(task)
        elif task.problem.shortcuts:
            found = assign_with_shortcuts(task)
        else:
            found = assign_in_order(task, method.run)
        return found._replace(routes=alighting_first(task.handovers, found.routes))
