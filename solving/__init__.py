"""Solves instances, benchmark files, planning problems and any Pyomo model, with one meaning for every setting."""

from fleetform.heuristics import Cutoffs
from fleetform.solving.any_file import solve_file
from fleetform.solving.embedding.any_model import solve_model
from fleetform.solving.embedding.embed import embed
from fleetform.solving.multipath.settings import Multipath
from fleetform.solving.planning.rebalancing import rebalance
from fleetform.solving.planning.stations import locate_stations
from fleetform.solving.runs.bench import bench
from fleetform.solving.solvers.adapters import list_solvers
from fleetform.solving.solvers.run import ModelResult
from fleetform.solving.static import solve

__all__ = [
    "Cutoffs",
    "ModelResult",
    "Multipath",
    "bench",
    "embed",
    "list_solvers",
    "locate_stations",
    "rebalance",
    "solve",
    "solve_file",
    "solve_model",
]
