"""Zones around the places of demand, by driving time alone, so that any network will do."""

import numpy as np

from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import Travel, pair_times

_MOST_ZONES = 120
_MOST_PLACES = 5000  # the zones are drawn around so many of the busiest nodes
_TRIED_CENTRES = 30  # a zone's centre is one of so many of its busiest
_ROUNDS = 3
# Two zones are neighbours unless the way over a third is no more than this much longer.
_DETOUR = 1.1
_UNKNOWN, NO_ZONE = -2, -1


class DemandZones:
    """Zones whose `centres` are nodes. `seconds` lead between the centres, and `neighbours` are the pairs to drive."""

    def __init__(self, travel: Travel, nodes: int, origins: Ints, radius: float) -> None:
        """Draw zones until each origin is within the `radius` of a centre, in seconds."""
        counts = np.bincount(origins)
        places = np.argsort(-counts, kind="stable")[: min(_MOST_PLACES, np.count_nonzero(counts))]
        self._travel = travel
        self.centres = _spread_out(travel, places, radius)
        for _ in range(_ROUNDS):
            zone = self._nearest(places)
            members = [places[zone == number] for number in np.unique(zone[zone != NO_ZONE])]
            self.centres = np.array([_median(travel, own, counts[own]) for own in members])
        self._of_node = np.full(nodes, _UNKNOWN)
        self.seconds = pair_times(travel, self.centres[:, None], self.centres)
        self.neighbours = _neighbours(self.seconds)

    def of(self, nodes: Ints) -> Ints:
        """The zone of each node; NO_ZONE if no centre has a way there."""
        new = np.unique(nodes[self._of_node[nodes] == _UNKNOWN])
        self._of_node[new] = self._nearest(new)
        return self._of_node[nodes]

    def count(self, nodes: Ints) -> Ints:
        """How many of the nodes lie in each zone."""
        zones = self.of(nodes)
        return np.bincount(zones[zones != NO_ZONE], minlength=len(self.centres))

    def _nearest(self, nodes: Ints) -> Ints:
        seconds = pair_times(self._travel, self.centres[:, None], nodes)
        return np.where(np.isfinite(seconds).any(axis=0), seconds.argmin(axis=0), NO_ZONE)


def _spread_out(travel: Travel, places: Ints, radius: float) -> Ints:
    """Pick the first place, and then again and again the one farthest from those so far (Gonzalez 1985)."""
    centres = [places[0]]
    away = pair_times(travel, places[:1], places)
    while len(centres) < _MOST_ZONES and away.max() > radius:
        centres.append(places[away.argmax()])
        away = np.minimum(away, pair_times(travel, np.array(centres[-1:]), places))
    return np.array(centres)


def _median(travel: Travel, places: Ints, counts: Ints) -> int:
    """Pick, among the first few places, the one from which the requests of all are reached soonest."""
    seconds = pair_times(travel, places[:_TRIED_CENTRES, None], places)
    return int(places[np.argmin(seconds @ counts)])


def _neighbours(seconds: Floats) -> Ints:
    """Find the pairs of zones to drive between. Any other pair can be driven by way of others, in shorter steps."""
    direct = seconds[:, None, :]
    first, second = seconds[:, :, None], seconds[None, :, :]
    has_a_way_round = ((first + second <= _DETOUR * direct) & (np.maximum(first, second) < direct)).any(axis=1)
    return np.argwhere(np.isfinite(seconds) & ~has_a_way_round & ~np.eye(len(seconds), dtype=np.bool_))
