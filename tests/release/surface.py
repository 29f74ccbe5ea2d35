"""States what programs can rely on, a fact to a line. Run with a release's Python, it prints that release's facts.

python tests/release/surface.py DOCS/python.md > tests/release/surface.txt
"""

import dataclasses
import inspect
import re
import sys
from importlib import import_module
from pathlib import Path

import pyomo.environ as pyo
import typer

from fleetform import formulations
from fleetform.cli.app import app
from fleetform.formulations import Alternative, Event, Group, Link, Move, Trip

# Programs are handed these, and never make one.
HANDED_OUT = ("Batch",)
PROTOCOLS = ("__bool__", "__len__", "__iter__", "__getitem__", "__contains__", "__hash__", "_repr_html_")


def names_in(manual):
    """By package, the names in the manual's table."""
    rows = re.findall(r"^\| `(fleetform[\w.]*)` \|(.*)", manual.read_text(encoding="utf-8"), re.MULTILINE)
    return {package: re.findall(r"`(\w+)`", names) for package, names in rows}


def facts(manual):
    for package, names in names_in(manual).items():
        for name in names:
            thing = getattr(import_module(package), name)
            yield from (class_facts if inspect.isclass(thing) else call_facts)(f"{package}.{name}", thing)
    for name, block in example_blocks().items():
        for component in block.component_objects(descend_into=False):
            indices = sorted(map(repr, component)) if component.ctype in (pyo.Var, pyo.Expression) else ""
            yield f"block {name}.{component.local_name} is a {component.ctype.__name__}{indices}"
    group = typer.main.get_command(app)
    yield from command_facts("fleetform", group)
    for name, command in group.commands.items():
        yield from command_facts(f"fleetform {name}", command)


def class_facts(name, cls):
    yield from (f"{name} is a {base.__name__}" for base in cls.__mro__ if base is cls or is_public_base(base))
    if issubclass(cls, Exception):
        return
    if cls.__name__ not in HANDED_OUT:
        yield from call_facts(name, cls)
    if issubclass(cls, tuple):
        # Programs unpack a tuple, so it cannot even grow.
        yield f"{name} unpacks to {cls._fields}"
    yield from (f"{name} has {protocol}" for protocol in PROTOCOLS if getattr(cls, protocol, None))
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in sorted({*fields, *dir(cls)} - {"internal"}):
        if member.startswith("_"):
            continue
        yield f"{name} has {member}"
        if inspect.isfunction(method := getattr(cls, member, None)) or inspect.ismethod(method):
            yield from call_facts(f"{name}.{member}", method)


def is_public_base(base):
    return base.__module__ == "builtins" or base.__name__ in import_module("fleetform").__all__


def call_facts(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    for position, one in enumerate(parameters):
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {one.name} at position {position}"
        if one.default is not one.empty:
            yield f"{name} takes {one.name}={one.default!r}"
        elif one.kind is one.VAR_KEYWORD:
            yield f"{name} takes further keywords"
    needed = [one.name for one in parameters if one.default is one.empty and one.kind is not one.VAR_KEYWORD]
    yield f"{name} needs {needed}"


def command_facts(name, command):
    """Nobody types an argument's name, so arguments go by their positions."""
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    needed = []
    for one in command.params:
        spellings = [f"argument {arguments.index(one)}"] if one in arguments else [*one.opts, *one.secondary_opts]
        if one.required:
            needed.append(spellings[0])
        kind = "the switch " if getattr(one, "is_flag", False) else ""
        for spelling in spellings:
            yield f"{name} takes {kind}{spelling}, by default {one.default}"
            if one.multiple or one.nargs == -1:
                yield f"{name} takes {spelling} many times"
    yield f"{name} needs {needed}"


def example_blocks():
    """Each with the data that brings out all of its components."""
    covers = {"ana": ["north"], "ben": ["north", "south"]}
    alternatives = [Alternative("van", "ana", 60, ["bridge"]), Alternative("bus", "ben", 90, ["bridge"])]
    pickup = Event("ana", "pickup", frozenset(["ana"]))
    dropoff = Event("ana", "dropoff", frozenset())
    # A limit on the duration brings `left`, and a move that takes no time brings `rank`.
    moves = [
        Move(tail=None, head=pickup, cost=10, time=10, vehicle="van"),
        Move(tail=pickup, head=dropoff, cost=0),
        Move(tail=dropoff, head=None, cost=10, time=10, max_duration=50),
    ]
    moving = {("north", "south"): 60}
    return {
        "group_assignment": formulations.group_assignment([Group("van", ["ana"], 60)]),
        "set_cover": formulations.set_cover(covers),
        "max_coverage": formulations.max_coverage(covers, 1),
        "p_median": formulations.p_median({"ana": {"north": 1, "south": 2}}, 1),
        "rebalancing": formulations.rebalancing({"north": 2}, {"south": 1}, moving),
        "coverage_rebalancing": formulations.coverage_rebalancing({"north": 2}, {"south": [(1, 90)]}, moving),
        "path_cover": formulations.path_cover({"ana": ["ben"]}),
        "multipath_assignment": formulations.multipath_assignment(alternatives, {"bridge": Link(4)}, convex=True),
        "event_routing": formulations.event_routing(moves, {"ana": Trip(pickup=(0, 100), dropoff=(0, 200))}),
    }


if __name__ == "__main__":
    print(*facts(Path(sys.argv[1])), sep="\n")
