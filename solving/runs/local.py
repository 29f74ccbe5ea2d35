"""Jobs in processes of this machine. Unlike a pool's, one that dies takes only its own job with it."""

import multiprocessing
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from fleetform.progress import tracking
from fleetform.solutions.result import Result
from fleetform.solving.runs.jobs import Failure, Job, perform
from fleetform.solving.solvers.forked import can_fork, forking
from fleetform.solving.solvers.watchdog import Watchdog, form_group

_DIED = Failure("The run's process crashed, or was killed for want of memory. Try fewer --workers.")


def in_processes(jobs: Iterable[Job], workers: int) -> Generator[tuple[str, Result | Failure]]:
    context: Any = multiprocessing.get_context("fork" if can_fork() else "spawn")
    waiting = deque(jobs)
    processes: dict[Any, Any] = {}  # each of these by the process's pipe
    watchdogs: dict[Any, Watchdog] = {}
    busy: dict[Any, str] = {}
    pipe: Any

    def end(pipe: Connection) -> None:
        processes[pipe].kill()
        watchdogs.pop(pipe).dismiss()
        processes.pop(pipe).join()
        pipe.close()

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if (pipe := next((pipe for pipe in processes if pipe not in busy), None)) is None:
                    pipe, theirs = context.Pipe()
                    with theirs, forking(), _start_method_left_open():
                        process = context.Process(target=_serve, args=(theirs,), daemon=True)
                        process.start()
                    watchdogs[pipe] = Watchdog(process.pid)
                    processes[pipe] = process
                busy[pipe] = waiting[0].key
                with suppress(OSError):  # If it has died, reading tells.
                    pipe.send(waiting.popleft())
            for pipe in wait(list(busy)):
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    outcome = _DIED
                    end(pipe)
                yield busy.pop(pipe), outcome
    finally:
        for pipe in list(processes):
            end(pipe)


@contextmanager
def _start_method_left_open() -> Iterator[None]:
    """Leave the program's start method for the user to choose. Spawning a process would settle it."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(chosen, force=True)


def _serve(pipe: Connection) -> None:
    form_group()
    with suppress(EOFError, OSError, KeyboardInterrupt), tracking("", progress=False):
        while True:
            pipe.send(perform(pipe.recv()))
