"""What the field's pickup-and-delivery files share: a row for each stop, with a window on the start of its service.

Our pickup is at the end of its service, so a pickup's window moves by its service time.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.instances.columns import REQUEST_COLUMNS, VEHICLE_COLUMNS
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.jit import Floats, Ints
from fleetform.network import Network
from fleetform.network.matrix import closed
from fleetform.reading.tables import Table, as_table
from fleetform.reading.times import STORED

MOST_STOPS, MOST_VEHICLES = 5000, 100_000


class StopTimes(NamedTuple):
    service: Floats
    earliest: Floats
    latest: Floats

    @classmethod
    def of(cls, table: Table) -> "StopTimes":
        """Read the stops, whose rows must be numbered from 0. Any faults that the table has noted are raised too."""
        stops = cls(*(table.numbers(column) for column in ("service time", "earliest", "latest")))
        ids = table.numbers("id", whole=True)
        table.raise_faults()
        table.refuse(
            ids != np.arange(len(ids)),
            lambda at: f"the id is {ids[at]:g}, where {at} is due. Stops are numbered from 0.",
        )
        table.refuse_now(stops.earliest > stops.latest, "the window closes before it opens.")
        return stops

    def refuse_odd_loads(self, table: Table, pickup: Ints, dropoff: Ints, loads: Floats) -> None:
        """Refuse loads that do not pair up. `loads` is by stop and kind, and the stops of no request are depots."""
        rows = np.arange(len(table))
        is_depot = ~np.isin(rows, [pickup, dropoff])
        is_odd = (loads < 0).any(axis=1) | (loads.sum(axis=1) < 1)
        table.refuse(is_odd & np.isin(rows, pickup), "a pickup's load must be at least 1.")
        for pair in np.flatnonzero((loads[dropoff] != -loads[pickup]).any(axis=1)).tolist():
            cause = f"this drop-off needs the opposite load of stop {pickup[pair]}, its pickup."
            table.refuse_row(dropoff[pair], cause)
        table.refuse_now(
            is_depot & (loads.any(axis=1) | (self.service != 0)), "the depot has a load or a service time."
        )

    def requests(self, pickup: Ints, dropoff: Ints, max_ride: Floats | float = np.inf) -> dict[str, Any]:
        """The columns of the requests between these rows. Requests and nodes keep the rows' numbers."""
        service, earliest, latest = self
        times = {
            # One end of a trip may have a wide window, which the other end and the ride limit narrow.
            "earliest_pickup": np.maximum(earliest[pickup] + service[pickup], earliest[dropoff] - max_ride),
            "latest_pickup": latest[pickup] + service[pickup],
            "earliest_dropoff": earliest[dropoff],
            "latest_dropoff": np.minimum(latest[dropoff], latest[pickup] + service[pickup] + max_ride),
        }
        if (service[pickup] == service[dropoff]).all():
            times["service_time"] = service[pickup]
        else:
            times |= {"pickup_service": service[pickup], "dropoff_service": service[dropoff]}
        return {"id": pickup, "time": 0, "origin": pickup, "destination": dropoff, **times}


def plane(x: Floats, y: Floats) -> Network:
    """A network of points, in which both the time and the length between two are their distance, unrounded."""
    distance = np.hypot(x[:, None] - x, y[:, None] - y)
    nodes = pd.DataFrame({"id": np.arange(len(x)), "x": x, "y": y})
    return closed(nodes, distance, distance)


def instance_of(
    network: Network, requests: Mapping[str, Any], vehicles: Mapping[str, Any], service: Service
) -> Instance:
    """Make an instance of these columns. The times are taken as they are, whatever they may look like."""
    demand = as_table(pd.DataFrame(requests), "requests", REQUEST_COLUMNS)
    fleet = as_table(pd.DataFrame(vehicles), "vehicles", VEHICLE_COLUMNS)
    demand, fleet = (dataclasses.replace(table, time_unit=STORED) for table in (demand, fleet))
    return Instance(network, demand, fleet, service)
