"""Arithmetic that Numba cannot express, or would not vectorise."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import DOUBLE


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
def rounded_product(_: Any, a: Any, b: Any) -> Any:
    """``a * b``, never fused with an addition. Numba adds its flags only where there are none."""
    signature = types.float64(types.float64, types.float64)
    return signature, lambda c, builder, s, values: builder.fmul(*values, flags=["afn"])


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Estrin's scheme, on a tuple with the constant term first. Its chains are short."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def multiply_add(low: Any, high: Any = None) -> Any:
            if high is None:
                return low
            product = builder.fmul(high, power, flags=["contract"])
            return builder.fadd(product, low, flags=["contract"])

        power = values[0]
        terms = [builder.extract_value(values[1], k) for k in range(len(coefficients))]
        while len(terms) > 1:
            terms = [multiply_add(*terms[k : k + 2]) for k in range(0, len(terms), 2)]
            power = builder.fmul(power, power)
        return terms[0]

    return types.float64(types.float64, coefficients), emit


def _scan(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """LLVM vectorises no running total by itself. This one is for non-negative integers."""

    @intrinsic
    def scan(_: Any, array: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            lanes = 512 // array.dtype.bitwidth
            vector = ir.VectorType(ir.IntType(array.dtype.bitwidth), lanes)
            data = context.make_array(array)(context, builder, values[0]).data
            zero = ir.Constant(vector, None)

            def shuffle(block: Any, indices: list[int]) -> Any:
                mask = ir.Constant(ir.VectorType(ir.IntType(32), lanes), indices)
                return builder.shuffle_vector(block, zero, mask)

            carry, stride = cgutils.alloca_once_value(builder, zero), values[1].type(lanes)
            with cgutils.for_range_slice(builder, stride.type(0), values[1], stride) as (start, _):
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
