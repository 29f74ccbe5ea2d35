"""Wrong data gets an error that names the argument and the key."""

import re
from dataclasses import fields, is_dataclass, replace
from math import inf, nan

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import InputError, formulations
from fleetform.formulations import (
    Alternative,
    Arc,
    Event,
    Group,
    Link,
    LoadedTrip,
    Move,
    Trip,
    Vehicle,
    coverage_rebalancing,
    group_assignment,
    rebalancing,
    set_cover,
)

from blocks import least_cost

M = pyo.ConcreteModel()
M.x = pyo.Var(bounds=(0, 5))
M.unbounded = pyo.Var(domain=pyo.NonNegativeIntegers)
M.one = pyo.Param(mutable=True, initialize=1)
M.endless = pyo.Param(mutable=True, initialize=inf)
M.blank = pyo.Param(mutable=True)
M.partial = pyo.Param(["a", "b"], mutable=True, initialize={"a": 1})

RIDE = [None, Event("r", "pickup", frozenset("r")), Event("r", "dropoff", frozenset()), None]
STOPS = [event and event.stop for event in RIDE]
SITING = {"count": 1, "weight": {"i": 2}, "sites": ["b"], "existing": ["a"]}
SOUND = {
    "group_assignment": {
        "groups": {"g": Group("v", ["r"], 1)},
        "requests": ["r"],
        "promised": ["r"],
        "counts": {"v": 1},
        "together": [["r"]],
    },
    "set_cover": {"covers": {"i": ["a"]}, "cost": {"a": 1}, "times": {"i": 1}, "existing": ["a"]},
    "max_coverage": {"covers": {"i": ["a"]}, **SITING},
    "p_median": {"distance": {"i": {"a": 1}}, **SITING},
    "rebalancing": {"vehicles": {"a": 1}, "target": {"b": 1}, "cost": {("a", "b"): 1}},
    "coverage_rebalancing": {
        "idle": {"a": 1},
        "demand": {"b": [(1, 5)]},
        "cost": {("a", "b"): 1},
        "reach": {("a", "b"): 1},
        "arriving": {"a": 1},
    },
    "path_cover": {"followers": {"a": ["b"]}},
    "multipath_assignment": {
        "alternatives": [Alternative("v", "r", 1, ["l"])],
        "links": {"l": Link(2)},
        "theta": 0.5,
        "convex": True,
    },
    "event_routing": {
        "moves": [Move(tail=RIDE[step], head=RIDE[step + 1], cost=1, vehicle="v") for step in range(3)],
        "trips": {"r": Trip(pickup=(0, 9), dropoff=(0, 9))},
        "counts": {"v": 1},
    },
    "three_index_routing": {
        "arcs": [Arc(vehicle="v", tail=STOPS[step], head=STOPS[step + 1], cost=1) for step in range(3)],
        "trips": {"r": LoadedTrip(pickup=(0, 9), dropoff=(0, 9), load={"seats": 1})},
        "vehicles": {"v": Vehicle(capacity={"seats": 2})},
    },
}


def spoilt(data, bad):
    """The data with `bad` in each of its places in turn; with what was there, and the keys that lead there."""
    yield bad, data, []
    if is_dataclass(data):
        for name in (field.name for field in fields(data) if field.name != "route"):
            for part, was, keys in spoilt(getattr(data, name), bad):
                yield replace(data, **{name: part}), was, [name, *keys]
    elif isinstance(data, dict):
        for key, value in data.items():
            for part, was, keys in spoilt(value, bad):
                yield data | {key: part}, was, [repr(key), *keys]
    elif type(data) in (list, tuple) and data not in STOPS:
        for position, value in enumerate(data):
            for part, was, keys in spoilt(value, bad):
                yield type(data)([*data[:position], part, *data[position + 1 :]]), was, keys


@pytest.mark.parametrize("block", SOUND)
def test_a_wrong_value_in_any_place_is_named(block):
    build = getattr(formulations, block)
    build(**SOUND[block])
    for argument, sound in SOUND[block].items():
        for bad in (nan, pd.NA, [[nan]], None, "text", M.x * M.x, M.blank):
            for data, was, keys in spoilt(sound, bad):
                is_number = isinstance(was, int | float)
                is_id = was is None or isinstance(was, str)
                is_always_wrong = bad is nan or bad is pd.NA or isinstance(bad, list)
                if is_always_wrong or is_number or (isinstance(bad, str) and not is_id):
                    with pytest.raises(InputError) as error:
                        build(**SOUND[block] | {argument: data})
                    assert all(word in str(error.value) for word in [argument, *keys]), (error.value, keys)


