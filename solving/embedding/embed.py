"""Makes a block of an instance, or of a batch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import pyomo.environ as pyo

from fleetform.errors import InputError, require_choice
from fleetform.formulations.algebra import Block
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.presolve import Presolved, presolve
from fleetform.instances.instance import Instance
from fleetform.routing.build import boarding_times, build_problem
from fleetform.routing.handovers import with_necessary_limits
from fleetform.routing.problem import Problem
from fleetform.routing.rules import refuse_rules, require_route_costs
from fleetform.solutions.given_routes import GivenRoutes, read_plan
from fleetform.solving.embedding.block import Scope, Source
from fleetform.solving.embedding.event_block import EventEmbedding
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.plain_block import PlainEmbedding
from fleetform.solving.methods.table import METHODS
from fleetform.solving.methods.task import MethodSettings
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.warmup import compile_kernels

_EMBEDDINGS: dict[str, type[GroupEmbedding | EventEmbedding]] = {
    "vga": GroupEmbedding,
    "events": EventEmbedding,
    "routes": GroupEmbedding,
}


class BatchLike(Protocol):
    """A simulator's `Batch`, as far as `embed` knows it."""

    @property
    def internal(self) -> Scope: ...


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


def embed(
    instance: Instance | BatchLike,
    *,
    objective: str = "time",
    method: str = "vga",
    cutoffs: Cutoffs | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    start: GivenRoutes | Sequence[GivenRoutes] | None = None,
    plain: bool = False,
) -> Block:
    """The assignment of a whole instance as a Pyomo block, for a model of your own. Solve that with `solve_model`.

    Add any linear constraints, variables and objective: the status and the bound hold over all routes, in every order
    of their stops. The routes stay in arrays. Each feasible group's cheapest is listed now, and its others when a model
    needs them.

    The block's members:

    - `used[v]`: 1 if vehicle v picks anyone up.
    - `reject[r]`: 1 if request r is not served. It is 0 for a rider on board, a promised request, and with `serve_all`.
      Requests that go `together` have the same value.
    - `cost`, `served`, `rejected`: the cost of all routes, and the numbers of requests. The least `cost` rejects
      everyone, so put a price or a limit on `rejected`.
    - `penalties`: the sum of the rejected requests' own `reject_penalty`, for your objective.
    - `total(quantity, vehicles=None, requests=None)`: the sum of "drive_seconds", "metres", "delay", "wait" (both in
      seconds) or "requests" over the vehicles with these ids. The last three can be summed over some requests, too.
    - `total(function, vehicles=None)`: the same for a quantity of your own. The function gets many routes at once, and
      returns a number for each. Its argument has an array for each of the five quantities, `cost`, `capacity`,
      `vehicle`, `end_node` and `end_time`, and `holds(requests)` counts how many of those each route delivers. Its
      `stops` is a frame with a row for each action in the order driven: `route` (the position in the arrays),
      `request`, `action`, `node`, `time` and `load` (the people on board after it).
    - `forbid(function, vehicles=None)`: rules out each route for which such a function gives True. It returns the
      rule as a constraint, which you can deactivate.
    - `prices()`: after solving, what each waiting request costs the objective at the margin, by id.
    - `result()`: after solving, the plan as a `Result`. It is "optimal" only for your model, and says so.

    Args:
        instance: An `Instance`, or the `Batch` that a simulator gives a dispatcher, which may then return the block.
        objective: What `cost` counts: "time" (seconds driven), "distance" (metres), "delay" (the riders' seconds) or
            "cost" (money).
        method: "vga"; or for long routes "events", which has no prices and only some totals, or "routes", which takes
            larger instances but whose bound leaves your own functions free.
        cutoffs: Limits on the search for groups. If any group is left out, no solution is called optimal. `max_groups`
            also limits each list of other routes.
        time_limit: Wall seconds for making the block. If they do not suffice, it holds only a pool of the groups.
            Listing every route for a function of your own gets as long again.
        threads: The search uses at most so many; by default one for each core, up to 8.
        start: A plan to start from, as `evaluate` takes one, or a list of them. No solve ends worse than a start that
            keeps the model's rows.
        plain: Make an ordinary block, with a binary `assign[j]` for each route of each vehicle, which any Pyomo solver,
            writer or transformation takes. `route(j)` names each. It is refused above 500,000 of them.

    Returns:
        The block. Assign it to an attribute of your model.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import embed, solve_model
        >>> from fleetform.instances import generate_grid
        >>> model = pyo.ConcreteModel()
        >>> model.plan = embed(generate_grid(size=4, requests=6, vehicles=3))
        >>> model.one_van = pyo.Constraint(expr=sum(model.plan.used.values()) <= 1)
        >>> model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected)
        >>> solve_model(model).status, model.plan.result().summary["vehicles_used"]
        ('optimal', 1)
    """
    if not isinstance(instance, Instance) and not callable(getattr(instance, "instance", None)):
        raise InputError(f"embed takes an Instance or a Batch, not {type(instance).__name__}. See read_instance.")
    scope: Scope = WholeInstance(instance) if isinstance(instance, Instance) else instance.internal
    require_choice("method to embed", method, _EMBEDDINGS)
    if cutoffs is not None and method != "vga":
        raise InputError(f'Cut-offs limit the search for groups, so they have no effect with method="{method}".')
    if plain and (method != "vga" or cutoffs is not None):
        raise InputError("A plain block has every route as a variable. Leave out method and cutoffs.")
    require_route_costs(objective)
    instead = 'use embed(instance, method="vga")'
    refuse_rules(scope.whole, METHODS[method].refuses, f'The method "{method}"', instead)
    solver = SolverSettings(time_limit=time_limit, threads=threads)
    settings = MethodSettings(method=METHODS[method], solver=solver, cutoffs=cutoffs or Cutoffs())
    problem, presolved = scope.presolved(objective)
    if solver.time_limit is not None:
        compile_kernels(settings.method, False, problem.travel)
    block = pyo.Block(concrete=True)
    source = Source(scope, objective, problem, presolved, method)
    if start is not None:
        is_a_list = isinstance(start, list | tuple)
        given: Any = start if is_a_list else [start]
        authors = [f"start[{number}]" if is_a_list else "The start" for number in range(len(given))]
        starts = map(partial(read_plan, scope.instance, problem), given, authors)
        source = replace(source, starts=tuple(starts))
    if not presolved.fault:
        source = replace(source, problem=with_necessary_limits(problem, source.handovers, presolved.routes))
    (PlainEmbedding if plain else _EMBEDDINGS[method])(source, block, settings)
    return block
