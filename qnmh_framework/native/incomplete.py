"""The regularised incomplete gamma and beta functions, under SciPy's names.

Each sums the tail that is the smaller, and takes the other as its complement. The continued
fractions are those of Abramowitz and Stegun, 6.5.31 and 26.5.8, evaluated by Lentz's method.
"""

import math

from .jit import helper, inlined

MOST_TERMS = 100_000  # they need a few times the root of the largest shape
SETTLED = 1e-15
TINY = 1e-300  # in place of a denominator of 0


@inlined
def _lentz(numerator: float, denominator: float, c: float, d: float) -> tuple[float, float]:
    """One more level of a continued fraction, which changes its value by the factor ``c * d``."""
    c, d = denominator + numerator / c, denominator + numerator * d
    return c if abs(c) > TINY else TINY, 1 / (d if abs(d) > TINY else TINY)


@helper
def _gamma_tail(a: float, x: float) -> float:
    """The lower one if ``x < a + 1``, and else the upper."""
    if not (0 < a < math.inf and x >= 0):
        return math.nan
    if x == 0 or x == math.inf:
        return 0.0
    front = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x < a + 1:
        total = term = 1 / a
        for k in range(1, MOST_TERMS):
            term *= x / (a + k)
            total += term
            if term < SETTLED * total:
                return front * total
        return math.nan
    fraction = c = x + 1 - a
    d = 0.0
    for k in range(1, MOST_TERMS):
        c, d = _lentz(k * (a - k), x + 1 - a + 2 * k, c, d)
        fraction *= c * d
        if abs(c * d - 1) < SETTLED:
            return front / fraction
    return math.nan


@inlined
def gammainc(a: float, x: float) -> float:
    tail = _gamma_tail(a, x)
    return tail if x < a + 1 else 1 - tail


@inlined
def gammaincc(a: float, x: float) -> float:
    tail = _gamma_tail(a, x)
    return 1 - tail if x < a + 1 else tail


@helper
def _beta_tail(a: float, b: float, x: float) -> float:
    """The lower one, for ``x`` below the mean."""
    if x == 0:
        return 0.0
    log_front = math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b)
    log_front += a * math.log(x) + b * math.log1p(-x)
    fraction, c, d = 1.0, 1.0, 0.0
    for m in range(MOST_TERMS):
        place = a + 2 * m
        c, d = _lentz(-(a + m) * (a + b + m) * x / (place * (place + 1)), 1.0, c, d)
        change = c * d
        c, d = _lentz((m + 1) * (b - m - 1) * x / ((place + 1) * (place + 2)), 1.0, c, d)
        change *= c * d
        fraction *= change
        if abs(change - 1) < SETTLED:
            return math.exp(log_front) / fraction
    return math.nan


@inlined
def betainc(a: float, b: float, x: float) -> float:
    if not (0 < a < math.inf and 0 < b < math.inf and 0 <= x <= 1):
        return math.nan
    return _beta_tail(a, b, x) if x < (a + 1) / (a + b + 2) else 1 - _beta_tail(b, a, 1 - x)
