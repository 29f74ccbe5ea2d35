"""Lets a package offer names that are imported only when they are first used."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def on_first_use(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """Make a `__getattr__` for the package. `homes` has the names by their module, within `fleetform`."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names:
                return getattr(import_module(f"fleetform.{home}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
