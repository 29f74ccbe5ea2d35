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
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from fleetform.jit.compiler import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])

# Each search thread has its own work space, so more threads by default would only risk the memory.
_MOST_DEFAULT_THREADS = 8


def kernel(function: Function) -> Function:
    return cast(Function, compiled(function))


def scalar(function: Function) -> Function:
    """Make a large kernel whose loops are short. To unroll and vectorise them would only double LLVM's work."""
    return cast(Function, compiled(function, is_scalar=True))


def inline(function: Function) -> Function:
    """Make a kernel that is small enough to be compiled into its callers."""
    return cast(Function, compiled(function, forceinline=True))


def anywhere(function: Function) -> Function:
    """Let kernels call a plain function, which Python can still use for numbers or whole arrays."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """Have a function pasted into its callers before they are compiled, and not compiled by itself.

    Without reference counts, one that returns part of an array has to be. For a large one with a single caller, it
    saves compiling the same code once more.
    """
    return cast(Function, numba.njit(inline="always")(function))


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """In a kernel, `prefetch(matrix, row, column)` has the processor fetch that entry, and does not wait for it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        entry = cgutils.get_item_pointer(context, builder, matrix, array, arguments[1:])
        number = ir.IntType(32)
        form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        # For reading, into every level of the cache, as data.
        how = [number(0), number(3), number(1)]
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], form)
        builder.call(instruction, [builder.bitcast(entry, cgutils.voidptr_t), *how])
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp), emit


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Make a view that cannot be written to. Numba compiles a kernel again for it, so pass one always or never."""
    locked = array.view()
    locked.flags.writeable = False
    return locked


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return threads
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_DEFAULT_THREADS)
