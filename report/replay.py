"""The replay's data, packed for assets/fleet.js, and the elements that it plays in."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from fleetform.jit import Bools, Floats
from fleetform.network.snapping import EARTH_RADIUS
from fleetform.report import style
from fleetform.report.data import time_of_day
from fleetform.report.scene import Scene, StreetMap

# More than these cannot be drawn in a frame's time.
MOST_VEHICLES = 150_000

_CONTROLS = """
<div class="stage">
<canvas role="img" aria-label="A map of the fleet"></canvas><div class="tip" hidden></div>
<div class="zoom"><button data-do="in" aria-label="Zoom in">+</button><button data-do="out" aria-label="Zoom out">\
&minus;</button><button data-do="fit" aria-label="Show the whole map">Fit</button></div>
</div>
<ul class="key"></ul>
<div class="controls"><button data-do="play" disabled>Play</button>
<input type="range" aria-label="Time" step="any"><output></output>
<label>Speed <select></select></label></div>
"""


def replay_html(scene: Scene, most_bytes: int) -> tuple[str, list[str]]:
    """The HTML, and what a reader must know of it. Vehicles are sampled if the data would be larger."""
    size = len(scene.vehicles)
    count = min(size, MOST_VEHICLES)
    while len(data := _packed(scene, count)) > most_bytes and count > 1:
        count = max(1, int(count * min(0.9 * most_bytes / len(data), 0.9)))
    notes = []
    if count < size:
        notes.append(
            f"The replay shows a sample: {count:,} of the {size:,} vehicles, their riders, and a like share of the "
            "rejections. The figures and charts cover all."
        )
    return f'<div class="replay">{_CONTROLS}<script type="application/octet-stream">{data}</script></div>', notes


def _packed(scene: Scene, count: int) -> str:
    """Deflated, in base 64: the length of a JSON header, the header, and the arrays that it lists."""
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
    places = _metres(roads)
    reals = {
        "x": places[:, 0],
        "y": places[:, 1],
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
        "stations": roads.stations,
        "home": scene.homes[kept],
        "link": link[own_legs[leg]],
        "people": loads.people[own_loads],
        "legsOfVehicle": np.bincount(number[legs["vehicle"][own_legs]], minlength=count),
        "loadsOfVehicle": np.bincount(number[loads.vehicle[own_loads]], minlength=count),
        "linksOfLeg": np.bincount(leg, minlength=len(legs))[own_legs],
        "riderNode": riders.node[own_riders],
        "riderRejected": riders.vehicle[own_riders] < 0,
    }
    arrays = {name: np.asarray(values, "<f4") for name, values in reals.items()}
    arrays |= {
        name: values.astype("<u2" if values.max(initial=0) < 2**16 else "<u4") for name, values in wholes.items()
    }
    header: dict[str, Any] = {
        "arrays": [[name, array.dtype.str[1:], len(array)] for name, array in arrays.items()],
        "start": start,
        "clockStart": time_of_day(scene.result, start),
        "seconds": end - start,
        "streets": roads.are_streets,
        "vehicles": list(map(str, scene.vehicles.values[kept])),
        "riders": list(map(str, riders.id[own_riders])),
        "loads": list(style.LOADS.items()),
        "colours": {"road": style.ROAD, "standing": style.GREY, "waiting": style.PINK, "rejected": style.RED},
    }
    text = json.dumps(header).encode()
    content = b"".join([len(text).to_bytes(4, "little"), text, *(array.tobytes() for array in arrays.values())])
    return base64.b64encode(zlib.compress(content)).decode()


def _sample(size: int, count: int) -> Bools:
    """Random, because fleets are often listed place by place or in turns."""
    return np.random.default_rng(0).permutation(size) < count


def _metres(roads: StreetMap) -> Floats:
    """East and north of the middle."""
    scale = np.radians(EARTH_RADIUS) * np.array([1 / roads.aspect, 1]) if roads.spherical else 1
    return np.asarray((roads.places - roads.places.mean(axis=0)) * scale)
