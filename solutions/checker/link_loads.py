"""The loads in links.csv against the legs, and the figures that are made of them.

A leg does not tell which of several equally good paths it took, nor in traffic when it entered each link. So the loads
are held to what all such paths have in common.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fleetform.jit import Floats, Records
from fleetform.network.matrix import is_large_matrix
from fleetform.solutions.checker.claims import COARSE, Claims, mean
from fleetform.solutions.checker.mileage import Legs
from fleetform.solutions.checker.replay import Replay
from fleetform.solutions.checker.span import Span

# Vehicles a metre.
_CONGESTED, _HEAVILY_LOADED = 0.08, 0.04


def audit_links(claims: Claims, replay: Replay, span: Span, legs: Legs, measured_seconds: float) -> None:
    links = _listed_links(claims, replay)
    if not claims.has_rows("links", len(links)):
        return
    density = claims.column("links", "density")
    found = {
        "mean_density": mean(density[density > 0]),
        "congested_links": int(np.count_nonzero(density > _CONGESTED)),
        "heavily_loaded_links": int(np.count_nonzero(density > _HEAVILY_LOADED)),
    }
    claims.compare(found, tolerance=0)

    seconds = float(np.nansum(density * links["length"]) * measured_seconds)
    driven = math.fsum(legs.part * (legs.end - legs.start))
    # A link without a length has no density, and in traffic a leg may begin with a wait for its first link.
    has_every_second = not replay.traffic and (links["length"] > 0).all()
    _require_total(claims, "density", seconds if has_every_second else max(seconds, driven), driven)
    if not span.is_whole_run:
        return
    vehicles = claims.column("links", "vehicles")
    people = np.nan_to_num(vehicles * claims.column("links", "occupancy"))
    for column, on_links, on_legs in (
        ("vehicles", vehicles, np.ones(len(legs.km))),
        ("occupancy", people, legs.people),
    ):
        _require_total(claims, column, on_links @ links["length"], 1000 * float(on_legs @ legs.km))
        _require_balance(claims, replay, links, column, on_links, legs, on_legs)
    mean_time = claims.column("links", "mean_time")
    if not replay.traffic:
        claims.compare_columns("links", {"mean_time": np.where(vehicles > 0, links["time"], np.nan)}, COARSE)
    room = links["length"] * measured_seconds
    spent = np.where(vehicles > 0, vehicles * mean_time, 0)
    claims.compare_columns("links", {"density": np.divide(spent, room, out=np.full(len(room), np.nan), where=room > 0)})


def _listed_links(claims: Claims, replay: Replay) -> Records:
    """The links that the result lists. Of a large matrix, those may be only the driven ones."""
    network, table = replay.instance.network, claims.tables["links"]
    links = network.internal.links
    if len(table) >= len(links) or not is_large_matrix(network):
        return links
    sources, targets = ([replay.nodes.find(node) for node in table.names(end)] for end in ("source", "target"))
    is_listed = np.zeros((len(replay.nodes), len(replay.nodes)), dtype=np.bool_)
    is_listed[sources, targets] = True
    return np.asarray(links[is_listed[links["source"], links["target"]]])


def _require_total(claims: Claims, column: str, on_links: float, on_legs: float) -> None:
    if not math.isclose(on_links, on_legs, rel_tol=1e-7, abs_tol=COARSE):
        claims.note("wrong_row", f"the column {column} does not add up to the legs.", claims.tables["links"].name)


def _require_balance(
    claims: Claims, replay: Replay, links: Records, column: str, on_links: Floats, legs: Legs, on_legs: ArrayLike
) -> None:
    """Check that what comes to a node over its links, and does not leave again, has ended a leg there."""
    size = len(replay.nodes)
    by_links = np.bincount(links["target"], on_links, size) - np.bincount(links["source"], on_links, size)
    by_legs = np.bincount(legs.target, on_legs, size) - np.bincount(legs.source, on_legs, size)
    for node in np.flatnonzero(~np.isclose(by_links, by_legs, rtol=0, atol=COARSE))[:1].tolist():
        message = f'the column {column} contradicts the legs at the node "{replay.nodes.values[node]}".'
        claims.note("wrong_row", message, claims.tables["links"].name)
