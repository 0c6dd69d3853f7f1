"""Elementary functions without branches, so that loops over them vectorise.

They agree with NumPy to a few units in the last place, infinities and NaN included, and
are exact where a whole power or a whole root is a float. ``exp`` is 0 below -708.
"""

import math

import numpy as np

from ..aliases import Array
from .arithmetic import as_bits, as_float, fused, polynomial, rounded_product, select
from .jit import inlined

# log(2) in two parts; the first is short, so that its product with an exponent is exact
LOG_2_HIGH, LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, left in the low bits
EXPONENT_BITS = 0x7FF << 52
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # those of sqrt(1 / 2), where a mantissa starts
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
def full_exp(x: float) -> float:
    """``exp`` down to the smallest float: the power of two is applied in two halves."""
    capped = select(x > 710.0, 710.0, x)
    rounded = capped * (1 / math.log(2)) + (ROUNDER + 2045)
    k = rounded - (ROUNDER + 2045)
    r = (capped - k * LOG_2_HIGH) - k * LOG_2_LOW
    halved = as_bits(rounded) << 51
    lower, upper = as_float(halved & EXPONENT_BITS), as_float((halved + (1 << 51)) & EXPONENT_BITS)
    return select(x < -746.0, 0.0, polynomial(r, EXP_SERIES) * lower * upper)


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
def _whole_power(base: float, exponent: float) -> float:
    """By squaring, for a whole exponent below 1024 in size."""
    bits, result = whole(abs(exponent)), 1.0
    for k in range(10):
        result *= select((bits >> k) & 1 == 1, base, 1.0)
        base *= base
    return select(exponent < 0, 1 / result, result)


@inlined
def power(base: float, exponent: float) -> float:
    is_whole = np.floor(exponent) == exponent
    size = select(abs(base) == 1, 1.0, full_exp(exponent * log(abs(base))))
    squares = is_whole & (abs(exponent) < 1024) & (size > 1e-300)
    size = select(squares, _whole_power(abs(base), exponent), size)
    odd = is_whole & (np.floor(exponent / 2) * 2 != exponent)
    undefined = (base < 0) & (base > -np.inf) & (not is_whole)
    signed = select(undefined, np.nan, select(odd, math.copysign(size, base), size))
    return select((exponent == 0) | (base == 1), 1.0, signed)


@inlined
def log2(x: float) -> float:
    value = log(x) * (1 / math.log(2))
    return select(as_bits(x) << 12 == 0, np.rint(value), value)


@inlined
def log10(x: float) -> float:
    value = log(x) * (1 / math.log(10))
    nearest = np.rint(value)
    error = abs(_whole_power(10.0, nearest) - x)  # rounding, beyond the powers that are exact
    return select(error <= select(abs(nearest) > 22, 1e-15 * x, 0.0), nearest, value)


@inlined
def cbrt(x: float) -> float:
    root = math.copysign(exp(log(abs(x)) * (1 / 3)), x)
    polished = root - (root - x / (root * root)) * (1 / 3)
    nearest = np.rint(polished)
    polished = select(nearest * nearest * nearest == x, nearest, polished)
    return select((x == 0) | (abs(x) == np.inf), x, polished)


@inlined
def hypot(a: float, b: float) -> float:
    larger = select(abs(a) > abs(b), abs(a), abs(b))
    scale = select(larger > 1e150, 2.0**-600, select(larger < 1e-150, 2.0**600, 1.0))
    size = math.sqrt((a * scale) * (a * scale) + (b * scale) * (b * scale)) / scale
    return select((abs(a) == np.inf) | (abs(b) == np.inf), np.inf, size)


@inlined
def floor_divide(a: float, b: float) -> float:
    """NumPy's, which agrees with the remainder. Numba's is ``floor(a / b)``: 10 for 1 // 0.1."""
    rest = np.fmod(a, b)
    quotient = np.rint((a - rest) / b) - select((rest != 0) & ((rest < 0) != (b < 0)), 1.0, 0.0)
    return select(b == 0, a / b, quotient)


@inlined
def whole(x: float) -> int:
    """A whole number as an integer; 0 for anything that is not one."""
    return np.int64(select(abs(x) < 2.0**62, x, 0.0))  # type: ignore[return-value]


@inlined
def position(index: float, length: float) -> float:
    valid = (index >= -length) & (index < length) & (np.floor(index) == index)
    return select(valid, select(index < 0, index + length, index), np.nan)


@inlined
def look_up(place: float, table: Array) -> float:
    valid = (place >= 0) & (place < len(table))
    return select(valid, table[np.uint64(select(valid, place, 0.0))], np.nan)


@inlined
def turned_sine(r: float, quarters: int) -> float:
    """``sin(r + quarters * pi / 2)`` for ``|r| <= pi / 4``."""
    square = r * r
    sine, cosine = r * polynomial(square, SINE_SERIES), polynomial(square, COSINE_SERIES)
    value = select(quarters & 1 == 1, cosine, sine)
    return select(quarters & 2 == 2, -value, value)


def _quarter_turns() -> Array:
    """For each ``e``, ``2**e * 2 / pi`` modulo 4, as the sum of three floats."""
    bits = 1400

    def arccot(n: int) -> int:
        return sum((-1) ** k * ((1 << bits) // n ** (2 * k + 1) // (2 * k + 1)) for k in range(320))

    two_over_pi = (2 << 2 * bits) // (16 * arccot(5) - 4 * arccot(239))  # Machin's formula
    parts = np.empty((1024, 3))
    for e, row in enumerate(parts):
        rest = ((two_over_pi << e) % (4 << bits)) >> (bits - 200)
        for k in range(3):
            row[k] = math.ldexp(rest, -200)
            rest -= int(float(rest))
    return parts.ravel()


QUARTER_TURNS = _quarter_turns()


@inlined
def _shifted_sine(x: float, quarters: int) -> float:
    """With ``x = m 2**e`` for a whole ``m``, whole turns can be taken out of ``2**e`` first."""
    e = max(((as_bits(x) & EXPONENT_BITS) >> 52) - 1075, 0)
    m, at = as_float(as_bits(x) - (e << 52)), np.uint64(3 * e)
    first, second = QUARTER_TURNS[at], QUARTER_TURNS[at + np.uint64(1)]
    high, middle = rounded_product(m, first), rounded_product(m, second)
    low = fused(m, first, -high)
    rest = fused(m, QUARTER_TURNS[at + np.uint64(2)], fused(m, second, -middle))
    high -= 4 * np.rint(0.25 * high)
    rounded = high + low + middle + ROUNDER
    r = (high - (rounded - ROUNDER) + low + middle + rest) * (math.pi / 2)
    return turned_sine(r, as_bits(rounded) + quarters) + 0.0 * x


@inlined
def sin(x: float) -> float:
    return _shifted_sine(x, 0)


@inlined
def cos(x: float) -> float:
    return _shifted_sine(x, 1)
