"""Jobs in processes of this machine. Unlike a pool's, one that dies takes only its own job with it."""

import multiprocessing
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from fleetform.progress import tracking
from fleetform.solutions.result import Result
from fleetform.solving.runs.jobs import Failure, Job, perform
from fleetform.solving.solvers.child import leave_parent
from fleetform.solving.solvers.forked import can_fork, forking

_DIED = Failure("The run's process crashed, or was killed for want of memory. Try fewer --workers.")


def in_processes(jobs: Iterable[Job], workers: int) -> Generator[tuple[str, Result | Failure]]:
    context: Any = multiprocessing.get_context("fork" if can_fork() else "spawn")
    waiting, processes, busy = deque(jobs), dict[Any, Any](), dict[Any, str]()
    pipe: Any

    def end(pipe: Connection) -> None:
        processes[pipe].kill()
        processes.pop(pipe).join()
        pipe.close()

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if (pipe := next((pipe for pipe in processes if pipe not in busy), None)) is None:
                    pipe, theirs = context.Pipe()
                    with theirs, forking():
                        process = context.Process(target=_serve, args=(theirs,), daemon=True)
                        process.start()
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


def _serve(pipe: Connection) -> None:
    leave_parent()
    with suppress(EOFError, OSError, KeyboardInterrupt), tracking("", progress=False):
        while True:
            pipe.send(perform(pipe.recv()))
