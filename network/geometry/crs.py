"""Coordinate systems, and moving points between them."""

import re
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.reading.text import library

# A ten-millionth of a degree is about a centimetre.
DEGREE_DIGITS = 7


class System(NamedTuple):
    """A coordinate system. `name` is any that PROJ knows, such as "EPSG:28992", and `offset` has been added."""

    name: str
    offset: tuple[float, float] = (0.0, 0.0)

    def to(self, other: "System", x: Floats, y: Floats, place: object) -> tuple[Floats, Floats]:
        """The points in the other system; NaN for those that are nowhere in it. `place` is named in an error."""
        if self == other or not len(x):
            return x, y
        pyproj = library(place, "pyproj", "crs")
        systems = [_known(system.name, pyproj, place) for system in (self, other)]
        try:
            mover = pyproj.Transformer.from_crs(*systems, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(f'{place}: there is no way from "{self.name}" to "{other.name}".') from None
        moved = np.array(mover.transform(x - self.offset[0], y - self.offset[1])).reshape(2, -1)
        moved[:, ~np.isfinite(moved).all(axis=0)] = np.nan
        return moved[0] + other.offset[0], moved[1] + other.offset[1]

    def in_degrees(self, points: Floats, place: object) -> Floats:
        """A network's points as longitude and latitude. Raises InputError unless all are somewhere on the globe."""
        moved = np.column_stack(self.to(DEGREES, points[:, 0], points[:, 1], place)).round(DEGREE_DIGITS)
        if not (np.abs(moved) <= (180, 90)).all():
            raise InputError(f'{place}: some of its coordinates are nowhere in "{self.name}". Check that system.')
        return moved


def is_geographic(crs: object) -> bool:
    return bool(re.search(r"epsg:4326|proj=longlat|^wgs84$", str(crs).lower()))


def _known(name: str, pyproj: Any, place: object) -> Any:
    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'{place}: the coordinate system "{name[:80]}" is unknown. Name it by its code, as in EPSG:28992.'
        ) from None


DEGREES = System("EPSG:4326")
