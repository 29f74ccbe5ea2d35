"""Compares what a result claims with what its replay shows."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fleetform.errors import InputError, require_number, require_optional
from fleetform.instances.admission import admitted, with_private_cars
from fleetform.instances.instance import Instance
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Table, as_table
from fleetform.solutions.checker.limits import or_else
from fleetform.solutions.checker.record import TOLERANCE
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.verdict import Verdict, Violation
from fleetform.solutions.completeness import ROWS, cut_short
from fleetform.solutions.result import FILES, SUMMARY_FILE, TABLES, Result, read_summary, read_tables, require_result
from fleetform.writing import PathLike

_CHECKED = ("stops", "requests", "legs")


def check(instance: Instance, result: Result | PathLike) -> Verdict:
    """Replay a plan against its instance, and name each violation.

    This proves the plan valid and its metrics true, to 0.1 ms. It does not repeat the proof of optimality.

    Args:
        instance: The instance that was solved or simulated. The overrides that the result records are applied, unless
            the instance has its own for them.
        result: A result of `solve` or `simulate`, its folder, or a bare stops.csv from any tool.

    Returns:
        The violations and the checker's own totals. The verdict is true if there are no violations.

    Raises:
        InputError: If the result cannot be read, has no stops, or has settings that do not fit the instance.

    Example:
        >>> from fleetform import check, solve
        >>> from fleetform.instances import generate_grid
        >>> town = generate_grid(size=4, requests=6, vehicles=3)
        >>> plan = solve(town, method="insertion")
        >>> check(town, plan).valid
        True
        >>> {violation.kind for violation in check(town.override(max_wait=0), plan).violations}
        {'late_pickup'}
    """
    require_result(result, "check")
    summary, tables, place = _open(result)
    settings = _section(summary, "settings", place)
    try:
        recorded = _section(settings, "overrides", place)
        overrides: dict[str, Any] = {key: math.inf if value == "inf" else value for key, value in recorded.items()}
        instance = instance.override(
            **{key: overrides[key] for key in overrides if key not in instance.internal.provenance.overrides}
        )
        require_optional("until", settings.get("until"))
    except InputError as error:
        raise InputError(f"{place}: the settings do not fit the instance. {error}") from None
    instance = admitted(instance, settings.get("until"))
    if settings.get("dispatch") == "private":
        instance = with_private_cars(instance)

    replay = Replay(
        instance,
        tables["stops"],
        tables.get("legs"),
        traffic=bool(settings.get("traffic")),
        estimated=bool(settings.get("estimate")),
        simulated=summary.get("kind") == "simulation",
        as_released=bool(summary) and ROWS not in summary,
    )
    if not isinstance(result, Result):
        replay.violations[:0] = _cut_short(Path(result), summary, tables)
    for key, value in _figures(replay, summary, settings, "legs" in tables, place).items():
        claimed = summary.get(key)
        if claimed is not None and not _close(claimed, value):
            replay.note("wrong_summary", place, f"{key} is given as {claimed}, but the plan has {value:.10g}.")
    _audit_certificate(replay, summary, settings, place)
    if "requests" in tables:
        _audit_requests(replay, tables["requests"], bool(settings.get("tighten")))
    rides = [ride for ride in replay.rides.values() if ride.dropoff is not None]
    return Verdict(
        violations=tuple(replay.violations),
        requests=len(instance.internal.requests),
        served=len(rides),
        drive_seconds=replay.driving.seconds,
        vehicle_km=replay.driving.metres / 1000,
        late=sum(ride.late for ride in rides),
        unit=instance.internal.provenance.unit,
    )


def _cut_short(folder: Path, summary: Mapping[str, Any], checked: Mapping[str, Table]) -> list[Violation]:
    """The tables that the replay does not need count too, since a report is made of them."""
    others = [name for name in FILES.get(str(summary.get("kind")), ()) if Path(name).stem not in checked]
    tables = {**checked, **read_tables(folder, others)}
    return [Violation("cut_short", str(folder / file), cause) for file, cause in cut_short(summary, tables)]


def _figures(
    replay: Replay, summary: Mapping[str, Any], settings: Mapping[str, Any], with_legs: bool, place: str
) -> dict[str, float]:
    """What the summary should say. After a warm-up, that is only of the time that it measures."""
    since, until = -math.inf, math.inf
    seconds, metres = replay.driving.seconds, replay.driving.metres
    if settings.get("warm_up") is not None:
        since, until = summary.get("measured_from", math.nan), summary.get("measured_until", math.nan)
        for key, time in {"measured_from": since, "measured_until": until}.items():
            require_number(f"{place}: {key}", time)
        seconds, metres = replay.driven(since, until)
    measured = (replay.instance.internal.requests["time"] >= since).tolist()
    rides = [ride for request, ride in replay.rides.items() if ride.dropoff is not None and measured[request]]
    count = sum(measured)
    served = len(rides)
    delay = math.fsum(ride.delay for ride in rides)
    found: dict[str, float] = {"requests": count, "served": served, "rejected": count - served}
    found["late"] = sum(ride.late for ride in rides)
    own = replay.instance.internal.requests["reject_penalty"].tolist()
    found["penalties"] = math.fsum(
        or_else(own[request], 0) for request in range(len(own)) if request not in replay.rides
    )
    if served:
        found |= {"mean_wait": math.fsum(ride.wait for ride in rides) / served, "mean_delay": delay / served}
    # A simulation's diversions show only in its legs, so without them its driving is unknown.
    if summary.get("kind") != "simulation" or with_legs:
        money = sum(replay.driving.money.values())
        costed_delay = delay + math.fsum(ride.limits.asked_dropoff - ride.limits.costed_dropoff for ride in rides)
        costs = {"time": seconds, "vehicles": seconds, "distance": metres, "delay": costed_delay, "cost": money}
        found |= replay.driving.money | {"total_cost": money}
        found |= {"drive_seconds": seconds, "vehicle_km": metres / 1000}
        if settings.get("method") != "multipath":
            found["cost"] = costs.get(str(settings.get("objective", "time")), math.nan)
    return found


def recorded_reading(result: Path) -> dict[str, Any]:
    """The options with which this result's instance was read."""
    if not (path := result / SUMMARY_FILE).exists():
        return {}
    return dict(_section(_section(read_summary(path), "settings", str(path)), "reading", str(path)))


