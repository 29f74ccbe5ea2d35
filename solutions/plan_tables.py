"""The stops and requests tables of a result, from the kernels' arrays."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.ids import name_series
from fleetform.instances import Instance
from fleetform.instances.extras import LOAD, with_prefix
from fleetform.jit import Floats, Ints
from fleetform.network.travel.paths import Links
from fleetform.routing.actions import break_at, dropoffs_in, is_break, names_of, node_of_break, pickups_in, request_of
from fleetform.routing.build import boarding_times
from fleetform.routing.duty import duty_spans, planned_breaks
from fleetform.routing.measure import Driving
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import timetable
from fleetform.solutions.own_columns import own_column

# What a driver is told of a booking.
_BOOKED = ("earliest_pickup", "latest_pickup", "arrive_by", "latest_dropoff", "service_time", "pickup_service")


class Stops(NamedTuple):
    """Actions done, and any breaks, each vehicle's in the order driven."""

    vehicle: Ints
    action: Ints
    time: Floats

    def by_vehicle(self) -> "Stops":
        order = np.argsort(self.vehicle, kind="stable")
        return Stops(self.vehicle[order], self.action[order], self.time[order])

    def without_breaks(self) -> "Stops":
        kept = ~is_break(self.action)
        return Stops(self.vehicle[kept], self.action[kept], self.time[kept])


def planned_tables(
    instance: Instance, problem: Problem, routes: Routes, reasons: NDArray[np.object_]
) -> dict[str, pd.DataFrame]:
    """The `plan_tables` and the duties of routes that are yet to be driven."""
    planned = timetable(problem, routes)
    breaks = planned_breaks(problem, routes, planned)
    taken = ~np.isnan(breaks.time)
    of_breaks = Stops(np.nonzero(taken)[0], break_at(breaks.node[taken]), breaks.time[taken])
    of_routes = Stops(*routes.steps(), planned.times[routes.filled()])
    # The sort is stable, so a break stays ahead of the action that it comes before.
    order = np.argsort(np.concatenate([breaks.before[taken], np.nonzero(routes.filled())[1]]), kind="stable")
    columns: list[Any] = [np.concatenate(both)[order] for both in zip(of_breaks, of_routes, strict=True)]
    used = np.flatnonzero(routes.size)
    leaves, finishes = duty_spans(problem, routes, planned)
    duties = {
        "vehicle": instance.internal.vehicle_ids.column(used),
        "start": tidy(leaves[used]),
        "end": tidy(finishes[used]),
    }
    return plan_tables(instance, problem, Stops(*columns), reasons) | {"duties": pd.DataFrame(duties)}


def plan_tables(
    instance: Instance, problem: Problem, stops: Stops, reasons: NDArray[np.object_]
) -> dict[str, pd.DataFrame]:
    stops = stops.by_vehicle()
    vehicle, action, time = stops.without_breaks()
    times = np.full(len(problem.actions), np.nan)
    pickup = pickups_in(times)
    dropoff = dropoffs_in(times)
    pickup[:] = boarding_times(instance)
    times[action] = time
    served = ~np.isnan(dropoff)
    pickup[~served] = np.nan
    carrier = np.full(len(served), -1)
    carrier[request_of(action)] = vehicle
    request_columns = {
        "request": name_series(instance.internal.request_ids.values),
        "served": served,
        "reason": name_series(np.where(served, np.array(None), reasons)),
        "vehicle": instance.internal.vehicle_ids.column(carrier),
        "pickup": tidy(pickup),
        "dropoff": tidy(dropoff),
        "wait": tidy(np.maximum(pickup - problem.pickups["ideal"], 0)),
        "ride": tidy(dropoff - pickup),
        "delay": tidy(dropoff - problem.asked_dropoffs),
        "time": instance.internal.requests["time"],
        **{
            end: instance.internal.node_ids.column(instance.internal.requests[end]) for end in ("origin", "destination")
        },
        "passengers": instance.internal.requests["passengers"],
    }
    arrays = instance.internal
    request_columns |= with_prefix(LOAD, arrays.loads)
    request_columns |= {name: arrays.requests[name] for name in _BOOKED if not np.isnan(arrays.requests[name]).all()}
    request_columns |= {own_column(title): pd.Series(cells, dtype=object) for title, cells in arrays.carried.items()}
    return {"stops": _stop_table(instance, problem, stops), "requests": pd.DataFrame(request_columns)}


def _stop_table(instance: Instance, problem: Problem, stops: Stops) -> pd.DataFrame:
    rests = is_break(stops.action)
    nodes = node_of_break(stops.action)
    nodes[~rests] = problem.actions["node"][stops.action[~rests]]
    return pd.DataFrame(
        {
            "vehicle": instance.internal.vehicle_ids.column(stops.vehicle),
            "request": instance.internal.request_ids.column(np.where(rests, -1, request_of(stops.action))),
            "action": names_of(stops.action),
            "node": instance.internal.node_ids.column(nodes),
            "time": tidy(stops.time),
        }
    )


def leg_table(instance: Instance, vehicles: Ints, paths: Sequence[Links], starts: Floats, ends: Floats) -> pd.DataFrame:
    """The table of legs on paths of their own. `edges` has the rows of each path's edges in the network, from 0."""
    links, nodes = instance.network.internal.links, instance.internal.node_ids
    lengths = links["length"].tolist()
    return pd.DataFrame(
        {
            "vehicle": instance.internal.vehicle_ids.column(vehicles),
            "source": nodes.column(links["source"][[path[0] for path in paths]]),
            "target": nodes.column(links["target"][[path[-1] for path in paths]]),
            "start": tidy(starts),
            "end": tidy(ends),
            "length": tidy([sum(map(lengths.__getitem__, path)) for path in paths]),
            "edges": edges_column(paths),
        }
    )


def edges_column(paths: Sequence[Sequence[int]]) -> "pd.Series[Any]":
    return pd.Series([" ".join(map(str, path)) for path in paths], dtype=object)


def tidy(numbers: Any) -> Any:
    """Round away the noise of floating-point sums, such as in 0.30000000000000004."""
    return np.round(numbers, 9) + 0.0


def driving_figures(instance: Instance, driving: Driving) -> dict[str, Any]:
    kilometres = tidy(tidy(math.fsum(driving.metres)) / 1000) if instance.network.internal.has_lengths else None
    return {"drive_seconds": tidy(math.fsum(driving.seconds)), "vehicle_km": kilometres}


def rider_figures(requests: pd.DataFrame) -> dict[str, Any]:
    served = int(requests["served"].sum())
    return {
        "requests": len(requests),
        "served": served,
        "rejected": len(requests) - served,
        "rejections": requests["reason"].value_counts().to_dict(),
        "mean_wait": requests["wait"].mean(),
        "mean_delay": requests["delay"].mean(),
    }
