"""Traffic from tables: background flows for a simulation, and trips that are driven on their own."""

import numpy as np
import pandas as pd

from fleetform.errors import FleetformError, InputError, require_number
from fleetform.instances.instance import Instance
from fleetform.instances.planning import open_table
from fleetform.instances.timing import on_clock_of, on_own_clock
from fleetform.jit import Floats, Ints
from fleetform.network.arrays import A_NODE
from fleetform.network.convert import NetworkLike, as_network
from fleetform.network.graph import Network
from fleetform.network.roads.capacity import DEFAULT_CAPACITY, flow_capacities
from fleetform.network.travel.times import pair_times
from fleetform.reading.tables import Schema, Table
from fleetform.reading.times import DATE, TimeColumns
from fleetform.simulate.traffic.loading import Loading
from fleetform.solutions.plan_tables import tidy
from fleetform.writing import PathLike

BACKGROUND_COLUMNS = Schema(("origin", "destination", "flow"), ("start", "end", DATE))
_BACKGROUND_TIMES = TimeColumns(starts=("start",), ends=("end",))

_MOST_AGENTS = 5_000_000


def _ends(table: Table, network: Network) -> Ints:
    ends = np.column_stack([table.positions(end, network.internal.ids, A_NODE) for end in ("origin", "destination")])
    table.raise_faults()
    unreachable = np.isinf(pair_times(network.internal.travel, ends[:, 0], ends[:, 1]))
    table.refuse(unreachable, lambda row: "there is no route from its origin to its destination.")
    table.raise_faults()
    return ends


def background_trips(
    instance: Instance, source: PathLike | pd.DataFrame, start: float, end: float
) -> tuple[Ints, Floats]:
    """The ends and departures of the vehicles of a table of flows, evenly spaced from each row's start to its end."""
    table = open_table(source, "background", BACKGROUND_COLUMNS)
    table = on_clock_of(instance.internal, table, _BACKGROUND_TIMES)
    flow = table.numbers("flow")
    starts = table.numbers("start", start, least=-np.inf)
    stops = table.numbers("end", end, least=-np.inf)
    table.refuse(stops < starts, lambda row: "end is before start. Change one of them.")
    # Nothing drives before the clock's zero.
    starts, stops = starts.clip(0), stops.clip(0)
    ends = _ends(table, instance.network)
    # Each row starts at another point of its headway, so that many thin flows add up, and do not set out together.
    phase = (0.5 + np.arange(len(flow)) * 0.6180339887) % 1
    counts = np.ceil(flow * (stops - starts) / 3600 - phase).astype(np.int64)
    if counts.sum() > _MOST_AGENTS:
        raise InputError(f"{table.name}: these flows make {counts.sum():,} vehicles, and the most is {_MOST_AGENTS:,}.")
    row = np.repeat(np.arange(len(flow)), counts)
    rank = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    return ends[row], starts[row] + (rank + phase[row]) * 3600 / flow[row]


def load_network(
    network: NetworkLike, trips: PathLike | pd.DataFrame, *, default_capacity: float = DEFAULT_CAPACITY
) -> pd.DataFrame:
    """Drive trips through the link transmission model (Han et al. 2019), each on its fastest free-flow path.

    Args:
        network: The roads: a `fleetform.Network`, or a networkx graph.
        trips: A frame or CSV file with a row per vehicle: `id`, `time` (of departure, in seconds), `origin` and
            `destination`.
        default_capacity: The flow capacity of the edges that have none, in vehicles an hour.

    Returns:
        A row per trip and edge, in the order driven: `trip`, `edge` (its row in the network's edges, from 0), `source`,
        `target`, and the times `enter` and `leave` in seconds.

    Raises:
        InputError: If a trip is faulty or has no path, or an edge has a flow capacity of 0.
        FleetformError: If the trips end in gridlock.
    """
    network = as_network(network)
    require_number("default_capacity", default_capacity, least=1)
    table = open_table(trips, "trips", Schema(("id", "time", "origin", "destination"), (DATE,)))
    table = on_own_clock(table, TimeColumns(starts=("time",)))
    ids = table.ids()
    departures = table.numbers("time")
    ends = _ends(table, network)
    loading = Loading(network, flow_capacities(network, default_capacity), len(ids), len(ids))
    loading.launch(0, ends, departures)
    loading.run(np.inf)
    if gridlock := loading.gridlock():
        raise FleetformError(gridlock["message"])
    passages = loading.log("passages")
    passages = passages[np.argsort(passages["agent"], kind="stable")]
    links = network.internal.links[passages["link"]]
    nodes = {end: network.internal.ids.column(links[end]) for end in ("source", "target")}
    times = {key: tidy(passages[key]) for key in ("enter", "leave")}
    return pd.DataFrame({"trip": ids.column(passages["agent"]), "edge": passages["link"], **nodes, **times})
