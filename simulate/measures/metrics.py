"""A simulation's figures and their tables, from its history. docs/metrics.md defines each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.travel.times import pair_lengths
from fleetform.routing.actions import actions_for, dropoffs_in, is_dropoff, is_pickup, pickup_of, pickups_in, request_of
from fleetform.routing.problem import Problem
from fleetform.simulate.dispatch.dispatchers import SOLVER_ERROR
from fleetform.simulate.fleet.fleet import SimulatedFleet
from fleetform.simulate.fleet.history import History, legs_before
from fleetform.simulate.fleet.movement import REBALANCING, RETURN, SERVICE, SHIFT_END
from fleetform.solutions.backdrop import scene_tables
from fleetform.solutions.plan_tables import tidy
from fleetform.solutions.whole_trips import trip_figures
from fleetform.solving.phases import PHASES

# Vehicles a metre (Fiedler et al. 2018).
CONGESTED, HEAVILY_LOADED = 0.08, 0.04
# A rider who misses a limit by no more than this is not late.
_IN_TIME_SECONDS = 1e-4
_PHASE_COLUMNS = [f"{phase}_seconds" for phase in (*PHASES, "simulation")]
_BATCH_COLUMNS = [
    *("batch", "time", "open", "accepted", "groups", "status", "stopped_by", "cost", "bound", "gap", "seconds"),
    *_PHASE_COLUMNS,
    *("largest_group", "ahead", "proved_by", "nodes"),
]

Span = tuple[float, float]  # the first and the last time

EMPTY_STATES = ("idle", "to_pickup", "stopping", "returning", "rebalancing")
_OF_PURPOSE = {SERVICE: "to_pickup", SHIFT_END: "returning", RETURN: "returning", REBALANCING: "rebalancing"}
_SAMPLE_SECONDS = 60.0
_MOST_SAMPLES = 20_000
_LOAD, _DRIVING, _STOPPING, _ON_DUTY = range(4)


@dataclass(frozen=True)
class MeasuredSpan:
    """The time that is measured. By default, all of it."""

    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def after(cls, warm_up: float | None, demand: Span) -> "MeasuredSpan":
        if warm_up is None:
            return cls()
        if demand[0] + warm_up >= demand[1]:
            raise InputError(
                f"A warm-up of {warm_up:g} s leaves nothing to measure: the requests span {demand[1] - demand[0]:g} s. "
                "Choose a shorter --warm-up."
            )
        return cls(demand[0] + warm_up, demand[1])

    def holds(self, times: Any) -> Bools:
        return np.asarray((times >= self.start) & (times <= self.end))

    def seconds(self, starts: Floats, ends: Floats) -> Floats:
        return np.asarray(np.maximum(np.minimum(ends, self.end) - np.maximum(starts, self.start), 0))

    def share(self, starts: Floats, ends: Floats) -> Floats:
        """The part of each interval's time that lies inside."""
        lasting = ends > starts
        return np.where(lasting, self.seconds(starts, ends) / np.where(lasting, ends - starts, 1), self.holds(starts))


def demand_span(instance: Instance, until: float | None) -> Span:
    """The span of the demand, from the first request to `until`, or else to the last request."""
    times = instance.internal.requests["time"][instance.internal.requests["onboard"] < 0].tolist() or [0.0]
    return min(times), max(times) if until is None else until


def lateness(instance: Instance, problem: Problem, requests: pd.DataFrame) -> Floats:
    """Per request served: the most seconds by which it missed a limit of the problem as it was given."""
    was_waiting = instance.internal.requests["onboard"] < 0
    at_pickup = np.where(was_waiting, requests["pickup"] - problem.pickups["latest"], 0)
    at_dropoff = requests["dropoff"] - problem.dropoffs["latest"]
    in_the_ride = requests["ride"] - problem.dropoffs["max_ride"]
    seconds = np.maximum(at_pickup, np.maximum(at_dropoff, in_the_ride))
    return np.where(seconds <= _IN_TIME_SECONDS, 0, tidy(seconds))


