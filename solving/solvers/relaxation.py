"""Relaxes a model for the time being, and leaves it exactly as it was."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import pyomo.environ as pyo

_INTERVALS = {(0, 1): pyo.UnitInterval, (0, None): pyo.NonNegativeReals, (None, None): pyo.Reals}


@contextmanager
def made_continuous(variables: Iterable[Any]) -> Iterator[None]:
    """Each variable's domain is the least interval that holds it. Its own bounds are not touched."""
    domains: list[tuple[Any, Any]] = []
    intervals: dict[int, Any] = {}
    try:
        for variable in variables:
            if variable.is_continuous():
                continue
            domain = variable.domain
            if id(domain) not in intervals:
                intervals[id(domain)] = _interval_around(domain)
            domains.append((variable, domain))
            variable.domain = intervals[id(domain)]
        yield
    finally:
        for variable, domain in domains:
            variable.domain = domain


@contextmanager
def deactivated(components: Iterable[Any]) -> Iterator[None]:
    """These rows or objectives are no part of the model."""
    active = [component for component in components if component.active]
    try:
        for component in active:
            component.deactivate()
        yield
    finally:
        for component in active:
            component.activate()


def _interval_around(domain: Any) -> Any:
    """A set that is empty, or not of numbers, has none. It stays, for the solve to name it."""
    if domain.isfinite() and not all(isinstance(limit, Real) for limit in domain.bounds()):
        return domain
    limits = tuple(domain.bounds())
    return _INTERVALS[limits] if limits in _INTERVALS else pyo.RangeSet(*limits, 0)
