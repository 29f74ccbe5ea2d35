"""Whatever is done to a file, each parser gives a result or an error that says where the trouble is."""

import gzip
import io
import random
import re

import pandas as pd
import pytest

from fleetform import InputError, read_instance, read_network
from fleetform.instances import convert
from fleetform.instances.benchmarks.orlib import read_set_cover
from fleetform.solving.any_file import read_problem

import samples
from samples import COVER, CTU, DIAL, FLEETPY, FLEETPY_DEMAND, GRAPHML, MATSIM, TNTP, TRIPS, written

JUNK = [
    "",
    " ",
    "-1",
    "0",
    "1e999",
    "nan",
    "9" * 30,
    "1.5",
    '"',
    "'",
    ",",
    ";",
    ":",
    "\n",
    "\0",
    "<",
    "&",
    "é",
    "²",
    "2024-13-01",
]
OWN = {
    "instance.toml": "format = 1\n[service]\nmax_wait = 60\n",
    "nodes.csv": "id,x,y,through\na,0,0,true\nb,1,1,false\n",
    "edges.csv": "source,target,length,time\na,b,1,0:00:01\nb,a,1,1\n",
    "requests.csv": "id,time,origin,destination,onboard\n1,2024-03-01 08:00,a,b,\n2,13/03/2024 1:00 pm,b,a,v\n",
    "vehicles.csv": "id,node,capacity,start\nv,a,4,07:00\n",
    "plans.csv": "vehicle,request,action\nv,2,dropoff\n",
}


def packed(kind):
    frame, file = pd.read_csv(io.StringIO(TRIPS), skiprows=1, parse_dates=[0]), io.BytesIO()
    {"parquet": frame.to_parquet, "xlsx": frame.to_excel}[kind](file)
    return file.getvalue()


def trips_on_roads(folder):
    return convert(folder / "trips", folder / "roads")


PARSERS = {
    "own": (OWN, read_instance),
    "skipping": (OWN, lambda folder: read_instance(folder, skip_bad_rows=True)),
    "cordeau": ({"f": DIAL}, lambda folder: read_instance(folder / "f")),
    "orlib": ({"f": COVER}, lambda folder: read_set_cover(folder / "f")),
    **{
        name: ({"f": getattr(samples, name.upper())}, lambda folder: read_problem(folder / "f"))
        for name in ("li_lim", "sartori", "malheiros", "median", "vroom")
    },
    "ctu": (CTU, read_instance),
    "graphml": ({"roads": GRAPHML}, lambda folder: read_network(folder / "roads")),
    "tntp": (TNTP, convert),
    "matsim": (MATSIM, convert),
    "fleetpy": (FLEETPY, lambda folder: convert(folder / FLEETPY_DEMAND, fleet=folder / "type.csv")),
    "trips": ({"trips": TRIPS, "roads": GRAPHML}, trips_on_roads),
    "gzip": ({"trips": gzip.compress(TRIPS.encode(), mtime=0), "roads": GRAPHML}, trips_on_roads),
    "parquet": ({"trips": packed("parquet"), "roads": GRAPHML}, trips_on_roads),
    "xlsx": ({"trips": packed("xlsx"), "roads": GRAPHML}, trips_on_roads),
}
DEAR = ("own", "skipping", "tntp", "matsim", "fleetpy", "trips", "parquet", "xlsx")


def mangled(content, rng):
    if isinstance(content, bytes):
        at = rng.randrange(len(content))
        return content[:at] + rng.choice([b"", rng.randbytes(1) + content[at + 1 :]])
    parts = re.split(r"([\w.]+)", content) if rng.random() < 0.7 else content.splitlines(keepends=True)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(parts))
        parts[at] = rng.choice([rng.choice(JUNK), rng.choice(JUNK), rng.choice(parts), parts[at] * 2])
    return "".join(parts[: rng.choice([None, None, None, None, at])])


@pytest.mark.parametrize(
    ("name", "tries"),
    [
        *((name, 30 if name in DEAR else 120) for name in PARSERS),
        *(pytest.param(name, 120, marks=pytest.mark.slow) for name in DEAR),
    ],
)
def test_a_result_or_a_clear_error(name, tries, tmp_path):
    (files, parse), refusals = PARSERS[name], []
    for seed in range(tries):
        rng = random.Random(seed)
        victim = rng.choice([file for file in files if file != "roads" or len(files) == 1])
        written(tmp_path, files | {victim: mangled(files[victim], rng)})
        try:
            parse(tmp_path)
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < tries or name == "gzip"
    assert [message for message in refusals if str(tmp_path) not in message and "network" not in message] == []
