"""A MATSim configuration: the files and limits of one on-demand service, and a word on all that is not carried over."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError, require_choice, some
from fleetform.instances.converters.stops import Walking
from fleetform.instances.service import Service
from fleetform.jit import Floats
from fleetform.network.formats.matsim import ROAD_MODES
from fleetform.reading.options import assume
from fleetform.reading.tables import note_unused
from fleetform.reading.xml_files import Element, elements

END_TIME_FIRST, END_TIME_ONLY, EARLIER_OF_BOTH = "tryEndTimeThenDuration", "endTimeOnly", "minOfDurationAndEndTime"

_LIMITS = {
    "maxWaitTime": "max_wait",
    "maxTravelTimeAlpha": "detour_factor",
    "maxTravelTimeBeta": "max_delay",
    "stopDuration": "stop_time",
}
_BEELINE_FACTOR = 1.3
_WALKS = ("walk", "non_network_walk", "transit_walk", "access_walk", "egress_walk")
_PACES = dict.fromkeys(_WALKS, Walking(3 / 3.6, _BEELINE_FACTOR)) | {"bike": Walking(15 / 3.6, _BEELINE_FACTOR)}
_CONSTRAINT_SET = "drtOptimizationConstraintsSet"
_FILES_OF_SCHEMES = {"stopbased": ("stops", "transitStopFile"), "serviceAreaBased": ("area", "drtServiceAreaShapeFile")}
# How MATSim runs the service: the values with which it does as fleetform, and what fleetform does otherwise.
_NOT_CARRIED_OVER = {
    "rejectRequestIfMaxWaitOrTravelTimeViolated": (
        "true",
        "a request beyond the limits is rejected. --max-wait and --max-delay widen them",
    ),
    "maxAllowedPickupDelay": ("infinity", "a pickup may slip up to its limit, unless simulate has --tighten"),
    "lateDiversionThreshold": ("0", "a vehicle may be diverted at any time"),
    "idleVehiclesReturnToDepots": ("false", "idle vehicles stay, unless simulate has --rebalance"),
    "flowCapacityFactor": ("1", "links keep their whole flow capacity"),
    "storageCapacityFactor": ("1", "links keep their whole storage"),
    "lastIteration": ("0", "the plans are taken as they are, without replanning"),
}
# These are for scoring, replanning and output, and have no part in one day of a service.
_REPLANNING = ("strategy", "replanning", "TimeAllocationMutator", "timeAllocationMutator")
_OTHER_MODULES = ("planCalcScore", "scoring", *_REPLANNING, "otfvis")


@dataclass
class _Group:
    """A module or a parameter set. Reading a parameter takes it out, so that the unread ones remain."""

    name: str
    params: dict[str, Element] = field(default_factory=dict)
    sets: list["_Group"] = field(default_factory=list)

    def take(self, name: str) -> str | None:
        element = self.params.pop(name, None)
        return None if element is None else element.attributes["value"].strip()

    def peek(self, name: str, default: str) -> str:
        return self.params[name].attributes["value"].strip() if name in self.params else default

    def take_sets(self, name: str) -> list["_Group"]:
        taken = [group for group in self.sets if group.name == name]
        self.sets = [group for group in self.sets if group.name != name]
        return taken


class Detour(NamedTuple):
    """MATSim's limit on a ride, with its defaults."""

    absolute: float = math.inf
    alpha: float = math.inf
    beta: float = math.inf
    least: float = 0.0

    def max_ride(self, direct: Floats) -> Floats:
        relative = math.inf if math.inf in (self.alpha, self.beta) else (self.alpha - 1) * direct + self.beta
        return np.asarray(direct + np.minimum(self.absolute, np.maximum(self.least, relative)))


@dataclass
class Config:
    files: dict[str, Path] = field(default_factory=dict)  # network, plans, vehicles, facilities, stops, area
    limits: dict[str, float] = field(default_factory=dict)  # fields of a `Service`
    mode: str | None = None
    link_modes: tuple[str, ...] = ROAD_MODES
    crs: dict[str, str | None] = field(default_factory=dict)  # of the files that do not name their own
    detour: Detour = Detour()  # noqa: RUF009 (a tuple)
    max_walk: float = math.inf
    start_time: float = 0.0
    end_time: float = math.inf
    paces: dict[str, Walking] = field(default_factory=_PACES.copy)  # by mode
    # By mode: how many times as long a leg takes as the drive on empty roads.
    freespeed_factors: dict[str, float] = field(default_factory=lambda: {"car": 1.0, "ride": 1.0, "pt": 2.0})
    durations: str = END_TIME_FIRST
    is_taxi: bool = False
    services: dict[str, float] = field(default_factory=dict)  # the seconds that every request's own actions take


