"""A solver's process as a fork of this one. It has the model at once, and can even build it."""

import gc
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple, NoReturn

import highspy
from pyomo.common.tempfiles import TempfileManager

from fleetform.progress import is_alone, paused
from fleetform.solving.solvers.child import News, Reply, answer, leave_parent, signal_group


def can_fork() -> bool:
    """On macOS a forked process may crash in the system's libraries. Another thread of ours may hold a lock."""
    return sys.platform == "linux" and hasattr(os, "fork") and is_alone()


class Forked(NamedTuple):
    process: int
    reader: Connection

    def next_message(self, seconds: float) -> News | Reply | None:
        return self.reader.recv() if self.reader.poll(seconds) else None

    def interrupt(self) -> None:
        signal_group(self.process, signal.SIGINT)


@contextmanager
def forked(work: Callable[[], object]) -> Iterator[Forked]:
    """A child that does the work. Afterwards it is killed, with any programs that it has started."""
    reader, writer = Pipe(duplex=False)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, reader, writer:
        with forking():
            child = os.fork()
        if not child:
            _serve(work, writer, scratch)
        try:
            writer.close()
            yield Forked(child, reader)
        finally:
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            signal_group(child, signal.SIGKILL)
            with suppress(ChildProcessError):
                os.waitpid(child, 0)


@contextmanager
def forking() -> Iterator[None]:
    # A child has none of its parent's threads, and HiGHS would wait for them for ever.
    highspy.Highs.resetGlobalScheduler(True)
    with paused(), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        yield


def _serve(work: Callable[[], object], writer: Connection, scratch: str) -> NoReturn:
    try:
        leave_parent()
        tempfile.tempdir = TempfileManager.tempdir = scratch
        # A collection would copy every page of the parent's objects.
        gc.freeze()
        answer(work, writer.send)
    finally:
        os._exit(0)
