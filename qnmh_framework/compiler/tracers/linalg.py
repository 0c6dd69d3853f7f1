"""Linear algebra without branches, so that it works on stand-ins as well as on numbers."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ...aliases import Array, Flags, Value
from .base import FLOAT, StandIn, objects

ROUNDING = 1e-12  # a pivot this small, relative to its diagonal entry, counts as zero
LARGEST_BY_ELEMENTS = 8  # beyond this, plain numbers are faster a column at a time
LARGEST_BY_MINORS = 3
MOST_PRODUCTS = 4096  # of numbers that are not 0; a matrix function with more is not written out


def pick(condition: Value, if_true: Value, if_false: Value) -> Value:
    """``np.where``, giving a scalar for scalars."""
    if isinstance(condition, bool | np.bool_) and not (np.ndim(if_true) or np.ndim(if_false)):
        return if_true if condition else if_false
    return np.where(condition, if_true, if_false)


def reciprocal_or_zero(value: Value) -> Value:
    return pick(value == 0, 0.0, np.divide(1.0, pick(value == 0, 1.0, value)))


def _is_zero(value: Value) -> bool:
    return not isinstance(value, StandIn) and bool(value == 0)


def _dot(left: Iterable[Value], right: Iterable[Value]) -> Value:
    """Up to the end of the shorter. Zeros are skipped, so that a sparse matrix stays sparse."""
    pairs = zip(left, right, strict=False)
    return sum(a * b for a, b in pairs if not (_is_zero(a) or _is_zero(b)))


def filled_entries(matrix: Value) -> Flags:
    """Which entries are not the number 0."""
    return np.reshape([not _is_zero(entry) for entry in matrix.flat], matrix.shape)


def _as_a_whole(kind: str, *matrices: Value) -> Value | None:
    """One of the ``LARGE`` functions, if a stand-in is among the entries."""
    entries = (entry for matrix in matrices for entry in matrix.flat)
    standin = next((entry for entry in entries if isinstance(entry, StandIn)), None)
    return None if standin is None else standin.matrix_function(kind, *matrices)


def large_product(left: Value, right: Value) -> Value | None:
    """None unless both are matrices with much to multiply. A vector is cheaper written out."""
    if left.ndim != 2 or right.ndim != 2 or min(len(left), right.shape[1]) == 1:
        return None
    large = left.size * right.shape[1] > MOST_PRODUCTS
    large = (
        large
        and filled_entries(left).sum(axis=0) @ filled_entries(right).sum(axis=1) > MOST_PRODUCTS
    )
    return _as_a_whole("product", left, right) if large else None


def _elimination_products(matrix: Value) -> float:
    """About how many it takes to eliminate the lower triangle, whose zeros fill in row by row."""
    reach = np.arange(len(matrix)) - np.argmax(
        filled_entries(matrix) + np.eye(len(matrix)) > 0, axis=1
    )
    return float(reach @ reach) / 2


def _negligible(pivot: Value, own: Value) -> Value:
    return (pivot <= ROUNDING * own) & (pivot >= -1e3 * ROUNDING * own)


def cholesky(matrix: Value, *, definite: bool = False) -> list[list[Value]]:
    """The lower factor of a semi-definite matrix, or only of a definite one; NaN for any other."""
    size = len(matrix)
    if size > LARGEST_BY_ELEMENTS and getattr(matrix, "dtype", object) == FLOAT and not definite:
        return [list(row) for row in _cholesky_by_columns(matrix)]
    if (
        size**3 > 6 * MOST_PRODUCTS
        and _elimination_products(held := objects(matrix)) > MOST_PRODUCTS
    ):
        lower = np.where(np.tri(size, dtype=bool), held, 0.0)
        whole = _as_a_whole("definite_cholesky" if definite else "cholesky", lower)
        if whole is not None:
            return [[*row[: i + 1], *[0.0] * (size - i - 1)] for i, row in enumerate(whole)]
    root: list[list[Value]] = [[0.0] * size for _ in range(size)]
    for j in range(size):
        own = matrix[j][j]
        filled = [k for k in range(j) if not _is_zero(root[j][k])]
        row = [root[j][k] for k in filled]
        pivot = own - _dot(row, row)
        if definite:
            pivot = pick(pivot > 0, pivot, np.nan)
        elif filled:
            pivot = pick(_negligible(pivot, own), 0.0, pivot)
        root[j][j] = np.sqrt(pivot)
        for i in range(j + 1, size):
            entry = matrix[i][j] - _dot((root[i][k] for k in filled), row)
            if not _is_zero(entry):
                stray = (pivot == 0) & (entry * entry > 1e3 * ROUNDING * own * matrix[i][i])
                root[i][j] = pick(stray, np.nan, entry * reciprocal_or_zero(root[j][j]))
    return root


def _cholesky_by_columns(matrix: Array) -> Array:
    root, variances = np.zeros(matrix.shape), np.diag(matrix)
    for j, own in enumerate(variances):
        column = matrix[j:, j] - root[j:, :j] @ root[j, :j]
        if _negligible(column[0], own):
            stray = column[1:] ** 2 > 1e3 * ROUNDING * own * variances[j + 1 :]
            root[j + 1 :, j] = np.where(stray, np.nan, 0.0)
        else:
            root[j:, j] = column / np.sqrt(column[0])
    return root


def whiten(root: list[list[Value]], errors: Value) -> list[Value]:
    """Solve ``root @ z = errors``, with zero in the directions that have no variance."""
    solved: list[Value] = []
    for i, row in enumerate(root):
        solved.append((errors[i] - _dot(row, solved)) * reciprocal_or_zero(row[i]))
    return solved


def _or_nan(function: Callable[..., Value]) -> Callable[[Array], Array]:
    def forgiving(matrix: Array) -> Array:
        try:
            return function(matrix)
        except np.linalg.LinAlgError:
            return np.full(matrix.shape, np.nan)

    return forgiving


# What a stand-in may be asked to compute as a whole, here for numbers
LARGE: dict[str, Callable[..., Array]] = {
    "product": np.matmul,
    "cholesky": _cholesky_by_columns,
    "definite_cholesky": _or_nan(np.linalg.cholesky),
    "inverse": _or_nan(np.linalg.inv),
}


def large_inverse(matrix: Value) -> Value | None:
    """None unless it is large, and far from diagonal."""
    held = objects(matrix)
    products = _elimination_products(held) + _elimination_products(held.T)
    return _as_a_whole("inverse", held) if 3 * products > MOST_PRODUCTS else None


def _raise_pivot(rows: list[list[Value]], j: int) -> list[Value]:
    """Bring the largest entry of column ``j`` up to the diagonal. Return which swaps were made."""
    swaps = []
    for i in range(j + 1, len(rows)):
        if not _is_zero(rows[i][j]):
            swaps.append(swap := abs(rows[i][j]) > abs(rows[j][j]))
            pairs = list(zip(rows[i], rows[j], strict=True))
            rows[i] = [pick(swap, upper, lower) for lower, upper in pairs]
            rows[j] = [pick(swap, lower, upper) for lower, upper in pairs]
    return swaps


def pivots(matrix: Value) -> list[Value]:
    """Of Gaussian elimination, with such signs that their product is the determinant."""
    rows, found = [list(row) for row in matrix], []
    while rows:
        sign = math.prod(pick(swap, -1.0, 1.0) for swap in _raise_pivot(rows, 0))
        (pivot, *top), *rest = rows
        found.append(sign * pivot)
        top = [_dot([entry], [reciprocal_or_zero(pivot)]) for entry in top]
        rows = [
            [a - _dot([lead], [b]) for a, b in zip(row, top, strict=True)] for lead, *row in rest
        ]
    return found


def determinant(matrix: Value) -> Value:
    """A small one is a polynomial, whose derivative is right where it is singular too."""
    if len(matrix) > LARGEST_BY_MINORS:
        return math.prod(pivots(matrix))
    minors = ([[*row[:j], *row[j + 1 :]] for row in matrix[1:]] for j in range(len(matrix)))
    cofactors = [(-1) ** j * determinant(minor) for j, minor in enumerate(minors)]
    return _dot(matrix[0], cofactors) if cofactors else 1.0


def solve(matrix: Value, right: Value) -> list[Value]:
    """Gauss-Jordan elimination with row pivoting."""
    size = len(matrix)
    rows = [[*matrix[i], *np.reshape(right, (size, -1))[i]] for i in range(size)]
    for j in range(size):
        _raise_pivot(rows, j)
        pivot = pick(rows[j][j] == 0, np.nan, rows[j][j])
        rows[j] = [entry if _is_zero(entry) else np.divide(entry, pivot) for entry in rows[j]]
        for i in range(size):
            if i != j:
                factor = [rows[i][j]]
                rows[i] = [a - _dot(factor, [b]) for a, b in zip(rows[i], rows[j], strict=True)]
    return [row[size:] if np.ndim(right) == 2 else row[size] for row in rows]
