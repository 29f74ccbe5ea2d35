"""What a solver's process does and says, whether it was forked or started anew."""

import pickle
import signal
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, NamedTuple

from fleetform.context import holding
from fleetform.errors import SolverError

# Is told a solver's best objective and its bound, as they improve. Either may be infinite.
Listener = Callable[[float, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_in_child = False


class News(NamedTuple):
    objective: float
    bound: float


class Reply(NamedTuple):
    """The last word: what the work returned, or else raised."""

    outcome: Any = None
    error: BaseException | None = None


def in_child() -> bool:
    return _in_child


def listener() -> Listener | None:
    return _listener.get()


def hearing(listen: Listener | None) -> AbstractContextManager[object]:
    """Meanwhile, a solver that can tell how it is getting on tells this listener, in whatever process it runs."""
    return holding(_listener, listen)


def answer(work: Callable[[], object], send: Callable[[News | Reply], None]) -> None:
    """Do the work as a child, and send its news and then its reply."""
    global _in_child
    _in_child = True
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with hearing(lambda objective, bound: send(News(objective, bound))):
            reply = Reply(work())
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except BaseException as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        reply = Reply(error=_portable(error))
    send(reply)


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return SolverError(f"The solver failed: {error}")
    return error
