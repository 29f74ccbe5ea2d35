"""How kernels are compiled and run.

Kernels are cached on disk, release the GIL and never use fast-math, which mishandles infinite times.
They allocate nothing: callers pass work space in. That lets us switch off Numba's reference counting,
whose atomic updates on shared arrays would otherwise dominate the inner loops and stall the threads.
"""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])

# Each search thread has its own work space, so more threads by default would only risk the memory.
_MOST_DEFAULT_THREADS = 8


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith("fleetform."):
            self.given = True
            logging.getLogger("fleetform.compile").info("Compiling the search code. Later runs start at once.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True, _nrt=False)(function))


def inline(function: Function) -> Function:
    """A kernel small enough to be compiled into its callers."""
    return cast(Function, numba.njit(cache=True, nogil=True, _nrt=False, forceinline=True)(function))


def view(function: Function) -> Function:
    """A function that returns part of an array. Without reference counts, it has to be pasted into its callers."""
    return cast(Function, numba.njit(inline="always")(function))


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return threads
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_DEFAULT_THREADS)
