"""Solves instances, benchmark files, planning problems and any Pyomo model, with one meaning for every setting."""

from typing import TYPE_CHECKING

from fleetform.lazy import on_first_use

if TYPE_CHECKING:
    from fleetform.solving.any_file import solve_file as solve_file
    from fleetform.solving.embedding.any_model import solve_model as solve_model
    from fleetform.solving.embedding.conflict import find_conflict as find_conflict
    from fleetform.solving.embedding.embed import embed as embed
    from fleetform.solving.embedding.pareto import pareto_front as pareto_front
    from fleetform.solving.methods.path_choice import Multipath as Multipath
    from fleetform.solving.planning.rebalancing import rebalance as rebalance
    from fleetform.solving.planning.stations import locate_stations as locate_stations
    from fleetform.solving.runs.bench import bench as bench
    from fleetform.solving.solvers.adapters import list_solvers as list_solvers
    from fleetform.solving.solvers.run import ModelResult as ModelResult
    from fleetform.solving.static import solve as solve

# A solver's own process needs none of these, and starts a second sooner without them.
_HOMES = {
    "solving.any_file": ["solve_file"],
    "solving.embedding.any_model": ["solve_model"],
    "solving.embedding.conflict": ["find_conflict"],
    "solving.embedding.embed": ["embed"],
    "solving.embedding.pareto": ["pareto_front"],
    "solving.methods.path_choice": ["Multipath"],
    "solving.planning.rebalancing": ["rebalance"],
    "solving.planning.stations": ["locate_stations"],
    "solving.runs.bench": ["bench"],
    "solving.solvers.adapters": ["list_solvers"],
    "solving.solvers.run": ["ModelResult"],
    "solving.static": ["solve"],
}
__all__ = [name for names in _HOMES.values() for name in names]
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
