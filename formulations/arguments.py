"""Reads the blocks' arguments. Each error names the argument and the key, as in `groups['a'].cost`."""

import math
import reprlib
import sys
from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.indexed_component import IndexedComponent

from fleetform.errors import InputError, some
from fleetform.formulations.algebra import Amount, is_number, linear_form, variables_in
from fleetform.ids import id_text

T = TypeVar("T")

_FINITE = sys.float_info.max


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What a numeric argument may be. A parameter must be finite, and is judged by its present value."""

    least: float = 0
    most: float = _FINITE
    whole: bool = False
    parameters: bool = True
    variables: bool = False

    def one(self, name: str, given: Amount) -> Amount:
        """The value, with an immutable parameter as its number."""
        if is_number(given):
            self._require_in_range(name, given)
        elif variables_in(given):
            if not self.variables:
                allowed = "a number or a parameter" if self.parameters else "a number"
                raise InputError(f"{name} must be {allowed}, but {given} has a variable. The block must stay linear.")
            if not linear_form(given).is_linear():
                raise InputError(f"{name} must be linear in its variables, but is {given}.")
        elif (present := pyo.value(given, exception=False)) is None:
            raise InputError(f"{name} has a parameter without a value. Put it on a model, and initialise it.")
        elif given.is_constant():
            return self.one(name, present)
        elif not self.parameters:
            raise InputError(f"{name} must be a number, not the parameter {given}: it decides the block's rows.")
        else:
            self._require_in_range(name, present)
            if math.isinf(present):
                raise InputError(f"{name} is a parameter, so it must be finite. Leave out what is impossible.")
        return given

    def each(self, name: str, given: object, keys: Collection[Hashable] | None = None) -> dict[Any, Amount]:
        """A mapping's values: all, or those of the `keys`, which it must have."""
        values = mapping(name, given)
        if keys is not None:
            if missing := [key for key in keys if key not in values]:
                raise InputError(f"There is no {name} for {some(missing)}. Give one for each, or none at all.")
            values = {key: values[key] for key in keys}
        return values | self._checked(name, values, values.values())

    def each_pair(self, name: str, given: object) -> dict[tuple[Any, Any], Amount]:
        """The values of a mapping whose keys are pairs of ids."""
        values = mapping(name, given)
        for key in values:
            if not isinstance(key, tuple) or len(key) != 2:
                raise wrong(f"Each key of {name}", "a pair of ids", key)
        return values | self._checked(name, values, values.values())

    def fields(self, name: str, by_id: Mapping[Any, object], *fields: str) -> None:
        """Check these fields of each record."""
        for field in fields:
            self._checked(name, by_id, map(attrgetter(field), by_id.values()), f".{field}")

    def _checked(self, name: str, keys: Iterable[Any], values: Iterable[Amount], field: str = "") -> dict[Any, Amount]:
        """Read all but the plain numbers in range, which may be millions and need no name."""
        plain = {int, np.int64} if self.whole else {int, np.int64, float, np.float64}
        least, most = self.least, self.most
        return {
            key: self.one(f"{name}[{key!r}]{field}", value)
            for key, value in zip(keys, values, strict=True)
            if type(value) not in plain or not least <= value <= most
        }

    def _require_in_range(self, name: str, value: Any) -> None:
        is_real = isinstance(value, Real) and not isinstance(value, bool)
        if is_real and self.least <= float(value) <= self.most and not (self.whole and value % 1):
            return
        wanted = "a whole number" if self.whole else "a finite number" if self.most == _FINITE else "a number"
        if self.most < _FINITE:
            wanted += f" from {self.least:g} to {self.most:g}"
        elif self.least > -_FINITE:
            wanted += f" of at least {self.least:g}"
        raise wrong(name, wanted, value)


COST = Quantity(least=-_FINITE)
WEIGHT = Quantity()
DISTANCE = Quantity(most=math.inf)
COUNT = Quantity(whole=True)
STOCK = Quantity(whole=True, variables=True)
# These decide which rows a routing block has, and their big M.
TIME = Quantity(least=-_FINITE, parameters=False)
TIME_LIMIT = Quantity(least=-math.inf, most=math.inf, parameters=False)
SIZE = Quantity(parameters=False)
SIZE_LIMIT = Quantity(most=math.inf, parameters=False)


def wrong(name: str, wanted: str, given: object) -> InputError:
    if isinstance(given, IndexedComponent | pd.DataFrame | pd.Series):
        return InputError(f"{name} must be {wanted}, not this {type(given).__name__}.")
    return InputError(f"{name} must be {wanted}, not {reprlib.repr(given)}.")


