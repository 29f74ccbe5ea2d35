"""Converts a generated OpenStreetMap extract of a million nodes, and prints the time and the peak memory.

python benchmarks/extract.py [--every 4] [--xml] [--rules]
"""

import argparse
import tempfile
from pathlib import Path

import osmium

from bench import measured_command

SIDE = 1000


def write_grid(path: Path, every: int, rules: bool) -> None:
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
        if rules:
            write_rules(writer, every, len(rows) + len(columns) + 1)


def write_rules(writer: osmium.SimpleWriter, every: int, first_way: int) -> None:
    """A service road cuts the corner at one junction in ten, and one in fifty has a banned turn."""
    junctions = [(row, column) for row in range(1, SIDE - 1) for column in range(every, SIDE - every, every)]
    for number, (row, column) in enumerate(junctions[::10], first_way):
        node = row * SIDE + column + 1
        tags = {"highway": "service", "maxspeed": "30"}
        writer.add_way(osmium.osm.mutable.Way(id=number, nodes=[node - 1, node + SIDE], tags=tags))
    for number, (row, column) in enumerate(junctions[5::50], 1):
        via = ("n", row * SIDE + column + 1, "via")
        members = [("w", row + 1, "from"), via, ("w", SIDE + column // every + 1, "to")]
        tags = {"type": "restriction", "restriction": "no_left_turn"}
        writer.add_relation(osmium.osm.mutable.Relation(id=number, members=members, tags=tags))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=4, help="one node in so many is a junction")
    parser.add_argument("--xml", action="store_true", help="write .osm, and not .osm.pbf")
    parser.add_argument("--rules", action="store_true", help="add service roads and turn restrictions")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / ("grid.osm" if arguments.xml else "grid.osm.pbf")
        write_grid(path, arguments.every, arguments.rules)
        print(measured_command("convert", path, "--out", Path(scratch) / "city"))


if __name__ == "__main__":
    main()
