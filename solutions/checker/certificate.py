"""Whether a status, a cost and their bounds fit together. That a bound is true, only solving again could show."""

import math
from collections.abc import Iterator
from typing import Any

from fleetform.solutions.checker.claims import Claims, agrees
from fleetform.solutions.checker.record import TOLERANCE
from fleetform.solutions.text.captions import is_number

PROVERS = ("solver", "lp", "no column")
_STATED = ("status", "stopped_by", "bound", "gap")
_COUNTS = ("served", "requests", "vehicles_used")
_OF_A_MODEL = ("model_objective", "model_bound", "model_gap")


def audit_certificate(claims: Claims, plan_is_valid: bool) -> None:
    summary, settings = claims.summary, claims.settings
    status = summary.get("status")
    embedded = bool(settings.get("embedded"))
    cost, bound, gap = (summary.get(key) for key in (_OF_A_MODEL if embedded else ("cost", "bound", "gap")))
    # A user's model may maximise.
    if settings.get("sense") == "maximise" and is_number(cost) and is_number(bound):
        cost, bound = -cost, -bound
    faults = [*gap_faults(status, cost, bound, gap, settings.get("gap")), *_count_faults(claims)]
    if not claims.is_simulation:
        faults += _credit_faults(claims, bound)
    if claims.is_ours and not claims.is_simulation and not faults:
        faults += [f"{key} is missing." for key in (*_STATED, *_OF_A_MODEL * embedded) if key not in summary]
        if plan_is_valid and status not in ("optimal", "feasible"):
            faults.append(f"the status is {status}, but the plan is valid.")
        if status == "optimal" and summary.get("stopped_by") is not None:
            faults.append(f"the status is optimal, but the search was stopped by {summary['stopped_by']}.")
        if is_number(bound) and gap is None and cost:
            faults.append("there is a cost and a bound, but no gap.")
        if embedded and (summary.get("bound") is not None or summary.get("gap") is not None):
            faults.append("the bound of a user's model is none on the routes' cost, so bound and gap must be null.")
    for fault in faults:
        claims.note("wrong_certificate", fault)


def gap_faults(status: object, cost: Any, bound: Any, gap: Any, allowed_gap: Any) -> Iterator[str]:
    """Say in what ways the status, cost, bound and gap of a solve or a batch do not fit together."""
    if any(value is not None and not is_number(value) for value in (bound, gap)):
        yield "the bound and the gap must be numbers, or null."
    elif not is_number(cost) or bound is None:
        if status == "optimal":
            yield "the status is optimal, but there is no cost and bound."
        elif gap is not None:
            yield f"the gap is {gap}, but there is no cost and bound."
    elif bound > cost + TOLERANCE:
        yield f"the bound {bound} is above the cost {cost}."
    elif gap is not None and not agrees(gap * (abs(cost) or 1), float(cost - bound)):
        yield f"the gap {gap} does not follow from the cost and the bound."
    elif status == "optimal" and is_number(allowed_gap):  # noqa: SIM102
        if cost - bound > (allowed_gap + 1e-9) * abs(cost) + TOLERANCE:
            yield f"the status is optimal, but the gap is above {allowed_gap}."


def _credit_faults(claims: Claims, bound: Any) -> Iterator[str]:
    """The figures that say who did the work. Results of earlier releases have none."""
    summary = claims.summary
    proved_by = summary.get("proved_by")
    if proved_by is not None and proved_by not in PROVERS:
        yield f'proved_by is {proved_by}, but must be "solver", "lp", "no column" or null.'
    elif proved_by is not None and summary.get("status") != "optimal":
        yield f"proved_by is {proved_by}, but the status is not optimal."
    if (root_bound := summary.get("root_bound")) is not None:
        sign = -1 if claims.settings.get("sense") == "maximise" else 1
        if not is_number(root_bound) or not is_number(bound) or sign * root_bound > bound + TOLERANCE:
            yield f"root_bound is {root_bound}, but must be a number that is no stronger than the bound."
    if summary.get("nodes") is not None and not _whole(summary["nodes"]) >= 0:
        yield f"nodes is {summary['nodes']}, but must be a count."


def _count_faults(claims: Claims) -> Iterator[str]:
    """Say what is wrong with the bounds on the requests served and on the vehicles, given the counts stated."""
    summary = claims.summary
    is_optimal = summary.get("status") == "optimal"
    served, requests, used = (n if is_number(n := summary.get(key)) else 0 for key in _COUNTS)
    if "served_bound" in summary:
        most = _whole(summary["served_bound"])
        if not served <= most <= requests:
            yield f"served_bound is {summary['served_bound']}, but {served:g} of {requests:g} requests are served."
        elif is_optimal and most > served:
            yield f"the status is optimal, but served_bound allows a plan that serves {most:g} requests."
    counts_vehicles = claims.settings.get("objective") == "vehicles" and not claims.settings.get("embedded")
    if "vehicles_bound" in summary:
        least = _whole(summary["vehicles_bound"])
        if not 0 <= least <= used:
            yield f"vehicles_bound is {summary['vehicles_bound']}, but the plan uses {used:g}."
        elif is_optimal and least < used:
            yield f"the status is optimal, but vehicles_bound allows a plan with {least:g} vehicles."
    elif claims.is_ours and is_optimal and counts_vehicles and used:
        yield "the status is optimal, but there is no vehicles_bound."


def _whole(value: object) -> float:
    return float(value) if is_number(value) and value % 1 == 0 else math.nan
