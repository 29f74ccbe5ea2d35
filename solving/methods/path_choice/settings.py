"""The settings of multipath assignment."""

from dataclasses import dataclass

from fleetform.errors import require_choice, require_number
from fleetform.formulations.multipath_assignment import LINK_WEIGHTS
from fleetform.network.travel.paths import PathRule


@dataclass(frozen=True, kw_only=True)
class Multipath(PathRule):
    """The settings of multipath assignment. `fleetform.formulations.multipath_assignment` has the programme.

    Attributes:
        k: The most alternatives for each request and vehicle, from 1 to 1,000.
        tolerance: A leg's path is at most so many seconds slower than its fastest; None for any.
        max_overlap: From 0 to 1: any two of a leg's paths share at most this part of the slower one's time. None for
            the k fastest paths.
        theta: The weight of congestion, from 0 to 1. The added driving time has the rest.
        weights: What passing an edge adds to congestion: "published" (nearly 1 for every edge of a large network) or
            "scale-free" (seconds: the edge's free-flow time, times the share of its storage that is taken).
        convex: Charge more for each further vehicle of the batch on an edge.

    Raises:
        InputError: If a value is out of range.
    """

    theta: float = 0.8
    weights: str = "published"
    convex: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("theta", self.theta, most=1)
        require_choice("link weights", self.weights, LINK_WEIGHTS)
