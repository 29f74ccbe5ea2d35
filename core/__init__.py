"""Provably optimal ride pooling. The names below load on first use, so importing the package is cheap."""

from typing import TYPE_CHECKING

from fleetform.lazy import on_first_use

__version__ = "0.2.0"

if TYPE_CHECKING:
    from fleetform.errors import FleetformError as FleetformError
    from fleetform.errors import InputError as InputError
    from fleetform.errors import SolverError as SolverError
    from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs as Cutoffs
    from fleetform.instances import Instance as Instance
    from fleetform.instances import Service as Service
    from fleetform.instances import read_instance as read_instance
    from fleetform.instances import write_instance as write_instance
    from fleetform.network import Network as Network
    from fleetform.network import read_network as read_network
    from fleetform.progress import Progress as Progress
    from fleetform.solutions.checker import check as check
    from fleetform.solutions.given_routes import evaluate as evaluate
    from fleetform.solutions.result import Result as Result
    from fleetform.solutions.result import read_result as read_result
    from fleetform.solving import embed as embed
    from fleetform.solving import solve as solve
    from fleetform.solving import solve_model as solve_model

_HOMES = {
    "errors": ["FleetformError", "InputError", "SolverError"],
    "instances": ["Instance", "Service", "read_instance", "write_instance"],
    "solutions.result": ["Result", "read_result"],
    "solutions.checker": ["check"],
    "solutions.given_routes": ["evaluate"],
    "heuristics.labelling.forward.cutoffs": ["Cutoffs"],
    "network": ["Network", "read_network"],
    "progress": ["Progress"],
    "solving": ["embed", "solve", "solve_model"],
}
__all__ = [name for names in _HOMES.values() for name in names]
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
