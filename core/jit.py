"""How kernels are compiled and run.

Kernels are cached on disk, release the GIL and never use fast-math, which mishandles infinite times.
They allocate nothing: callers pass work space in. That lets us switch off Numba's reference counting,
whose atomic updates on shared arrays would otherwise dominate the inner loops and stall the threads.
"""

import logging
import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event, types
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral
from numba.extending import register_jitable
from numpy.typing import NDArray

from fleetform.kernel_cache import InnerKernelCache, KernelCache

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


def _compiled(function: Function, **options: bool) -> Function:
    """Python calls one compiled form, and kernels another, which is spared the code that unpacks Python's objects."""
    compile_with = partial(numba.njit, nogil=True, _nrt=False, no_cfunc_wrapper=True, **options)
    for_python = compile_with()(function)
    for_kernels = compile_with(no_cpython_wrapper=True)(function)
    # This is what `cache=True` does, but Numba has no public way to choose the class of the cache.
    for_python._cache = KernelCache(function)  # noqa: SLF001
    for_kernels._cache = InnerKernelCache(function)  # noqa: SLF001
    template_for = for_kernels.get_call_template
    for_kernels.get_call_template = lambda arguments, keywords: template_for(tuple(map(_usual, arguments)), keywords)
    for_python.__class__ = _Kernel
    for_python.for_kernels = for_kernels
    return cast(Function, for_python)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.for_kernels)


def _usual(argument: Any) -> Any:
    """Numba would compile a kernel, and all that it calls, again for each constant and each width of integer."""
    argument = unliteral(argument)
    return types.int64 if argument in types.signed_domain else argument


def kernel(function: Function) -> Function:
    return _compiled(function)


def inline(function: Function) -> Function:
    """A kernel small enough to be compiled into its callers."""
    return _compiled(function, forceinline=True)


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
