"""NumPy's and SciPy's functions that are written in terms of the graph's own operations."""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import Value
from .graph import build, where


def _times(factor: Value, logarithm: Value) -> Value:
    return where(build("equal", factor, 0.0), 0.0, factor * logarithm)


def _ndtr(x: Value) -> Value:
    return np.exp(build("log_ndtr", x))


def _exclusive(a: Value, b: Value) -> Value:
    return np.logical_not(a) != np.logical_not(b)


def _logical(op: str) -> Callable[..., Value]:
    return lambda *args: build(op, *args)


def _log_sum(a: Value, b: Value) -> Value:
    """Branches on the larger term, whose derivative is right at a tie too."""
    return where(a > b, a + np.log1p(np.exp(b - a)), b + np.log1p(np.exp(a - b)))


def _round(x: Value) -> Value:
    nearest = np.floor(x + 0.5)
    return where((nearest - x == 0.5) & (nearest % 2 == 1), nearest - 1, nearest)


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
    "maximum": lambda a, b: where((a < b) | np.isnan(b), b, a),
    "minimum": lambda a, b: where((a > b) | np.isnan(b), b, a),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": lambda a, b: a**b,
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "ceil": lambda x: -np.floor(-x),
    "rint": _round,
    "floor_divide": lambda a, b: _round((a - a % b) / b),
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": _log_sum,
    "tan": lambda x: np.sin(x) / np.cos(x),
    "sinh": lambda x: 0.5 * (np.expm1(x) - np.expm1(-x)),
    "cosh": lambda x: 0.5 * (np.exp(x) + np.exp(-x)),
    "arctanh": lambda x: 0.5 * (np.log1p(x) - np.log1p(-x)),
    "psi": lambda x: build("digamma", x),
    "logit": lambda x: np.log(x) - np.log1p(-x),
    "log_expit": lambda x: -_log_sum(0.0, -x),
    "ndtr": _ndtr,
    "erf": lambda x: 2 * _ndtr(math.sqrt(2) * x) - 1,
    "xlogy": lambda a, b: _times(a, np.log(b)),
    "xlog1py": lambda a, b: _times(a, np.log1p(b)),
    "betaln": lambda a, b: build("gammaln", a) + build("gammaln", b) - build("gammaln", a + b),
}
