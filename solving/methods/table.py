"""The table of methods. `solve`, `bench` and the simulator's dispatchers all take theirs from here."""

from collections.abc import Iterable

from fleetform.errors import InputError, require_choice
from fleetform.heuristics.labelling.forward.cutoffs import shapes_the_list
from fleetform.routing.in_order import alighting_first
from fleetform.solving.methods.closure import assign_with_shortcuts
from fleetform.solving.methods.compact import by_compact
from fleetform.solving.methods.events import by_events
from fleetform.solving.methods.features import RULES, MethodFeature
from fleetform.solving.methods.handovers.search import assign_in_order
from fleetform.solving.methods.heuristic import by_greedy, by_insertion, by_lns
from fleetform.solving.methods.multipath import by_multipath
from fleetform.solving.methods.routes import by_routes
from fleetform.solving.methods.task import Assignment, Method, MethodSettings, Task
from fleetform.solving.methods.vga import by_vga

_EVERY_PROBLEM = frozenset({*RULES, MethodFeature.FEWEST_VEHICLES})
_HEURISTIC = _EVERY_PROBLEM | {MethodFeature.START, MethodFeature.SHORTCUTS}
_SEARCH = _HEURISTIC | {MethodFeature.REASSIGNS, MethodFeature.SEARCH}
_WHOLE_MODEL = frozenset({MethodFeature.SOLVER, MethodFeature.WHOLE_MODEL})
_FLOW_MODEL = (_SEARCH | _WHOLE_MODEL) - {MethodFeature.BREAKS, MethodFeature.SHORTCUTS}
_GREEDY = frozenset({*RULES, MethodFeature.REASSIGNS, MethodFeature.SHORTCUTS}) - {MethodFeature.TERMS}

METHODS = {
    method.name: method
    for method in (
        Method("vga", by_vga, _SEARCH | _WHOLE_MODEL, ("groups", "insertion", "columns")),
        Method("events", by_events, _FLOW_MODEL, ("search", "events", "insertion")),
        Method("compact", by_compact, _FLOW_MODEL, ("search", "events", "insertion")),
        Method("routes", by_routes, _SEARCH | {MethodFeature.SOLVER}, ("search", "pricing", "insertion")),
        Method("lns", by_lns, _SEARCH, ("search", "insertion")),
        Method("insertion", by_insertion, _HEURISTIC),
        Method("greedy", by_greedy, _GREEDY, ("groups", "insertion")),
        Method("multipath", by_multipath, _WHOLE_MODEL | {MethodFeature.PATH_CHOICE, MethodFeature.SHORTCUTS}),
    )
}


def find_method(name: str) -> Method:
    require_choice("method", name, METHODS)
    return METHODS[name]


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
