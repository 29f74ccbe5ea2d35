"""Instances and results: their model, their folder formats, generators, and the checker."""

from fleetform.instances.checker import Verdict, Violation, check
from fleetform.instances.folder import read_instance, write_instance
from fleetform.instances.generators import generate_city, generate_grid
from fleetform.instances.model import Instance, Service
from fleetform.instances.result import Result, read_result
from fleetform.instances.sources.conversion import Conversion, convert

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
