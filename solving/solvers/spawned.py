"""A solver's process as a new Python, where there can be no fork. It is sent each model, and is kept for the next."""

import atexit
import io
import os
import pickle
import queue
import signal
import subprocess
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import MethodType
from typing import IO, Any

from cloudpickle import CloudPickler

from fleetform.processes import start_python
from fleetform.solving.solvers.child import News, Reply, answer
from fleetform.solving.solvers.watchdog import Watchdog, form_group, signal_group

_MOST_IDLE = 8
_SECONDS_TO_START = 120.0


class CannotSendError(Exception):
    """The work cannot be done in another process, as when a model holds something that cannot be pickled."""


class StaysHere:
    """For what hangs on a model but is no part of what a solver reads. The other process finds None in its place."""


class _Pickler(CloudPickler):  # type: ignore[misc]
    """Pickles a model even if its rules are local functions, and leaves out whatever `StaysHere`."""

    def reducer_override(self, thing: object) -> Any:
        owner = thing.__self__ if isinstance(thing, MethodType) else thing
        return (type(None), ()) if isinstance(owner, StaysHere) else super().reducer_override(thing)


class Spawned:
    def __init__(self) -> None:
        self.parent = os.getpid()
        self._is_ready = False
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._process = start_python(_serve, self._scratch.name, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._watchdog = Watchdog(self._process.pid, self._scratch.name)
        # Windows cannot wait on a pipe for a limited time, so a thread does the waiting.
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_read_into, args=(self._messages, self._process.stdout), daemon=True).start()

    def wait_until_ready(self) -> None:
        self._is_ready = self._is_ready or self.next_message(_SECONDS_TO_START) is not None
        if not self._is_ready:
            raise EOFError

    def send(self, work: Callable[[float], object]) -> None:
        """Send the work, which is then called with the seconds that it took to get there."""
        assert self._process.stdin
        try:
            started = time.time()
            parcel = io.BytesIO()
            _Pickler(parcel).dump(work)
            pickle.dump((started, parcel.getvalue()), self._process.stdin)
            self._process.stdin.flush()
        except Exception as error:  # Pickling runs the code of whatever the model holds.
            raise CannotSendError from error

    def next_message(self, seconds: float) -> News | Reply | None:
        try:
            message = self._messages.get(timeout=seconds)
        except queue.Empty:
            return None
        if message is None:
            raise EOFError
        return message  # type: ignore[no-any-return]

    def interrupt(self) -> None:
        # On Windows it shares our console, and has had the Ctrl-C already.
        if os.name == "posix":
            signal_group(self._process.pid, signal.SIGINT)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def end(self) -> None:
        """Kill the process, with any programs that it has started."""
        if os.name == "posix":
            signal_group(self._process.pid, signal.SIGKILL)
        else:
            with suppress(OSError):
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(self._process.pid)], capture_output=True)
        self._process.kill()
        self._watchdog.dismiss()
        self._process.wait()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        self._scratch.cleanup()


_idle: deque[Spawned] = deque()


def take() -> Spawned:
    """Take a process that is ready for work. Give it back, or end it."""
    try:
        worker = _an_idle_one() or Spawned()
    except OSError as error:
        raise CannotSendError from error
    try:
        worker.wait_until_ready()
    except BaseException as error:
        worker.end()
        if isinstance(error, EOFError):
            raise CannotSendError from error
        raise
    return worker


def _an_idle_one() -> Spawned | None:
    with suppress(IndexError):
        while worker := _idle.pop():
            # A fork of this process has a copy of the list, but the workers are not its own.
            if worker.parent != os.getpid():
                continue
            if worker.is_alive():
                return worker
            worker.end()
    return None


def give_back(worker: Spawned) -> None:
    if len(_idle) < _MOST_IDLE:
        _idle.append(worker)
    else:
        worker.end()


@atexit.register
def _end_all() -> None:
    while worker := _an_idle_one():
        worker.end()


def _read_into(messages: "queue.SimpleQueue[Any]", stream: IO[bytes]) -> None:
    """Put the stream's messages into the queue, and then None to mark their end."""
    with suppress(Exception), stream:
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


def _serve(scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    form_group()
    # Solvers print, and some read, so the pipes are taken out of their way.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard in (0, 1):
        os.dup2(nowhere, standard)
    tempfile.tempdir = import_module("pyomo.common.tempfiles").TempfileManager.tempdir = scratch
    import_module("fleetform.solving.solvers.run")

    def send(message: News | Reply) -> None:
        outgoing.write(pickle.dumps(message))
        outgoing.flush()

    send(Reply())
    with suppress(EOFError):
        while True:
            answer(partial(_unpack_and_do, *pickle.load(incoming)), send)


def _unpack_and_do(sent: float, parcel: bytes) -> object:
    try:
        work = pickle.loads(parcel)
    except Exception as error:
        raise CannotSendError from error
    return work(max(0.0, time.time() - sent))
