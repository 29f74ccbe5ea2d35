"""Instances: their model, their folder format, other tools' formats, generators, and the verdict on a plan for one."""

from fleetform.instances.converters.account import Conversion
from fleetform.instances.converters.conversion import convert
from fleetform.instances.folder import read_instance, write_instance
from fleetform.instances.generators import generate_city, generate_grid
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.instances.verdict import Verdict, Violation

__all__ = [
    "Conversion",
    "Instance",
    "Service",
    "Verdict",
    "Violation",
    "convert",
    "generate_city",
    "generate_grid",
    "read_instance",
    "write_instance",
]
