"""Special functions under SciPy's names. The gamma family is NaN below 0."""

import math

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, chebinterpolate
from scipy.special import erfcx

from ..aliases import Value
from .arithmetic import polynomial, select
from .elementary import full_exp, log, log1p, power
from .jit import inlined

SHIFT = 10  # the asymptotic series are exact to rounding from here up
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
STIRLING_SERIES = tuple(b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(BERNOULLI))
DIGAMMA_SERIES = tuple(b / (2 * k + 2) for k, b in enumerate(BERNOULLI))
# x (x + 1) ... (x + SHIFT - 1), and its derivative
RISING = tuple(np.polynomial.polynomial.polyfromroots(-np.arange(SHIFT)).tolist())
RISING_SLOPE = tuple(k * coefficient for k, coefficient in enumerate(RISING))[1:]
TAIL_SCALE, TAIL_DEGREE = 0.25, 26


def _rest_of_tail(u: Value) -> Value:
    """What is left of the log of a normal tail without its leading terms; it is very smooth."""
    t = (u + 1) / 2
    return np.log(erfcx((1 / t - 1) / (TAIL_SCALE * math.sqrt(2))) / t)


TAIL_SERIES = tuple(cheb2poly(chebinterpolate(_rest_of_tail, TAIL_DEGREE)).tolist())


@inlined
def gammaln(x: float) -> float:
    small = x < SHIFT
    z = select(small, x + SHIFT, x)
    inverse = 1 / z
    stirling = (z - 0.5) * (log(z) - 1) + (LOG_ROOT_2PI - 0.5)
    stirling += inverse * polynomial(inverse * inverse, STIRLING_SERIES)
    value = stirling - log(select(small, polynomial(x, RISING), 1.0))
    return select(x < 0, np.nan, select((x == 1) | (x == 2), 0.0, value))


@inlined
def digamma(x: float) -> float:
    small = x < SHIFT
    z = select(small, x + SHIFT, x)
    inverse = 1 / z
    square = inverse * inverse
    value = log(z) - 0.5 * inverse - square * polynomial(square, DIGAMMA_SERIES)
    value -= select(small, polynomial(x, RISING_SLOPE) / polynomial(x, RISING), 0.0)
    return select(x < 0, np.nan, value)


@inlined
def zeta(s: float, x: float) -> float:
    """Hurwitz's zeta function for a whole ``s > 1``; it gives the derivatives of digamma."""
    total = 0.0
    for k in range(SHIFT):
        total += (1 / (x + k)) ** int(s)  # a negative power of 0 would raise
    z = x + SHIFT
    series, term = z / (s - 1) + 0.5, s / (2 * z)
    for k in range(len(BERNOULLI)):
        series += BERNOULLI[k] * term
        term *= (s + 2 * k + 1) * (s + 2 * k + 2) / ((2 * k + 3) * (2 * k + 4) * z * z)
    return select(x < 0, np.nan, total + series * power(z, -s))


@inlined
def log_ndtr(x: float) -> float:
    t = 1 / (1 + abs(x) * TAIL_SCALE)
    smaller = log(0.5 * t) + polynomial(2 * t - 1, TAIL_SERIES) - 0.5 * x * x
    return select(x > 0, log1p(-full_exp(smaller)), smaller)


@inlined
def ndtri_exp(log_p: float) -> float:
    """The inverse of ``log_ndtr``, by Newton's method on the lower tail, where it is concave."""
    upper = log_p > -math.log(2)
    target = math.log(-math.expm1(log_p)) if upper else log_p
    x = -math.sqrt(-2 * target)
    for _ in range(50 if x > -1e7 else 0):
        value = log_ndtr(x)
        step = (target - value) * math.exp(value + 0.5 * x * x + LOG_ROOT_2PI)
        x += step
        if not abs(step) > 1e-9:
            break
    return -x if upper else x
