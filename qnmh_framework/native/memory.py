"""Working memory: made in Python, and divided up inside routines."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ..aliases import Array
from .jit import DOUBLE

PADDING = 64


def buffer(*shape: int, dtype: Any = np.float64) -> Any:
    """Working memory, zeroed and aligned for vector loads.

    The padding keeps buffers apart. LLVM runs a loop's scalar version when two arrays are
    close, and rounding would then depend on the allocator.
    """
    size, width = math.prod(shape), np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * PADDING, dtype)
    start = -memory.__array_interface__["data"][0] % 64 // width
    return memory[start : start + size].reshape(shape)


def padded(size: int) -> Array:
    """A flat array for a loop to fill, kept apart from any other as a :func:`buffer` is."""
    return np.empty(size + 2 * PADDING)[PADDING:-PADDING]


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
def carve(_: Any, memory: Any, start: Any, shape: Any) -> Any:
    """Return a view of flat ``memory`` from ``start`` on, and where it ends."""
    kind = types.Array(types.float64, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides, width = cgutils.unpack_tuple(builder, values[2]), values[1].type(8)
        strides: list[Any] = []
        size = values[1].type(1)
        for side in reversed(sides):
            strides.insert(0, builder.mul(size, width))
            size = builder.mul(size, side)
        data = context.make_array(memory)(context, builder, values[0]).data
        view = context.make_array(kind)(context, builder)
        populate_array(view, builder.gep(data, [values[1]]), sides, strides, width, meminfo=None)
        result = view._getvalue(), builder.add(values[1], size)
        return context.make_tuple(builder, signature.return_type, result)

    sides = types.UniTuple(types.int64, len(shape))
    return types.Tuple((kind, types.int64))(memory, types.int64, sides), emit
