"""The matrix work of a quasi-Newton iteration, which NumPy's call overhead would dominate.

``work`` is always spare memory of shape (SPARE, size, size).
"""

import math

import numpy as np

from ..aliases import Array
from ..native.arithmetic import accumulate
from ..native.jit import brief_routine, helper, inlined
from ..native.matrices import cholesky, copy, fill, product

SPARE = 5
DAMPING = 0.2
MOST_SWEEPS, ORTHOGONAL = 30, 1e-10
SLACK = 2.0  # how far beyond sampling error the curvature may differ from the slots' precision
WIDEST = 1e-3, 1e6  # the bounds when there are too few slots to give a covariance


@inlined
def inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total = accumulate(total, a[i] * b[i])
    return total


@brief_routine
def rank_distinct(points: Array, gradients: Array, scores: Array, order: Array, out: Array) -> int:
    """Copy the distinct points and their gradients to ``out``, by ascending score."""
    count, size = 0, points.shape[1]
    for new in range(len(points)):
        repeated = False
        for k in range(new):
            if points[k, 0] == points[new, 0]:
                same = True
                for i in range(size):
                    same &= points[k, i] == points[new, i]
                repeated |= same
        if not repeated:
            place = count
            while place > 0 and scores[int(order[place - 1])] > scores[new]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = new
            count += 1
    for k in range(count):
        for i in range(size):
            out[0, k, i], out[1, k, i] = points[int(order[k]), i], gradients[int(order[k]), i]
    return count


@helper
def _covariance(out: Array, rows: Array, mean: Array) -> None:
    count, size = rows.shape
    fill(out, 0.0, size, size)
    for i in range(size):
        total = 0.0
        for k in range(count):
            total += rows[k, i] - rows[0, i]  # exactly zero for equal rows
        mean[i] = rows[0, i] + total / count
        for j in range(i + 1):
            total = 0.0
            for k in range(count):
                total += (rows[k, i] - mean[i]) * (rows[k, j] - mean[j])
            out[i, j] = out[j, i] = total / (count - 1)


@brief_routine
def _factor_definite(root: Array, matrix: Array) -> bool:
    return cholesky(root, matrix, len(matrix)) == len(matrix)


def is_definite(matrix: Array) -> bool:
    return bool(_factor_definite(np.empty_like(matrix), matrix))


@helper
def _orthogonalise(rows: Array) -> None:
    """Rotate the rows of K until they are eigenvectors of K'K, with eigenvalues their squares."""
    for _ in range(MOST_SWEEPS):
        rotated = False
        for i in range(len(rows)):
            for j in range(i):
                a, b = rows[i], rows[j]
                first, second, cross = inner(a, a), inner(b, b), inner(a, b)
                if not cross * cross > ORTHOGONAL**2 * first * second:
                    continue
                rotated, ratio = True, (second - first) / (2 * cross)
                tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio * ratio)), ratio)
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                for k in range(len(a)):
                    a[k], b[k] = cosine * (a[k] - tangent * b[k]), cosine * (b[k] + tangent * a[k])
        if not rotated:
            break


@inlined
def _solve_transposed(lower: Array, vector: Array) -> None:
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        for j in range(i):
            vector[j] -= lower[i, j] * vector[i]


@brief_routine
def geometric_mean(points: Array, gradients: Array, out: Array, work: Array) -> None:
    """Solve B C B = F; for each coordinate alone if either covariance is singular."""
    count, size = points.shape
    C, F, L, R, rows = work[0], work[1], work[2], work[3], work[4]
    _covariance(C, points, rows[0])
    _covariance(F, gradients, rows[0])
    fill(out, 0.0, size, size)
    if not (count > size and _factor_definite(L, C) and _factor_definite(R, F)):
        for i in range(size):
            ratio, precision = math.sqrt(F[i, i] / C[i, i]), 1 / C[i, i]
            usable = precision if 0 < precision < math.inf else 1.0
            out[i, i] = ratio if 0 < ratio < math.inf else usable
        return
    product(rows, R.T, L, size, size, size)
    _orthogonalise(rows)
    for k in range(size):
        row = rows[k]
        weight = 1 / math.sqrt(inner(row, row))
        _solve_transposed(L, row)
        for i in range(size):
            for j in range(size):
                out[i, j] += weight * (row[i] * row[j])


