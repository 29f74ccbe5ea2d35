"""The rows of batches.csv against the requests and each other, and the figures that are made of them."""

import math
from collections import Counter

import numpy as np

from fleetform.instances.plans import promised
from fleetform.jit import Floats
from fleetform.solutions.checker.certificate import PROVERS, gap_faults
from fleetform.solutions.checker.claims import Claims, Figures, mean
from fleetform.solutions.checker.record import TOLERANCE
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.span import Span

_PHASES = ("search_seconds", "pricing_seconds", "model_seconds", "solver_seconds", "simulation_seconds")
# The tables' times are rounded, so a drop-off this near to a batch may lie on either side of it.
_NEAR = 1e-6


def audit_batches(claims: Claims, replay: Replay, span: Span, requests: list[int]) -> None:
    table = claims.tables["batches"]
    statuses, causes = (table.names(column, required=False) for column in ("status", "stopped_by"))
    is_measured = claims.column("batches", "time") >= span.since
    seconds = claims.column("batches", "seconds")[is_measured]
    found: Figures = {
        "batches": len(table),
        "batches_optimal": sum(status == "optimal" for status in statuses),
        "max_gap": _largest(claims.column("batches", "gap")),
        "cutoffs": dict(Counter(cause for cause in causes if cause is not None)),
        "solver_errors": causes.count("solver_error"),
        "max_active": _largest(claims.column("batches", "active")[is_measured]),
        "largest_group": _largest(claims.column("batches", "largest_group")[is_measured]),
        "mean_batch_seconds": mean(seconds) if len(seconds) else 0.0,
        "max_batch_seconds": _largest(seconds) if len(seconds) else 0.0,
        **{phase: float(np.nansum(claims.column("batches", phase))) for phase in _PHASES},
    }
    claims.compare(found, tolerance=1e-9)
    _audit_certificates(claims, statuses)
    _audit_counts(claims, replay, requests)


def _largest(values: Floats) -> float:
    """The largest value; NaN if there are none, or one is unknown."""
    return float(values.max()) if len(values) else math.nan


def _audit_certificates(claims: Claims, statuses: list[object]) -> None:
    """Check each batch's proof, and who gave it. Results of earlier releases count neither that nor the nodes."""
    table = claims.tables["batches"]
    provers = table.names("proved_by", required=False)
    found: Figures = {
        "proved_by": dict(Counter(prover for prover in provers if prover is not None)),
        "nodes": float(claims.column("batches", "nodes").sum()),
    }
    claims.compare(found, optional=() if "nodes" in table.cells else found)
    for row, (status, prover) in enumerate(zip(statuses, provers, strict=True)):
        if prover is not None and (status != "optimal" or prover not in PROVERS):
            message = f"proved_by cannot be {prover} with the status {status}."
            claims.note("wrong_certificate", message, table.place(row))
    # A user's dispatcher has a model of its own, with its own sense and its own allowed gap.
    if claims.settings.get("dispatch") == "custom":
        return
    columns = [claims.column("batches", column).tolist() for column in ("cost", "bound", "gap")]
    for row, (status, *numbers) in enumerate(zip(statuses, *columns, strict=True)):
        cost, bound, gap = (None if math.isnan(number) else number for number in numbers)
        for fault in gap_faults(status, cost, bound, gap, claims.settings.get("gap")):
            claims.note("wrong_certificate", fault, table.place(row))


def _audit_counts(claims: Claims, replay: Replay, requests: list[int]) -> None:
    """Check the counts of the requests that each batch accepts, and of those that are then under way."""
    times = claims.column("batches", "time")
    accepted_at = np.full(len(replay.requests), np.nan)
    accepted_at[requests] = claims.column("requests", "accepted")
    is_there_at_first = replay.instance.internal.requests["onboard"] >= 0
    is_there_at_first[promised(replay.instance.internal.plans)] = True
    is_linked = replay.instance.internal.together >= 0
    for row, request in enumerate(requests):
        if request in replay.rides and not is_there_at_first[request]:
            # A leg may become known with another that it goes together with.
            asked = 0.0 if is_linked[request] else replay.requests[request]["time"]
            boarded = replay.rides[request].pickup
            if not asked - TOLERANCE <= accepted_at[request] <= boarded + TOLERANCE:
                claims.note_row(
                    "requests", row, f"{replay.rider(request)} is not accepted between its time and pickup."
                )

    answers = np.sort(accepted_at[~is_there_at_first])
    before, by_then = (np.searchsorted(answers, times + side) for side in (-_NEAR, _NEAR))
    if len(times) and times[0] <= _NEAR:
        # The legs that go with a promised one are accepted at time 0 too, but before any batch.
        linked = np.count_nonzero((accepted_at == 0) & is_linked & ~is_there_at_first)
        before[0] += np.clip(by_then[0] - np.nan_to_num(claims.column("batches", "accepted")[0]), 0, linked)
    dropoffs = np.sort([ride.dropoff or 0.0 for ride in replay.rides.values()])
    home, perhaps_home = (np.searchsorted(dropoffs, times + side) for side in (-_NEAR, _NEAR))
    active = claims.column("batches", "open") + np.count_nonzero(is_there_at_first) + before - home
    claims.compare_columns("batches", {"batch": np.arange(len(times)), "accepted": by_then - before})
    claims.compare_columns("batches", {"active": active}, perhaps_home - home + _NEAR)
