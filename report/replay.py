"""The replay's data, packed for assets/fleet.js, and the elements that it plays in."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

from fleetform.jit import Bools, Floats
from fleetform.network.geometry.snapping import EARTH_RADIUS
from fleetform.report import style
from fleetform.report.data import time_of_day
from fleetform.report.manifest.calls import Calls
from fleetform.report.manifest.sheets import DOING
from fleetform.report.scene import Scene, StreetMap

# More than these cannot be drawn in a frame's time.
MOST_VEHICLES = 150_000

_CONTROLS = """
<div class="stage">
<canvas role="img" aria-label="A map of the fleet"></canvas><div class="tip" hidden></div>
<div class="zoom"><button data-do="in" aria-label="Zoom in">+</button><button data-do="out" aria-label="Zoom out">\
&minus;</button><button data-do="fit" aria-label="Show the whole map">Fit</button></div>
</div>
<div class="side"><ul class="key"></ul>
<label class="pick">Vehicle <input type="text" placeholder="its id, or click it" autocomplete="off"></label>
<ol class="calls"></ol></div>
<div class="controls"><button data-do="play" disabled>Play</button>
<input type="range" aria-label="Time" step="any"><output></output>
<label>Speed <select></select></label></div>
"""


def replay_html(scene: Scene, calls: Calls, most_bytes: int) -> tuple[str, list[str]]:
    """The HTML, and what a reader must know of it. Vehicles are sampled if the data would be larger."""
    size = len(scene.vehicles)
    count = min(size, MOST_VEHICLES)
    while len(data := _packed(scene, calls, count)) > most_bytes and count > 1:
        count = max(1, int(count * min(0.9 * most_bytes / len(data), 0.9)))
    notes = []
    if count < size:
        notes.append(
            f"The replay shows a sample: {count:,} of the {size:,} vehicles, their riders, and a like share of the "
            "rejections. The figures and charts cover all."
        )
    return f'<div class="replay">{_CONTROLS}<script type="application/octet-stream">{data}</script></div>', notes


def _packed(scene: Scene, calls: Calls, count: int) -> str:
    """The replay's data, deflated and in base 64: a JSON header's length, the header, and the arrays it lists."""
    roads = scene.roads
    start, end = scene.span
    on_duty, off_duty = scene.shifts
    legs, leg, link = scene.paths
    loads = scene.loads
    riders = scene.riders

    size = len(scene.vehicles)
    kept = _sample(size, count)
    number = np.cumsum(kept) - 1  # per vehicle: its position among those kept
    own_legs = kept[legs["vehicle"]]
    own_loads = kept[loads.vehicle]
    own_riders = np.isin(riders.vehicle, np.flatnonzero(kept))
    rejected = np.flatnonzero(riders.vehicle < 0)
    own_riders[rejected] = _sample(len(rejected), round(len(rejected) * count / size) if size else len(rejected))
    places, bends = (_metres(roads, some) for some in (roads.places, roads.shapes.bends))
    stops = calls.rows[kept[calls.rows["vehicle"]]].dropna(subset="time")
    actions, action_names = pd.factorize(stops["action"])
    reals = {
        "x": places[:, 0],
        "y": places[:, 1],
        "bendX": bends[:, 0],
        "bendY": bends[:, 1],
        "callTime": stops["time"] - start,
        "linkTime": roads.links["time"],
        "onDuty": on_duty[kept] - start,
        "offDuty": off_duty[kept] - start,
        "legStart": legs["start"][own_legs] - start,
        "legEnd": legs["end"][own_legs] - start,
        "loadTime": loads.time[own_loads] - start,
        "riderSince": riders.since[own_riders] - start,
        "riderUntil": riders.until[own_riders] - start,
    }
    wholes = {
        "source": roads.links["source"],
        "target": roads.links["target"],
        "bendsOfLink": np.diff(roads.shapes.first),
        "callsOfVehicle": np.bincount(number[stops["vehicle"]], minlength=count),
        "callAction": actions,
        # These two are 0 for none.
        "callNode": roads.nodes(stops, "stops", "node") + 1,
        "callRequest": stops["request"].to_numpy() + 1,
        "stations": roads.stations,
        "home": scene.homes[kept],
        "link": link[own_legs[leg]],
        "people": loads.people[own_loads],
        "legsOfVehicle": np.bincount(number[legs["vehicle"][own_legs]], minlength=count),
        "loadsOfVehicle": np.bincount(number[loads.vehicle[own_loads]], minlength=count),
        "linksOfLeg": np.bincount(leg, minlength=len(legs))[own_legs],
        "riderRequest": riders.request[own_riders],
        "riderNode": riders.node[own_riders],
        "riderRejected": riders.vehicle[own_riders] < 0,
    }
    arrays = {name: np.asarray(values, "<f4") for name, values in reals.items()}
    arrays |= {
        name: values.astype("<u2" if values.max(initial=0) < 2**16 else "<u4") for name, values in wholes.items()
    }
    is_shown = np.isin(np.arange(len(calls.requests)), [*riders.request[own_riders], *stops["request"]])
    header: dict[str, Any] = {
        "arrays": [[name, array.dtype.str[1:], len(array)] for name, array in arrays.items()],
        "start": start,
        "clockStart": time_of_day(scene.result, start),
        "seconds": end - start,
        "streets": roads.own_links if roads.are_streets else 0,
        "vehicles": list(map(str, scene.vehicles.values[kept])),
        "requests": [
            str(name) if shown else "" for name, shown in zip(calls.requests["request"], is_shown, strict=True)
        ],
        "actions": [DOING.get(action, action) for action in action_names],
        "loads": list(style.LOADS.items()),
        "colours": {"road": style.ROAD, "standing": style.GREY, "waiting": style.PINK, "rejected": style.RED},
    }
    text = json.dumps(header).encode()
    content = b"".join([len(text).to_bytes(4, "little"), text, *(array.tobytes() for array in arrays.values())])
    return base64.b64encode(zlib.compress(content)).decode()


def _sample(size: int, count: int) -> Bools:
    """Mark so many at random, because fleets are often listed place by place or in turns."""
    return np.random.default_rng(0).permutation(size) < count


def _metres(roads: StreetMap, places: Floats) -> Floats:
    """The places in metres east and north of the map's middle."""
    scale = np.radians(EARTH_RADIUS) * np.array([1 / roads.aspect, 1]) if roads.spherical else 1
    return np.asarray((places - roads.places.mean(axis=0)) * scale)