@pytest.mark.parametrize(
    ("block", "change", "message"),
    [
        ("group_assignment", {"groups": dict.fromkeys([1, (1,)], Group("v", ["r"], 1))}, "keys of `groups` the same"),
        ("set_cover", {"cost": [1]}, "cost must be a mapping by id"),
        ("set_cover", {"cost": M.one}, "cost must be a mapping by id"),
        ("set_cover", {"cost": pd.Series([1, 2], index=["a", "a"])}, 'cost has "a" more than once'),
        ("set_cover", {"cost": pd.Series([1, 2], index=["a", nan])}, "Each key of cost must be an id, not nan"),
        ("set_cover", {"cost": M.partial}, 'cost has no value for "b"'),
        ("set_cover", {"cost": pyo.Param(["a"], initialize=1)}, "cost has no values yet"),
        ("set_cover", {"cost": {"a": pyo.Param(mutable=True, initialize=1)}}, "cost['a'] has a parameter without"),
        ("set_cover", {"cost": {"a": M.x}}, "cost['a'] must be a number or a parameter, but x has a variable"),
        ("set_cover", {"cost": {"a": -M.one}}, "cost['a'] must be a finite number of at least 0, not -1"),
        ("set_cover", {"times": 1.5}, "times must be a whole number"),
        ("max_coverage", {"weight": {"other": 1}}, 'no weight for "i"'),
        ("p_median", {"distance": pd.DataFrame({"a": [1]})}, "distance must be a mapping by id"),
        ("p_median", {"distance": {"i": {"a": -1}}}, "distance['i']['a'] must be a number of at least 0"),
        ("rebalancing", {"cost": {"a": {"b": 1}}}, "Each key of cost must be a pair of ids, not 'a'"),
        ("rebalancing", {"cost": {("a", "b"): M.endless}}, "cost[('a', 'b')] is a parameter, so it must be finite"),
        ("rebalancing", {"target": {"b": M.unbounded}}, "target['b'] needs an upper bound"),
        ("multipath_assignment", {"theta": 2}, "theta must be a number from 0 to 1, not 2"),
        ("multipath_assignment", {"links": {"l": Link(0)}}, "links['l'].capacity must be above 0"),
        ("event_routing", {"counts": {"w": 1}}, 'No move sets out for "w", which `counts` has'),
        ("event_routing", {"trips": {"r": Trip(pickup=(9, 0), dropoff=(0, 9))}}, "trips['r'].pickup must be"),
        ("three_index_routing", {"vehicles": {"v": Vehicle(end=M.one)}}, "vehicles['v'].end must be a number, not the"),
    ],
)
def test_the_error_says_what_is_wanted(block, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        getattr(formulations, block)(**SOUND[block] | change)


def test_a_vehicle_of_infinite_capacity_may_stand_beside_a_small_one():
    sound = SOUND["three_index_routing"]
    arcs = [*sound["arcs"], Arc(vehicle="small", tail=None, head=None, cost=0)]
    vehicles = {"v": Vehicle(capacity={"seats": inf}), "small": Vehicle()}
    assert least_cost(formulations.three_index_routing(arcs, sound["trips"], vehicles), "highs") == 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: set_cover({"a": {"x": False, "y": True}}), "not a table of true and false"),
        (lambda: set_cover({"a": pd.Series({"x": False, "y": True})}), "not a table of true and false"),
        (lambda: rebalancing({1: 3}, {2: 2}, {("1", "2"): 5}), "cost has the id '1', where vehicles has 1"),
        (lambda: coverage_rebalancing({1: 3}, {"1": [(2, 50)]}, {}), "demand has the id '1', where idle has 1"),
        (lambda: group_assignment([Group(1, ["a"], 5)], counts={"1": 2}), "counts has the id '1', where groups has 1"),
    ],
)
def test_what_only_looks_like_ids_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
