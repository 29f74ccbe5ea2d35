"""Replays a result against its instance, and compares what it claims with what the replay shows.

The checker's job is to disagree with the search, so it uses none of its code: it finds its own paths,
and it works out every limit again from the instance's tables.
"""

import math
from pathlib import Path
from typing import Any

from fleetform.errors import InputError, require_optional
from fleetform.instances.admission import admitted, with_private_cars
from fleetform.instances.instance import Instance
from fleetform.instances.verdict import Verdict, Violation
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import as_table
from fleetform.solutions.checker.certificate import audit_certificate
from fleetform.solutions.checker.claims import Claims, agrees, section
from fleetform.solutions.checker.contents import audit_contents, has_its_tables
from fleetform.solutions.checker.duties import audit_planned_duties
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.request_rows import audit_bookings, audit_requests, audit_unusable
from fleetform.solutions.checker.run_figures import audit_run
from fleetform.solutions.checker.span import Span, span_of
from fleetform.solutions.checker.totals import audit_rejections, audit_totals
from fleetform.solutions.completeness import cut_short
from fleetform.solutions.result import SUMMARY_FILE, TABLES, Result, files_of, read_summary, read_tables, require_result
from fleetform.writing import PathLike

# Of the other tables, only the rows are counted.
_OF_A_SOLVE = ("stops", "requests", "legs", "duties", "progress")
_OF_A_SIMULATION = ("stops", "requests", "legs", "batches", "states", "fleet", "links")


def check(instance: Instance, result: Result | PathLike) -> Verdict:
    """Replay a plan against its instance, and name each violation.

    This proves the plan valid and its metrics true, to 0.1 ms. It does not repeat the proof of optimality.
    docs/formats.md lists the few figures that a plan cannot bear out, such as wall times.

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
    claims = _open(result)
    if "stops" not in claims.tables:
        home = "The result" if isinstance(result, Result) else result
        raise InputError(f"{home} has no stops.csv, so there is no plan to check.")
    rows = {name: len(table) for name, table in (result if isinstance(result, Result) else claims).tables.items()}
    instance, span = _as_it_was_run(instance, claims)
    replay = Replay(instance, claims)
    plan_is_valid = not replay.violations
    if not isinstance(result, Result):
        short = cut_short(claims.summary, claims.tables)
        replay.violations[:0] = [Violation("cut_short", str(Path(result, file)), cause) for file, cause in short]
    audit_totals(claims, replay, span)
    audit_certificate(claims, plan_is_valid)
    requests = []
    if "requests" in claims.tables:
        audit_unusable(claims, instance)
        requests = audit_requests(claims, replay)
    # The finer figures of a plan that breaks a rule mean little, and would bury what is wrong with it.
    if claims.is_ours and not replay.violations and has_its_tables(claims, instance, rows):
        _audit_details(claims, replay, span, requests)
    rides = [ride for ride in replay.rides.values() if ride.dropoff is not None]
    return Verdict(
        violations=(*replay.violations, *claims.violations),
        requests=len(instance.internal.requests) + len(instance.internal.unusable),
        served=len(rides),
        drive_seconds=replay.seconds,
        vehicle_km=replay.metres / 1000,
        late=sum(ride.late > 0 for ride in rides),
        unit=instance.internal.provenance.unit,
    )


def _as_it_was_run(instance: Instance, claims: Claims) -> tuple[Instance, Span]:
    """The instance with the result's overrides and only the requests that it admitted; and the span measured."""
    settings = claims.settings
    until, warm_up = settings.get("until"), settings.get("warm_up")
    try:
        recorded = section(settings, "overrides", claims.place)
        overrides: dict[str, Any] = {key: math.inf if value == "inf" else value for key, value in recorded.items()}
        whole = instance.override(
            **{key: overrides[key] for key in overrides if key not in instance.internal.provenance.overrides}
        )
        require_optional("until", until)
        require_optional("warm_up", warm_up)
    except InputError as error:
        raise InputError(f"{claims.place}: the settings do not fit the instance. {error}") from None
    instance = admitted(whole, until)
    if settings.get("dispatch") == "private":
        instance = with_private_cars(instance)
    # An interrupted run has its `until` from the interruption, which may have come before the first request.
    was_interrupted = claims.summary.get("stopped_by") == "interrupted"
    return instance, span_of(whole if was_interrupted else instance, until, warm_up)


def _audit_details(claims: Claims, replay: Replay, span: Span, requests: list[int]) -> None:
    """Check the finer figures and tables. `requests` has the position of each row of that table."""
    audit_contents(claims, replay.instance)
    audit_bookings(claims, replay, requests)
    audit_rejections(claims, replay, span, requests)
    if claims.is_simulation:
        audit_run(claims, replay, span, requests)
    elif not claims.as_released:
        audit_planned_duties(claims, replay)
        # A summary that is known to be wrong says nothing of the table.
        if "progress" in claims.tables and not claims.violations:
            _audit_progress(claims)


def _audit_progress(claims: Claims) -> None:
    """Check that the last row of progress.csv is the result's own plan and bound."""
    table = claims.tables["progress"]
    for column in ("served", "cost", "bound"):
        last = float(claims.column("progress", column)[-1]) if len(table) else math.nan
        if not agrees(claims.summary.get(column), last):
            claims.note("wrong_row", f"its last row and the summary differ in {column}.", table.name)


def recorded_reading(result: Path) -> dict[str, Any]:
    """The options with which this result's instance was read."""
    if not (path := result / SUMMARY_FILE).exists():
        return {}
    return dict(section(section(read_summary(path), "settings", str(path)), "reading", str(path)))


def _open(result: Result | PathLike) -> Claims:
    if isinstance(result, Result):
        claims = Claims(result.summary, {}, "summary")
        for name in _OF_A_SIMULATION if claims.is_simulation else _OF_A_SOLVE:
            if name in result.tables:
                claims.tables[name] = as_table(result.tables[name], name, TABLES[name])
        return claims
    if not (path := Path(result)).is_dir():
        return Claims({}, {"stops": read_table(path, TABLES["stops"])}, str(path))
    summary = read_summary(path / SUMMARY_FILE) if (path / SUMMARY_FILE).exists() else {}
    names = files_of(summary) if "kind" in summary else ["requests.csv", "legs.csv"]
    return Claims(summary, read_tables(path, {"stops.csv", *names}), str(path / SUMMARY_FILE))
