"""Gives a network that was read in a system of its own its bends, and its place on the globe."""

from collections.abc import Sequence
from pathlib import Path

from fleetform.jit import Floats
from fleetform.network.geometry.crs import System
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.graph import Network, altered


def on_the_globe(path: Path, network: Network, lines: Sequence[Floats | None], system: System | None) -> Network:
    """The network with its edges' `lines`, some of which may be None, and in degrees if it has a system."""
    places = network.internal.places()
    shapes = Shapes.of_lines(lines, places[network.internal.links["source"]])
    if system is None:
        return altered(network, shapes=shapes)
    lon, lat = system.in_degrees(places, path).T
    shapes = shapes._replace(bends=system.in_degrees(shapes.bends, path))
    return altered(network, coordinates={"lon": lon.copy(), "lat": lat.copy()}, shapes=shapes, system=system)
