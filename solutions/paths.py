"""Paths between two nodes as a result."""

import json
import time
from collections.abc import Hashable, Iterable

import pandas as pd

from fleetform.network.graph import Network
from fleetform.solutions.plan_tables import tidy
from fleetform.solutions.result import Result, new_result


def paths_between(
    network: Network, source: Hashable, target: Hashable, k: int, tolerance: float | None, max_overlap: float | None
) -> Result:
    started = time.perf_counter()
    found = network.paths(source, target, k, tolerance=tolerance, max_overlap=max_overlap)
    rows = [
        {"time": tidy(path.time), "length": tidy(path.length), "nodes": list(path.nodes), "edges": list(path.edges)}
        for path in found
    ]
    texts = [row | path_texts(row["nodes"], row["edges"]) for row in rows]
    table = pd.DataFrame(texts, columns=["time", "length", "nodes", "edges"])
    figures: dict[str, object] = {"paths": rows}
    if not found:
        figures["message"] = f'There is no route from "{source}" to "{target}".'
    settings = {"source": source, "target": target, "k": k, "tolerance": tolerance, "max_overlap": max_overlap}
    return new_result("paths", figures, settings, time.perf_counter() - started, {"paths": table})


def path_texts(nodes: Iterable[Hashable], edges: Iterable[int]) -> dict[str, str]:
    return {"nodes": json.dumps(list(nodes), default=str, ensure_ascii=False), "edges": " ".join(map(str, edges))}
