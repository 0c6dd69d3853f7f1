"""Arithmetic that Numba cannot express, or would not vectorise."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import DOUBLE, Compiled, Context, Lowering, Signature

VECTOR_BITS = 512  # of a block in a running total; LLVM splits it for a narrower machine


def _instruction(signature: Signature, write: Callable[..., ir.Value]) -> Lowering:
    """An intrinsic that is just ``write(builder, *values)``."""
    return signature, lambda _context, builder, _signature, values: write(builder, *values)


@intrinsic
def as_float(_: Context, bits: types.Type) -> Lowering:
    """The float that has these 64 bits."""
    return _instruction(types.float64(bits), lambda builder, word: builder.bitcast(word, DOUBLE))


@intrinsic
def as_bits(_: Context, value: types.Type) -> Lowering:
    """A float's 64 bits, as a signed integer."""
    signature = types.int64(types.float64)
    return _instruction(signature, lambda builder, x: builder.bitcast(x, ir.IntType(64)))


@intrinsic
def select(
    _: Context, condition: types.Type, if_true: types.Type, if_false: types.Type
) -> Lowering:
    """A choice without a branch."""
    signature = types.float64(types.boolean, types.float64, types.float64)
    return _instruction(signature, lambda builder, *values: builder.select(*values))


@intrinsic
def accumulate(_: Context, total: types.Type, term: types.Type) -> Lowering:
    """An addition that may be reordered, so that a sum vectorises."""
    signature = types.float64(types.float64, types.float64)
    return _instruction(
        signature, lambda builder, *values: builder.fadd(*values, flags=["reassoc", "nsz"])
    )


@intrinsic
def fused(_: Context, a: types.Type, b: types.Type, c: types.Type) -> Lowering:
    """``a * b + c`` with a single rounding."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return _instruction(signature, lambda builder, *values: builder.fma(*values))


@intrinsic
def rounded_product(_: Context, a: types.Type, b: types.Type) -> Lowering:
    """``a * b``, never fused with an addition. Numba adds its flags only where there are none."""
    signature = types.float64(types.float64, types.float64)
    return _instruction(signature, lambda builder, *values: builder.fmul(*values, flags=["afn"]))


@intrinsic
def polynomial(_: Context, x: types.Type, coefficients: types.BaseTuple) -> Lowering:
    """Estrin's scheme, on a tuple with the constant term first. Its chains are short."""

    def write(builder: ir.IRBuilder, power: ir.Value, packed: ir.Value) -> ir.Value:
        def multiply_add(low: ir.Value, high: ir.Value | None = None) -> ir.Value:
            if high is None:
                return low
            product = builder.fmul(high, power, flags=["contract"])
            return builder.fadd(product, low, flags=["contract"])

        terms = [builder.extract_value(packed, k) for k in range(len(coefficients))]
        while len(terms) > 1:
            terms = [multiply_add(*terms[k : k + 2]) for k in range(0, len(terms), 2)]
            power = builder.fmul(power, power)
        return terms[0]

    return _instruction(types.float64(types.float64, coefficients), write)


def _scan(combine: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> Compiled:
    """LLVM vectorises no running total by itself. This one is for non-negative integers."""

    @intrinsic
    def scan(_: Context, array: types.Array, count: types.Type) -> Lowering:
        def emit(
            context: Context, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
        ) -> None:
            given, length = values
            lanes = VECTOR_BITS // array.dtype.bitwidth
            vector = ir.VectorType(ir.IntType(array.dtype.bitwidth), lanes)
            data = context.make_array(array)(context, builder, given).data
            zero = ir.Constant(vector, None)

            def shuffle(block: ir.Value, indices: list[int]) -> ir.Value:
                mask = ir.Constant(ir.VectorType(ir.IntType(32), lanes), indices)
                return builder.shuffle_vector(block, zero, mask)

            carry, stride = cgutils.alloca_once_value(builder, zero), length.type(lanes)
            with cgutils.for_range_slice(builder, stride.type(0), length, stride) as (start, _turn):
                place = builder.bitcast(builder.gep(data, [start]), vector.as_pointer())
                block = builder.load(place, align=4)
                for shift in (1 << k for k in range(lanes.bit_length() - 1)):
                    earlier = [i - shift if i >= shift else lanes for i in range(lanes)]
                    block = combine(builder, block, shuffle(block, earlier))
                before = builder.load(carry)
                builder.store(combine(builder, block, before), place, align=4)
                builder.store(combine(builder, shuffle(block, [lanes - 1] * lanes), before), carry)

        return types.void(array, types.int64), emit

    return scan


# In place, on whole blocks of 64 bytes: they may run on into the padding of a ``buffer``.
running_sum = _scan(lambda builder, a, b: builder.add(a, b))
running_max = _scan(lambda builder, a, b: builder.select(builder.icmp_unsigned(">", a, b), a, b))
