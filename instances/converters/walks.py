"""The walks to and from the stops of a stop-based service, which take their time out of a trip's windows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import require_number
from fleetform.instances.converters.selection import RowSelection
from fleetform.jit import Bools, Floats
from fleetform.reading.options import assume

WALK_SPEED = 5.0  # km/h
# A walk is so many times as long as the straight line.
_CIRCUITY = 1.3
_AT_THE_DOOR = ("earliest_dropoff", "latest_dropoff", "arrive_by")


class Walking(NamedTuple):
    speed: float  # metres a second
    circuity: float  # the way is so many times as long as the straight line

    def seconds(self, straight_metres: Floats) -> Floats:
        return np.round(straight_metres * self.circuity / self.speed)


def with_walks(
    trips: pd.DataFrame, metres: Floats, speed: float, selection: RowSelection, alive: Bools
) -> pd.DataFrame:
    """The trips with their times at the stops, where they had them at the doors.

    `metres` has two rows: the straight lines to the first stop, and from the last. `speed` is in km/h.
    """
    require_number("walk_speed", speed, least=0.1, most=100)
    access, egress = Walking(speed / 3.6, _CIRCUITY).seconds(metres)
    if not metres[:, alive].any():
        return trips
    asked = trips.reindex(columns=["time", "earliest_pickup", "latest_pickup", *_AT_THE_DOOR])
    moved = {column: asked[column] - egress for column in _AT_THE_DOOR}
    moved["latest_pickup"] = asked["latest_pickup"] + access
    # Beside an appointment alone, an earliest pickup would be a promise, from which the wait counts.
    has_pickup = asked["earliest_pickup"].notna() | asked["arrive_by"].isna()
    moved["earliest_pickup"] = (asked["earliest_pickup"].fillna(asked["time"]) + access).where(has_pickup)
    moved["time"] = asked["time"].where(has_pickup, asked["time"] + access)

    def time_to_spare(times: "pd.DataFrame | dict[str, pd.Series[float]]") -> Floats:
        begins = np.nan_to_num(np.fmax(times["earliest_pickup"], times["time"]))
        return np.asarray(np.fmin(times["latest_dropoff"], times["arrive_by"]) - begins)

    selection.drop("no time for the walks", (time_to_spare(moved) < 0) & (time_to_spare(asked) >= 0), alive)
    if alive.any():
        assume(
            f"Riders walk {metres[:, alive].mean():,.0f} m to or from a stop on average, and "
            f"{metres[:, alive].max():,.0f} m at most, in a straight line. A walk is {_CIRCUITY:g} times as long, at "
            f"{speed:g} km/h. See --walk-speed and --max-walk."
        )
    given = {column: times for column, times in moved.items() if times.notna().any()}
    return trips.assign(**{column: times.to_numpy() for column, times in given.items()}).assign(
        access_time=access, egress_time=egress
    )
