"""Special functions under SciPy's names. The gamma family vectorises, and is NaN below 0."""

import math

import numpy as np

from .arithmetic import polynomial, select
from .elementary import log, power
from .jit import inlined

SHIFT = 10  # the asymptotic series are exact to rounding from here up
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
STIRLING_SERIES = tuple(b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(BERNOULLI))
DIGAMMA_SERIES = tuple(b / (2 * k + 2) for k, b in enumerate(BERNOULLI))
# x (x + 1) ... (x + SHIFT - 1), and its derivative
RISING = tuple(np.polynomial.polynomial.polyfromroots(-np.arange(SHIFT)).tolist())
RISING_SLOPE = tuple(k * coefficient for k, coefficient in enumerate(RISING))[1:]
MILLS_SERIES = (1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0)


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
    if x > 0:
        return math.log1p(-0.5 * math.erfc(x / math.sqrt(2)))
    if x > -35:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    return -0.5 * x * x - LOG_ROOT_2PI + math.log(polynomial(1 / (x * x), MILLS_SERIES) / -x)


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
