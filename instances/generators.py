"""Seeded synthetic instances: grids, and a city with a centre, a river and main roads."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fleetform.errors import require_number
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.jit import Floats, Ints
from fleetform.network import Network
from fleetform.network.components import component_labels
from fleetform.network.roads.splitting import links_between

_SERVICE = Service(max_wait=300, max_delay=300)

_BLOCK_METRES = 180.0
_MAIN_ROAD_EVERY = 5
_MAIN_SPEED, _SIDE_SPEED = 12.0, 7.0
_LANE_CAPACITY = 900.0
_TRIP_SCALE_METRES = 2500.0
_SHORTEST_TRIP_METRES = 500.0
_DESTINATIONS_WEIGHED = 32


def generate_grid(
    *,
    size: int = 10,
    link_length: float = 200.0,
    link_time: float = 20.0,
    requests: int = 100,
    vehicles: int = 30,
    capacity: int = 4,
    duration: float = 600.0,
    seed: int = 0,
) -> Instance:
    """Generate a square grid of two-way streets, with requests between uniformly drawn nodes.

    Args:
        size: The nodes along each side; at least 2.
        link_length: The length of each edge, in metres.
        link_time: The free-flow time of each edge, in seconds.
        requests: The number of requests. They come at whole seconds, uniformly within `duration`.
        vehicles: The number of vehicles. They start at uniformly drawn nodes.
        capacity: The seats of each vehicle.
        duration: The seconds over which the requests come.
        seed: Of the random draws. The same arguments give the same instance.

    Returns:
        An instance whose `max_wait` and `max_delay` are 300 s. Nodes, requests and vehicles are numbered from 0.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> from fleetform.instances import generate_grid
        >>> generate_grid(size=4, requests=6, vehicles=3)
        Instance(6 requests, 3 vehicles, Network(16 nodes, 48 edges))
    """
    require_number("size", size, least=2, whole=True)
    require_number("link_length", link_length)
    require_number("link_time", link_time)
    rng = _checked_rng(requests, vehicles, capacity, duration, seed)
    row, column = np.divmod(np.arange(size * size), size)
    one, other = _streets(size)
    edges = {"source": np.r_[one, other], "target": np.r_[other, one], "length": link_length, "time": link_time}
    nodes = {"id": np.arange(size * size), "x": column * link_length, "y": row * link_length}
    origins = rng.integers(size * size, size=requests)
    destinations = (origins + rng.integers(1, size * size, size=requests)) % (size * size)
    demand = _requests(rng, origins, destinations, duration)
    fleet = _fleet(rng.integers(size * size, size=vehicles), capacity)
    return Instance(Network(pd.DataFrame(nodes), pd.DataFrame(edges)), demand, fleet, _SERVICE)


def generate_city(
    *,
    nodes: int = 2500,
    requests: int = 200,
    vehicles: int = 180,
    capacity: int = 4,
    duration: float = 120.0,
    seed: int = 0,
) -> Instance:
    """Generate a city in which every node can reach every other.

    It has irregular blocks, fast main roads, one-way side streets, and a river that only main roads cross. Requests
    gather round a centre and a few districts and favour near destinations, and some are parties of two or three.

    Args:
        nodes: About how many nodes the network has; at least 16.
        requests: The number of requests. They come at whole seconds, uniformly within `duration`.
        vehicles: The number of vehicles. They start at nodes drawn as the origins are.
        capacity: The seats of each vehicle. No party is larger.
        duration: The seconds over which the requests come.
        seed: Of the random draws. The same arguments give the same instance.

    Returns:
        An instance whose `max_wait` and `max_delay` are 300 s, and whose edges have flow capacities. Nodes, requests
        and vehicles are numbered from 0.

    Raises:
        InputError: If an argument is out of range.
    """
    require_number("nodes", nodes, least=16, whole=True)
    rng = _checked_rng(requests, vehicles, capacity, duration, seed)
    network = _city_roads(rng, round(nodes**0.5))
    places = network.nodes[["x", "y"]].to_numpy()
    weights = _density(rng, places)
    origins = rng.choice(len(places), size=requests, p=weights)
    choices = rng.choice(len(places), size=(requests, _DESTINATIONS_WEIGHED), p=weights)
    metres = np.linalg.norm(places[choices] - places[origins, None], axis=2)
    # With Gumbel noise, the largest score is a draw in proportion to exp(score).
    score = np.where(metres < _SHORTEST_TRIP_METRES, metres / 10 - 100, -metres / _TRIP_SCALE_METRES)
    destinations = choices[np.arange(requests), (score + rng.gumbel(size=score.shape)).argmax(axis=1)]
    parties = np.minimum(rng.choice([1, 2, 3], size=requests, p=[0.85, 0.12, 0.03]), capacity)
    demand = _requests(rng, origins, destinations, duration).assign(passengers=parties)
    return Instance(network, demand, _fleet(rng.choice(len(places), size=vehicles, p=weights), capacity), _SERVICE)


def generate_peak_grid(
    *, corner_share: float = 0.0, vehicles: int = 600, capacity: int = 4, duration: float = 3600.0, seed: int = 0
) -> Instance:
    """The 3 by 3 grid of the study of congestion: links of 2 km, 144 s and 0.13 vehicles a second.

    Requests come at random, at 30, 60 and 30 a minute in the thirds of `duration`. The share `corner_share` of them
    runs between opposite corners, and the rest between uniformly drawn nodes.
    """
    require_number("corner_share", corner_share, most=1)
    rng = _checked_rng(0, vehicles, capacity, duration, seed)
    period = duration / 3
    thirds = [np.sort(rng.uniform(0, period, rng.poisson(rate * period / 60))) for rate in (30, 60, 30)]
    times = np.concatenate([third + number * period for number, third in enumerate(thirds)])
    grid = generate_grid(
        size=3,
        link_length=2000,
        link_time=144,
        requests=len(times),
        vehicles=vehicles,
        capacity=capacity,
        seed=seed + 1000,
    )
    requests = grid.requests.assign(time=times.round(1))
    across = rng.random(len(times)) < corner_share
    requests.loc[across, ["origin", "destination"]] = rng.choice([(0, 8), (8, 0), (2, 6), (6, 2)], across.sum())
    roads = Network(grid.network.nodes, grid.network.edges.assign(capacity=0.13 * 3600))
    return grid.replace(network=roads, requests=requests)


GENERATORS: dict[str, Callable[..., Instance]] = {
    "city": generate_city,
    "grid": generate_grid,
    "peak-grid": generate_peak_grid,
}


def _checked_rng(requests: int, vehicles: int, capacity: int, duration: float, seed: int) -> np.random.Generator:
    for name, value in (("requests", requests), ("vehicles", vehicles), ("seed", seed)):
        require_number(name, value, whole=True)
    require_number("capacity", capacity, least=1, whole=True)
    require_number("duration", duration)
    return np.random.default_rng(seed)


def _streets(size: int) -> tuple[Ints, Ints]:
    """The two ends of each street of a square grid: first those that run east, then those that run north."""
    node = np.arange(size * size).reshape(size, size)
    return np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]


def _city_roads(rng: np.random.Generator, size: int) -> Network:
    row, column = np.divmod(np.arange(size * size), size)
    bend = 1.5 * np.sin(column / size * 2 * np.pi + rng.uniform(0, 2 * np.pi))
    north_bank = row > size * 2 // 3
    river = np.where(north_bank, 1, 0)  # It is a block wide.
    places = _BLOCK_METRES * (np.c_[column, row + bend + river] + rng.uniform(-0.2, 0.2, (size * size, 2)))
    one, other = _streets(size)
    line = np.where(row[one] == row[other], row[one], column[one])
    main = (line % _MAIN_ROAD_EVERY == 0) | (line == size - 1)
    built = main | ((north_bank[one] == north_bank[other]) & (rng.random(len(one)) > 0.06))
    two_way = main | (line % _MAIN_ROAD_EVERY > 2)
    forward = built & (two_way | (line % 2 == 0))
    backward = built & (two_way | (line % 2 == 1))
    source, target = np.r_[one[forward], other[backward]], np.r_[other[forward], one[backward]]
    main = np.r_[main[forward], main[backward]]
    part = component_labels(links_between(source, target), size * size, "strong")
    kept = np.flatnonzero(part == np.bincount(part).argmax())
    renumbered = np.full(size * size, -1)
    renumbered[kept] = np.arange(len(kept))
    length = np.linalg.norm(places[source] - places[target], axis=1).round()
    edges = pd.DataFrame({"source": renumbered[source], "target": renumbered[target], "length": length})
    edges["time"] = (length / np.where(main, _MAIN_SPEED, _SIDE_SPEED)).round()
    edges["capacity"] = _LANE_CAPACITY * np.where(main, 2, 1)
    x, y = places[kept].round().T
    nodes = pd.DataFrame({"id": np.arange(len(kept)), "x": x, "y": y})
    return Network(nodes, edges[(edges["source"] >= 0) & (edges["target"] >= 0)])


def _density(rng: np.random.Generator, places: Floats) -> Floats:
    """Each node's share of the trip ends: a centre, four districts, and a thin spread everywhere."""
    extent = np.ptp(places, axis=0).max()
    hubs = [(places.mean(axis=0), 0.16, 1.0), *((rng.choice(places), 0.08, 0.6) for _ in range(4))]
    weights = np.full(len(places), 0.05)
    for hub, radius, height in hubs:
        weights += height * np.exp(-0.5 * (np.linalg.norm(places - hub, axis=1) / (radius * extent)) ** 2)
    return np.asarray(weights / weights.sum())


def _requests(rng: np.random.Generator, origins: Ints, destinations: Ints, duration: float) -> pd.DataFrame:
    times = np.sort(np.floor(rng.uniform(0, duration, len(origins))))
    return pd.DataFrame({"id": np.arange(len(origins)), "time": times, "origin": origins, "destination": destinations})


def _fleet(nodes: Ints, capacity: int) -> pd.DataFrame:
    return pd.DataFrame({"id": np.arange(len(nodes)), "node": nodes, "capacity": capacity})