def _open(result: Result | PathLike) -> tuple[Mapping[str, Any], dict[str, Table], str]:
    summary: Mapping[str, Any]
    if isinstance(result, Result):
        summary = result.summary
        place = "summary"
        home = "The result"
        tables = {name: as_table(result.tables[name], name, TABLES[name]) for name in _CHECKED if name in result.tables}
    elif (path := Path(result)).is_dir():
        summary = read_summary(path / SUMMARY_FILE) if (path / SUMMARY_FILE).exists() else {}
        place = str(path / SUMMARY_FILE)
        home = str(path)
        tables = read_tables(path, [f"{name}.csv" for name in _CHECKED])
    else:
        return {}, {"stops": read_table(path, TABLES["stops"])}, str(path)
    if "stops" not in tables:
        raise InputError(f"{home} has no stops.csv, so there is no plan to check.")
    return summary, tables, place


def _section(parent: Mapping[str, Any], key: str, place: str) -> Mapping[str, Any]:
    section = parent.get(key, {})
    if not isinstance(section, Mapping):
        raise InputError(f"{place}: {key} must be a JSON object.")
    return section


def _close(claimed: object, found: float) -> bool:
    return isinstance(claimed, int | float) and math.isclose(claimed, found, rel_tol=1e-8, abs_tol=10 * TOLERANCE)


def _audit_certificate(replay: Replay, summary: Mapping[str, Any], settings: Mapping[str, Any], place: str) -> None:
    cost = summary.get("cost")
    bound = summary.get("bound")
    gap = summary.get("gap")
    if settings.get("embedded"):
        # The certificate is that of the user's model, which may maximise.
        cost = summary.get("model_objective")
        bound = summary.get("model_bound")
        gap = summary.get("model_gap")
        if settings.get("sense") == "maximise" and isinstance(cost, int | float) and isinstance(bound, int | float):
            cost, bound = -cost, -bound
    allowed = settings.get("gap")
    optimal = summary.get("status") == "optimal"
    if not isinstance(cost, int | float) or not isinstance(bound, int | float):
        if optimal:
            replay.note("wrong_certificate", place, "the status is optimal, but there is no cost and bound.")
    elif bound > cost + TOLERANCE:
        replay.note("wrong_certificate", place, f"the bound {bound} is above the cost {cost}.")
    elif isinstance(gap, int | float) and not _close(gap * abs(cost), cost - bound):
        replay.note("wrong_certificate", place, f"the gap {gap} does not follow from the cost and the bound.")
    elif optimal and isinstance(allowed, int | float) and cost - bound > (allowed + 1e-9) * abs(cost) + TOLERANCE:
        replay.note("wrong_certificate", place, f"the status is optimal, but the gap is above {allowed}.")


def _audit_requests(replay: Replay, table: Table, tightened: bool) -> None:
    ids = replay.instance.internal.request_ids
    vehicle_ids = replay.instance.internal.vehicle_ids
    served = table.flags("served")
    vehicles = table.names("vehicle", required=False)
    figures = {
        column: table.numbers(column, math.nan, least=-math.inf).tolist()
        for column in ("pickup", "dropoff", "wait", "ride", "delay", "accepted", "promised_pickup")
    }
    unlisted = set(range(len(ids)))
    for row, place, (request,) in replay.known(table, request=("request", ids)):
        rider = f'request "{ids.values[request]}"'
        ride = replay.rides.get(request)
        if request not in unlisted:
            replay.note("wrong_request_row", place, f"{rider} is listed twice.")
        unlisted.discard(request)
        if ride is None or ride.dropoff is None:
            if served[row]:
                replay.note("wrong_request_row", place, f"{rider} is listed as served, but no vehicle delivers it.")
            if not math.isnan(figures["accepted"][row]):
                replay.note("broken_promise", place, f"{rider} was accepted, but is not served.")
            continue
        found = {"pickup": ride.pickup, "dropoff": ride.dropoff, "ride": ride.dropoff - ride.pickup}
        found |= {"wait": ride.wait, "delay": ride.delay}
        wrong = [
            key for key in found if not math.isnan(figures[key][row]) and not _close(figures[key][row], found[key])
        ]
        if not served[row]:
            wrong.append("served")
        if vehicles[row] is not None and vehicle_ids.find(vehicles[row]) != ride.vehicle:
            wrong.append("vehicle")
        if wrong:
            replay.note("wrong_request_row", place, f"the stops of {rider} contradict: {', '.join(wrong)}.")
        promised = figures["promised_pickup"][row]
        if promised > ride.limits.latest_pickup + TOLERANCE and not replay.estimated:
            replay.note(
                "late_pickup",
                place,
                f"{rider} was planned for {promised:.10g}, after {ride.limits.latest_pickup:.10g}.",
            )
        if tightened:
            lost = replay.lost(ride.vehicle, figures["accepted"][row], ride.pickup)
            if ride.pickup > promised + TOLERANCE + lost:
                replay.note("broken_promise", place, f"{rider} boards at {ride.pickup:.10g}, later than promised.")
    for request in sorted(unlisted):
        replay.note("wrong_request_row", table.name, f'request "{ids.values[request]}" has no row.')
