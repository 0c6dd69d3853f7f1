"""Compiler options, and calls into generated loops."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from .cache import DiskCache

OPTIONS = {
    "fastmath": {"contract"},  # NaN, infinities and the order of operations keep their meaning
    "error_model": "numpy",  # Python's check for division by zero keeps a loop scalar
    "_nrt": False,  # no allocation, so no reference counts on array views
}
DOUBLE = ir.DoubleType()


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **OPTIONS, **options)(function)
        dispatcher._cache = DiskCache(f"{function.__module__.split('.')[-1]}.{function.__name__}")
        return dispatcher

    return decorate


kernel = _compiler(nogil=True)
brief_kernel = _compiler()  # too short to be worth releasing the GIL
inlined = _compiler(forceinline=True, no_cpython_wrapper=True)  # not callable from Python


def compile_callback(function: Callable[..., None], pointers: int) -> Any:
    """Compile ``function(n, stride, *pointers)`` for :func:`call`. Its name keys the cache."""
    signature = (types.int64, types.int64, *[types.CPointer(types.float64)] * pointers)
    callback = CFunc(function, (signature, types.void), locals={}, options=dict(OPTIONS))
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
