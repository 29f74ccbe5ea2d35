"""Converts a long table of taxi trips of which few are kept, and prints the time and the peak memory.

    python benchmarks/trips.py [--rows 1000000]

The table repeats a sample of New York's trip records, one trip a second, and its first two minutes are kept.
The sample and the network are in FLEETFORM_DATA (default ../shared).
"""

import argparse
import os
import tempfile
from pathlib import Path

import pandas as pd

from bench import measured_command

DATA = Path(os.environ.get("FLEETFORM_DATA", Path(__file__).parent.parent.parent / "shared"))
START = pd.Timestamp("2016-01-01")


def write_trips(path: Path, rows: int) -> None:
    """In pieces, because a child's peak memory counts that of this process too."""
    sample = pd.read_csv(DATA / "data" / "nyc-tlc-raw" / "yellow_tripdata_2016-01.csv", dtype=str)
    rides = pd.to_datetime(sample["tpep_dropoff_datetime"]) - pd.to_datetime(sample["tpep_pickup_datetime"])
    for first in range(0, rows, len(sample)):
        pickups = START + pd.to_timedelta(first + sample.index, unit="s")
        piece = sample.assign(tpep_pickup_datetime=pickups, tpep_dropoff_datetime=pickups + rides)
        piece.head(rows - first).to_csv(path, mode="a", header=first == 0, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the table")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch) / "trips.csv", Path(scratch) / "city"
        write_trips(path, arguments.rows)
        network, end = DATA / "workloads" / "manhattan", START + pd.Timedelta(minutes=2)
        print(measured_command("convert", path, "--network", network, "--to", end.isoformat(), "--out", out))


if __name__ == "__main__":
    main()
