"""The table of methods. `solve`, `bench` and the simulator's dispatchers all take theirs from here."""

from fleetform.errors import require_choice
from fleetform.routing.in_order import alighting_first
from fleetform.routing.rules import TERMS_RULES, TIMED_RULES
from fleetform.solving.methods.closure import assign_with_shortcuts
from fleetform.solving.methods.events.method import by_events
from fleetform.solving.methods.handovers.search import assign_in_order
from fleetform.solving.methods.heuristic import by_greedy, by_insertion, by_lns
from fleetform.solving.methods.multipath import by_multipath
from fleetform.solving.methods.routes import by_routes
from fleetform.solving.methods.task import Assignment, Method, Task
from fleetform.solving.methods.vga import by_vga

METHODS = {
    method.name: method
    for method in (
        Method(
            "vga",
            by_vga,
            solves_model=True,
            uses_seed=True,
            kernels=("groups", "insertion", "columns"),
            may_search=True,
        ),
        Method(
            "events",
            by_events,
            solves_model=True,
            uses_seed=True,
            refuses=("breaks",),
            kernels=("search", "events", "insertion"),
            may_search=True,
        ),
        Method(
            "routes",
            by_routes,
            solves_model=True,
            uses_seed=True,
            kernels=("search", "pricing", "insertion"),
            may_search=True,
        ),
        Method("lns", by_lns, uses_seed=True, kernels=("search", "insertion"), may_search=True),
        Method("insertion", by_insertion, reassigns=False),
        Method(
            "greedy",
            by_greedy,
            refuses=TERMS_RULES,
            counts_vehicles=False,
            takes_start=False,
            kernels=("groups", "insertion"),
        ),
        Method(
            "multipath",
            by_multipath,
            solves_model=True,
            reassigns=False,
            chooses_paths=True,
            refuses=(*TIMED_RULES, *TERMS_RULES, "serve_all"),
            takes_start=False,
        ),
    )
}


def find_method(name: str) -> Method:
    require_choice("method", name, METHODS)
    return METHODS[name]


def assign(task: Task) -> Assignment:
    """One assignment, by the task's method: from the fleet's routes and new requests to new routes."""
    method = task.settings.method
    with task.watch("search"):
        # Insertion keeps the order of legs by itself, and multipath assignment refuses legs that go together.
        if not method.reassigns:
            found = method.run(task)
        elif task.problem.shortcuts:
            found = assign_with_shortcuts(task)
        else:
            found = assign_in_order(task, method.run)
        return found._replace(routes=alighting_first(task.handovers, found.routes))
