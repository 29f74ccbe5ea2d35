"""Lends the memory of the exact search. Mapping it anew takes longer than a small batch's whole search."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fleetform.heuristics.insertion.stops import Scratch
from fleetform.heuristics.labelling.forward.space import LABEL, TALLY, WALK, Space
from fleetform.heuristics.labelling.groups import FOUND
from fleetform.jit import Records
from fleetform.routing.actions import actions_for

# One vehicle's search stops at these sizes. Pages that it never touches take no memory.
_MOST_LABELS = 1 << 22
MOST_GROUPS = 1 << 20
_ACTIONS_PER_GROUP = 12
_LEVELS = 32
# A search of no longer than this has touched few pages, so its space is kept for the next.
_BRIEF_SECONDS = 0.5

_kept: deque[dict[str, Records]] = deque(maxlen=2)


@contextmanager
def lent_space(riders: int, criteria: int) -> Iterator[Space]:
    """Lend one thread a work space, for vehicles with at most so many riders on board and candidates."""
    try:
        large = _kept.pop()
    except IndexError:
        large = _large_parts()
    started = time.perf_counter()
    yield Space(
        **large,
        measures=np.empty((_MOST_LABELS, criteria)),
        least=np.empty(riders),
        next_actions=np.empty(riders, dtype=np.int64),
        next_riders=np.empty(riders, dtype=np.int32),
        walk=np.empty(riders + 1, dtype=WALK),
        levels=np.empty(riders, dtype=np.int32),
        prizes=np.empty(_LEVELS),
        scratch=Scratch.of(actions_for(riders + 1)),
        tally=np.zeros(1, dtype=TALLY),
    )
    if time.perf_counter() - started < _BRIEF_SECONDS:
        _kept.append(large)


def _large_parts() -> dict[str, Records]:
    """Make the fields of a `Space` whose size is the same for every search."""
    return {
        "labels": np.empty(_MOST_LABELS, dtype=LABEL),
        "bits": np.empty(18 * _MOST_LABELS, dtype=np.int64),
        "partners": np.empty(_MOST_LABELS // 8, dtype=np.int64),
        "table": np.empty(_MOST_LABELS, dtype=np.int32),
        "rivals": np.empty(_MOST_LABELS, dtype=np.int32),
        "found": np.empty(2 * MOST_GROUPS, dtype=FOUND),
        "actions": np.empty(2 * MOST_GROUPS * _ACTIONS_PER_GROUP, dtype=np.int32),
    }
