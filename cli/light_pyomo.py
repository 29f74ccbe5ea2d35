"""Keeps a second of needless importing out of a command. It is not for the library, whose process is the user's.

Pyomo imports some large parts of SciPy as soon as both are loaded, so that `scipy.stats` and the like can be named.
SciPy now loads its parts when they are first named. So for that one moment, stand-ins take their place.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_NOT_NEEDED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        """Another thread may have come for the real module just now."""
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]


def let_pyomo_see_scipy() -> None:
    """Call this before Pyomo is imported."""
    import_module("scipy")
    stand_ins = [_StandIn(name) for name in _NOT_NEEDED]
    for stand_in in stand_ins:
        sys.modules.setdefault(stand_in.__name__, stand_in)
    try:
        bool(import_module("pyomo.common.dependencies").scipy_available)
    finally:
        for stand_in in stand_ins:
            stand_in.withdraw()
