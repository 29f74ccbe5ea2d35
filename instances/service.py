"""What riders are promised."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from fleetform.errors import InputError, require_number, require_optional


@dataclass(frozen=True, kw_only=True)
class Service:
    """The limits that riders can count on. They are inclusive, and a request's own columns win over them.

    Attributes:
        max_wait: Seconds: latest pickup = earliest pickup + max_wait. None or infinity does not bind.
        max_delay: Seconds: latest drop-off = earliest pickup + detour_factor * direct time + max_delay. None or
            infinity does not bind.
        detour_factor: The factor on the direct time in that rule; at least 1. It needs a `max_delay`, which may be 0.
        max_ride: The most seconds from pickup to drop-off. None or infinity does not bind.
        stop_time: The seconds that a stop takes. Riders alight at its start and board at its end.
        serve_all: Whether a plan that rejects a request is no solution. Only `solve` takes it.
        max_early: The most seconds by which a rider may arrive before their `arrive_by`.

    Raises:
        InputError: If a value is out of range.
    """

    max_wait: float | None = None
    max_delay: float | None = None
    detour_factor: float = 1.0
    max_ride: float | None = None
    stop_time: float = 0.0
    serve_all: bool = False
    max_early: float = 1800.0

    def __post_init__(self) -> None:
        for name in ("max_wait", "max_delay", "max_ride"):
            require_optional(name, getattr(self, name), infinite=True)
            if getattr(self, name) == math.inf:
                object.__setattr__(self, name, None)
        require_number("detour_factor", self.detour_factor, least=1)
        require_number("max_early", self.max_early)
        require_number("stop_time", self.stop_time)
        if not isinstance(self.serve_all, bool):
            raise InputError(f"serve_all must be true or false, not {self.serve_all!r}.")


SERVICE_KEYS = tuple(field.name for field in dataclasses.fields(Service))


def stated(service: Service) -> dict[str, Any]:
    """The service by key. One that format 1 lacks is left out at its default, as that format had it."""
    keys = dataclasses.asdict(service)
    if service.max_early == Service.max_early:
        del keys["max_early"]
    return keys
