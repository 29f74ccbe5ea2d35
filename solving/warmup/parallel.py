"""Runs JIT warm-ups on all cores.

Numba compiles one kernel at a time in a process. So other processes warm up too, and leave their kernels in the cache.
"""

import multiprocessing
import subprocess
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextvars import ContextVar
from importlib import import_module
from typing import NamedTuple

from fleetform.context import holding
from fleetform.jit import cache as kernel_cache
from fleetform.jit import thread_count
from fleetform.processes import start_python
from fleetform.progress import COMPILING, advance, tracking

_MARK = "warmed-up"

_is_warming_up = ContextVar("is_warming_up", default=False)
_ONE_THREAD = threading.Lock()


class WarmUp(NamedTuple):
    """A call that compiles kernels: a module's function by its names, and the kind of travel times to pass to it."""

    module: str
    function: str
    kind: str

    def is_cached(self) -> bool:
        return kernel_cache.fetch(_MARK, self) is not None


def missing(functions: Iterable[Callable[[str], object]], *kinds: str) -> list[WarmUp]:
    """List the warm-ups whose kernels are not in the cache yet."""
    wanted = [WarmUp(function.__module__, function.__name__, kind) for function in functions for kind in kinds]
    return [warm_up for warm_up in wanted if not warm_up.is_cached()]


def warm_up_if_faster(functions: Iterable[Callable[[str], object]], kind: str) -> None:
    """Warm up now if more cores would speed up a first run. Otherwise a kernel is compiled when it is first called."""
    # The workers of a sweep have the cores between them already.
    if _is_warming_up.get() or thread_count(None) == 1 or multiprocessing.current_process().daemon:
        return
    with _ONE_THREAD:
        warm_ups = missing(functions, kind)
        if len(warm_ups) > 1 and kernel_cache.writable_folder():
            warm_up_side_by_side(warm_ups)


def warm_up_side_by_side(warm_ups: list[WarmUp]) -> None:
    """Run the warm-ups in their order, so put the longest first. One that fails in another process is run here."""
    processes: list[subprocess.Popen[bytes]] = []

    def run_elsewhere(warm_up: WarmUp) -> None:
        processes.append(process := start_python(_run, *warm_up))
        process.wait()

    def report() -> None:
        done = sum(warm_up.is_cached() for warm_up in warm_ups)
        advance(done, len(warm_ups), f"{done} of {len(warm_ups)} parts are done. Later runs start at once")

    helpers = thread_count(None) - 1
    with tracking(COMPILING), ThreadPoolExecutor(max(1, helpers)) as pool:
        offered = {warm_up: pool.submit(run_elsewhere, warm_up) for warm_up in warm_ups[1:]} if helpers else {}
        try:
            # This process takes the first warm-up, and then each that no helper has begun.
            for warm_up in warm_ups:
                if warm_up not in offered or offered[warm_up].cancel():
                    report()
                    _run(*warm_up)
            for _ in as_completed(offered.values()):
                report()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.kill()
        for warm_up in warm_ups:
            if not warm_up.is_cached():
                _run(*warm_up)


def _run(module: str, function: str, kind: str) -> None:
    with holding(_is_warming_up, True):
        getattr(import_module(module), function)(kind)
    kernel_cache.store(_MARK, WarmUp(module, function, kind), b"")
