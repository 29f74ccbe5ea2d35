"""From a network and a planner's options to the places of stations."""

import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fleetform.errors import InputError, require_choice, require_number, require_optional, some
from fleetform.heuristics.location.dominance import Cover
from fleetform.ids import name_series
from fleetform.instances import Instance
from fleetform.instances.planning import Nodes, demand_weights, node_figures
from fleetform.jit import Bools, Floats, Ints
from fleetform.network import Network
from fleetform.network.convert import NetworkLike, as_network
from fleetform.progress import Watcher, ends_by, tracked
from fleetform.routing.schedule import SLACK
from fleetform.solutions.backdrop import road_tables
from fleetform.solutions.plan_tables import tidy
from fleetform.solutions.result import Result, new_result
from fleetform.solving.planning.covering import solve_cover
from fleetform.solving.planning.locating import solve_coverage, solve_median
from fleetform.solving.planning.sites import Selection, SiteTask
from fleetform.solving.proof import Bounds, certify, proof_figures
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.guard import get_ready
from fleetform.solving.solvers.model_files import model_file
from fleetform.solving.solvers.settings import DEFAULT_GAP, SolverSettings
from fleetform.writing import PathLike

STATION_METHODS = ("cover", "max-coverage", "p-median", "k-means")

_ENTRIES_PER_BLOCK = 1 << 22
_MOST_PAIRS = 100_000_000


