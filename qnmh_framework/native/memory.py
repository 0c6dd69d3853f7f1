"""Working memory: made in Python, and divided up inside routines."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike, NDArray

from ..aliases import Array
from .jit import DOUBLE, Context, Lowering, Signature

LANES = 16  # parameter values that a sweep carries: enough vectors to hide their latency
ALIGNMENT = 64  # bytes, in the widest vector
PADDING = 64  # elements; more than an unrolled vector loop takes in one turn
FLOAT_BYTES = 8
SPARE_MATRICES = 8  # in the memory that `scratch` is given
STACK_ROWS, LONGEST_ROW = 8, 128  # of `stack_rows`; no row of a tape is longer


def buffer(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Working memory, zeroed and aligned for vector loads.

    The padding keeps buffers apart. LLVM runs a loop's scalar version when two arrays are
    close, and rounding would then depend on the allocator.
    """
    size, width = math.prod(shape), np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * PADDING, dtype)
    address, _read_only = memory.__array_interface__["data"]
    start = -address % ALIGNMENT // width
    return memory[start : start + size].reshape(shape)


def padded(size: int) -> Array:
    """A flat array for a loop to fill, kept apart from any other as a :func:`buffer` is."""
    return np.empty(size + 2 * PADDING)[PADDING:-PADDING]


def _emit_view(
    context: Context,
    builder: ir.IRBuilder,
    kind: types.Array,
    data: ir.Value,
    sides: Sequence[ir.Value],
    strides: Sequence[ir.Value],
) -> ir.Value:
    """An array of floats at ``data``, which owns no memory."""
    slot = cgutils.alloca_once(builder, context.get_value_type(kind), zfill=True)
    view = context.make_array(kind)(context, builder, ref=slot)
    width = context.get_constant(types.intp, FLOAT_BYTES)
    populate_array(view, data, sides, strides, width, meminfo=None)
    return builder.load(slot)


@intrinsic
def scratch(_: Context, sizes: types.Type, memory: types.Array) -> Lowering:
    """Spare matrices: ``memory``, or registers in scalar code, where ``sizes`` is None."""

    def emit(
        context: Context, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        _sizes, given = values
        if not isinstance(sizes, types.NoneType):
            return given
        sides = [context.get_constant(types.intp, side) for side in (SPARE_MATRICES, 1, 1)]
        strides = [context.get_constant(types.intp, FLOAT_BYTES)] * len(sides)
        data = cgutils.alloca_once(builder, DOUBLE, size=SPARE_MATRICES)
        return _emit_view(context, builder, memory, data, sides, strides)

    return memory(sizes, memory), emit


@intrinsic
def stack_rows(_: Context) -> Lowering:
    """Spare rows on the stack. The compiler knows their length, and so that they do not overlap."""
    kind = types.Array(types.float64, 2, "C")

    def emit(context: Context, builder: ir.IRBuilder, *_: object) -> ir.Value:
        data = cgutils.alloca_once(builder, DOUBLE, size=STACK_ROWS * LONGEST_ROW)
        data.align = ALIGNMENT
        numbers = STACK_ROWS, LONGEST_ROW, LONGEST_ROW * FLOAT_BYTES, FLOAT_BYTES
        shape = [context.get_constant(types.intp, number) for number in numbers]
        return _emit_view(context, builder, kind, data, shape[:2], shape[2:])

    return kind(), emit


@intrinsic
def rows_at(_: Context, pointer: types.Type, count: types.Type, length: types.Type) -> Lowering:
    """The floats at a pointer, as an array of ``count`` rows."""
    kind = types.Array(types.float64, 2, "C")

    def emit(
        context: Context, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        data, *sides = values
        width = sides[1].type(FLOAT_BYTES)
        return _emit_view(
            context, builder, kind, data, sides, [builder.mul(sides[1], width), width]
        )

    return kind(pointer, types.int64, types.int64), emit


@intrinsic
def flattened(_: Context, column: types.Array) -> Lowering:
    """A contiguous column as a vector, over which loops vectorise."""
    kind = types.Array(types.float64, 1, "C")

    def emit(
        context: Context, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        given = context.make_array(column)(context, builder, *values)
        return _emit_view(context, builder, kind, given.data, [given.nitems], [given.itemsize])

    return kind(column), emit


@intrinsic
def carve(_: Context, memory: types.Array, start: types.Type, shape: types.BaseTuple) -> Lowering:
    """Return a view of flat ``memory`` from ``start`` on, and where it ends."""
    kind = types.Array(types.float64, len(shape), "C")

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        flat, offset, packed_sides = values
        sides, width = cgutils.unpack_tuple(builder, packed_sides), offset.type(FLOAT_BYTES)
        strides: list[ir.Value] = []
        size = offset.type(1)
        for side in reversed(sides):
            strides.insert(0, builder.mul(size, width))
            size = builder.mul(size, side)
        data = builder.gep(context.make_array(memory)(context, builder, flat).data, [offset])
        view = _emit_view(context, builder, kind, data, sides, strides)
        return context.make_tuple(builder, signature.return_type, (view, builder.add(offset, size)))

    sides = types.UniTuple(types.int64, len(shape))
    return types.Tuple((kind, types.int64))(memory, types.int64, sides), emit
