"""The figures and columns that only a simulation has: of its riders, its distances and its fleet."""

import math

import numpy as np

from fleetform.jit import Floats
from fleetform.solutions.checker.batches import audit_batches
from fleetform.solutions.checker.claims import COARSE, Claims, Figures, mean, ratio
from fleetform.solutions.checker.duties import audit_driven_duties
from fleetform.solutions.checker.link_loads import audit_links
from fleetform.solutions.checker.mileage import Legs, RideLengths, follow_legs
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.span import Span
from fleetform.solutions.checker.states import EMPTY_DRIVES, audit_states
from fleetform.solutions.checker.totals import km_factor, measured_count, measured_rides


def audit_run(claims: Claims, replay: Replay, span: Span, requests: list[int]) -> None:
    """Check a simulation whose plan has no violations. `requests` has the position of each row of that table."""
    legs, trips = follow_legs(claims, replay, span)
    times = [*legs.end.tolist(), *(ride.dropoff or 0.0 for ride in replay.rides.values())]
    first = min(span.first_request, float(legs.start.min(initial=math.inf)))
    run = (first, max([first, *times]))
    measured = run if span.is_whole_run else (span.since, max(span.since, span.until))
    claims.compare({"measured_from": float(measured[0]), "measured_until": float(measured[1])}, COARSE)
    _audit_riders(claims, replay, span)
    if replay.traffic or replay.estimated:
        late = [replay.rides[request].late if request in replay.rides else math.nan for request in requests]
        claims.compare_columns("requests", {"late": late}, COARSE)
    _audit_legs(claims, legs)
    _audit_distances(claims, replay, span, legs, trips, requests)
    _audit_fleet(claims, replay, span, legs)
    audit_states(claims, replay, span, legs, run)
    audit_links(claims, replay, span, legs, measured[1] - measured[0])
    audit_batches(claims, replay, span, requests)
    if not claims.as_released:
        audit_driven_duties(claims, replay)


def _audit_riders(claims: Claims, replay: Replay, span: Span) -> None:
    rides = measured_rides(replay, span).values()
    count = measured_count(replay, span)
    waits = np.array([ride.wait for ride in rides], dtype=np.float64)
    dropoffs = np.array([ride.dropoff for ride in rides], dtype=np.float64)
    seconds = dropoffs - [ride.pickup for ride in rides]
    times: Figures = {
        "p95_wait": float(np.quantile(waits, 0.95)) if len(waits) else math.nan,
        "sd_wait": _spread(waits),
        "mean_ride": mean(seconds),
        "sd_ride": _spread(seconds),
        "mean_in_car_delay": mean(np.array([ride.delay for ride in rides]) - waits),
    }
    claims.compare(times, COARSE)
    shares: Figures = {
        "service_rate": ratio(len(rides), count),
        "rejection_rate": ratio(count - len(rides), count),
        # In a plan without violations, those who are accepted are served.
        "response_ratio": ratio(len(rides), count),
        "completion_ratio": ratio(int(np.count_nonzero(dropoffs <= span.demand_end)), count),
    }
    claims.compare(shares)


def _spread(values: Floats) -> float:
    return math.sqrt(mean((values - mean(values)) ** 2))


def _audit_legs(claims: Claims, legs: Legs) -> None:
    claims.compare_columns("legs", {"load": legs.people})
    for row, purpose in enumerate(legs.purpose):
        if purpose not in EMPTY_DRIVES:
            claims.note_row("legs", row, f'"{purpose}" is no purpose of a leg.')
        elif legs.people[row] and purpose != "service":
            claims.note_row("legs", row, f'its purpose is "{purpose}", but it has people on board.')


def _audit_distances(
    claims: Claims, replay: Replay, span: Span, legs: Legs, trips: RideLengths, requests: list[int]
) -> None:
    served = list(measured_rides(replay, span))
    km, purpose = legs.km * legs.part, np.array(legs.purpose, dtype=str)
    total, empty, carried = math.fsum(km), math.fsum(km[legs.people == 0]), math.fsum(km * legs.people)
    # A ride's direct distance counts as far as the ride does.
    is_counted = 1.0 * span.covers(replay.instance.internal.requests["time"])
    counted = np.divide(trips.measured_km, trips.ride_km, out=is_counted, where=trips.ride_km > 0)
    direct = float(np.nansum(trips.direct_km * counted))
    columns = {"ride_km": trips.ride_km, "direct_km": trips.direct_km, "detour_km": trips.ride_km - trips.direct_km}
    found: Figures = {
        **{f"mean_{name}": mean(values[served]) for name, values in columns.items()},
        "empty_km": empty,
        "return_km": math.fsum(km[purpose == "return"]),
        "rebalancing_km": math.fsum(km[purpose == "rebalancing"]),
        "passenger_km": carried,
        "direct_km": direct,
        "passenger_km_per_km": ratio(carried, total),
        "km_per_served": ratio(total, len(served)),
        "km_per_vehicle": ratio(total, len(replay.vehicles)),
    }
    known = km_factor(claims, replay)
    claims.compare({key: value * known for key, value in found.items()})
    claims.compare_columns("requests", {name: values[requests] * known for name, values in columns.items()})
    shares = {"empty_share": ratio(empty, total), "lambda": ratio(total, direct)}
    claims.compare(shares | {"shared_share": mean(trips.shared[served].astype(np.float64))})
    for row in np.flatnonzero(claims.tables["requests"].flags("shared", False) != trips.shared[requests]).tolist():
        claims.note_row("requests", row, f"the legs of {replay.rider(requests[row])} contradict: shared.")


def _audit_fleet(claims: Claims, replay: Replay, span: Span, legs: Legs) -> None:
    size = len(replay.vehicles)
    claims.compare({"vehicles": size})
    if claims.has_rows("fleet", size):
        km = legs.km * legs.part
        known = km_factor(claims, replay)
        carriers = np.array([ride.vehicle for ride in measured_rides(replay, span).values()], dtype=np.int64)
        found = {
            "requests": np.bincount(carriers, minlength=size),
            "km": np.bincount(legs.vehicle, km, size) * known,
            "empty_km": np.bincount(legs.vehicle, km * (legs.people == 0), size) * known,
        }
        claims.compare_columns("fleet", found)
