"""How far a long run has come.

The work says where it is, with `step`, `advance` and `standing`, which only set a field. A thread of its own passes
that on twice a second, so that no stretch of work has to remember to speak.
"""

from fleetform.progress.state import COMPILING, Progress, Watcher
from fleetform.progress.tasks import (
    advance,
    ends_by,
    hidden,
    is_alone,
    is_watched,
    paused,
    standing,
    step,
    tracked,
    tracking,
)

__all__ = [
    "COMPILING",
    "Progress",
    "Watcher",
    "advance",
    "ends_by",
    "hidden",
    "is_alone",
    "is_watched",
    "paused",
    "standing",
    "step",
    "tracked",
    "tracking",
]
