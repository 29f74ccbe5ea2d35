"""Compiles on all cores. Numba does one thing at a time in a process, so others rehearse too, and leave what they
compile in the cache."""

import multiprocessing
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from importlib import import_module
from typing import NamedTuple

from fleetform.jit import cache as kernel_cache
from fleetform.jit import thread_count
from fleetform.processes import start_python
from fleetform.progress import COMPILING, advance, tracking

_MARK = "rehearsed"

_is_rehearsing = ContextVar("is_rehearsing", default=False)
_ONE_CAST = threading.Lock()


class Rehearsal(NamedTuple):
    """A module's function, and the kind of travel times to call it with."""

    function: Callable[[str], object]
    kind: str

    @property
    def words(self) -> tuple[str, str, str]:
        return self.function.__module__, self.function.__name__, self.kind

    def is_cached(self) -> bool:
        return kernel_cache.fetch(_MARK, self.words) is not None


def rehearse_missing(rehearsals: Iterable[Rehearsal]) -> None:
    """Where more cores would speed up a first run. Otherwise each kernel is compiled when it is first called."""
    # The workers of a sweep have the cores between them already.
    if _is_rehearsing.get() or thread_count(None) == 1 or multiprocessing.current_process().daemon:
        return
    with _ONE_CAST:
        missing = [rehearsal for rehearsal in rehearsals if not rehearsal.is_cached()]
        if len(missing) > 1 and kernel_cache.writable_folder():
            rehearse(missing)


def rehearse(rehearsals: list[Rehearsal]) -> None:
    """They are taken in order, so put the longest first. What another process fails to do is done in this one."""
    waiting = deque(rehearsals)
    running: list[subprocess.Popen[bytes]] = []
    done: list[Rehearsal] = []

    def count(rehearsal: Rehearsal) -> None:
        done.append(rehearsal)
        context.copy().run(report)

    def report() -> None:
        advance(
            len(done), len(rehearsals), f"{len(done)} of {len(rehearsals)} parts are done. Later runs start at once"
        )

    def elsewhere() -> None:
        with suppress(IndexError, OSError):
            while True:
                rehearsal = waiting.popleft()
                running.append(process := start_python(_perform, *rehearsal.words))
                if process.wait():
                    return
                count(rehearsal)

    helpers = min(thread_count(None), len(rehearsals)) - 1
    with tracking(COMPILING), ThreadPoolExecutor(max(1, helpers)) as pool:
        report()
        context = copy_context()
        try:
            own: Rehearsal | None = waiting.popleft()
            others = [pool.submit(elsewhere) for _ in range(helpers)]
            while own:
                _perform(*own.words)
                count(own)
                own = _next_of(waiting)
            for other in others:
                other.result()
        finally:
            waiting.clear()
            for process in running:
                process.kill()
        for rehearsal in set(rehearsals) - set(done):
            _perform(*rehearsal.words)


def _next_of(waiting: deque[Rehearsal]) -> Rehearsal | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _perform(module: str, name: str, kind: str) -> None:
    token = _is_rehearsing.set(True)
    try:
        getattr(import_module(module), name)(kind)
    finally:
        _is_rehearsing.reset(token)
    kernel_cache.store(_MARK, (module, name, kind), b"")
