"""Linear algebra without branches, so that it works on stand-ins as well as on numbers."""

import numpy as np

from ..aliases import Value

ROUNDING = 1e-12  # a pivot this small, relative to its diagonal entry, counts as zero


def pick(condition: Value, if_true: Value, if_false: Value) -> Value:
    """``np.where``, giving a scalar for scalars."""
    if isinstance(condition, bool | np.bool_) and not (np.ndim(if_true) or np.ndim(if_false)):
        return if_true if condition else if_false
    return np.where(condition, if_true, if_false)


def reciprocal_or_zero(value: Value) -> Value:
    return pick(value == 0, 0.0, np.divide(1.0, pick(value == 0, 1.0, value)))


def cholesky(matrix: Value) -> list[list[Value]]:
    """The lower factor of a semi-definite matrix; NaN for any other."""
    size = len(matrix)
    root: list[list[Value]] = [[0.0] * size for _ in range(size)]
    for j in range(size):
        own = matrix[j][j]
        pivot = own - sum(root[j][k] * root[j][k] for k in range(j))
        if j > 0:
            pivot = pick((pivot <= ROUNDING * own) & (pivot >= -1e3 * ROUNDING * own), 0.0, pivot)
        root[j][j] = np.sqrt(pivot)
        for i in range(j + 1, size):
            entry = matrix[i][j] - sum(root[i][k] * root[j][k] for k in range(j))
            stray = (pivot == 0) & (entry * entry > 1e3 * ROUNDING * own * matrix[i][i])
            root[i][j] = pick(stray, np.nan, entry * reciprocal_or_zero(root[j][j]))
    return root


def whiten(root: list[list[Value]], errors: Value) -> list[Value]:
    """Solve ``root @ z = errors``, with zero in the directions that have no variance."""
    solved: list[Value] = []
    for i, row in enumerate(root):
        rest = errors[i] - sum(row[k] * solved[k] for k in range(i))
        solved.append(rest * reciprocal_or_zero(row[i]))
    return solved


def solve(matrix: Value, right: Value) -> list[Value]:
    """Gauss-Jordan elimination with row pivoting."""
    size = len(matrix)
    rows = [[*matrix[i], *np.reshape(right, (size, -1))[i]] for i in range(size)]
    for j in range(size):
        for i in range(j + 1, size):
            swap = abs(rows[i][j]) > abs(rows[j][j])
            pairs = list(zip(rows[i], rows[j], strict=True))
            rows[i] = [pick(swap, upper, lower) for lower, upper in pairs]
            rows[j] = [pick(swap, lower, upper) for lower, upper in pairs]
        rows[j] = [np.divide(entry, rows[j][j]) for entry in rows[j]]
        for i in range(size):
            if i != j:
                rows[i] = [a - rows[i][j] * b for a, b in zip(rows[i], rows[j], strict=True)]
    return [row[size:] if np.ndim(right) == 2 else row[size] for row in rows]