def is_mapping(given: object) -> bool:
    return isinstance(given, Mapping | pd.Series) or (isinstance(given, IndexedComponent) and given.is_indexed())


def mapping(name: str, given: Any) -> dict[Any, Any]:
    """A mapping, a Series or an indexed Pyomo component as a dict."""
    if not is_mapping(given):
        raise wrong(name, "a mapping by id, such as a dict, a Series or an indexed Param", given)
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        raise InputError(f"{name} has {some(given.index[given.index.duplicated()].unique())} more than once.")
    if isinstance(given, IndexedComponent) and not given.is_constructed():
        raise InputError(f"{name} has no values yet. Put it on a concrete model first.")
    # A value that came later would not reach the block.
    is_mutable = isinstance(given, pyo.Param) and given.mutable and given.index_set().isfinite()
    if is_mutable and (unset := [key for key in given.index_set() if key not in given]):
        raise InputError(f"{name} has no value for {some(unset)}. Give one, or index it by a smaller set.")
    values = dict(given.items())
    for key in values:
        if not is_id(key):
            raise wrong(f"Each key of {name}", "an id", key)
    return values


def listed(name: str, given: Any, wanted: str) -> list[Any]:
    """Any iterable but text, which would be taken letter by letter, and a frame, which would give its headings."""
    if not isinstance(given, str | bytes | pd.DataFrame) and np.iterable(given):
        return list(given)
    raise wrong(name, wanted, given)


def pair(name: str, given: Any, wanted: str) -> tuple[Any, Any]:
    parts = listed(name, given, wanted)
    if len(parts) != 2:
        raise wrong(name, wanted, given)
    return parts[0], parts[1]


def ids(name: str, given: object) -> list[Hashable]:
    members = listed(name, given, "a list of ids")
    if any(isinstance(flag, bool | np.bool_) for flag in (given.values() if isinstance(given, Mapping) else members)):
        raise InputError(f"{name} must be a list of ids, and not a table of true and false. Select the ids with it.")
    for member in members:
        require_id(f"Each member of {name}", member)
    return members


def id_lists(name: str, lists: Mapping[Any, Any], field: str = "") -> Mapping[Any, Collection[Hashable]]:
    """For each key, its ids. `field` is what follows the key in an error."""
    are_plain = set(map(type, lists.values())) <= {list, tuple, set, frozenset}
    if are_plain and _are_ids(chain.from_iterable(lists.values())):
        return lists
    return {key: ids(f"{name}[{key!r}]{field}", given) for key, given in lists.items()}


def records(name: str, given: Any, kind: type[T], *id_fields: str) -> dict[Any, T]:
    """The records by their ids, which in a list are their positions. Their `id_fields` must hold ids."""
    wanted = f"a list of `{kind.__name__}`, or a mapping to them"
    by_id = mapping(name, given) if is_mapping(given) else dict(enumerate(listed(name, given, wanted)))
    for key, record in by_id.items():
        if not isinstance(record, kind):
            raise wrong(f"{name}[{key!r}]", f"of the class `{kind.__name__}`", record)
    for field in id_fields:
        read = attrgetter(field)
        if not _are_ids(map(read, by_id.values())):
            for key, record in by_id.items():
                require_id(f"{name}[{key!r}].{field}", read(record))
    return by_id


def require_id(name: str, given: object) -> None:
    if not is_id(given):
        raise wrong(name, "an id", given)


def require_one_spelling(**ids_by_argument: Iterable[Hashable]) -> None:
    """Refuse an id that is a number in one place and text in another, as after reading a CSV file."""
    seen: dict[str, tuple[Hashable, str]] = {}
    for name, given in ids_by_argument.items():
        for own in dict.fromkeys(given):
            other, place = seen.setdefault(id_text(own), (own, name))
            if isinstance(own, str) != isinstance(other, str):
                raise InputError(f"{name} has the id {own!r}, where {place} has {other!r}. Give both the same type.")


def require_flag(name: str, given: object) -> None:
    if not is_id(given) or given not in (True, False):
        raise wrong(name, "True or False", given)


def is_id(given: object) -> bool:
    """Anything hashable but None and NaN, which stand for an empty cell."""
    try:
        hash(given)
        return given is not None and bool(given == given)
    except TypeError:
        return False


def _are_ids(given: Iterable[object]) -> bool:
    with suppress(TypeError):
        return all(map(is_id, set(given)))
    return False
