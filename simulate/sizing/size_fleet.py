"""How many vehicles an instance's demand needs."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_choice, require_number, require_optional, some
from fleetform.instances.admission import admitted
from fleetform.instances.instance import Instance, copies_of, recorded_settings
from fleetform.progress import Watcher, tracked
from fleetform.reading.options import said_before
from fleetform.routing.build import build_problem
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.routes import Routes
from fleetform.routing.rules import has_costs, refuse_rules, rules_in
from fleetform.simulate.rebalancing.forecast import read_history
from fleetform.simulate.settings import recorded_value
from fleetform.simulate.sizing.account import advice, answer, assumptions
from fleetform.simulate.sizing.service_rate import Sizing, curves
from fleetform.simulate.sizing.station_stocks import size_stations
from fleetform.solutions.own_columns import OWN_COLUMNS
from fleetform.solutions.result import ABOUT_THE_RECORD, Result, new_result
from fleetform.solving.planning.path_cover import fewest_vehicles
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.model_files import model_file
from fleetform.solving.solvers.settings import DEFAULT_GAP, SolverSettings
from fleetform.solving.static import solve
from fleetform.writing import PathLike

SIZING_METHODS = ("path-cover", "service-rate", "stations", "mix")
# Only the methods that use the instance's own vehicles can keep these.
_SHIFT_RULES = ("max_duration", "breaks")
_STATION_SETTINGS = ("batch", "rebalance_every", "station_target", "station_surplus")
_MOST_TO_COMPARE = 2000
_USUAL_RATE = 0.95
# A whole day's routes are seldom proved, and the search for a bound can take very long.
_MIX_SECONDS = 60.0
_MOST_COPIES = 200_000
_NOT_FIGURES = (*ABOUT_THE_RECORD, "wall_seconds", OWN_COLUMNS, "method_reason")


@tracked("size")
def size_fleet(
    instance: Instance,
    *,
    method: str | None = None,
    service_rate: float | None = None,
    shrink: float = 0.95,
    until: float | None = None,
    solver: str = "highs",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    plain: bool = False,
    write_model: PathLike | None = None,
    compare: bool = True,
    progress: Watcher | bool | None = None,
    **simulation: Any,
) -> Result:
    """Find a fleet for the instance's requests.

    Args:
        instance: The requests, with no riders on board and no plan in force. For "service-rate", its vehicles are the
            pattern of the fleet, and for "mix" the types.
        method: By default "service-rate" if a rate is given; "mix" if the vehicles have costs, breaks or a
            `max_duration`; and otherwise "path-cover".

            - "path-cover": the exact minimum when nobody shares and everyone is picked up at their earliest time
              (Vazifeh et al. 2018).
            - "service-rate": the size of the instance's fleet, cut or repeated, that serves `service_rate` in a
              simulation while one vehicle fewer does not.
            - "stations": a vehicle per request at its nearest station, then every stock shrunk, again and again, until
              a station runs out (Fiedler et al. 2022).
            - "mix": how many of each type serve the most requests, with pooling and all known in advance, at the least
              cost or with the fewest vehicles.
        service_rate: For "service-rate", the share of the requests to serve, from 0 to 1.
        shrink: For "stations", the factor on every stock at each step, from 0.01 to 0.999.
        until: Take only the requests whose time is below this many seconds; by default all.
        solver, threads, solver_options: As for `solve`.
        gap: Each solve stops once cost - bound <= gap * cost.
        time_limit: Wall seconds for the search or the solver of "path-cover", by default without limit, and of "mix",
            by default 60. For the other methods, wall seconds for each batch or rebalancing that is solved.
        plain: For "path-cover", have the solver prove the minimum on the whole block, in place of a matching search.
            For "service-rate" with vga, give the solver each batch's whole model.
        write_model: For "path-cover", write the block to this .lp or .mps file, and solve as with `plain`.
        compare: Also simulate what would change the answer. For "service-rate", that is rebalancing. For "path-cover"
            and "mix" with up to 2,000 requests, it is serving 95% of them on demand, with and without rebalancing.
        progress: As for `solve`.
        **simulation: The settings of the simulations, as `simulate` describes them. "stations" takes `batch`,
            `rebalance_every`, `station_target` and `station_surplus`. "service-rate" takes those too, and `dispatch`
            (here "insertion" by default), `rebalance`, `history`, `lookahead`, `leave`, `tighten`, `estimate`,
            `objective`, `reject_penalty`, `cutoffs`, `preset`, `multipath` and `traffic`. It also passes on `warm_up`,
            `save_batches`, `checkpoint`, `resume` and `force`, which are meant for a single run. "mix" takes only
            `objective`: by default "cost" if the vehicles have costs, and otherwise "vehicles".

    Returns:
        A result whose summary has the number of `vehicles`, and whose table `vehicles` is ready for an instance.
        "path-cover" and "mix" add the table `chains`, with each vehicle's requests, and the others add `trials`, with a
        row per size tried. A fleet with breaks has the table `breaks`. If the service rate is out of reach, the status
        is "unknown" and there is no fleet.

    Raises:
        InputError: If a setting does not suit the method, or the instance has riders on board, a plan in force, or a
            rule that the method cannot keep.
        SolverError: If the solver fails on the path cover.

    Example:
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.simulate import size_fleet
        >>> fleet = size_fleet(generate_grid(size=4, requests=6, duration=0))
        >>> fleet.status, fleet.summary["vehicles"]
        ('optimal', 6)
    """
    started = time.perf_counter()
    has_types = has_costs(instance) or rules_in(instance, _SHIFT_RULES) or len(instance.internal.breaks)
    method = method or ("service-rate" if service_rate is not None else "mix" if has_types else "path-cover")
    require_choice("method", method, SIZING_METHODS)
    require_optional("service_rate", service_rate, most=1)
    require_number("shrink", shrink, least=0.01, most=0.999)
    require_optional("until", until)
    if (service_rate is None) == (method == "service-rate"):
        raise InputError(f'The method "{method}" {"needs" if service_rate is None else "takes no"} --service-rate.')
    usable = {"path-cover": (), "stations": _STATION_SETTINGS, "mix": ("objective",)}.get(method, simulation)
    unused = [name for name in simulation if name not in usable]
    if write_model and method != "path-cover":
        unused.append("write_model")
    if unused:
        raise InputError(f'The method "{method}" has no use for --{unused[0].replace("_", "-")}. Leave it out.')
    settings = SolverSettings(
        solver=solver, gap=gap, time_limit=time_limit, threads=threads, solver_options=solver_options or {}
    )
    find_solver(solver)
    demand = admitted(instance, until)
    if method != "mix":
        refused = ("serve_all", *(() if method == "service-rate" else _SHIFT_RULES))
        refuse_rules(demand, refused, f'The method "{method}"', "use --method mix")
    if (demand.internal.requests["onboard"] >= 0).any():
        raise InputError("Riders on board belong to a given fleet. Remove the column onboard to size one.")
    if len(demand.internal.plans):
        raise InputError("Plans in force belong to a given fleet. Remove plans.csv to size one.")

    searches: list[Sizing] = []
    if service_rate is not None:
        simulation = {"dispatch": "insertion", **simulation}
        # Other days are read once, and not for each fleet that is tried.
        read = {"history": read_history(simulation.get("history"))}
        runs = {**simulation, **read, **vars(settings), "plain": plain, "time_limit": time_limit}
        searches.append(Sizing(demand, service_rate, runs))
        figures, tables = searches[0].outcome()
        if compare and runs.get("rebalance", "none") == "none":
            with suppress(InputError):  # Not every kind of simulation can rebalance.
                searches.append(Sizing(demand, service_rate, runs | {"rebalance": "requests"}))
    elif method == "mix":
        simulation = {"objective": "cost" if has_costs(demand) else "vehicles", **simulation}
        require_choice('objective for "mix"', simulation["objective"], ("cost", "vehicles"))
        settings = replace(settings, time_limit=_MIX_SECONDS) if time_limit is None else settings
        figures, tables = _best_mix(demand, {**simulation, **vars(settings), "plain": plain})
    elif method == "stations":
        figures, tables = size_stations(demand, shrink, settings, **simulation)
    else:
        figures, tables = fewest_vehicles(demand, settings, plain, model_file(write_model))
    if method in ("stations", "path-cover") and (unusable := len(demand.internal.unusable)):
        figures |= {"requests": figures["requests"] + unusable, "unusable": unusable}
    if compare and method in ("path-cover", "mix") and 0 < len(demand.internal.requests) <= _MOST_TO_COMPARE:
        with suppress(InputError):  # It may have no vehicles, or a rule that only a plan can keep.
            for rule in ("none", "requests"):
                searches.append(Sizing(demand, _USUAL_RATE, {"dispatch": "insertion", "rebalance": rule}))
    if searches:
        tables["curves"] = curves(searches)
    is_out_of_reach = compare and searches and all(search.vehicles is None for search in searches)
    relaxed = searches[-1].with_twice_the_limits() if is_out_of_reach else None
    if len(searches) > 1 and method == "service-rate":
        figures["vehicles_with_rebalancing"] = searches[1].vehicles
    figures["answer"] = answer(figures)
    figures["assumptions"] = assumptions(method, demand, simulation)
    figures["advice"] = advice(method, demand, searches, relaxed)
    options = {"method": method, "service_rate": service_rate, "shrink": shrink, "until": until, "plain": plain}
    options |= {name: recorded_value(value) for name, value in simulation.items()}
    options |= vars(settings) | recorded_settings(instance)
    return new_result("fleet", figures, options, time.perf_counter() - started, tables, zero=instance.zero)


def _best_mix(instance: Instance, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Find how many vehicles of each type to use, with pooling. A copy of each per request leaves out no plan."""
    arrays = instance.internal
    fleet = arrays.vehicles
    if not len(fleet):
        raise InputError("The instance has no vehicles. Give it one of each type.")
    if (bound := (fleet["end_node"] >= 0) & (fleet["end_node"] != fleet["node"])).any():
        raise InputError(
            f"Vehicle {some(arrays.vehicle_ids.values[bound])} must drive to its end_node even if it is not used, so "
            "it cannot be a type. Make that node its start, or leave it blank."
        )
    problem = build_problem(instance, settings["objective"])
    types = vehicle_classes(problem.vehicles, Routes.empty(len(fleet))).first
    copies = max(len(arrays.requests), 1)
    if len(types) * copies > _MOST_COPIES:
        raise InputError(f"{len(types):,} types are too many for {copies:,} requests. Keep one vehicle of each type.")
    rows = np.repeat(types, copies)
    vehicles, breaks = copies_of(instance, rows, np.tile(np.arange(copies), len(types)))
    with said_before():
        with_copies = instance.replace(vehicles=vehicles, breaks=breaks)
    plan = solve(with_copies, **settings)

    served = plan.requests[plan.requests["served"]]
    is_used = vehicles["id"].isin(served["vehicle"]).to_numpy()
    counts = np.bincount(rows[is_used], minlength=len(fleet))
    figures = {key: value for key, value in plan.summary.items() if key not in _NOT_FIGURES}
    figures["vehicles"] = int(is_used.sum())
    figures["mix"] = [{"type": arrays.vehicle_ids.values[row], "vehicles": counts[row]} for row in types]
    order = np.lexsort((served["pickup"], pd.Index(vehicles["id"]).get_indexer(pd.Index(served["vehicle"]))))
    tables = {
        "vehicles": vehicles[is_used].reset_index(drop=True),
        "chains": served.iloc[order][["vehicle", "request", "pickup", "dropoff"]].reset_index(drop=True),
    }
    if len(breaks):
        tables["breaks"] = breaks[breaks["vehicle"].isin(served["vehicle"])].reset_index(drop=True)
    return figures, tables
