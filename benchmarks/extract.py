"""Converts a generated OpenStreetMap extract of a million nodes, and prints the time and the peak memory.

python benchmarks/extract.py [--every 4] [--xml]
"""

import argparse
import tempfile
from pathlib import Path

import osmium

from bench import measured_command

SIDE = 1000


def write_grid(path: Path, every: int) -> None:
    """Each row of nodes is a street, and so is each column at this spacing. Every third street is one-way."""
    with osmium.SimpleWriter(str(path)) as writer:
        for node in range(SIDE * SIDE):
            place = (5 + node % SIDE * 5e-4, 52 + node // SIDE * 3e-4)
            writer.add_node(osmium.osm.mutable.Node(id=node + 1, location=place))
        rows = [range(row * SIDE + 1, (row + 1) * SIDE + 1) for row in range(SIDE)]
        columns = [range(column + 1, SIDE * SIDE + 1, SIDE) for column in range(0, SIDE, every)]
        for number, nodes in enumerate(rows + columns, 1):
            tags = {"highway": "residential", "oneway": "no" if number % 3 else "yes"}
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=list(nodes), tags=tags))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=4, help="one node in so many is a junction")
    parser.add_argument("--xml", action="store_true", help="write .osm, and not .osm.pbf")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / ("grid.osm" if arguments.xml else "grid.osm.pbf")
        write_grid(path, arguments.every)
        print(measured_command("convert", path, "--out", Path(scratch) / "city"))


if __name__ == "__main__":
    main()
