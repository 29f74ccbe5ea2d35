"""The instances of a sweep: read or generated, then sampled and given stations as its settings say."""

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import FleetformError, InputError, require_choice, require_number, require_optional
from fleetform.file_guard import reading_own_output
from fleetform.instances import Instance, read_instance
from fleetform.instances.admission import comes_before, unusable_before, with_only
from fleetform.instances.digest import instance_digest
from fleetform.instances.generators import GENERATORS
from fleetform.jit import Bools, Ints
from fleetform.progress import step
from fleetform.reading.options import said_before
from fleetform.simulate.measures.metrics import demand_span
from fleetform.simulate.rebalancing.stations import nearest_stations, station_nodes
from fleetform.solutions.result import FILES, read_result, write_result
from fleetform.solving import locate_stations
from fleetform.solving.runs.jobs import RunInput, digest

_CHANGES = ("duration", "sample", "most_requests", "passengers", "station_count", "station_radius", "fleet_start")
SOURCE_KEYS = ("instance", *_CHANGES)
GENERATE = "generate."
GENERATE_KEYS = tuple(
    {GENERATE + name: None for make in GENERATORS.values() for name in ("kind", *inspect.signature(make).parameters)}
)
# The proof of a least cover can take hours, and a search that a time limit ends differs from run to run.
_STATION_GAP = 0.1
_GOLDEN = (math.sqrt(5) - 1) / 2


def uses_seed(settings: Mapping[str, Any]) -> bool:
    """Whether the seed changes the instance."""
    return "instance" not in settings or "sample" in settings or settings.get("fleet_start") == "origins"


class Sources:
    """The instances of a sweep's runs. Each is read once, and changed only if some run on it is still to be done."""

    def __init__(self, store: Path | None) -> None:
        self._store = store
        self._bases: dict[str, tuple[Instance, str] | RunInput] = {}
        self._sources: dict[str, RunInput] = {}

    def of(self, settings: Mapping[str, Any]) -> RunInput:
        seed = settings.get("seed", 0)
        given = settings.get("instance")
        making = {key.removeprefix(GENERATE): value for key, value in settings.items() if key.startswith(GENERATE)}
        name = (
            digest(making | {"seed": seed})
            if given is None
            else f"{id(given) if isinstance(given, Instance) else given}"
        )
        if name not in self._bases:
            try:
                base = _generated(making, seed) if given is None else given
                base = base if isinstance(base, Instance) else read_instance(base)
                self._bases[name] = base, instance_digest(base)
            except (FleetformError, OSError) as error:
                self._bases[name] = RunInput.unreadable(error)
        if isinstance(found := self._bases[name], RunInput):
            return found
        changes = {key: settings[key] for key in _CHANGES if key in settings}
        changes["seed"] = seed if uses_seed(settings) else 0
        key = digest([found[1], changes])
        return self._sources.setdefault(key, RunInput(key, partial(self._changed, found[0], changes, key)))

    @said_before()
    def _changed(self, instance: Instance, changes: Mapping[str, Any], key: str) -> Instance:
        require_number("seed", changes["seed"], whole=True)
        rng = np.random.default_rng(changes["seed"])
        instance = _fewer_requests(instance, rng, *map(changes.get, ("duration", "sample", "most_requests")))
        if "passengers" in changes:
            require_number("passengers", changes["passengers"], least=1, whole=True)
            instance = instance.replace(requests=instance.requests.assign(passengers=changes["passengers"]))
        start = changes.get("fleet_start")
        if not len(instance.internal.station_nodes) and {"station_count", "station_radius"} & changes.keys():
            instance = instance.replace(stations=self._stations(instance, changes, key))
            start = start or "stations"
        return instance if start is None else _fleet_moved(instance, start, rng)

    def _stations(self, instance: Instance, changes: Mapping[str, Any], key: str) -> pd.DataFrame:
        """Place stations. They are kept with the runs, so that a sweep that is resumed has the same."""
        folder = self._store and self._store / key.replace("run", "stations")
        if folder:
            with reading_own_output(), suppress(InputError, KeyError):
                return read_result(folder).tables["stations"]
        count = changes.get("station_count")
        radius = changes.get("station_radius")
        require_optional("station_count", count, least=1, whole=True)
        count = count and min(count, len(np.unique(instance.internal.requests["origin"])))
        method = "k-means" if radius is None and instance.network.internal.coordinates else None
        placed = locate_stations(
            instance.network, radius=radius, count=count, method=method, demand=instance, gap=_STATION_GAP, threads=1
        )
        step(f"Placed {len(placed.summary['stations'])} stations")
        if folder:
            write_result(placed, folder, True, FILES["stations"])
        return placed.tables["stations"]


def _generated(making: Mapping[str, Any], seed: int) -> Instance:
    kind = making.get("kind", "city")
    given = {key: value for key, value in making.items() if key != "kind"}
    require_choice("generate.kind", kind, GENERATORS)
    for key in given:
        require_choice(f"setting for a {kind}", key, inspect.signature(GENERATORS[kind]).parameters)
    return GENERATORS[kind](**given, seed=seed)


def _fewer_requests(
    instance: Instance, rng: np.random.Generator, duration: float | None, sample: float | None, most: int | None
) -> Instance:
    require_optional("duration", duration, infinite=True)
    require_optional("sample", sample, most=1)
    require_optional("most_requests", most, least=1, whole=True)
    until = math.inf if duration is None else demand_span(instance, None)[0] + duration
    requests, unusable = (
        is_in_time & (rng.random(len(is_in_time)) < (1 if sample is None else sample))
        for is_in_time in (comes_before(instance, until), unusable_before(instance, until))
    )
    if most is not None and requests.sum() > most:
        share = most / int(requests.sum())
        instance = thinned_fleet(instance, share)
        requests, unusable = _thinned(requests, share), _thinned(unusable, share)
    return instance if requests.all() and unusable.all() else with_only(instance, requests, unusable)


def _thinned(marked: Bools, share: float) -> Bools:
    rows = np.flatnonzero(marked)
    return np.isin(np.arange(len(marked)), rows[_evenly(len(rows), round(share * len(rows)))])


def thinned_fleet(instance: Instance, share: float) -> Instance:
    """Keep a share of the fleet. Vehicles are often listed place by place, so it is taken evenly from the list."""
    size = len(instance.internal.vehicles)
    count = max(round(share * size), int(share * size > 0))
    if count >= size:
        return instance.replace(vehicles=instance.override(vehicles=count).vehicles)
    return instance.replace(vehicles=instance.vehicles.iloc[_evenly(size, count)])


def _evenly(size: int, count: int) -> Ints:
    return np.arange(count) * size // max(count, 1)


def _fleet_moved(instance: Instance, start: str, rng: np.random.Generator) -> Instance:
    require_choice("fleet_start", start, ("origins", "stations"))
    places = instance.internal.requests["origin"]
    size = len(instance.internal.vehicles)
    if not len(places):
        return instance
    if start == "origins":
        nodes = rng.choice(places, size)
    else:
        stations = station_nodes(instance)
        homes = nearest_stations(stations, instance.network.internal.times_from(stations))[places]
        homes = np.sort(homes[homes >= 0]) if (homes >= 0).any() else stations
        # In this order, any first few vehicles are spread like the demand too.
        nodes = homes[(np.arange(size) * _GOLDEN % 1 * len(homes)).astype(np.int64)]
    return instance.replace(vehicles=instance.vehicles.assign(node=instance.internal.node_ids.column(nodes)))
