"""Dial's queue for path searches: nodes in buckets by time, first in, first out within each.

It is several times faster than a heap, but only roughly in order. A search must queue a node again when it improves.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline

_BUCKETS_PER_LINK = 4
_NEGLIGIBLE_SECONDS = 1e-6


class Buckets(NamedTuple):
    """Dial's queue. A bucket is a ring through its own entry, after the nodes'. An unqueued node is a ring alone."""

    after: Ints
    before: Ints
    span: Ints  # the first and the last bucket that may hold a node
    nodes: int
    per_second: float

    @classmethod
    def of(cls, nodes: int, link_times: Floats) -> "Buckets":
        seconds = link_times[link_times > _NEGLIGIBLE_SECONDS]
        rate = _BUCKETS_PER_LINK / float(np.median(seconds)) if len(seconds) else 1.0
        after = np.arange(nodes * (1 + _BUCKETS_PER_LINK), dtype=np.int32)
        return cls(after, after.copy(), np.full(2, nodes), nodes, rate)


@inline
def put(queue: Buckets, node: int, seconds: float) -> None:
    """Queue the node, or move it if it is queued."""
    bucket = max(queue.span[0], int(min(queue.nodes + seconds * queue.per_second, len(queue.after) - 1)))
    queue.span[1] = max(queue.span[1], bucket)
    _unlink(queue, node)
    tail = queue.before[bucket]
    queue.before[node] = tail
    queue.after[node] = bucket
    queue.after[tail] = queue.before[bucket] = node


@inline
def take(queue: Buckets) -> int:
    """The next node, or -1 if there is none, which readies the queue for another search."""
    bucket = queue.span[0]
    while queue.after[bucket] == bucket:
        if bucket == queue.span[1]:
            queue.span[0] = queue.span[1] = queue.nodes
            return -1
        bucket += 1
    queue.span[0] = bucket
    node = queue.after[bucket]
    _unlink(queue, node)
    queue.before[node] = queue.after[node] = node
    return int(node)


@inline
def _unlink(queue: Buckets, node: int) -> None:
    before, after = queue.before[node], queue.after[node]
    queue.after[before] = after
    queue.before[after] = before
