"""Draws that need a loop of their own. Invalid arguments give NaN, and no loop is endless."""

import math

import numpy as np

from ..aliases import Array
from .jit import helper
from .streams import uniform

LARGEST_EXACT = 1e12  # beyond it rounding spoils the rejection tests, and counts are Gaussian
LARGEST_COUNT = 2.0**63  # NumPy's counts are 64-bit integers
LARGEST_RATE = LARGEST_COUNT - 10 * math.sqrt(LARGEST_COUNT)  # NumPy's limit for a Poisson draw
SMALLEST_TOTAL = 1e-200  # two gamma draws with a smaller sum may have underflowed


@helper
def _normal(streams: Array) -> float:
    radius = math.sqrt(-2 * math.log(uniform(streams)))
    return radius * math.cos(2 * math.pi * uniform(streams))


@helper
def standard_gamma(streams: Array, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    if not 0 < shape < np.inf:
        return shape if shape >= 0 else np.nan
    boost = uniform(streams) ** (1 / shape) if shape < 1 else 1.0
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x = _normal(streams)
        v, u = (1 + c * x) ** 3, uniform(streams)
        if v > 0 and (
            u < 1 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1 - v + math.log(v))
        ):
            return boost * d * v


@helper
def share(streams: Array, a: float, b: float, first: float, second: float) -> float:
    """A beta variate from two gamma draws. It is independent of their sum, so where that
    underflows it may be drawn afresh, in logarithms."""
    if not (a > 0 and b > 0):
        return np.nan
    if not first + second < SMALLEST_TOTAL:
        return first / (first + second)
    least = min(a, b)  # dividing by it last keeps infinities from meeting
    boosts = math.log(uniform(streams)) * (least / b) - math.log(uniform(streams)) * (least / a)
    ratio = standard_gamma(streams, b + 1) / standard_gamma(streams, a + 1)
    return 1 / (1 + math.exp(math.log(ratio) + boosts / least))


@helper
def poisson(streams: Array, rate: float) -> float:
    """Inversion for small rates, else Hoermann's transformed rejection (PTRS)."""
    if not 0 <= rate <= LARGEST_RATE:
        return np.nan
    if rate > LARGEST_EXACT:
        return np.floor(rate + math.sqrt(rate) * _normal(streams) + 0.5)
    if rate < 10:
        k, mass = 0.0, math.exp(-rate)
        left = uniform(streams) - mass
        while left > 0 and mass > 0:
            k += 1
            mass *= rate / k
            left -= mass
        return k
    b = 0.931 + 2.53 * math.sqrt(rate)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(streams) - 0.5, uniform(streams)
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + rate + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
        if k >= 0 and math.log(height) <= k * math.log(rate) - rate - math.lgamma(k + 1):
            return k


@helper
def _rare_binomial(streams: Array, n: float, p: float) -> float:
    """For ``p <= 1/2``: inversion for small means, else Hoermann's BTRS."""
    odds = p / (1 - p)
    if n * p < 10:
        k, mass = 0.0, math.exp(n * math.log1p(-p))
        left = uniform(streams) - mass
        while left > 0 and k < n and mass > 0:
            mass *= odds * (n - k) / (k + 1)
            left -= mass
            k += 1
        return k
    spread = math.sqrt(n * p * (1 - p))
    if n > LARGEST_EXACT:
        if n * p < 1e6:
            return poisson(streams, n * p)
        return np.floor(n * p + spread * _normal(streams) + 0.5)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = np.floor((n + 1) * p)
    while True:
        u, v = uniform(streams) - 0.5, uniform(streams)
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        height = v * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)
        log_ratio = math.lgamma(mode + 1) - math.lgamma(k + 1) + (k - mode) * math.log(odds)
        if math.log(height) <= log_ratio + math.lgamma(n - mode + 1) - math.lgamma(n - k + 1):
            return k


@helper
def binomial(streams: Array, n: float, p: float) -> float:
    if not (0 <= n < LARGEST_COUNT and n == np.floor(n) and 0 <= p <= 1):
        return np.nan
    if p > 0.5:
        return n - _rare_binomial(streams, n, 1 - p)
    return _rare_binomial(streams, n, p)
