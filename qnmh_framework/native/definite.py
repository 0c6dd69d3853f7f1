"""Matrix steps that must survive curvature of the wrong sign, and variances of any size.

A ``size`` of None stands for 1. Numba then drops the general branch without compiling it.
"""

import math

import numpy as np

from ..aliases import Array
from .elementary import log
from .jit import helper, inlined
from .matrices import add_sparse_product, copy, fill, identity

LEAST_PIVOT = 1e-13  # relative to its column; a smaller one has under three digits left


@helper
def _rebuild(a: Array, rest: Array, size: int, flipped: float) -> None:
    copy(rest, a, size, size)
    fill(a, 0.0, size, size)
    for _ in range(size):
        k, pivot = 0, 0.0
        for i in range(size):
            for j in range(i + 1):
                if abs(rest[i, j]) > pivot:
                    k, pivot = (i if abs(rest[i, i]) > abs(rest[j, j]) else j), abs(rest[i, j])
        if pivot == 0:
            return
        # Raised to the largest entry, so that eliminating it magnifies nothing.
        rest[k, k] = pivot = math.copysign(pivot, rest[k, k])
        kept = 1.0 if pivot > 0 else -flipped
        for i in range(size):
            for j in range(size):
                term = rest[i, k] * rest[k, j] / pivot
                a[i, j] += kept * term
                if i != k and j != k:
                    rest[i, j] -= term
        for i in range(size):
            rest[i, k] = rest[k, i] = 0.0


@inlined
def make_semidefinite(a: Array, spare: Array, size: int | None, flipped: float) -> None:
    """Write ``a`` as a sum of signed squares, and scale the negative ones by ``-flipped``."""
    if size is not None:
        _rebuild(a, spare, size, flipped)
    elif a[0, 0] < 0:
        a[0, 0] *= -flipped


@helper
def _invert_balanced(out: Array, a: Array, size: int) -> float:
    """Gauss-Jordan on rows of equal size; ``a`` is destroyed. Return the log determinant."""
    fill(out, 0.0, size, size)
    log_determinant, sign = 0.0, 1.0
    for i in range(size):
        largest = 0.0
        for j in range(size):
            largest = max(largest, abs(a[i, j]))
        out[i, i] = 1 / largest
        log_determinant += math.log(largest)
        for j in range(size):
            a[i, j] *= out[i, i]
    for j in range(size):
        best, column = j, 0.0
        for i in range(size):
            column = max(column, abs(a[i, j]))
            best = i if i > j and abs(a[i, j]) > abs(a[best, j]) else best
        if best != j:
            sign = -sign
            for k in range(size):
                a[best, k], a[j, k] = a[j, k], a[best, k]
                out[best, k], out[j, k] = out[j, k], out[best, k]
        pivot = a[j, j]
        if not abs(pivot) > LEAST_PIVOT * column:
            return np.nan
        log_determinant += math.log(abs(pivot))
        sign, scale = math.copysign(1.0, sign * pivot), 1 / pivot
        for k in range(size):
            a[j, k] *= scale
            out[j, k] *= scale
        for i in range(size):
            factor = a[i, j]
            if i != j and factor != 0:
                for k in range(size):
                    a[i, k] -= factor * a[j, k]
                    out[i, k] -= factor * out[j, k]
    return log_determinant if sign > 0 else np.nan


@inlined
def invert_shifted(
    out: Array, scale: float, variance: Array, curvature: Array, spare: Array, size: int | None
) -> float:
    """``out = inv(I + scale * variance @ curvature)``.

    Return the log determinant of what was inverted; NaN if it is negative, or lost to rounding.
    """
    if size is None:
        shifted = 1 + scale * variance[0, 0] * curvature[0, 0]
        out[0, 0] = 1 / shifted
        return log(shifted)
    identity(spare, size)
    add_sparse_product(spare, scale, variance, curvature, size)
    return _invert_balanced(out, spare, size)
