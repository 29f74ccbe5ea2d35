"""The checker's own travel times and lengths."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fleetform.network import Network

Pair = tuple[int, int]


def measure(network: Network, pairs: Iterable[Pair]) -> dict[Pair, tuple[float, float]]:
    """Seconds of the fastest path, and metres of the shortest among the fastest, for pairs of positions."""
    wanted = defaultdict(set)
    for source, target in pairs:
        wanted[source].add(target)
    graph = network.to_igraph()
    times, lengths = graph.es["time"], graph.es["length"]
    tails, heads = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2).T
    edge_times, edge_lengths = np.array(times), np.array(lengths)
    measured = {}
    for source, others in wanted.items():
        if others == {source}:
            measured[source, source] = (0.0, 0.0)
            continue
        targets = list(others)
        seconds = np.array(graph.distances(source, weights=times)[0], dtype=np.float64)
        on_a_fastest_path = seconds[tails] + edge_times <= seconds[heads] + 1e-9
        weights = np.where(on_a_fastest_path, edge_lengths, math.inf).tolist()
        for target, metres in zip(targets, graph.distances(source, targets, weights=weights)[0], strict=True):
            measured[source, target] = (float(seconds[target]), float(metres))
    return measured
