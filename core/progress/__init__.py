"""How far a long run has come.

The work says where it is, with `step`, `advance` and `standing`, which only set a field. A thread of its own passes
that on twice a second, so that no stretch of work has to remember to speak.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, cast

from fleetform.context import holding
from fleetform.progress.displays import Display, watcher_for
from fleetform.progress.state import COMPILING as COMPILING
from fleetform.progress.state import Progress as Progress
from fleetform.progress.state import Watcher as Watcher

Function = TypeVar("Function", bound=Callable[..., Any])

_TICK_SECONDS = 0.5
# With less done than this, the time left would be a wild guess.
_SHARE_TO_ESTIMATE = 0.01


@dataclass
class _Task:
    name: str  # empty for a command as a whole
    step: str = ""
    done: float = 0.0
    total: float | None = None
    first: tuple[float, float] | None = None  # when the counting began, and the share done by then
    deadline: float | None = None
    figures: dict[str, Any] = field(default_factory=dict)


class _Watch:
    """One run: its open tasks, the outermost first, and whoever watches it."""

    def __init__(self, watcher: Watcher | None) -> None:
        self.watcher = watcher
        self.tasks: list[_Task] = []
        self.telling = threading.RLock()
        self.process = os.getpid()
        self._started = time.perf_counter()

    @contextmanager
    def ticking(self) -> Iterator[None]:
        over = threading.Event()

        def tick() -> None:
            while not over.wait(_TICK_SECONDS):
                self._tell()

        self._tell()
        ticker = threading.Thread(target=tick, name="fleetform progress", daemon=True)
        ticker.start()
        try:
            yield
        finally:
            over.set()
            ticker.join()
            self._tell(finished=True)

    def _tell(self, finished: bool = False) -> None:
        with self.telling:
            try:
                if self.watcher:
                    self.watcher(self._state(finished))
            except Exception as error:  # A faulty callback or a closed terminal must not cost the run.
                self.watcher = None
                logging.getLogger("fleetform").warning("Progress is no longer reported: %r", error)

    def _state(self, finished: bool) -> Progress:
        """Describe the outermost task that has a name; or any compiling, which holds all others up."""
        now = time.perf_counter()
        tasks = list(self.tasks)
        named = [task for task in tasks if task.name == COMPILING] or [task for task in tasks if task.name] or tasks
        task, *inner = named
        # A task that only waits for another, as the search for a fleet's mix does, has nothing of its own to say.
        speaker = inner[0] if inner and not (task.step or task.figures or task.total) else task
        share = left = None
        if task.first and task.total:
            # One of a sweep's runs counts for as much as it has done.
            part = inner[0].done / inner[0].total if inner and inner[0].total else 0.0
            share = min(1.0, (task.done + part) / task.total)
            since, before = task.first
            if task.name != COMPILING and share - before >= _SHARE_TO_ESTIMATE:
                left = (now - since) * (1 - share) / (share - before)
        elif task.first and task.deadline is not None:
            left = max(0.0, task.deadline - now)
            share = 1 - left / max(task.deadline - task.first[0], 1e-9)
        return Progress(
            task=task.name,
            step=speaker.step,
            seconds=now - self._started,
            share=share,
            seconds_left=left,
            finished=finished,
            **speaker.figures,
        )


_current: ContextVar[_Watch | None] = ContextVar("watch", default=None)
_present: ContextVar[_Task | None] = ContextVar("task", default=None)
_threads_at_work: list[int] = []  # an entry for each open task


@contextmanager
def tracking(name: str, progress: Watcher | bool | None = None) -> Iterator[None]:
    """Track a task for as long as this lasts. `progress` is the public functions' argument of that name."""
    watch = _current.get()
    is_new = watch is None or progress is not None
    if watch is None or is_new:
        watch = _Watch(watcher_for(name, progress))
    watch.tasks.append(_Task(name))
    _threads_at_work.append(threading.get_ident())
    try:
        ticking = watch.ticking() if is_new and watch.watcher else nullcontext()
        with holding(_current, watch), holding(_present, watch.tasks[-1]), ticking:
            yield
    finally:
        _threads_at_work.remove(threading.get_ident())
        watch.tasks.pop()


def tracked(name: str) -> Callable[[Function], Function]:
    """Makes each call of a function a task, which its keyword `progress` says how to show."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with tracking(name, keywords.get("progress")):
                return function(*arguments, **keywords)

        return cast(Function, call)

    return decorate


def _innermost() -> _Task:
    return _present.get() or _Task("")


def step(words: str) -> None:
    """Say what the present task does from now on. Our log gets it too."""
    task = _innermost()
    task.step = words
    logging.getLogger(f"fleetform.{task.name or 'solve'}").info("%s", words)


def advance(done: float, total: float, words: str = "") -> None:
    """Say how much of the present task is done. The first call starts the clock for the time left."""
    task = _innermost()
    task.done, task.total, task.step = done, total, words
    task.first = task.first or (time.perf_counter(), done / total if total else 0.0)


def ends_by(deadline: float) -> None:
    if deadline < math.inf:
        task = _innermost()
        task.deadline, task.first = deadline, (time.perf_counter(), 0.0)


def standing(served: int | None = None, cost: float | None = None, bound: float | None = None) -> None:
    """Report the figures of the best solution so far."""
    cost, bound = (value if value is not None and math.isfinite(value) else None for value in (cost, bound))
    gap = None
    if cost is not None and bound is not None:
        gap = abs(cost - bound) / abs(cost) if cost else None if bound else 0.0
    _innermost().figures = {"served": served, "cost": cost, "bound": bound, "gap": gap}


def is_alone() -> bool:
    """Tell whether this is the main thread, and no other thread has a task."""
    return {threading.get_ident(), *_threads_at_work} == {threading.main_thread().ident}


def is_watched() -> bool:
    watch = _current.get()
    return bool(watch and watch.watcher and watch.process == os.getpid())


@contextmanager
def paused() -> Iterator[None]:
    """No watcher is told anything meanwhile, and so none holds a lock on a stream."""
    watch = _current.get()
    with watch.telling if watch and is_watched() else nullcontext():
        yield


@contextmanager
def hidden() -> Iterator[None]:
    """Have a live display make way, so that something else can be printed."""
    watch = _current.get()
    with paused():
        if watch and is_watched() and isinstance(watch.watcher, Display):
            watch.watcher.hide()
        yield
