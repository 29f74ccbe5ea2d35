"""Finds the adapter for a solver's name."""

import logging
import re
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from fleetform.errors import InputError, suggest
from fleetform.solving.solvers.adapters.base import ONE_SOLVER_HERE, Adapter, quiet_pyomo
from fleetform.solving.solvers.adapters.direct import Direct, Gurobi, Highs, Scip, Xpress
from fleetform.solving.solvers.adapters.legacy import Baron, Cbc, Cplex, Glpk, Legacy

if TYPE_CHECKING:
    import pandas as pd


class _Tested(NamedTuple):
    adapter: Adapter
    how_to_get: str
    note: str


_TESTED = {
    "highs": _Tested(Highs("highs"), "pip install highspy", "the default"),
    "scip": _Tested(Scip("scip_direct"), "pip install pyscipopt", "one thread"),
    "cbc": _Tested(Cbc("cbc"), "apt install coinor-cbc, or brew install cbc", ""),
    "glpk": _Tested(Glpk("glpk"), "apt install glpk-utils, or brew install glpk", "one thread, whole seconds"),
    "gurobi": _Tested(Gurobi("gurobi_direct"), "pip install gurobipy", "needs a licence above 2,000 variables or rows"),
    "cplex": _Tested(Cplex("cplex_direct"), "pip install cplex", "needs a licence above 1,000 variables or rows"),
    "xpress": _Tested(Xpress("xpress_direct"), "pip install xpress", "needs a licence above 5,000 variables and rows"),
}
_INTERFACE = re.compile(r"^appsi_|_(direct|persistent)(_v2|_minlp)?$")


def list_solvers() -> "pd.DataFrame":
    """List the solvers that fleetform is tested with, and find out which are installed.

    Returns:
        A row per solver: its name `solver`, whether it is `installed`, its `version` or None, `how_to_get` it, and a
        `note` on its limits.
    """
    import pandas as pd

    rows = []
    for name, (adapter, how_to_get, note) in _TESTED.items():
        version = _version_of(adapter)
        rows.append((name, version is not None, version, how_to_get, note))
    return pd.DataFrame(rows, columns=["solver", "installed", "version", "how_to_get", "note"], dtype=object)


@cache
def find_solver(name: str) -> tuple[Adapter, str]:
    """Return the adapter and the solver's version. Raises InputError if there is no such solver here."""
    # Each of Pyomo's interfaces to a tested solver gets the one adapter, which knows that solver's options.
    tested = _TESTED.get(_INTERFACE.sub("", name.lower()))
    if tested and (version := _version_of(tested.adapter)):
        return tested.adapter, version
    adapter: Adapter
    if name in SolverFactory or (f"{name}_direct" in SolverFactory and not tested):
        adapter = Direct(name if name in SolverFactory else f"{name}_direct")
    else:
        adapter = Baron(name) if name == "baron" else Legacy(name)
    if version := _version_of(adapter):
        if isinstance(adapter, Legacy):
            logging.getLogger("fleetform").warning(
                "%s keeps its own gap and threads. Set them with --solver-option.", name
            )
        return adapter, version
    if tested:
        raise InputError(f'The solver "{name}" is not installed. To get it: {tested.how_to_get}.')
    if isinstance(adapter, Direct) or name in pyo.SolverFactory:
        raise InputError(f'Pyomo knows the solver "{name}", but it is not installed. See `fleetform solvers`.')
    raise InputError(f'Unknown solver "{name}". {suggest(name, _TESTED)}')


def _version_of(adapter: Adapter) -> str | None:
    # Some of Pyomo's plugins take over the standard output while they look for a licence.
    with ONE_SOLVER_HERE, quiet_pyomo:
        try:
            return adapter.version()
        except Exception:  # They fail in their own ways when their solver is absent.
            return None
