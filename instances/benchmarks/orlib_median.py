"""The p-median files of Beasley's OR-Library.

The first line has the nodes, the edges and p. Each other line is an undirected edge: two nodes, from 1, and its cost.
Every node is a site, and a client of weight 1.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.network import Network
from fleetform.reading.number_files import lines_of, table_of
from fleetform.reading.options import assume

_HEADER = ("nodes", "edges", "p")
_EDGE = ("node", "other node", "cost")
WIDTH = len(_EDGE)
_MOST_NODES = 10_000


class MedianProblem(NamedTuple):
    network: Network
    sites: int


def read_p_median(path: Path) -> MedianProblem:
    first, *lines = lines_of(path)
    header = table_of(path, [first], _HEADER)
    nodes = header.numbers("nodes", least=1, most=_MOST_NODES, whole=True)[0]
    announced = header.numbers("edges", whole=True)[0]
    header.raise_faults()
    sites = header.numbers("p", least=1, most=nodes, whole=True)[0]
    header.raise_faults()
    table = table_of(path, lines, _EDGE)
    ends = np.sort([table.numbers(column, least=1, most=nodes, whole=True) for column in _EDGE[:2]], axis=0)
    cost = table.numbers("cost")
    table.raise_faults()
    if announced != len(lines):
        raise InputError(f"{path}, line {first.number}: {announced:g} edges are announced, but {len(lines)} follow.")

    listed = pd.DataFrame({"source": ends[0].astype(np.int64), "target": ends[1].astype(np.int64), "time": cost})
    edges = listed.drop_duplicates(["source", "target"], keep="last")
    if len(edges) < len(listed.drop_duplicates()):
        assume(f"{path}: some edges are listed with two costs. The last counts, as in the published optima.")
    both_ways = pd.concat([edges, edges.rename(columns={"source": "target", "target": "source"})], ignore_index=True)
    network = Network(pd.DataFrame({"id": np.arange(1, int(nodes) + 1)}), both_ways.assign(length=both_ways["time"]))
    return MedianProblem(network, int(sites))
