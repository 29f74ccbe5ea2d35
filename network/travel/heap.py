"""A binary heap for kernels, in an array of `ENTRY` records: least time first, and of equals the least length."""

import numpy as np

from fleetform.jit import Records, inline

ENTRY = np.dtype([("time", "f8"), ("length", "f8"), ("node", "i8")], align=True)


@inline
def _before(time: float, length: float, other_time: float, other_length: float) -> bool:
    return time < other_time or (time == other_time and length < other_length)


@inline
def push(heap: Records, size: int, time: float, length: float, node: int) -> int:
    slot = size
    while slot and _before(time, length, heap[(slot - 1) >> 1].time, heap[(slot - 1) >> 1].length):
        heap[slot] = heap[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    heap[slot].time, heap[slot].length, heap[slot].node = time, length, node
    return size + 1


@inline
def pop(heap: Records, size: int) -> int:
    size -= 1
    slot, child = 0, 1
    while child < size:
        left, right = heap[child], heap[child + 1]
        if child + 1 < size and _before(right.time, right.length, left.time, left.length):
            child += 1
        if not _before(heap[child].time, heap[child].length, heap[size].time, heap[size].length):
            break
        heap[slot] = heap[child]
        slot, child = child, 2 * child + 1
    heap[slot] = heap[size]
    return size
