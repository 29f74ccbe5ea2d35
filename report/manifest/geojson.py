"""The routes and stops as GeoJSON (RFC 7946), for a GIS or a web map."""

import json
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.report.manifest.calls import NOT_SERVED, Calls
from fleetform.report.scene import Scene
from fleetform.solutions.result import as_json_types


def as_geojson(calls: Calls) -> str:
    """A line for each vehicle that drives, a point for each call that has a place, and each trip not served."""
    if "lon" not in calls.result.tables.get("junctions", ()):
        raise InputError("GeoJSON needs longitudes and latitudes, and this result's network has none. Write a .csv.")
    scene = Scene(calls.result)
    legs, leg, link = scene.paths
    first = np.searchsorted(legs["vehicle"][leg], np.arange(len(scene.vehicles) + 1))
    features = []
    for vehicle in np.flatnonzero(np.diff(first)).tolist():
        links = link[first[vehicle] : first[vehicle + 1]]
        line = np.concatenate(scene.roads.lines(links))
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))] if np.ptp(line, axis=0).any() else line[:2]
        km = round(float(scene.roads.links["length"][links].sum()) / 1000, 3)
        route = {"kind": "route", "vehicle": scene.vehicles.values[vehicle], "km": km}
        features.append(_feature("LineString", line.tolist(), route))
    for row in calls.as_whole_table().to_dict("records"):
        cells = {key: cell for key, cell in row.items() if not pd.isna(cell)}
        place = [cells.pop("lon"), cells.pop("lat")] if "lon" in cells else None
        if cells["action"] == NOT_SERVED:
            features.append(_feature("Point", place, {"kind": NOT_SERVED} | cells))
        elif place:
            features.append(_feature("Point", place, {"kind": "stop"} | cells))
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _feature(kind: str, coordinates: Any, properties: dict[Any, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": as_json_types(properties)}