@brief_routine
def damped_update(matrix: Array, step: Array, change: Array, work: Array) -> None:
    """Update in place. Skip a pair so extreme that rounding would cost definiteness."""
    size, pushed, damped, new = len(step), work[0, 0], work[1, 0], work[2]
    for i in range(size):
        pushed[i] = inner(matrix[i], step)
    predicted, seen = inner(step, pushed), inner(step, change)
    share = 1.0 if seen >= DAMPING * predicted else (1 - DAMPING) * predicted / (predicted - seen)
    for i in range(size):
        damped[i] = share * change[i] + (1 - share) * pushed[i]
    remove, insert = 1 / predicted, 1 / inner(step, damped)
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j] - remove * pushed[i] * pushed[j] + insert * damped[i] * damped[j]
            new[i, j] = new[j, i] = entry
    if _factor_definite(work[3], new):
        copy(matrix, new, size, size)


@brief_routine
def damped_updates(
    matrix: Array, points: Array, gradients: Array, pair: Array, work: Array
) -> None:
    for k in range(1, len(points)):
        for i in range(points.shape[1]):
            pair[0, i] = points[k, i] - points[k - 1, i]
            pair[1, i] = gradients[k - 1, i] - gradients[k, i]
        damped_update(matrix, pair[0], pair[1], work)


@brief_routine
def factor_covariance(covariance: Array, out: Array) -> bool:
    """Fill ``out`` with S' and inv(S), where S S' is the covariance. False if not definite."""
    size = len(covariance)
    if not _factor_definite(out[1], covariance):
        return False
    copy(out[0], out[1].T, size, size)
    fill(out[1], 0.0, size, size)
    for i in range(size):
        out[1, i, i] = 1.0
        _solve_transposed(out[0].T, out[1, i])
    return True


@brief_routine
def factor_curvature(matrix: Array, points: Array, bounded: bool, out: Array, work: Array) -> bool:
    """As ``factor_covariance``, for the inverse of ``matrix``, bounded by the points' spread.

    Were the posterior Gaussian, the eigenvalues of (covariance of the points) x (curvature)
    would lie in Marchenko and Pastur's range. They are clipped to a wider one.
    """
    count, size = points.shape
    C, L, R, rows = work[0], work[1], work[2], work[3]
    if not _factor_definite(R, matrix):
        return False
    if bounded and count > 1:
        _covariance(C, points, rows[0])
        for i in range(size):
            bounded &= 0 < C[i, i] < math.inf
    if not (bounded and count > 1):
        factor_covariance(matrix, work[:2])
        copy(out[0], work[1], size, size)
        copy(out[1], work[0], size, size)
        return True
    low, high = WIDEST
    if count > size + 1 and _factor_definite(L, C):
        edge = math.sqrt(size / (count - 1))
        low, high = max(low, (1 - edge) ** 2 / SLACK), (1 + edge) ** 2 * SLACK
    else:
        fill(L, 0.0, size, size)
        for i in range(size):
            L[i, i] = math.sqrt(C[i, i])
    product(rows, R.T, L, size, size, size)
    _orthogonalise(rows)
    for k in range(size):
        squared = inner(rows[k], rows[k])
        if not 0 < squared < math.inf:
            return False
        scale, length = math.sqrt(min(max(squared, low), high)), math.sqrt(squared)
        for i in range(size):
            out[0, k, i] = inner(L[i], rows[k]) / (length * scale)
            out[1, k, i] = rows[k, i] * scale / length
        _solve_transposed(L, out[1, k])
    return True
