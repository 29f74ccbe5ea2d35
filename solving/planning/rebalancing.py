"""Moves empty vehicles between stations by the `rebalancing` block (Fiedler et al. 2022)."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_choice
from fleetform.formulations import rebalancing
from fleetform.formulations.algebra import model_of
from fleetform.instances.planning import stock_table
from fleetform.jit import Floats, Ints
from fleetform.network.convert import NetworkLike, as_network
from fleetform.routing.rules import require_lengths
from fleetform.solutions.plan_tables import tidy
from fleetform.solutions.result import Result, new_result
from fleetform.solving.proof import certify, proof_figures
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.model_files import model_file, save_model
from fleetform.solving.solvers.run import ModelResult, bounds_of, run_solver
from fleetform.solving.solvers.settings import DEFAULT_GAP, SolverSettings
from fleetform.writing import PathLike

_MOST_PAIRS = 5_000_000


def transport(
    spare: Ints, wanted: Ints, costs: Floats, settings: SolverSettings, write_model: Path | None = None
) -> tuple[Ints, ModelResult]:
    """The vehicles to send from each source (a row of `costs`) to each sink (a column)."""
    sinks = len(spare) + np.arange(len(wanted))
    cost = {(source, int(sinks[sink])): float(price) for (source, sink), price in np.ndenumerate(costs)}
    block = rebalancing(dict(enumerate(spare.tolist())), dict(zip(sinks.tolist(), wanted.tolist(), strict=True)), cost)
    model = model_of("rebalancing", "moves", block)
    if write_model:
        save_model(model, write_model, [f"This is the whole rebalancing problem, with {costs.size:,} pairs of nodes."])
    result = run_solver(model, settings, warm_start=False)
    moves = np.zeros(costs.shape, dtype=np.int64)
    if result.objective is not None:
        for (source, sink), variable in block.move.items():
            moves[source, sink - len(spare)] = variable.value
    return moves, result


def rebalance(
    network: NetworkLike,
    stock: PathLike | pd.DataFrame,
    *,
    objective: str = "time",
    solver: str = "highs",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    write_model: PathLike | None = None,
) -> Result:
    """Bring each station to its target, or as near as the spare vehicles allow, with the least driving.

    Args:
        network: The roads: a `fleetform.Network`, or a networkx graph.
        stock: A frame or CSV file with a row per station: its `node`, the `vehicles` that it has, and its `target`.
        objective: "time" (seconds) or "distance" (metres along the fastest paths).
        solver, gap, solver_options: As for `solve`.
        time_limit: Wall seconds for the solver; by default no limit.
        threads: The solver uses at most so many; by default it chooses.
        write_model: Write the model to this .lp or .mps file.

    Returns:
        A result with `status` and `cost`, whose summary has the vehicles `moved` and the `shortfall` left. The table
        `moves` has `source`, `target`, `vehicles`, and one vehicle's `time` and `length`. The table `stock` has `node`,
        the `vehicles` afterwards, `target` and `shortfall`.

    Raises:
        InputError: If the stock is faulty, a setting is wrong, or there are over 5 million pairs of a station above
            target and one below.
        SolverError: If the solver fails.

    Example:
        >>> import pandas as pd
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.solving import rebalance
        >>> stock = pd.DataFrame({"node": [0, 3], "vehicles": [5, 0], "target": [2, 2]})
        >>> moves = rebalance(generate_grid(size=4).network, stock)
        >>> moves.summary["moved"], moves.cost
        (2, 120.0)
    """
    network = as_network(network)
    started = time.perf_counter()
    require_choice("objective", objective, ("time", "distance"))
    require_lengths(network, objective)
    settings = SolverSettings(solver, gap, time_limit, threads, solver_options or {})
    version = find_solver(solver)[1]
    nodes, vehicles, target = stock_table(network, stock)
    excess = vehicles - target
    sources, sinks = np.flatnonzero(excess > 0), np.flatnonzero(excess < 0)
    if len(sources) * len(sinks) > _MOST_PAIRS:
        raise InputError(
            f"{len(sources):,} stations above target and {len(sinks):,} below make over {_MOST_PAIRS:,} pairs."
        )
    seconds, metres = network.internal.between(nodes[sources], nodes[sinks])
    costs = seconds if objective == "time" else metres
    moves, result = transport(excess[sources], -excess[sinks], costs, settings, model_file(write_model))

    source, sink = np.nonzero(moves)
    table = pd.DataFrame(
        {
            "source": network.internal.ids.column(nodes[sources[source]]),
            "target": network.internal.ids.column(nodes[sinks[sink]]),
            "vehicles": moves[source, sink],
            "time": tidy(seconds[source, sink]),
            "length": tidy(metres[source, sink]),
        }
    )
    after = vehicles.copy()
    after[sources] -= moves.sum(axis=1)
    after[sinks] += moves.sum(axis=0)
    short = np.maximum(target - after, 0)
    stocks = pd.DataFrame(
        {"node": network.internal.ids.column(nodes), "vehicles": after, "target": target, "shortfall": short}
    )
    cost = None if result.objective is None else tidy(result.objective)
    bounds = bounds_of(result)._replace(proved_by="solver" if costs.size else "no column")
    figures = {
        **proof_figures(certify(cost, bounds, settings.gap, served=None), bounds),
        "moved": moves.sum(),
        "shortfall": short.sum(),
        "moves": table.to_dict("records"),
        "solver": solver,
        "solver_version": version,
    }
    options = {"objective": objective, **vars(settings)}
    return new_result("rebalancing", figures, options, time.perf_counter() - started, {"moves": table, "stock": stocks})
