"""A solver's process as a fork of this one. It has the model at once, and can even build it."""

import gc
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple, NoReturn

from pyomo.common import dependencies
from pyomo.common.tempfiles import TempfileManager

from fleetform.progress import is_alone, paused
from fleetform.solving.solvers.child import News, Reply, answer
from fleetform.solving.solvers.highs_threads import own_highs_threads
from fleetform.solving.solvers.watchdog import Watchdog, form_group, signal_group


def can_fork() -> bool:
    """Tell whether a fork is safe. On macOS it may crash in system libraries, and another thread may hold a lock."""
    return sys.platform == "linux" and hasattr(os, "fork") and is_alone()


class Forked(NamedTuple):
    process: int
    reader: Connection

    def next_message(self, seconds: float) -> News | Reply | None:
        """Wait so long for a message, and return None if none comes. Raises EOFError if the process has died."""
        return self.reader.recv() if self.reader.poll(seconds) else None

    def interrupt(self) -> None:
        signal_group(self.process, signal.SIGINT)


@contextmanager
def forked(work: Callable[[], object]) -> Iterator[Forked]:
    """Fork a child that does the work. Afterwards it is killed, with any programs that it has started."""
    reader, writer = Pipe()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, reader, writer:
        with forking():
            child = os.fork()
        if not child:
            _serve(work, reader, writer, scratch)
        watchdog = None
        try:
            writer.close()
            watchdog = Watchdog(child, scratch)
            with suppress(OSError):  # If it has died, reading tells.
                reader.send_bytes(b"go")
            yield Forked(child, reader)
        finally:
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            signal_group(child, signal.SIGKILL)
            if watchdog:
                watchdog.dismiss()
            with suppress(ChildProcessError):
                os.waitpid(child, 0)


@contextmanager
def forking() -> Iterator[None]:
    # A child has none of its parent's threads, and HiGHS would wait for them for ever.
    with own_highs_threads(), paused(), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        yield


def _serve(work: Callable[[], object], reader: Connection, writer: Connection, scratch: str) -> NoReturn:
    try:
        form_group()
        reader.close()
        tempfile.tempdir = TempfileManager.tempdir = scratch
        # Pyomo shares this lock among forks. Killed while it held it, a child would block every later solve.
        dependencies.capture_output_lock = threading.Lock()
        # A collection would copy every page of the parent's objects.
        gc.freeze()
        # Work begins once it is watched. If the parent is killed before that, this raises.
        writer.recv_bytes()
        answer(work, writer.send)
    finally:
        os._exit(0)
