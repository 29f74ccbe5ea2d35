"""Holds a time limit and Ctrl-C against a solver that ignores them, by running it in a process that can be killed.

That also keeps threads apart. While it solves, Pyomo takes over the whole process's standard output.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from fleetform.clock import expired, interrupted, listening
from fleetform.errors import SolverError
from fleetform.progress import is_alone, is_watched
from fleetform.solving.solvers import spawned
from fleetform.solving.solvers.adapters.base import ONE_SOLVER_HERE
from fleetform.solving.solvers.child import News, Reply, in_child, listener
from fleetform.solving.solvers.forked import Forked, can_fork, forked
from fleetform.solving.solvers.spawned import CannotSendError

Outcome = TypeVar("Outcome")

# A solver is asked to stop a little early and is killed a little late, because a killed one gives nothing back.
_EARLY, _LATE, _GRACE_SECONDS = 0.95, 1.03, 0.25
_POLL_SECONDS, _SECONDS_TO_STOP = 0.02, 5.0


def solvers_share(time_limit: float | None, lost: float) -> float | None:
    """Return the solver's part of a time limit, of which `lost` seconds have gone before it begins."""
    return None if time_limit is None else max(0.0, _EARLY * time_limit - lost)


def get_ready() -> None:
    """Start a process now if a time limit will need a new one, since that takes about a second."""
    if _needs_a_child(0.0) and not can_fork():
        with suppress(CannotSendError):
            spawned.give_back(spawned.take())


def within(time_limit: float | None, work: Callable[[], Outcome]) -> Outcome | None:
    """Do `work` and return its outcome, or None if it overruns. Whatever else it changes may be lost.

    Only a fork can hold any work to a limit. Elsewhere it runs here, and only its calls of `solver_within` are held.
    """
    if not (_needs_a_child(time_limit) and can_fork()):
        return work()
    deadline = _deadline(time_limit)
    with forked(work) as child:
        return _outcome(_reply(child, deadline))  # type: ignore[no-any-return]


def solver_within(time_limit: float | None, work: Callable[[float], Outcome]) -> Outcome | None:
    """Hold a solver's own work, which can be pickled, to a limit. It is given the seconds lost on the way to it."""
    if in_child() or (_needs_a_child(time_limit) and can_fork()):
        return within(time_limit, lambda: work(0.0))
    if _needs_a_child(time_limit):
        with suppress(CannotSendError):
            return _outcome(_spawned_reply(time_limit, work))  # type: ignore[no-any-return]
    with ONE_SOLVER_HERE:
        return work(0.0)


def _needs_a_child(time_limit: float | None) -> bool:
    # SCIP holds Python's global lock while it solves, so no progress could be shown beside it.
    return not in_child() and (time_limit is not None or listening() or is_watched() or not is_alone())


def _deadline(time_limit: float | None) -> float:
    return math.inf if time_limit is None else time.perf_counter() + _LATE * time_limit + _GRACE_SECONDS


def _spawned_reply(time_limit: float | None, work: Callable[[float], object]) -> Reply | None:
    worker = spawned.take()
    deadline = _deadline(time_limit)
    reply = None
    try:
        try:
            worker.send(work)
        except CannotSendError as error:
            reply = Reply(error=error)
        else:
            reply = _reply(worker, deadline)
        return reply
    finally:
        if reply:
            spawned.give_back(worker)
        else:
            worker.end()


def _reply(child: Forked | spawned.Spawned, deadline: float) -> Reply | None:
    """Wait for the reply until the deadline. A Ctrl-C is passed on, so that the solver gives back what it has."""
    reply = _listen_to(child, lambda: expired(deadline))
    if reply or not interrupted():
        return reply
    child.interrupt()
    last_moment = time.perf_counter() + _SECONDS_TO_STOP
    return _listen_to(child, lambda: time.perf_counter() > last_moment)


def _listen_to(child: Forked | spawned.Spawned, is_over: Callable[[], bool]) -> Reply | None:
    """Pass the child's news on until it replies or time is over. What has come by then is still read."""
    listen = listener()
    while True:
        is_last = is_over()
        try:
            message = child.next_message(0 if is_last else _POLL_SECONDS)
        except (EOFError, ConnectionResetError):
            if interrupted():
                return None
            raise SolverError("The solver's process crashed, or was killed for want of memory.") from None
        if isinstance(message, News):
            if listen:
                listen(*message)
        elif message or is_last:
            return message


def _outcome(reply: Reply | None) -> Any:
    if reply is None or (reply.error and interrupted()):
        return None
    if reply.error:
        raise reply.error
    return reply.outcome
