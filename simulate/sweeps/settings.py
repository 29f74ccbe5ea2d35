"""The settings that a sweep can vary, and the run that one choice of them makes."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields
from typing import Any

from fleetform.errors import InputError, require_number
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.instances import Instance
from fleetform.instances.instance import FLEET_OVERRIDES
from fleetform.instances.service import SERVICE_KEYS
from fleetform.simulate.measures.metrics import demand_span
from fleetform.simulate.run import simulate
from fleetform.simulate.settings import SIMULATION_KEYS
from fleetform.simulate.sweeps.sources import GENERATE_KEYS, SOURCE_KEYS, thinned_fleet
from fleetform.simulate.traffic.settings import Traffic
from fleetform.solutions.result import Result
from fleetform.solving import Multipath, solve
from fleetform.solving.runs.jobs import require_valid
from fleetform.solving.static import solve_compiled

Settings = Mapping[str, Any]

_SOLVE_KEYS = tuple(
    name for name in inspect.signature(solve).parameters if name not in ("instance", "write_model", "start", "progress")
)
_KEYS = {"simulate": SIMULATION_KEYS, "solve": _SOLVE_KEYS}
COMMANDS = tuple(_KEYS)
# These settings are records. A sweep names their fields.
_GROUPS = {"cutoffs": Cutoffs, "multipath": Multipath, "traffic": Traffic}
_OVERRIDES = (*FLEET_OVERRIDES, *SERVICE_KEYS)


def known_keys(command: str) -> list[str]:
    grouped = [field.name for name, group in _GROUPS.items() if name in _KEYS[command] for field in fields(group)]
    own = ["seed", "check", "fleet_share"]
    if command == "simulate":
        own.append("warm_up_min_span")
    return [*SOURCE_KEYS, *GENERATE_KEYS, *_OVERRIDES, *own, *grouped, *_arguments(command)]


def _arguments(command: str) -> list[str]:
    """The keys that go to the command as they are. `traffic` is one too: it is true or false."""
    return [name for name in _KEYS[command] if name not in ("cutoffs", "multipath")]


def run_once(source: Instance, options: Settings) -> Result:
    """Do one run. `options` has the `command`, its `settings`, and whether to keep the `tables`."""
    # Reading the background traffic rewrites its cells.
    command = options["command"]
    settings = dict(options["settings"])
    if "background" in settings:
        settings["background"] = deepcopy(settings["background"])
    instance = source.override(**{key: settings[key] for key in _OVERRIDES if key in settings})
    if "fleet_share" in settings:
        require_number("fleet_share", settings["fleet_share"])
        instance = thinned_fleet(instance, settings["fleet_share"])
    # One thread each, so that runs side by side do not slow each other.
    arguments: dict[str, Any] = {"threads": 1}
    arguments |= {key: settings[key] for key in _arguments(command) if key in settings}
    for name, group in _GROUPS.items():
        given = {field.name: settings[field.name] for field in fields(group) if field.name in settings}
        if given and name == "traffic" and settings.get(name) is not True:
            raise InputError(f"{next(iter(given))} has no effect without traffic = true.")
        arguments |= {name: group(**given)} if given else {}
    if "warm_up_min_span" in settings:
        require_number("warm_up_min_span", settings["warm_up_min_span"])
        first, last = demand_span(instance, settings.get("until"))
        arguments |= {"warm_up": None} if last - first < settings["warm_up_min_span"] else {}
    result = (solve_compiled if command == "solve" else simulate)(instance, **arguments)
    if settings.get("check", True):
        require_valid(instance, result)
    return result if options["tables"] else Result(result.summary)