def seconds_of(text: str | None) -> float | None:
    """MATSim's h:mm:ss, h:mm or seconds. None if it is undefined, and NaN if it is no time."""
    if text is None or text.strip() in ("", "undefined", "-Infinity"):
        return None
    parts = re.fullmatch(r"(?:([0-9]{1,9}):([0-5]?[0-9])(?::|$))?([0-9]{1,12}(?:\.[0-9]*)?)?", text.strip())
    return 3600 * int(parts[1] or 0) + 60 * int(parts[2] or 0) + float(parts[3] or 0) if parts else math.nan


class ConfigReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._config = Config()
        self._modules = _modules(path)

    def read(self, mode: str | None) -> Config:
        """Read the settings of one service. `mode` chooses among several."""
        config = self._config
        known = {name: self._take_module(name) for name in ("global", "network", "plans", "facilities", "qsim", "dvrp")}
        common_crs = known["global"].take("coordinateSystem")
        for name in ("network", "plans", "facilities"):
            self._take_file(name, known[name], f"input{name.capitalize()}File")
            config.crs[name] = known[name].take("inputCRS") or common_crs
        config.durations = known["plans"].take("activityDurationInterpretation") or END_TIME_FIRST
        rules = (END_TIME_FIRST, END_TIME_ONLY, EARLIER_OF_BOTH)
        require_choice(f"activityDurationInterpretation in {self._path}:", config.durations, rules)
        config.start_time = self._take_time(known["qsim"], "startTime") or 0.0
        config.end_time = self._take_time(known["qsim"], "endTime") or math.inf
        events = known["network"].params.get("inputChangeEventsFile")
        if events and known["network"].peek("timeVariantNetwork", "") == "true":
            raise InputError(
                f"{self._path}, line {events.line}: network change events are not supported, since a link has one "
                "speed all day. To drive at freespeed, set timeVariantNetwork to false."
            )
        self._read_routing(self._take_module("routing", "planscalcroute"))
        if modes := known["dvrp"].take("networkModes"):
            config.link_modes = tuple(re.split(r"[,\s]+", modes))

        service = self._choose_service(mode) or _Group("")
        if service.name:
            self._read_service(service)
        self._name_the_rest([service, known["dvrp"]], [known["qsim"], self._take_module("controler", "controller")])
        return config

    def _take_module(self, *names: str) -> _Group:
        taken = [module for name in names for module in self._modules.take_sets(name)]
        params = {key: one for module in taken for key, one in module.params.items()}
        return _Group(names[0], params, _sets_in(taken))

    def _take_time(self, group: _Group, name: str) -> float | None:
        if (seconds := seconds_of(group.take(name))) is not None and math.isnan(seconds):
            raise InputError(f"{self._path}: {name} must be a time such as 06:00:00.")
        return seconds

    def _read_routing(self, routing: _Group) -> None:
        """Read the other modes' speeds. Older files have them as parameters of the module, and newer ones as sets."""
        config = self._config
        usual = self._take_number(routing, "beelineDistanceFactor", _BEELINE_FACTOR)
        config.paces = {mode: Walking(pace.speed, usual) for mode, pace in config.paces.items()}
        modes = {group.peek("mode", ""): group for group in routing.take_sets("teleportedModeParameters")}
        for name, element in routing.params.items():
            key, _, mode = name.partition("_")
            if name in ("walkSpeed", "bikeSpeed"):
                key, mode = "teleportedModeSpeed", name.removesuffix("Speed")
            if mode:
                modes.setdefault(mode, _Group("")).params[key] = element
        for mode, group in modes.items():
            if given := group.params.get("teleportedModeSpeed"):
                speed = self._take_number(group, "teleportedModeSpeed", 0)
                if not speed:
                    raise InputError(f'{self._path}, line {given.line}: the speed of "{mode}" must be above 0.')
                config.paces[mode] = Walking(speed, self._take_number(group, "beelineDistanceFactor", usual))
                config.freespeed_factors.pop(mode, None)
            elif "teleportedModeFreespeedFactor" in group.params:
                config.freespeed_factors[mode] = self._take_number(group, "teleportedModeFreespeedFactor", 1)

    def _take_file(self, role: str, group: _Group, name: str) -> None:
        if file := group.take(name):
            self._config.files[role] = self._path.parent / file

    def _take_number(self, group: _Group, name: str, default: float) -> float:
        line = group.params[name].line if name in group.params else 0
        text = group.take(name)
        try:
            number = default if text is None else float(text)
        except ValueError:
            number = math.nan
        if text is not None and text != "NaN" and not number >= 0:
            raise InputError(f'{self._path}, line {line}: {name} cannot be "{text}". It must be a number, at least 0.')
        # MATSim writes NaN, or the largest float, for what is not set.
        return default if math.isnan(number) else math.inf if number > 1e300 else number

    def _choose_service(self, mode: str | None) -> _Group | None:
        services = []
        for kind in ("drt", "taxi"):
            services += self._modules.take_sets(kind)
            for module in self._modules.take_sets(f"multiMode{kind.capitalize()}"):
                # Extensions, such as that for shifts, write a service under a name of their own.
                services += [_Group(kind, group.params, group.sets) for group in module.sets]
        modes = [service.peek("mode", service.name) for service in services]
        drt = [own for own, service in zip(modes, services, strict=True) if service.name == "drt"]
        if mode not in modes:
            usual = drt or modes
            if len(usual) > 1:
                raise InputError(f"{self._path}: it has {len(modes)} services. Choose one with --mode: {some(modes)}.")
            if not usual:
                return None
            mode = usual[0]
        note_unused(self._path, "service", [own for own in modes if own != mode], "--mode chooses another.")
        return services[modes.index(mode)]

    def _read_service(self, service: _Group) -> None:
        config = self._config
        if any(group.name == "shifts" for group in [*service.sets, *_sets_in(service.sets)]):
            raise InputError(
                f'{self._path}: the parameter set "shifts" is not supported, and the vehicles would work all day. Take '
                "it out, and give the shifts and their breaks as tables, with --fleet and --breaks."
            )
        config.mode = service.take("mode") or service.name
        if service.take("useModeFilteredSubnetwork") == "true":
            config.link_modes = (config.mode,)
        if service.name == "taxi":
            config.is_taxi = True
            self._take_file("vehicles", service, "taxisFile")
            for end in ("pickup", "dropoff"):
                config.services[f"{end}_service"] = self._take_number(service, f"{end}Duration", 0)
            return
        self._take_file("vehicles", service, "vehiclesFile")
        service.params |= self._default_constraints(service)
        for name, key in _LIMITS.items():
            line = service.params[name].line if name in service.params else 0
            limit: dict[str, Any] = {key: self._take_number(service, name, math.nan)}
            if not math.isnan(limit[key]):
                try:
                    Service(**limit)
                except InputError as error:
                    raise InputError(f"{self._path}, line {line}: {name} cannot be {limit[key]:g}: {error}") from None
                config.limits |= limit
        names = ("maxAbsoluteDetour", "maxDetourAlpha", "maxDetourBeta", "minimumAllowedDetour")
        config.detour = Detour(*(self._take_number(service, *pair) for pair in zip(names, Detour(), strict=True)))
        self._read_scheme(service)

    def _default_constraints(self, service: _Group) -> dict[str, Element]:
        """The default set's parameters. MATSim applies another only where a program of the user's chooses it."""
        sets = [*_sets_in(service.take_sets("drtOptimizationConstraints")), *service.take_sets(_CONSTRAINT_SET)]
        by_name = {group.take("constraintSetName") or group.take("name") or "default": group for group in sets}
        if sets and "default" not in by_name and "maxWaitTime" not in service.params:
            raise InputError(f'{self._path}: none of its constraint sets, {some(by_name)}, is named "default".')
        default = by_name.pop("default", _Group(""))
        note_unused(self._path, "constraint set", by_name, 'The one named "default" holds for all requests.')
        return default.params

    def _read_scheme(self, service: _Group) -> None:
        scheme = service.take("operationalScheme") or "door2door"
        require_choice(f"operationalScheme in {self._path}:", scheme, ("door2door", *_FILES_OF_SCHEMES))
        if scheme == "door2door":
            return
        role, name = _FILES_OF_SCHEMES[scheme]
        self._take_file(role, service, name)
        if role not in self._config.files:
            raise InputError(f"{self._path}: the service is {scheme}, but has no {name}. Name one.")
        self._config.max_walk = self._take_number(service, "maxWalkDistance", math.inf)

    def _name_the_rest(self, of_service: list[_Group], of_simulation: list[_Group]) -> None:
        for group in of_service + of_simulation:
            for name in [name for name in group.params if name in _NOT_CARRIED_OVER]:
                harmless, instead = _NOT_CARRIED_OVER[name]
                value = group.take(name) or ""
                if value.lower().removesuffix(".0") != harmless:
                    assume(f"{name} = {value} is not carried over: {instead}.")
        settings = [one.name for one in _sets_in(of_service)] + [name for group in of_service for name in group.params]
        note_unused(self._path, "service's setting", settings)
        note_unused(self._path, "module", [one.name for one in self._modules.sets if one.name not in _OTHER_MODULES])


def _sets_in(groups: list[_Group]) -> list[_Group]:
    return [inner for group in groups for inner in group.sets]


def _modules(path: Path) -> _Group:
    """The whole file, as a group whose sets are the modules."""
    # An element ends after those inside it, so each depth has one group that is being filled.
    filling: dict[int, _Group] = {}
    for element in elements(path):
        depth = len(element.parents)
        given = element.attributes
        if element.tag == "param" and given.get("value", "").strip() not in ("", "null"):
            filling.setdefault(depth - 1, _Group("")).params[given.get("name", "")] = element
        elif element.tag in ("module", "parameterset"):
            group = filling.pop(depth, _Group(""))
            group.name = given.get("name") or given.get("type", "")
            filling.setdefault(depth - 1, _Group("")).sets.append(group)
    return filling.get(0, _Group(""))
