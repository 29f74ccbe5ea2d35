"""The settings of congestion in a simulation."""

from dataclasses import dataclass

import pandas as pd

from fleetform.errors import require_choice, require_number
from fleetform.network.roads.capacity import DEFAULT_CAPACITY
from fleetform.writing import PathLike


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The settings of congestion in a simulation, which follows the link transmission model.

    Attributes:
        plan_on: The edge times that dispatchers and drivers use: "predicted" or "free-flow".
        refresh: The seconds between predictions.
        horizon: The seconds that a prediction looks ahead.
        default_capacity: The flow capacity of the edges that have none, in vehicles an hour.
        background: Other traffic, as a frame or CSV file with `origin`, `destination` and `flow` in vehicles an hour.
            The optional `start` and `end`, in seconds, default to the span of the requests.

    Raises:
        InputError: If a value is out of range.
    """

    plan_on: str = "predicted"
    refresh: float = 100.0
    horizon: float = 300.0
    default_capacity: float = DEFAULT_CAPACITY
    background: PathLike | pd.DataFrame | None = None

    def __post_init__(self) -> None:
        require_choice("plan_on", self.plan_on, ("predicted", "free-flow"))
        require_number("refresh", self.refresh)
        require_number("horizon", self.horizon)
        require_number("default_capacity", self.default_capacity, least=1)
