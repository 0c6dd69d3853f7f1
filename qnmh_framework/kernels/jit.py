"""Compiler options, and calls into generated loops."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from .cache import DiskCache

OPTIONS = {
    "fastmath": {"contract"},  # NaN, infinities and the order of operations keep their meaning
    "error_model": "numpy",  # Python's check for division by zero keeps a loop scalar
    "_nrt": False,  # no allocation, so no reference counts on array views
}
DOUBLE = ir.DoubleType()


class _Unoptimised(Compiler):
    """Leaves LLVM's work to the callers, which would only do it again."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = target.codegen().create_library("helper")
        library.enable_object_caching()
        library._optimize_final_module = lambda: None
        super().__init__(typing, target, library, *rest)


def _compiler(*, cached: bool, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **OPTIONS, **options)(function)
        if cached:
            dispatcher._cache = DiskCache(
                f"{function.__module__.split('.')[-1]}.{function.__name__}"
            )
        # Numba would compile a function again for each constant that it is called with.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(
            tuple(map(types.unliteral, args)), kws
        )
        return dispatcher

    return decorate


kernel = _compiler(cached=True, nogil=True)
brief_kernel = _compiler(cached=True)  # too short to be worth releasing the GIL
# These two are for compiled callers only.
helper = _compiler(cached=False, no_cpython_wrapper=True, pipeline_class=_Unoptimised)
inlined = _compiler(
    cached=False, no_cpython_wrapper=True, pipeline_class=_Unoptimised, forceinline=True
)


def compile_callback(function: Callable[..., None], pointers: int) -> Any:
    """Compile ``function(n, stride, *pointers)`` for :func:`call`. Its name keys the cache."""
    signature = (types.int64, types.int64, *[types.CPointer(types.float64)] * pointers)
    callback: Any = CFunc(function, (signature, types.void), locals={}, options=dict(OPTIONS))
    callback._cache = DiskCache(function.__name__)
    callback.compile()
    return callback


@intrinsic
def call(_: Any, address: Any, n: Any, stride: Any, arrays: Any) -> Any:
    """Run a generated loop over ``n`` lanes of contiguous arrays, with rows ``stride`` apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = list(values[1:3])
        for index, kind in enumerate(arrays):
            array = context.make_array(kind)(
                context, builder, builder.extract_value(values[3], index)
            )
            arguments.append(builder.bitcast(array.data, DOUBLE.as_pointer()))
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    return types.void(types.int64, types.int64, types.int64, arrays), emit


@brief_kernel
def call_once(address: int, arrays: tuple[Any, ...]) -> None:
    call(address, 1, 1, arrays)
