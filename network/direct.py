"""A network without roads: vehicles drive along the straight line between places, lengthened by a circuity."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_number
from fleetform.jit import Floats, Ints
from fleetform.network.geometry.snapping import metres_between
from fleetform.network.graph import Network, with_links
from fleetform.network.roads.splitting import links_between
from fleetform.reading.options import assume

NAME = "straight-line"
SPEED, CIRCUITY = 25.0, 1.3
# Up to so many places, every pair has an edge.
_ALL_PAIRS = 400
# Beyond, a place has an edge to the nearest in each of so many directions that there are about so many edges.
_EDGES, _LEAST_DIRECTIONS = 160_000, 32
# Beyond this, working out the travel times would take too many minutes and gigabytes.
MOST_PLACES = 20_000


class Estimate(NamedTuple):
    """How to estimate a drive: its `speed` in km/h, and its `circuity`, its length over the straight line's."""

    speed: float = SPEED
    circuity: float = CIRCUITY

    def checked(self) -> "Estimate":
        require_number("speed", self.speed, least=0.1, most=1000)
        require_number("circuity", self.circuity, least=1, most=100)
        return Estimate(float(self.speed), float(self.circuity))


def direct_network(places: Floats, spherical: bool, trips: Ints, estimate: Estimate) -> Network:
    """Join these places, numbered from 0, by straight edges. `trips` has pairs that must have an edge."""
    count = len(places)
    if count > MOST_PLACES:
        raise InputError(
            f"The trips and vehicles have {count:,} different places, and --network {NAME} takes {MOST_PLACES:,}. Use "
            "an OpenStreetMap extract as --network, gather the places at --stops, or take fewer trips with --from and "
            "--to or --sample."
        )
    if count <= _ALL_PAIRS:
        source, target = np.nonzero(~np.eye(count, dtype=np.bool_))
    else:
        pairs = np.concatenate([_nearest_by_direction(places, spherical), trips[trips[:, 0] != trips[:, 1]]])
        source, target = np.divmod(np.unique(np.concatenate([pairs, pairs[:, ::-1]]) @ (count, 1)), count)
        assume(
            f"With over {_ALL_PAIRS} places, only each trip's own ends are joined exactly. Another drive may pass by "
            "places that lie nearly on its line, which adds under 1% on average."
        )
    metres = estimate.circuity * metres_between(places[source], places[target], spherical)
    links = links_between(source, target, (3.6 * metres / estimate.speed).round(3), metres.round(3))
    axes = ("lon", "lat") if spherical else ("x", "y")
    return with_links(pd.DataFrame({"id": np.arange(count), **dict(zip(axes, places.T, strict=True))}), links)


def _nearest_by_direction(places: Floats, spherical: bool) -> Ints:
    """The pairs of a Yao graph (Yao 1982), in which every path is nearly straight."""
    directions = max(_LEAST_DIRECTIONS, _EDGES // len(places))
    pairs = []
    for one, place in enumerate(places):
        east, north = (places - place).T
        if spherical:
            east = ((east + 180) % 360 - 180) * np.cos(np.radians(place[1]))
        direction = ((np.arctan2(north, east) / (2 * np.pi) + 1) * directions).astype(np.int64) % directions
        square = east**2 + north**2
        square[one] = np.inf
        least = np.full(directions, np.inf)
        np.minimum.at(least, direction, square)
        nearest = np.flatnonzero((square == least[direction]) & (square < np.inf))
        pairs.append(np.column_stack([np.full(len(nearest), one), nearest]))
    return np.concatenate(pairs)
