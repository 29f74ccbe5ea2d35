"""Instances: their model, their folder format, other tools' formats, and generators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fleetform.instances.converters.account import Conversion
from fleetform.instances.converters.conversion import convert
from fleetform.instances.folder import read_instance, write_instance
from fleetform.instances.generators import generate_city, generate_grid
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service

if TYPE_CHECKING:
    from fleetform.solutions import Result, Verdict, Violation, check, read_result

# These public names live in `solutions`, which builds on this package, so they load on first use.
_FROM_SOLUTIONS = ("Result", "Verdict", "Violation", "check", "read_result")


__all__ = [
    "Conversion",
    "Instance",
    "Result",
    "Service",
    "Verdict",
    "Violation",
    "check",
    "convert",
    "generate_city",
    "generate_grid",
    "read_instance",
    "read_result",
    "write_instance",
]


def __getattr__(name: str) -> Any:
    if name in _FROM_SOLUTIONS:
        return getattr(import_module("fleetform.solutions"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
