"""The figures that a solve and a simulation share: riders, driving and money."""

import math
from collections import Counter

import numpy as np

from fleetform.instances.columns import COSTS
from fleetform.solutions.checker.claims import COARSE, Claims, Figures, ratio
from fleetform.solutions.checker.driving import MONEY_PARTS
from fleetform.solutions.checker.limits import or_else
from fleetform.solutions.checker.replay import Replay, Ride
from fleetform.solutions.checker.span import Span


def measured_rides(replay: Replay, span: Span) -> dict[int, Ride]:
    """The rides that ended, of the requests that the figures cover."""
    return {
        request: ride
        for request, ride in replay.rides.items()
        if ride.dropoff is not None and span.covers(replay.requests[request]["time"])
    }


def measured_unusable(replay: Replay, span: Span) -> list[str]:
    """The reason of each unusable row that the figures cover, or whose time is unknown."""
    rows = replay.instance.internal.unusable
    return list(rows.reason[span.covers(rows.time) | np.isnan(rows.time)])


def measured_count(replay: Replay, span: Span) -> int:
    return int(span.covers(replay.instance.internal.requests["time"]).sum()) + len(measured_unusable(replay, span))


def km_factor(claims: Claims, replay: Replay) -> float:
    """The factor on all km: 1, or NaN where a network has no lengths. The first results gave those km as 0."""
    gives_zero = (claims.as_released or not claims.is_ours) and claims.summary.get("vehicle_km") == 0
    return 1.0 if replay.instance.network.internal.has_lengths or gives_zero else math.nan


def audit_totals(claims: Claims, replay: Replay, span: Span) -> None:
    rides = list(measured_rides(replay, span).values())
    count = measured_count(replay, span)
    found: Figures = {
        "requests": count,
        "served": len(rides),
        "rejected": count - len(rides),
        "vehicles_used": len({ride.vehicle for ride in rides}),
        "mean_wait": ratio(math.fsum(ride.wait for ride in rides), len(rides)),
        "mean_delay": ratio(math.fsum(ride.delay for ride in rides), len(rides)),
        "mean_walk": ratio(math.fsum(ride.walk for ride in rides), len(rides)),
        "mean_journey": ratio(math.fsum(ride.journey for ride in rides), len(rides)),
        "unusable": len(measured_unusable(replay, span)),
        "late": sum(ride.late > 0 for ride in rides),
    }
    optional = [] if replay.traffic or replay.estimated else ["late"]
    if claims.is_before_journeys:
        optional += ["mean_walk", "mean_journey"]
    if not len(replay.instance.internal.unusable):
        optional.append("unusable")
    claims.compare(found, COARSE, optional)
    _audit_penalties(claims, replay)
    # A simulation's diversions show only in its legs, so without them its driving is unknown.
    if not claims.is_simulation or replay.legs is not None:
        _audit_driving(claims, replay, span, rides)
        _audit_money(claims, replay)


def _audit_driving(claims: Claims, replay: Replay, span: Span, rides: list[Ride]) -> None:
    seconds, metres = replay.seconds, replay.metres
    if not span.is_whole_run:
        legs = [(leg.start, leg.end, leg.length) for own in (replay.legs or {}).values() for leg in own]
        starts, ends, lengths = np.reshape(legs, (-1, 3)).T
        seconds, metres = (math.fsum(span.parts(starts, ends) * amounts) for amounts in (ends - starts, lengths))
    found: Figures = {"drive_seconds": seconds, "vehicle_km": metres / 1000 * km_factor(claims, replay)}
    # A plan that is no solution has no cost, and that of multipath is its own model's.
    if not claims.is_solution:
        found["cost"] = math.nan
    elif claims.settings.get("method") != "multipath":
        delay = math.fsum(ride.delay for ride in rides)
        money = sum(_money(replay).values())
        costs = {"time": seconds, "vehicles": seconds, "distance": metres, "delay": delay, "cost": money}
        found["cost"] = costs.get(str(claims.settings.get("objective", "time")), math.nan)
    claims.compare(found, COARSE, ["cost"] if claims.is_simulation else [])


def _audit_penalties(claims: Claims, replay: Replay) -> None:
    own = [request["reject_penalty"] for request in replay.requests]
    paid = math.fsum(or_else(penalty, 0) for request, penalty in enumerate(own) if request not in replay.rides)
    claims.compare({"penalties": paid}, COARSE, ["penalties"] if np.isnan(own).all() else [])


def _money(replay: Replay) -> dict[str, float]:
    return {part: math.fsum(one.money[part] for one in replay.driving) for part in MONEY_PARTS}


def _audit_money(claims: Claims, replay: Replay) -> None:
    instance = replay.instance
    parts = _money(replay)
    if not instance.network.internal.has_lengths and (instance.internal.vehicles["cost_per_km"] > 0).any():
        parts["distance_cost"] = math.nan
    total = sum(parts.values())
    people = sum(max(replay.requests[request]["people"], 1) for request in replay.rides)
    # Rates that are given only for the check are none that the result could have used.
    given_now = instance.internal.provenance.overrides.keys() - claims.settings.get("overrides", {}).keys()
    has_costs = any(not np.isnan(instance.internal.vehicles[rate]).all() for rate in set(COSTS) - given_now)
    found = parts | {"total_cost": total, "cost_per_rider": ratio(total, people)}
    claims.compare(found, COARSE, () if has_costs else found)


def audit_rejections(claims: Claims, replay: Replay, span: Span, requests: list[int]) -> None:
    """Check the reasons for rejections. `requests` has the position of each row of that table."""
    reasons = Counter(measured_unusable(replay, span))
    stated = claims.tables["requests"].names("reason", False)
    for row, (request, reason) in enumerate(zip(requests, stated, strict=True)):
        if (reason is None) != (request in replay.rides):
            claims.note_row(
                "requests", row, f"{replay.rider(request)} must have a reason if and only if it is rejected."
            )
        elif reason is not None and span.covers(replay.requests[request]["time"]):
            reasons[str(reason)] += 1
    claims.compare({"rejections": dict(reasons)})
