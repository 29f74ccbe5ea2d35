"""Has Numba optimise a kernel, with all that it calls, once.

Left to itself, Numba optimises each function together with everything beneath it, and makes machine code of the lot.
A function that lies six calls deep goes through that seven times. Here, what kernels call is only translated. The
kernel that Python calls is then optimised as one module.

For the search that lists groups, that alone takes compiling from 125 s of CPU time with plain `numba.njit` to 32 s, and
the search from 0.54 s to 0.31 s (on 667 requests, with Numba 0.68 and one thread). As a `scalar` kernel, it compiles in
another 7 s less, and runs as fast.

Numba has no public way to ask for this, so this file and `cache.py` use its inner classes. That is why
pyproject.toml gives Numba a ceiling.
"""

from collections.abc import Callable
from typing import Any

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options, parse_assembly
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from fleetform.jit.cache import KernelCache
from fleetform.progress import COMPILING, tracking


def compiled(function: Callable[..., Any], is_scalar: bool = False, **options: bool) -> Any:
    """Make a kernel with two compiled forms: one that Python calls, and one that other kernels call."""
    options |= {"nopython": True, "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
    kernel = _CalledByPython(
        function, targetoptions=options, pipeline_class=_ScalarForPython if is_scalar else _ForPython
    )
    kernel.for_kernels = _CalledByKernels(
        function, targetoptions=options | {"no_cpython_wrapper": True}, pipeline_class=_ForKernels
    )
    return kernel


class _CalledByPython(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], **settings: Any) -> None:
        super().__init__(function, **settings)
        self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        """Another kernel that names this one gets its form for kernels."""
        return types.Dispatcher(self.for_kernels)


class _ForPython(Compiler):  # type: ignore[misc]
    is_scalar = False

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.is_scalar = self.is_scalar
        self.state.library.enable_object_caching()
        with tracking(COMPILING):
            return super().compile_extra(function)


class _ScalarForPython(_ForPython):
    is_scalar = True


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """A kernel with all its parts."""

    def _optimize_final_module(self) -> None:
        # Knowing all of a function's callers, LLVM can drop the many arrays of a named tuple that it never reads.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        # Numba would first make another pass, to prune reference counts. Kernels have none.
        passes, builder = self._codegen._module_pass_manager()  # noqa: SLF001
        if self.is_scalar:
            tuning = create_pipeline_tuning_options(speed_level=3)
            tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
            builder = create_pass_builder(self._codegen._tm, tuning)  # noqa: SLF001
            passes = builder.getModulePassManager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Give the cache only the kernel's names to keep beside the machine code, since nothing links to it."""
        defined = [function for function in self.get_defined_functions() if function.linkage == Linkage.external]
        return parse_assembly("\n".join(f'define void @"{function.name}"() {{ ret void }}' for function in defined))


class _CalledByKernels(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(_usual, arguments)), keywords)

    def add_overload(self, form: Any) -> None:
        self.overloads[tuple(form.signature.args)] = form


def _usual(argument: Any) -> Any:
    """Widen a constant or a narrow integer, for each of which Numba would compile a kernel and its callees again."""
    argument = unliteral(argument)
    return types.int64 if argument in types.signed_domain else argument


class _ForKernels(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _Callee(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        form = super().compile_extra(function)
        # Callers look a function up by its entry point. There is no machine code to enter, so any token serves.
        token = object()
        context.insert_user_function(token, form.fndesc, [form.library])
        return form._replace(entry_point=token)


class _Callee(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
