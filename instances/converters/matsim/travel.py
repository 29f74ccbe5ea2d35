"""How long a leg takes whose plan does not say, as MATSim's routers would have it on empty roads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetform.instances.converters.matsim.config import Config
from fleetform.instances.converters.matsim.sites import Sites, Spots
from fleetform.instances.converters.roads import Roads
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.geometry.snapping import metres_between
from fleetform.network.travel.times import pair_times


def estimated_seconds(
    modes: NDArray[Any], ends: Sequence[Spots], service: str, sites: Sites, places: Roads, config: Config
) -> Floats:
    """Each leg's seconds; NaN where its mode, a place or a route is unknown. A leg of the `service` is direct."""
    seconds = np.full(len(modes), np.nan)
    for mode in set(modes):
        legs = (modes == mode) & ends[0].are_known & ends[1].are_known
        if mode == service and sites.stops is not None:
            nodes, metres = zip(*(sites.at_stops(spots, legs) for spots in ends), strict=True)
            walks = config.paces["walk"].seconds(np.array(metres)).sum(axis=0)
            seconds[legs] = _drive_seconds(places, nodes, legs) + walks[legs]
        elif mode == service or mode in config.freespeed_factors:
            nodes = tuple(sites.on_links(spots, legs)[0] for spots in ends)
            factor = 1.0 if mode == service else config.freespeed_factors[mode]
            seconds[legs] = factor * _drive_seconds(places, nodes, legs)
        elif mode in config.paces:
            origins, destinations = (sites.coordinates(spots)[legs] for spots in ends)
            seconds[legs] = config.paces[mode].seconds(metres_between(origins, destinations, places.is_spherical))
    return np.where(np.isfinite(seconds), seconds.round(), np.nan)


def _drive_seconds(places: Roads, nodes: Sequence[Ints], legs: Bools) -> Floats:
    origins, destinations = (own[legs].astype(np.int32) for own in nodes)
    return pair_times(places.whole.internal.travel, origins, destinations)
