"""Small dense matrices inside routines. Vectors are columns.

Sizes are explicit arguments: where they are the constant 1, the loops fold away.
"""

import math

from ..aliases import Array
from .jit import helper, inlined

ROUNDING = 1e-12  # a pivot this small, relative to its diagonal entry, counts as zero
LARGEST_DENSE = 3  # a matrix this small is multiplied faster than its zeros are found


@inlined
def fill(out: Array, value: float, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            out[i, j] = value


@inlined
def identity(out: Array, size: int) -> None:
    for i in range(size):
        for j in range(size):
            out[i, j] = 1.0 if i == j else 0.0


@inlined
def copy(out: Array, a: Array, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            out[i, j] = a[i, j]


@inlined
def add(out: Array, scale: float, a: Array, rows: int, columns: int) -> None:
    """``out += scale * a``"""
    for i in range(rows):
        for j in range(columns):
            out[i, j] += scale * a[i, j]


@inlined
def product(out: Array, a: Array, b: Array, rows: int, inner: int, columns: int) -> None:
    """``out = a @ b``"""
    for i in range(rows):
        for j in range(columns):
            total = a[i, 0] * b[0, j]
            for k in range(1, inner):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@inlined
def add_product(
    out: Array, scale: float, a: Array, b: Array, rows: int, inner: int, columns: int
) -> None:
    """``out += scale * a @ b``"""
    for i in range(rows):
        for j in range(columns):
            total = out[i, j]
            for k in range(inner):
                total += scale * a[i, k] * b[k, j]
            out[i, j] = total


@helper
def _add_skipping_zeros(out: Array, scale: float, a: Array, b: Array, size: int) -> None:
    if size <= LARGEST_DENSE:
        add_product(out, scale, a, b, size, size, size)
        return
    for k in range(size):
        filled = 0
        for j in range(size):
            filled += b[k, j] != 0
        if filled:
            for i in range(size):
                factor = scale * a[i, k]
                if factor != 0:
                    for j in range(size):
                        out[i, j] += factor * b[k, j]


@inlined
def add_sparse_product(out: Array, scale: float, a: Array, b: Array, size: int | None) -> None:
    """``out += scale * a @ b`` for squares, skipping ``a``'s zeros and ``b``'s zero rows.

    A size of None stands for 1. Numba then drops the general branch without compiling it.
    """
    if size is None:
        out[0, 0] += scale * a[0, 0] * b[0, 0]
    else:
        _add_skipping_zeros(out, scale, a, b, size)


@inlined
def sparse_product(out: Array, a: Array, b: Array, size: int | None) -> None:
    if size is None:
        out[0, 0] = a[0, 0] * b[0, 0]
    else:
        fill(out, 0.0, size, size)
        _add_skipping_zeros(out, 1.0, a, b, size)


@inlined
def dot(a: Array, b: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i, 0] * b[i, 0]
    return total


@inlined
def symmetrise(a: Array, size: int) -> None:
    for i in range(size):
        for j in range(i):
            a[i, j] = a[j, i] = 0.5 * (a[i, j] + a[j, i])


@inlined
def cholesky(out: Array, a: Array, size: int) -> int:
    """Factor a semi-definite matrix. Return its rank, or -1 if it is not one."""
    rank, valid = 0, True
    for j in range(size):
        for i in range(j, size):
            out[i, j] = a[i, j]
        for k in range(j):
            out[k, j] = 0.0
            for i in range(j, size if out[j, k] != 0 else 0):
                out[i, j] -= out[i, k] * out[j, k]
        pivot = out[j, j]
        positive = pivot > ROUNDING * a[j, j] and pivot > 0
        valid &= -1e3 * ROUNDING * a[j, j] <= pivot < math.inf
        rank += positive
        out[j, j] = math.sqrt(pivot) if positive else 0.0
        for i in range(j + 1, size):
            entry = out[i, j]
            out[i, j] = entry / out[j, j] if positive else 0.0
            valid &= positive or entry * entry <= 1e3 * ROUNDING * a[i, i] * a[j, j]
    return rank if valid else -1


@inlined
def invert(out: Array, a: Array, size: int) -> float:
    """Gauss-Jordan with row pivoting; ``a`` is destroyed. Return the determinant."""
    identity(out, size)
    determinant = 1.0
    for j in range(size):
        for i in range(j + 1, size):
            if abs(a[i, j]) > abs(a[j, j]):
                determinant = -determinant
                for k in range(size):
                    a[i, k], a[j, k] = a[j, k], a[i, k]
                    out[i, k], out[j, k] = out[j, k], out[i, k]
        determinant *= a[j, j]
        scale = 1 / a[j, j]
        for k in range(size):
            a[j, k] *= scale
            out[j, k] *= scale
        for i in range(size):
            if i != j:
                factor = a[i, j]
                for k in range(size):
                    a[i, k] -= factor * a[j, k]
                    out[i, k] -= factor * out[j, k]
    return determinant
