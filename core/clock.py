"""Deadlines, on the clock of `time.perf_counter`. Within `interruptible`, Ctrl-C makes them all pass at once.

Every phase already ends at its deadline with the best that it has, so an interrupted run loses nothing.
"""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_listening, _interrupted, _held = threading.Event(), threading.Event(), threading.Event()


def listening() -> bool:
    return _listening.is_set()


def interrupted() -> bool:
    return _interrupted.is_set() and not _held.is_set()


def expired(deadline: float) -> bool:
    return interrupted() or time.perf_counter() >= deadline


def seconds_left(deadline: float) -> float:
    return 0.0 if interrupted() else max(0.0, deadline - time.perf_counter())


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, for a short step that must not be done by halves."""
    _held.set()
    try:
        yield
    finally:
        _held.clear()


@contextmanager
def interruptible() -> Iterator[None]:
    """Let a first Ctrl-C make every deadline pass. A second raises KeyboardInterrupt as usual."""

    def stop(*_: object) -> None:
        _interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        logging.getLogger("fleetform").warning("Stopping with what is done so far. Ctrl-C again quits without it.")

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, stop)
    _listening.set()
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        _listening.clear()
        _interrupted.clear()
