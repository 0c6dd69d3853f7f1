"""Elementary functions without branches or library calls, so that loops over them vectorise.

They agree with NumPy to a few units in the last place, infinities and NaN included, except
that ``exp`` is 0 below -708, and ``sin`` and ``cos`` are NaN beyond 1e14.
"""

import math

import numpy as np

from .arithmetic import as_bits, as_float, fused, polynomial, select
from .jit import inlined

LOG_2_HIGH, LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
HALF_PI_HIGH, HALF_PI_LOW = math.pi / 2, 6.123233995736766e-17
ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, left in the low bits
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
SMALLEST_NORMAL = 2.0**-1022

# 2 exp(r) for |r| < 0.3466: a Chebyshev fit that is exact at 0
EXP_SERIES = (
    *(2.0, 2.0000000000000027, 1.0000000000000002, 0.3333333333323123),
    *(0.08333333333324827, 0.016666666734654303, 0.002777777783441934, 0.00039682381246765135),
    *(4.9603042604482163e-05, 5.526530433915912e-06, 5.524017091003683e-07),
)
EXPM1_SERIES = tuple(1 / math.factorial(k + 1) for k in range(13))
ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))
SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


@inlined
def exp(x: float) -> float:
    capped = select(x > 710.0, 710.0, x)
    rounded = capped * (1 / math.log(2)) + ROUNDER
    k = rounded - ROUNDER
    r = (capped - k * LOG_2_HIGH) - k * LOG_2_LOW
    half_power = as_float((as_bits(rounded) + 1022) << 52)  # 2^1024 itself would overflow
    return select(x < -708.0, 0.0, polynomial(r, EXP_SERIES) * half_power)


@inlined
def ordinary_log(x: float) -> float:
    """The logarithm of a positive, finite, normal number."""
    exponent = (as_bits(x) - ROOT_HALF_BITS) >> 52
    mantissa = as_float(as_bits(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * math.log(2) + s * polynomial(s * s, ATANH_SERIES)


@inlined
def log(x: float) -> float:
    tiny = x < SMALLEST_NORMAL
    value = ordinary_log(select(tiny, x * 2.0**54, x)) - select(tiny, 54 * math.log(2), 0.0)
    edge = select(x == 0, -np.inf, select(x > 0, np.inf, np.nan))
    return select((x > 0) & (x < np.inf), value, edge)


@inlined
def log1p(x: float) -> float:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + select((rounded > 0) & (rounded < np.inf), lost, 0.0)


@inlined
def expm1(x: float) -> float:
    return select(abs(x) < 0.34, x * polynomial(x, EXPM1_SERIES), exp(x) - 1)


@inlined
def tanh(x: float) -> float:
    shrunk = expm1(-2 * abs(x))
    return math.copysign(shrunk / (shrunk + 2), x)


@inlined
def expit(x: float) -> float:
    return 1 / (1 + exp(-x))


@inlined
def power(base: float, exponent: float) -> float:
    size = exp(exponent * log(abs(base)))
    sign = select(np.floor(exponent / 2) * 2 == exponent, 1.0, -1.0)
    signed = select(np.floor(exponent) == exponent, sign * size, np.nan)
    return select((exponent == 0) | (base == 1), 1.0, select(base < 0, signed, size))


@inlined
def turned_sine(r: float, quarters: int) -> float:
    """``sin(r + quarters * pi / 2)`` for ``|r| <= pi / 4``."""
    square = r * r
    sine, cosine = r * polynomial(square, SINE_SERIES), polynomial(square, COSINE_SERIES)
    value = select(quarters & 1 == 1, cosine, sine)
    return select(quarters & 2 == 2, -value, value)


@inlined
def _shifted_sine(x: float, quarters: int) -> float:
    rounded = x * (2 / math.pi) + ROUNDER
    k = rounded - ROUNDER
    r = fused(-k, HALF_PI_LOW, fused(-k, HALF_PI_HIGH, x))
    return select(abs(x) <= 1e14, turned_sine(r, as_bits(rounded) + quarters), np.nan)


@inlined
def sin(x: float) -> float:
    return _shifted_sine(x, 0)


@inlined
def cos(x: float) -> float:
    return _shifted_sine(x, 1)
