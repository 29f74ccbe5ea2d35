"""Divides a plan into parts that threads can improve side by side. Related requests mostly stay in one part."""

import numpy as np
from scipy import sparse

from fleetform.heuristics.lns.state import NOBODY, Context
from fleetform.jit import Bools, Ints

# So many rounds of averaging over neighbours turn random numbers into a smooth gradient across the plan.
_SMOOTHING = 12


def divide(context: Context, owner: Ints, parts: int, rng: np.random.Generator) -> list[tuple[Bools, Bools]]:
    """The rows and the vehicles of each part. Each call draws other borders."""
    rows = len(owner)
    vehicles = len(context.class_of)
    # A request that is left out counts as a vehicle of its own.
    holder = np.where(owner == NOBODY, vehicles + np.arange(rows), owner)
    row, place = np.nonzero(context.partners >= 0)
    ends = (holder[row], holder[context.partners[row, place]])
    ties = sparse.csr_array((1 / (1 + place), ends), shape=(vehicles + rows, vehicles + rows))
    ties = ties + ties.T + sparse.eye_array(vehicles + rows)
    height = rng.normal(size=vehicles + rows)
    weight = ties @ np.ones(vehicles + rows)
    for _ in range(_SMOOTHING):
        height = ties @ height / weight

    order = np.argsort(height)
    sizes = np.bincount(holder, minlength=len(height))[order]
    part = np.empty(len(height), dtype=np.int64)
    part[order] = np.minimum((np.cumsum(sizes) - sizes // 2) * parts // rows, parts - 1)
    _share_out_the_idle(context, part, holder, parts, rng)
    return [(part[holder] == own, part[:vehicles] == own) for own in range(parts)]


def _share_out_the_idle(context: Context, part: Ints, holder: Ints, parts: int, rng: np.random.Generator) -> None:
    """Give each idle vehicle to the part of some request that its class is near to. A large class is split."""
    of_class = rng.integers(parts, size=len(context.first))
    order = rng.permutation(len(holder))
    for nearby in context.classes[order].T[::-1]:
        of_class[nearby] = part[holder[order]]
    idle = context.members[~np.isin(context.members, holder)]
    kind = context.class_of[idle]
    part[idle] = (of_class[kind] + np.arange(len(idle)) - np.searchsorted(kind, kind)) % parts
