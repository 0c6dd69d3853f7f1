"""NumPy's and SciPy's functions that are written in terms of the primitives."""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import Value
from .primitives import Operand, build, choose

LOPSIDED = 1e6  # from this ratio of its arguments, betaln's gamma terms cancel to noise
HUGE = 1e9  # its square hides a 1


def _times(factor: Value, logarithm: Value, argument: Value) -> Value:
    vanishes = build("equal", factor, 0.0) & build("equal", argument, argument)
    product = factor * logarithm
    if not isinstance(product, Operand) and product == 0:
        product = build("zero_times", factor + logarithm)  # the other factor may not be finite
    return choose(vanishes & ~np.isfinite(logarithm), 0.0, product)


def _exclusive(a: Value, b: Value) -> Value:
    return np.logical_not(a) != np.logical_not(b)


def _logical(op: str) -> Callable[..., Value]:
    return lambda *args: build(op, *args)


def _log_sum(a: Value, b: Value) -> Value:
    """Branches on the larger term, whose derivative is right at a tie too."""
    first = a > b
    larger, smaller = choose(first, a, b), choose(first, b, a)
    gap = choose(
        abs(larger) == math.inf, choose(np.isnan(smaller), math.nan, 0.0), smaller - larger
    )
    return larger + np.log1p(build("coarse_exp", gap))


def _sinh(x: Value) -> Value:
    """From half the argument, as ``exp`` overflows before the result does."""
    up, down = np.expm1(0.5 * x), np.expm1(-0.5 * x)
    return (up - down) * (1 + 0.5 * (up + down))


def _cosh(x: Value) -> Value:
    up, down = np.exp(0.5 * x), np.exp(-0.5 * x)
    return (0.5 * up) * up + (0.5 * down) * down


def _arcsinh(x: Value) -> Value:
    """On each side of 0 in the form that does not cancel, and without a square that overflows."""
    size = choose(x < 0, -x, x)
    near = np.log1p(size + size * (size / (1 + np.hypot(size, 1.0))))
    found = choose(size > HUGE, np.log(size) + math.log(2), near)
    return choose(x < 0, -found, found)


def _arccosh(x: Value) -> Value:
    near = np.log1p((x - 1) + np.sqrt(x - 1) * np.sqrt(x + 1))
    return choose(x > HUGE, np.log(x) + math.log(2), near)


def _half_turns(x: Value) -> Value:
    """``pi * x``, less a whole number of half turns."""
    return math.pi * (x - np.rint(x))


def _gammaln(x: Value) -> Value:
    """The primitives ``gammaln`` and ``digamma`` are for ``x >= 0``; the rest is by reflection."""
    if not isinstance(x, Operand):
        return build("gammaln", x)
    positive = build("gammaln", choose(x < 0, 1 - x, x))
    reflected = math.log(math.pi) - np.log(abs(np.sin(_half_turns(x)))) - positive
    return choose(x < 0, choose(x == -math.inf, x, reflected), positive)


def _digamma(x: Value) -> Value:
    positive, angle = build("digamma", choose(x < 0, 1 - x, x)), _half_turns(x)
    reflected = choose(angle == 0, math.nan, positive - math.pi * np.cos(angle) / np.sin(angle))
    return choose(x < 0, reflected, positive)


def _betaln(a: Value, b: Value) -> Value:
    large, small = choose(abs(a) < abs(b), b, a), choose(abs(a) < abs(b), a, b)
    lopsided = _gammaln(small) - small * np.log(large) + small * (1 - small) / (2 * large)
    lopsided += small * (1 - small) * (1 - 2 * small) / (12 * large * large)
    plain = _gammaln(a) + _gammaln(b) - _gammaln(a + b)
    return choose((large > LOPSIDED * abs(small)) & (large > LOPSIDED), lopsided, plain)


def _truncated(x: Value) -> Value:
    return choose(x < 0, -np.floor(-x), np.floor(x))


# By the ufunc's name. These come before a primitive of the same name.
REWRITES: dict[str, Callable[..., Value]] = {
    "greater": lambda a, b: build("less", b, a),
    "greater_equal": lambda a, b: build("less_equal", b, a),
    "bitwise_and": _logical("logical_and"),
    "bitwise_or": _logical("logical_or"),
    "invert": _logical("logical_not"),
    "bitwise_xor": _exclusive,
    "logical_xor": _exclusive,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "maximum": lambda a, b: choose((a < b) | np.isnan(b), b, a),
    "minimum": lambda a, b: choose((a > b) | np.isnan(b), b, a),
    "fmax": lambda a, b: choose((a < b) | np.isnan(a), b, a),
    "fmin": lambda a, b: choose((a > b) | np.isnan(a), b, a),
    "heaviside": lambda x, at_zero: choose(x == 0, at_zero, 0.5 + 0.5 * np.sign(x)),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": lambda a, b: a**b,
    "ceil": lambda x: -np.floor(-x),
    "trunc": _truncated,
    "exp2": lambda x: build("power", 2.0, x),
    "logaddexp": _log_sum,
    "tan": lambda x: np.sin(x) / np.cos(x),
    "sinh": _sinh,
    "cosh": _cosh,
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arctanh": lambda x: 0.5 * (np.log1p(x) - np.log1p(-x)),
    "gammaln": _gammaln,
    "psi": _digamma,
    "logit": lambda x: np.log(x) - np.log1p(-x),
    "log_expit": lambda x: -_log_sum(0.0, -x),
    "ndtr": lambda x: np.exp(build("log_ndtr", x)),
    "xlogy": lambda a, b: _times(a, np.log(b), b),
    "xlog1py": lambda a, b: _times(a, np.log1p(b), b),
    "betaln": _betaln,
}