class Metrics:
    """Measures a run. `requests` has a row for each of the instance's, and `demand` is the span of their times."""

    def __init__(
        self, fleet: SimulatedFleet, history: History, requests: pd.DataFrame, demand: Span, measured: MeasuredSpan
    ) -> None:
        self._instance = fleet.instance
        self._problem = fleet.problem
        self._history = history
        self._measured = measured
        legs = history.legs
        self._demand_end = demand[1]
        self._inside = measured.share(legs["start"], legs["end"])
        self._km = self._inside * legs["length"] / 1000
        first = min(demand[0], legs["start"].min(initial=math.inf))
        self._run = first, max(first, legs["end"].max(initial=first), history.stops.time.max(initial=first))
        self._span = self._run if measured == MeasuredSpan() else (measured.start, max(measured.start, measured.end))
        rides, self._direct_km = self._rides(requests["served"].to_numpy())
        self.requests = requests.assign(**self._if_known(rides))

    def tables(self, batches: Sequence[Mapping[str, Any]]) -> dict[str, pd.DataFrame]:
        scene = scene_tables(self._instance)
        riders = self._instance.internal.requests["onboard"] < 0
        pickups = self.requests["pickup"].to_numpy()
        waited = riders & ~np.isnan(pickups)
        waits = (pickups[waited] - self.requests["wait"].to_numpy()[waited], pickups[waited])
        return scene | {
            "requests": self.requests,
            "batches": self._batches(batches),
            "states": state_table(self._instance, self._history, waits, self._run),
            "links": scene.get("links", self._instance.network.edges).assign(**self._link_loads()),
            "fleet": scene["fleet"].assign(**self._if_known(self._vehicle_work())),
        }

    def figures(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        times = tables["requests"]["time"].to_numpy()
        # An unusable row may have no time, and then cannot be said to lie outside.
        counted = self._measured.holds(times) | np.isnan(times)
        requests = tables["requests"][counted]
        riders = self._rider_figures(requests, trip_figures(tables["requests"], counted))
        driving = self._if_known(self._driving_figures())
        states = tables["states"][self._measured.holds(tables["states"]["time"])]
        density = tables["links"]["density"].to_numpy()
        return {
            **riders,
            **driving,
            "km_per_served": _ratio(driving["vehicle_km"], riders["served"]),
            "vehicles": len(self._instance.internal.vehicles),
            "vehicles_used": requests["vehicle"].nunique(),
            "mean_occupancy": _ratio(states["on_board"].sum(), states["busy"].sum()),
            "mean_density": _ratio(density[density > 0].sum(), np.count_nonzero(density > 0)),
            "congested_links": np.count_nonzero(density > CONGESTED),
            "heavily_loaded_links": np.count_nonzero(density > HEAVILY_LOADED),
            "measured_from": self._span[0],
            "measured_until": self._span[1],
            **self._batch_figures(tables["batches"]),
        }

    def _if_known(self, figures: dict[str, Any]) -> dict[str, Any]:
        """Blank the distances on a network without lengths, where they are unknown, which is not 0."""
        if self._instance.network.internal.has_lengths:
            return figures
        return {name: math.nan if "km" in name.split("_") else value for name, value in figures.items()}

    def _rides(self, served: Bools) -> tuple[dict[str, Any], float]:
        """Columns for the requests, and the direct kilometres that were covered in the measured span."""
        stops, legs, _ = self._history
        rows = self._instance.internal.requests
        fleet = self._instance.internal.vehicles
        onboard = np.flatnonzero(rows["onboard"] >= 0)
        origins = rows["origin"].copy()
        origins[onboard] = fleet["node"][rows["onboard"][onboard]]
        # A ride is a range of its vehicle's legs.
        ranges = np.zeros(actions_for(len(rows)), dtype=np.int64)
        ranges[pickup_of(onboard)] = np.searchsorted(legs["vehicle"], rows["onboard"][onboard])
        ranges[stops.action] = legs_before(stops, self._problem.actions["node"][stops.action], legs, fleet["node"])
        first, last = pickups_in(ranges)[served], dropoffs_in(ranges)[served]

        def over_rides(of_legs: Any) -> Floats:
            sums = np.concatenate([[0], np.cumsum(of_legs)])
            totals = np.full(len(rows), np.nan)
            totals[served] = sums[last] - sums[first]
            return totals

        size = len(legs) + 1
        parties = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size))[:-1]
        ride = tidy(over_rides(legs["length"]) / 1000)
        inside = over_rides(self._km)
        direct = pair_lengths(self._instance.network.internal.travel, origins, rows["destination"]) / 1000
        direct[~served] = np.nan
        # A rider who is taken by way of other stops may have no direct path, and so no detour.
        direct = np.where(np.isinf(direct), ride, direct)
        covered = np.where(ride > 0, inside / np.where(ride > 0, ride, 1), self._measured.holds(rows["time"]))
        columns = {
            "ride_km": ride,
            "direct_km": tidy(direct),
            "detour_km": tidy(ride - direct),
            "shared": over_rides(parties > 1) > 0,
        }
        return columns, tidy(np.nansum(direct * (1 if self._measured == MeasuredSpan() else covered)))

    def _rider_figures(self, requests: pd.DataFrame, counts: Mapping[str, Any]) -> dict[str, Any]:
        served = requests[requests["served"]]
        wait = served["wait"].to_numpy()
        ride = served["ride"].to_numpy()
        means = {name: served[name].mean() for name in ("ride", "ride_km", "direct_km", "detour_km")}
        return {
            **counts,
            "service_rate": _ratio(counts["served"], len(requests)),
            "rejection_rate": _ratio(counts["rejected"], len(requests)),
            "response_ratio": (requests["accepted"].notna() | requests["served"]).mean(),
            "completion_ratio": (requests["dropoff"] <= self._demand_end).mean(),
            "p95_wait": np.percentile(wait, 95) if len(wait) else None,
            "sd_wait": wait.std() if len(wait) else None,
            **{f"mean_{name}": mean for name, mean in means.items()},
            "sd_ride": ride.std() if len(ride) else None,
            "mean_in_car_delay": counts["mean_delay"] - counts["mean_wait"],
            "shared_share": _ratio(served["shared"].sum(), len(served)),
        } | ({"late": np.count_nonzero(requests["late"] > 0)} if "late" in requests else {})

    def _driving_figures(self) -> dict[str, Any]:
        legs = self._history.legs
        km = self._km
        total = tidy(km.sum())
        empty = tidy(km[legs["load"] == 0].sum())
        carried = tidy(km @ legs["load"])
        return {
            "drive_seconds": tidy(self._inside @ (legs["end"] - legs["start"])),
            "vehicle_km": total,
            "empty_km": empty,
            "return_km": tidy(km[legs["purpose"] == RETURN].sum()),
            "rebalancing_km": tidy(km[legs["purpose"] == REBALANCING].sum()),
            "empty_share": _ratio(empty, total),
            "passenger_km": carried,
            "direct_km": self._direct_km,
            "lambda": _ratio(total, self._direct_km),
            "passenger_km_per_km": _ratio(carried, total),
            "km_per_vehicle": _ratio(total, len(self._instance.internal.vehicles)),
        }

    def _vehicle_work(self) -> dict[str, Any]:
        stops, legs, _ = self._history
        size = len(self._instance.internal.vehicles)
        request_times = self._instance.internal.requests["time"][request_of(stops.action)]
        counted = is_dropoff(stops.action) & self._measured.holds(request_times)
        return {
            "requests": np.bincount(stops.vehicle[counted], minlength=size),
            "km": tidy(np.bincount(legs["vehicle"], self._km, size)),
            "empty_km": tidy(np.bincount(legs["vehicle"], self._km * (legs["load"] == 0), size)),
        }

    def _link_loads(self) -> dict[str, Any]:
        passages = self._history.passages
        lengths = self._instance.network.internal.links["length"]
        entered = self._measured.holds(passages.enter)
        size = len(lengths)
        vehicles = np.bincount(passages.link[entered], minlength=size)
        people = np.bincount(passages.link[entered], self._history.legs["load"][passages.leg[entered]], size)
        seconds = np.bincount(passages.link, self._measured.seconds(passages.enter, passages.leave), size)
        timed = np.bincount(passages.link[entered], (passages.leave - passages.enter)[entered], size)
        room = lengths * (self._span[1] - self._span[0])
        some = np.where(vehicles, vehicles, np.nan)
        return {
            "vehicles": vehicles,
            "density": seconds / np.where(room, room, np.nan),
            "occupancy": people / some,
            "mean_time": tidy(timed / some),
        }

    def _batches(self, records: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
        table = pd.DataFrame(records, columns=_BATCH_COLUMNS)
        stops = self._history.stops
        accepted = table["accepted"].to_numpy(dtype=np.int64)
        riders = self._instance.internal.requests["onboard"] >= 0
        at_first = np.count_nonzero(riders | self.requests["accepted"].notna()) - accepted.sum()
        dropoffs = np.sort(stops.time[is_dropoff(stops.action)])
        home = np.searchsorted(dropoffs, table["time"].to_numpy(float), side="right")
        # The batches in a checkpoint of fleetform 0.1.0 have no such figure.
        table["ahead"] = table["ahead"].astype(float).fillna(0).astype(np.int64)
        return table.assign(active=table["open"].to_numpy(np.int64) + at_first + np.cumsum(accepted) - accepted - home)

    def _batch_figures(self, batches: pd.DataFrame) -> dict[str, Any]:
        """Sum up the batches. The proofs are counted over the whole run, because the warm-up's plans shape the rest."""
        inside = batches[batches["time"] >= self._measured.start]
        return {
            "batches": len(batches),
            "batches_optimal": (batches["status"] == "optimal").sum(),
            "proved_by": batches["proved_by"].value_counts().to_dict(),
            # The batches in an earlier release's checkpoint have no count of nodes, which leaves the total unknown.
            "nodes": batches["nodes"].sum() if batches["nodes"].notna().all() else None,
            # One batch without a bound leaves the largest gap unknown.
            "max_gap": batches["gap"].astype(float).max(skipna=False),
            "cutoffs": batches["stopped_by"].value_counts().to_dict(),
            "solver_errors": (batches["stopped_by"] == SOLVER_ERROR).sum(),
            "max_active": inside["active"].max(),
            "largest_group": inside["largest_group"].max(),
            "mean_batch_seconds": inside["seconds"].mean() if len(inside) else 0.0,
            "max_batch_seconds": inside["seconds"].max() if len(inside) else 0.0,
            **{column: float(batches[column].sum()) for column in _PHASE_COLUMNS},
        }


def state_table(
    instance: Instance, history: History, waits: tuple[Floats, Floats], span: tuple[float, float]
) -> pd.DataFrame:
    """Count the vehicles in each state, with a row per sample. `waits` has when each rider began and ceased to wait."""
    step = _SAMPLE_SECONDS * max(1, math.ceil((span[1] - span[0]) / _SAMPLE_SECONDS / _MOST_SAMPLES))
    samples: Floats = step * np.arange(span[0] // step, span[1] // step + 1, dtype=np.float64)
    first, last, doing = _timeline(instance, history, samples)
    load = doing[:, _LOAD]
    state = np.select(
        [load > 0, doing[:, _DRIVING] > 0, doing[:, _STOPPING] > 0, doing[:, _ON_DUTY] > 0],
        [-1, doing[:, _DRIVING], EMPTY_STATES.index("stopping"), EMPTY_STATES.index("idle")],
        -1,
    )

    def count(begin: Ints, end: Ints) -> Ints:
        size = len(samples) + 1
        return np.cumsum(np.bincount(begin, minlength=size) - np.bincount(end, minlength=size))[:-1]

    empty = {name: count(first[state == code], last[state == code]) for code, name in enumerate(EMPTY_STATES)}
    loaded = {people: count(first[load == people], last[load == people]) for people in np.unique(load[load > 0])}
    nobody = np.zeros(len(samples), dtype=np.int64)
    on_board = sum((people * vehicles for people, vehicles in loaded.items()), nobody)
    busy = sum([*loaded.values(), *empty.values()], nobody) - empty["idle"]
    return pd.DataFrame(
        {
            "time": samples,
            **empty,
            **{f"carrying_{people}": vehicles for people, vehicles in loaded.items()},
            "busy": busy,
            "on_board": on_board,
            "occupancy": on_board / np.where(busy, busy, np.nan),
            "waiting": count(*(np.searchsorted(samples, times) for times in waits)),
        }
    )


def _timeline(instance: Instance, history: History, samples: Floats) -> tuple[Ints, Ints, Ints]:
    """The ranges of samples in which some vehicle does not change, and a row of what it is doing in each."""
    stops, legs, _ = history
    fleet = instance.internal.vehicles
    requests = instance.internal.requests
    onboard = np.flatnonzero(requests["onboard"] >= 0)
    boards = is_pickup(stops.action)
    people = instance.internal.people()[request_of(stops.action)]
    carriers = requests["onboard"][onboard]
    stop_time = instance.service.stop_time
    begins = np.where(boards, stops.time - stop_time, stops.time)
    codes = np.array([EMPTY_STATES.index(_OF_PURPOSE[purpose]) for purpose in sorted(_OF_PURPOSE)])
    spells: list[tuple[Any, ...]] = [
        (_LOAD, carriers, fleet["start"][carriers], np.inf, instance.internal.people()[onboard]),
        (_LOAD, stops.vehicle, stops.time, np.inf, np.where(boards, people, -people)),
        (_DRIVING, legs["vehicle"], legs["start"], legs["end"], codes[legs["purpose"]]),
        (_STOPPING, stops.vehicle, begins, begins + stop_time, 1),
        (_ON_DUTY, np.arange(len(fleet)), fleet["start"], np.nan_to_num(fleet["end"], nan=np.inf), 1),
    ]
    keys = []
    changes = []
    width = len(samples) + 1
    for column, *spell in spells:
        vehicles, start, end, amount = np.broadcast_arrays(*spell)
        first, last = np.searchsorted(samples, start), np.searchsorted(samples, end)
        seen = first < last
        change = np.zeros((np.count_nonzero(seen), 4), dtype=np.int64)
        change[:, column] = amount[seen]
        keys += [vehicles[seen].astype(np.int64) * width + index[seen] for index in (first, last)]
        changes += [change, -change]
    key = np.concatenate(keys)
    order = np.argsort(key, kind="stable")
    # Every spell ends, so the sums are back at 0 wherever one vehicle's rows meet the next one's.
    doing = np.cumsum(np.concatenate(changes)[order], axis=0)[:-1]
    index = key[order] % width
    lasting = index[:-1] < index[1:]
    return index[:-1][lasting], index[1:][lasting], doing[lasting]


def _ratio(part: Any, whole: Any) -> float | None:
    return float(part / whole) if whole else None
