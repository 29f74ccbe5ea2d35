"""Solver adapters with one meaning for every setting, and each method from instance to result."""

from fleetform.heuristics import Cutoffs
from fleetform.solving.adapters import list_solvers
from fleetform.solving.benchmark import bench
from fleetform.solving.files import solve_file
from fleetform.solving.model import ModelResult, solve_model
from fleetform.solving.multipath import Multipath
from fleetform.solving.static import solve
from fleetform.solving.stations import locate_stations
from fleetform.solving.transport import rebalance

__all__ = [
    "Cutoffs",
    "ModelResult",
    "Multipath",
    "bench",
    "list_solvers",
    "locate_stations",
    "rebalance",
    "solve",
    "solve_file",
    "solve_model",
]
