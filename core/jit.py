"""How kernels are compiled and run.

Kernels are cached on disk, release the GIL and never use fast-math, which mishandles infinite times.
They allocate nothing: callers pass work space in. That lets us switch off Numba's reference counting,
whose atomic updates on shared arrays would otherwise dominate the inner loops and stall the threads.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from fleetform.compiler import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])

# Each search thread has its own work space, so more threads by default would only risk the memory.
_MOST_DEFAULT_THREADS = 8


def kernel(function: Function) -> Function:
    return cast(Function, compiled(function))


def inline(function: Function) -> Function:
    """A kernel small enough to be compiled into its callers."""
    return cast(Function, compiled(function, forceinline=True))


def anywhere(function: Function) -> Function:
    """A plain function, for numbers or whole arrays, that kernels can call too."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """A function that is pasted into its callers before they are compiled, and is not compiled by itself.

    Without reference counts, one that returns part of an array has to be. For a large one with a single caller, it
    saves compiling the same code once more.
    """
    return cast(Function, numba.njit(inline="always")(function))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written to. Numba compiles a kernel again for it, so pass one always or never."""
    locked = array.view()
    locked.flags.writeable = False
    return locked


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return threads
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_DEFAULT_THREADS)
