"""The commands for the questions before dispatch: stations, rebalancing and fleet size."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument

from fleetform.cli import options
from fleetform.cli.options import Keywords, load_instance, option
from fleetform.cli.output import Output, files_unused_by


def stations(
    path: options.NetworkPath,
    *,
    radius: float | None = option("Seconds within which a station reaches a node."),
    count: int | None = option("Open exactly this many stations."),
    method: str | None = option("cover, max-coverage, p-median or k-means."),
    demand: Path | None = option("Serve only these nodes: an instance, or a CSV of node[, weight]."),
    candidates: Path | None = option("The possible sites: a CSV of node[, cost]."),
    existing: Path | None = option("Stations to keep: a CSV with the column node."),
    times: int = option("Cover each node this many times.", default=1),
    seed: options.Seed = 0,
    write_model: options.WriteModel = None,
    largest_component: options.LargestComponent = False,
    output: Output,
    solving: Annotated[Keywords, options.solver_group],
) -> None:
    """Place stations: the fewest that reach every node (--radius), or the best few (--count).

    With both, they cover the most demand. With --count alone, they are nearest to it.

    Example: fleetform stations roads --radius 210 --out sites
    """
    from fleetform.instances.planning import read_roads
    from fleetform.solving import locate_stations

    network = read_roads(path, largest_component)
    places: Keywords = {"demand": demand, "candidates": candidates, "existing": existing}
    keywords: Keywords = {"radius": radius, "count": count, "method": method, "times": times, "seed": seed}
    compute = partial(locate_stations, network, write_model=write_model, **places, **keywords, **solving)
    output.deliver("stations", compute, model=write_model)


def rebalance(
    path: options.NetworkPath,
    stock: Annotated[Path, Argument(metavar="STOCK", help="A CSV of node, vehicles, target.")],
    *,
    objective: str = option("time or distance.", default="time"),
    write_model: options.WriteModel = None,
    largest_component: options.LargestComponent = False,
    output: Output,
    solving: Annotated[Keywords, options.solver_group],
) -> None:
    """Bring each station to its target, or as near as can be, with the least empty driving.

    Example: fleetform rebalance roads stock.csv --objective distance
    """
    from fleetform.instances.planning import read_roads
    from fleetform.solving import rebalance as run

    network = read_roads(path, largest_component)
    compute = partial(run, network, stock, objective=objective, write_model=write_model, **solving)
    output.deliver("rebalancing", compute, model=write_model)


def size_fleet(
    path: options.InstancePath,
    *,
    method: str | None = option("path-cover, service-rate, stations or mix."),
    service_rate: float | None = option("The share of the requests to serve, such as 0.95."),
    shrink: float = option("stations: the factor by which each round shrinks the stocks.", default=0.95),
    objective: str | None = option("mix: cost or vehicles. service-rate: that of each batch."),
    stations: options.Stations = None,
    plain: bool = option("path-cover: give the solver every link.", "--plain", default=False),
    write_model: options.WriteModel = None,
    compare: bool = option("Also simulate what would change the answer, such as rebalancing.", default=True),
    report: options.ReportPage = None,
    output: Output,
    simulation: Annotated[Keywords, options.simulation_group],
    solving: Annotated[Keywords, options.solver_group],
    overrides: Annotated[Keywords, options.override_group],
) -> None:
    """Find how many vehicles the demand needs.

    By default, the exact minimum without sharing or waiting. With --service-rate, a search over simulations,
    which dispatch by insertion unless told otherwise. With --method mix, the cheapest mix of the instance's types of
    vehicle, with pooling.

    Example: fleetform size-fleet city --service-rate 0.95 --fixed-cost 150 --cost-per-km 0.3 --report vans.html
    """
    from fleetform.simulate import size_fleet as run

    instance = load_instance(path, overrides, stations)
    keywords: Keywords = {"method": method, "service_rate": service_rate, "shrink": shrink, "plain": plain}
    keywords["compare"] = compare
    keywords |= {"objective": objective} if objective else {}
    compute = partial(run, instance, write_model=write_model, **keywords, **simulation, **solving)
    output.deliver("fleet", compute, page=report, model=write_model, unused=files_unused_by(instance))
