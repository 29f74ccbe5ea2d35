"""HiGHS keeps the thread count of its first run, and fails on any other. So ours and the user's must not meet."""

from collections.abc import Iterator
from contextlib import contextmanager

import highspy


@contextmanager
def own_highs_threads() -> Iterator[None]:
    """Keep a run of HiGHS from taking over a thread count, and from leaving one behind."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
