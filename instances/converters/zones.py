"""Trips between zones. Each end is drawn from the places of its zone."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError, some, suggest
from fleetform.ids import Ids, id_text
from fleetform.instances.converters.features import Features, read_features
from fleetform.instances.converters.places import SAME_NODE, Places
from fleetform.instances.converters.selection import RowSelection
from fleetform.jit import Bools, Ints
from fleetform.reading.options import assume
from fleetform.reading.tables import column_name
from fleetform.reading.text import library

_MOST_ZONES_FOUND = 0.9
# A GIS numbers its rows in these, so they often hold the trips' zones by chance.
_NOT_IDS = ("objectid", "fid", "ogc_fid", "cartodb_id")


class ZoneNodes:
    """The nodes of each zone, by its id."""

    def __init__(self, nodes: Mapping[str, Ints]) -> None:
        self.ids = Ids(list(nodes))
        self._counts = np.array([*map(len, nodes.values()), 0])
        self._first = np.cumsum(self._counts) - self._counts
        self._nodes = np.concatenate([*nodes.values(), [0]]).astype(np.int64)

    def positions(self, cells: Sequence[Any]) -> Ints:
        """The position of each cell's zone; -1 for a blank, and for an id that is no zone's."""
        found = {cell: -1 if cell is None else self.ids.find(cell) for cell in set(cells)}
        return np.array([found[cell] for cell in cells], dtype=np.int64)

    def drop_unusable(self, origins: Ints, destinations: Ints, selection: RowSelection, alive: Bools) -> None:
        selection.drop("in no known zone", (origins < 0) | (destinations < 0), alive)
        fewest = np.minimum(self._counts[origins], self._counts[destinations])
        selection.drop("in a zone without a node of the network", fewest == 0, alive)
        selection.drop(SAME_NODE, (origins == destinations) & (fewest == 1), alive)

    def draw(self, origins: Ints, destinations: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw each trip's two nodes uniformly from its zones. A trip within one zone gets two different ones.

        Each row takes two random numbers, whatever its zones, so no row's ends depend on another row.
        """
        lots = rng.random((len(origins), 2))
        sizes = np.maximum(self._counts[[origins, destinations]], 1)
        first = (lots[:, 0] * sizes[0]).astype(np.int64)
        second = (lots[:, 1] * (sizes[1] - (origins == destinations))).astype(np.int64)
        second += (origins == destinations) & (second >= first) & (sizes[1] > 1)
        return self._nodes[self._first[origins] + first], self._nodes[self._first[destinations] + second]


def read_zones(
    path: Path, field: str | None, asked: Sequence[Any], places: Places, rng: np.random.Generator
) -> ZoneNodes:
    """Read the zones' areas. `asked` are some trips' zones, which tell the field with the ids unless it is named."""
    features = read_features(path)
    shapely = library(path, "shapely", "zones")
    if not (shapely.get_dimensions(features.shapes) == 2).any():
        raise InputError(f"{path}: zones are areas, and it has only points or lines.")
    field = _id_field(path, features, field, asked)
    areas = shapely.transform(
        features.shapes,
        lambda corners: np.column_stack(places.own_coordinates(corners[:, 0], corners[:, 1], features.system, path)),
    )
    if not np.isfinite(shapely.get_coordinates(areas)).all():
        raise InputError(f"{path}: some of its zones are nowhere in its coordinate system. Check that system.")
    nodes: dict[str, list[Ints]] = defaultdict(list)
    for attributes, within in zip(features.attributes, places.nodes_within(shapely, areas, rng), strict=True):
        if attributes.get(field) is not None:
            nodes[id_text(attributes[field])].append(within)
    if several := [name for name, parts in nodes.items() if len(parts) > 1]:
        assume(f"{path}: several areas have the {field} {some(several)}. Each such set is one zone.")
    assume(f'{path}: zones go by the field "{field}", and each end of a trip is drawn at random within its zone.')
    return ZoneNodes({name: np.unique(np.concatenate(parts)) for name, parts in nodes.items()})


def _id_field(path: Path, features: Features, named: str | None, asked: Sequence[Any]) -> str:
    fields = {column_name(field): field for attributes in features.attributes for field in attributes}
    if named is not None:
        if column_name(named) not in fields:
            raise InputError(f'{path}: it has no field "{named}". {suggest(named, fields)}')
        return fields[column_name(named)]
    wanted = {cell for cell in asked if cell is not None}

    if not wanted:
        raise InputError(f"{path}: no trip names a zone, so the field with the ids cannot be found. Check the trips.")

    def found(field: str) -> int:
        ids = Ids([attributes.get(field) for attributes in features.attributes])
        return sum(ids.find(cell) >= 0 for cell in wanted)

    counts = {name: found(field) for name, field in fields.items()}
    most = max(counts.values(), default=0)
    fitting = [name for name, count in counts.items() if count and count >= _MOST_ZONES_FOUND * most]
    likely = [fields[name] for name in fitting if name not in _NOT_IDS] or [fields[name] for name in fitting]
    readings = {tuple(id_text(attributes.get(field)) for attributes in features.attributes) for field in likely}
    if len(readings) != 1:
        fault = f"none of its fields, {some(fields.values())}, has"
        if likely:
            fault = f"the fields {some(likely)} differ, and each has"
        raise InputError(
            f"{path}: {fault} the trips' zones, such as {some(sorted(map(str, wanted))[:3])}. "
            "Name the field with --column zone_id=FIELD."
        )
    return likely[0]
