"""Matrix functions as kernels of a tape, for matrices that are too large to write out.

Each entry is a row of lanes, ``stride`` apart. The arguments may be overwritten. The functions
mean what those of ``compiler/tracers/linalg.py`` do.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Array
from .jit import Compiled, inlined
from .matrices import ROUNDING
from .memory import carve, rows_at

type Pointer = Any


@inlined
def _add_row(out: Array, scale: float, row: Array, lane: int) -> None:
    if out.shape[1] == 1:  # its entries are then neighbours, and the loop vectorises
        for j in range(len(out)):
            out[j, 0] += scale * row[j, 0]
    else:
        for j in range(len(out)):
            out[j, lane] += scale * row[j, lane]


@inlined
def _product(out: Array, a: Array, b: Array, lane: int) -> None:
    for i in range(len(a)):
        for j in range(out.shape[1]):
            out[i, j, lane] = 0.0
        for k in range(len(b)):
            _add_row(out[i], a[i, k, lane], b[k], lane)


@inlined
def _factor(out: Array, a: Array, lane: int, definite: bool) -> None:
    for j in range(len(a)):
        own, pivot = a[j, j, lane], 0.0
        for i in range(j, len(a)):
            entry = a[i, j, lane]
            for k in range(j):
                entry -= out[i, k, lane] * out[j, k, lane]
            if i == j:
                negligible = -1e3 * ROUNDING * own <= entry <= ROUNDING * own and not definite
                pivot = 0.0 if negligible else math.sqrt(entry) if entry > 0 else np.nan
                out[j, j, lane] = pivot
            elif pivot == 0:
                stray = entry * entry > 1e3 * ROUNDING * own * a[i, i, lane]
                out[i, j, lane] = np.nan if stray else 0.0
            else:
                out[i, j, lane] = entry / pivot


@inlined
def _cholesky(out: Array, a: Array, _: Array, lane: int) -> None:
    _factor(out, a, lane, False)


@inlined
def _definite_cholesky(out: Array, a: Array, _: Array, lane: int) -> None:
    _factor(out, a, lane, True)


@inlined
def _inverse(out: Array, a: Array, _: Array, lane: int) -> None:
    """Gauss-Jordan elimination with row pivoting."""
    size = len(a)
    for i in range(size):
        for j in range(size):
            out[i, j, lane] = 1.0 if i == j else 0.0
    for j in range(size):
        best = j
        for i in range(j + 1, size):
            best = i if abs(a[i, j, lane]) > abs(a[best, j, lane]) else best
        scale = 1 / a[best, j, lane] if a[best, j, lane] != 0 else np.nan
        for matrix in a, out:
            for k in range(size):
                upper, lower = matrix[j, k, lane], matrix[best, k, lane]
                matrix[best, k, lane] = upper
                matrix[j, k, lane] = lower * scale
        for i in range(size):
            if i != j:
                factor = -a[i, j, lane]
                _add_row(a[i], factor, a[j], lane)
                _add_row(out[i], factor, out[j], lane)


def _kernel(function: Compiled) -> Callable[..., None]:
    def kernel(
        n: int, stride: int, out: Pointer, given: Pointer, sides: Pointer, _: Pointer
    ) -> None:
        rows, inner, columns = int(sides[0]), int(sides[1]), int(sides[2])
        flat = rows_at(given, 1, 1)[0]
        a, end = carve(flat, 0, (rows, inner, stride))
        b, end = carve(flat, end, (inner, columns, stride))
        result, end = carve(rows_at(out, 1, 1)[0], 0, (rows, columns, stride))
        for lane in range(n):
            function(result, a, b, lane)

    return kernel


KERNELS = {
    "product": _kernel(_product),
    "cholesky": _kernel(_cholesky),
    "definite_cholesky": _kernel(_definite_cholesky),
    "inverse": _kernel(_inverse),
}