@dataclass(frozen=True)
class _Place:
    """The nodes to serve and the candidate sites, as positions in the network."""

    network: Network
    items: Ints
    weight: Floats
    sites: Ints
    cost: Floats
    existing: Bools

    def time_blocks(self, sites: Ints) -> Iterator[Floats]:
        """Seconds from the sites to the items, a row per item, a few rows at a time."""
        step = max(1, _ENTRIES_PER_BLOCK // len(self.network.internal.ids))
        for start in range(0, len(self.items), step):
            yield self.network.internal.trees(self.items[start : start + step]).time[:, sites]

    def times(self) -> Floats:
        if len(self.items) * len(self.sites) > _MOST_PAIRS:
            raise InputError(
                f"{len(self.items):,} nodes and {len(self.sites):,} sites make more than {_MOST_PAIRS:,} pairs. "
                "Name fewer sites with --candidates."
            )
        return np.concatenate(list(self.time_blocks(self.sites)))

    def refuse(self, stranded: Bools, cause: str, advice: str) -> None:
        if stranded.any():
            names = some(self.network.internal.ids.values[self.items[stranded]], most=30)
            raise InputError(f"{cause} {stranded.sum():,} of the nodes: {names}. {advice}")


@tracked("stations")
def locate_stations(
    network: NetworkLike,
    *,
    radius: float | None = None,
    count: int | None = None,
    method: str | None = None,
    demand: Instance | Nodes | None = None,
    candidates: Nodes | None = None,
    existing: Nodes | None = None,
    times: int = 1,
    plain: bool = False,
    seed: int = 0,
    solver: str = "highs",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = 45.0,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    write_model: PathLike | None = None,
    progress: Watcher | bool | None = None,
) -> Result:
    """Choose the nodes at which to put stations. Travel times run from a station to a node.

    `demand`, `candidates` and `existing` each take a list of nodes, a mapping from nodes to numbers, or a frame or CSV
    file with the column `node` and optionally the numbers: `weight` for the demand, and `cost` for sites.

    Args:
        network: The roads: a `fleetform.Network`, or a networkx graph.
        radius: A station reaches the nodes within so many seconds, inclusive. "cover" and "max-coverage" need it, and
            the other methods use it only to report `covered_share`.
        count: The number of stations, existing ones included. Every method but "cover" needs it.
        method: By default "cover" with only a radius, "p-median" with only a count, and "max-coverage" with both.

            - "cover": the fewest or cheapest stations that reach every node with demand.
            - "max-coverage": the least demand out of reach.
            - "p-median": the least total time to the demand.
            - "k-means": the nodes nearest to the centres of the demand (Fiedler et al. 2018); no proof.
        demand: The nodes to serve, with their weights; or an instance or its folder, whose origins count. By default
            every node counts once.
        candidates: The nodes that may have a station, and for "cover" their costs. By default every node, at a cost of
            1.
        existing: The stations to keep. They count in `count` and in the cost.
        times: For "cover", how many stations must reach each node.
        plain: For "p-median", give the solver the whole model, with no search or bound of our own.
        seed: Of the local search, or of k-means.
        solver, gap, solver_options, progress: As for `solve`.
        threads: The solver uses at most so many; by default it chooses.
        time_limit: Wall seconds for the whole call; None for no limit. The last step of a proof can take hours, so
            there is a default.
        write_model: Write the shrunken model that the solver gets to this .lp or .mps file.

    Returns:
        A result whose `cost` is the stations' number or price for "cover", the demand missed for "max-coverage", and
        otherwise seconds times demand. The summary has `stations` (their nodes), `count`, `covered_share`, and
        `mean_time` and `max_time` in seconds. The table `stations` is ready for an instance, and `coverage` has each
        `node` with its `weight`, its nearest `station` and the `time` from there.

    Raises:
        InputError: If the settings do not suit the method, or if "cover" or "p-median" finds nodes that too few sites
            reach. The message names those nodes.
        SolverError: If the solver fails.

    Example:
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.solving import locate_stations
        >>> sites = locate_stations(generate_grid(size=3, link_time=20).network, radius=40)
        >>> sites.status, sites.summary["stations"]
        ('optimal', [4])
    """
    network = as_network(network)
    started = time.perf_counter()
    settings = SolverSettings(solver, gap, time_limit, threads, solver_options or {})
    get_ready()
    deadline, version, written = settings.deadline(), find_solver(solver)[1], model_file(write_model)
    ends_by(deadline)
    method = _method(method, radius, count, times, written)
    if plain and method != "p-median":
        raise InputError('Of these methods, only "p-median" gives the solver a whole model. Leave out plain.')
    require_number("seed", seed, whole=True)
    place = _place(network, demand, candidates, existing)
    if method != "cover" and (place.cost != 1).any():
        raise InputError(f'The method "{method}" takes no site costs. Remove them, or use the method "cover".')
    if count is not None and not place.existing.sum() <= count <= len(place.sites):
        raise InputError(
            f"Cannot open {count} stations: there are {len(place.sites):,} sites, "
            f"of which {place.existing.sum()} exist."
        )

    task = SiteTask(settings, deadline, plain, seed, written)
    if count is None:
        selection = solve_cover(_cover(place, radius or 0, times), place.existing, task)
    elif method == "k-means":
        selection = _k_means(place, count, seed)
    elif method == "max-coverage":
        reach = place.times() <= (radius or 0) + SLACK
        selection = solve_coverage(reach, place.weight, place.existing, count, task)
    else:
        seconds = place.times()
        stranded = np.isinf(seconds.min(axis=1, initial=np.inf))
        place.refuse(stranded, "No site has a route to", "Add sites, or leave them out of the demand.")
        selection = solve_median(seconds, place.weight, place.existing, count, task)

    used: dict[str, Any] = {"solver": solver, "solver_version": version}
    if method == "k-means":
        used = dict.fromkeys(used)
    figures, tables = _outcome(place, selection, radius, settings.gap)
    tables |= road_tables(network, place.sites[selection.opened])
    options = {"method": method, "radius": radius, "count": count, "times": times, "plain": plain, **vars(settings)}
    result = new_result("stations", figures | used, options, time.perf_counter() - started, tables, seed)
    return replace(result, documents=_geojson(network, place.sites[selection.opened]))


def _method(method: str | None, radius: float | None, count: int | None, times: int, written: Path | None) -> str:
    require_optional("radius", radius)
    require_optional("count", count, least=1, whole=True)
    require_number("times", times, least=1, whole=True)
    method = method or ("cover" if count is None else "p-median" if radius is None else "max-coverage")
    require_choice("method", method, STATION_METHODS)
    if radius is None and method in ("cover", "max-coverage"):
        raise InputError(f'The method "{method}" needs --radius, in seconds.')
    if (count is None) != (method == "cover"):
        raise InputError(f'The method "{method}" {"needs" if count is None else "takes no"} --count.')
    if times > 1 and method != "cover":
        raise InputError('--times is for the method "cover" only.')
    if written and method == "k-means":
        raise InputError('The method "k-means" solves no model, so there is none to write.')
    return method


def _place(
    network: Network, demand: Instance | Nodes | None, candidates: Nodes | None, existing: Nodes | None
) -> _Place:
    weight = demand_weights(network, demand)
    cost = np.where(~network.internal.is_part & (candidates is None), 1.0, np.nan)
    kept, kept_cost = node_figures(network, [] if existing is None else existing, "existing", "cost", repeats=True)
    cost[kept] = kept_cost
    if candidates is not None:
        nodes, costs = node_figures(network, candidates, "candidates", "cost")
        cost[nodes] = costs
    items, sites = np.flatnonzero(weight), np.flatnonzero(~np.isnan(cost))
    return _Place(network, items, weight[items], sites, cost[sites], np.isin(sites, kept))


def _cover(place: _Place, radius: float, times: int) -> Cover:
    blocks = [sparse.csr_array(block <= radius + SLACK) for block in place.time_blocks(place.sites)]
    reach = sparse.csr_array(sparse.vstack(blocks))
    cause = (
        f"No site is within {radius:g} s of" if times == 1 else f"Fewer than {times} sites are within {radius:g} s of"
    )
    place.refuse(np.diff(reach.indptr) < times, cause, "Raise the radius, add sites, or leave them out of the demand.")
    return Cover(reach, np.full(len(place.items), times), place.cost)


def _k_means(place: _Place, count: int, seed: int) -> Selection:
    from fleetform.heuristics.location.k_means import k_means_sites

    points = place.network.internal.points()
    opened = k_means_sites(points[place.items], place.weight, points[place.sites], place.existing, count, seed)
    return Selection(opened, None, Bounds())


def _outcome(
    place: _Place, selection: Selection, radius: float | None, allowed_gap: float
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    ids, stations = place.network.internal.ids, place.sites[selection.opened]
    tables = {"stations": pd.DataFrame({"id": np.arange(len(stations)), "node": ids.column(stations)})}
    if not len(stations):
        message = "No choice of so few stations was found that has a route to every node. Raise --count."
        certificate = certify(None, selection.bounds, allowed_gap, served=None)
        return proof_figures(certificate, selection.bounds) | {"stations": [], "message": message}, tables
    seconds = place.network.internal.times_from(stations)[:, place.items]
    nearest, least = seconds.argmin(axis=0), seconds.min(axis=0)
    reached, total = np.isfinite(least), float(tidy(place.weight @ least))
    tables["coverage"] = pd.DataFrame(
        {
            "node": ids.column(place.items),
            "weight": place.weight,
            "station": name_series(np.where(reached, nearest, np.array(None))),
            "time": np.where(reached, tidy(least), np.nan),
        }
    )
    cost = selection.cost if selection.cost is not None else total if reached.all() else np.nan
    certificate = certify(tidy(cost), selection.bounds, allowed_gap, served=None)
    return {
        **proof_figures(certificate, selection.bounds),
        "count": len(stations),
        "stations": ids.values[stations],
        "covered_share": None if radius is None else place.weight[least <= radius + SLACK].sum() / place.weight.sum(),
        "mean_time": total / place.weight.sum() if reached.all() else None,
        "max_time": tidy(least.max()) if reached.all() else None,
    }, tables


def _geojson(network: Network, stations: Ints) -> dict[str, str]:
    nodes = network.nodes
    if "lon" not in nodes:
        return {}
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [node["lon"], node["lat"]]},
            "properties": {"id": number, "node": node["id"]},
        }
        for number, node in enumerate(nodes.iloc[stations].to_dict("records"))
    ]
    return {"stations.geojson": json.dumps({"type": "FeatureCollection", "features": features}, default=str) + "\n"}
