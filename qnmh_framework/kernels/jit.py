"""Compiler options, and the few primitives that Numba lacks."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from .cache import DiskCache

OPTIONS = {
    "fastmath": {"contract"},  # NaN, infinities and the order of operations keep their meaning
    "error_model": "numpy",  # Python's check for division by zero keeps a loop scalar
    "_nrt": False,  # no allocation, so no reference counts on array views
}
DOUBLE = ir.DoubleType()
PADDING = 64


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


def buffer(*shape: int, dtype: Any = np.float64) -> Any:
    """Working memory, zeroed and aligned for vector loads.

    The padding keeps buffers apart. LLVM runs a loop's scalar version when two arrays are
    close, and rounding would then depend on the allocator.
    """
    size, width = math.prod(shape), np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * PADDING, dtype)
    start = -memory.__array_interface__["data"][0] % 64 // width
    return memory[start : start + size].reshape(shape)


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


@intrinsic
def scratch(_: Any, sizes: Any, memory: Any) -> Any:
    """Eight spare matrices: ``memory``, or registers in scalar code, where ``sizes`` is None."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(sizes, types.NoneType):
            return values[1]
        array = context.make_array(memory)(context, builder)
        one, eight = (context.get_constant(types.intp, size) for size in (1, 8))
        data = cgutils.alloca_once(builder, DOUBLE, size=8)
        populate_array(array, data, [eight, one, one], [eight] * 3, eight, meminfo=None)
        return array._getvalue()

    return memory(sizes, memory), emit


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    return types.float64(bits), lambda c, builder, s, values: builder.bitcast(values[0], DOUBLE)


@intrinsic
def as_bits(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64))

    return types.int64(types.float64), emit


@intrinsic
def select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice without a branch."""
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda c, builder, s, values: builder.select(*values)


@intrinsic
def accumulate(_: Any, total: Any, term: Any) -> Any:
    """An addition that may be reordered, so that a sum vectorises."""
    signature = types.float64(types.float64, types.float64)
    return signature, lambda c, builder, s, values: builder.fadd(*values, flags=["reassoc", "nsz"])


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c`` with a single rounding."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda c, builder, s, values: builder.fma(*values)


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, unrolled, on a tuple with the constant term first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *lower, total = (builder.extract_value(values[1], k) for k in range(len(coefficients)))
        for coefficient in reversed(lower):
            product = builder.fmul(total, values[0], flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        return total

    return types.float64(types.float64, coefficients), emit
