"""The sampler's dense linear algebra. A plain chain comes here at every iteration, with matrices so
small that NumPy's own overhead would be most of its time. So these are compiled, or call LAPACK."""

import numpy as np
from scipy.linalg import lapack

from .aliases import Array
from .native import matrices
from .native.jit import brief_routine


@brief_routine
def _centre(rows: Array) -> None:
    for j in range(rows.shape[1]):
        first, total = rows[0, j], 0.0
        for i in range(len(rows)):
            total += rows[i, j] - first
        for i in range(len(rows)):
            rows[i, j] = rows[i, j] - first - total / len(rows)


def centred(rows: Array) -> Array:
    """Less their mean. A column that is constant becomes exactly zero."""
    _centre(offsets := np.array(rows, float, order="C"))
    return offsets


def covariance_of(rows: Array) -> Array:
    offsets = centred(rows)
    return offsets.T.dot(offsets) / (len(rows) - 1)


@brief_routine
def _factorise(root: Array, matrix: Array) -> bool:
    return matrices.cholesky(root, matrix, len(matrix)) == len(matrix)


def cholesky(matrix: Array) -> Array | None:
    """The lower factor; None unless it is positive definite beyond rounding, at any scales."""
    root = np.zeros((len(matrix), len(matrix)))
    square = np.array(matrix, float, order="C").reshape(root.shape)  # the routine checks no bounds
    return root if _factorise(root, square) else None


def is_definite(matrix: Array) -> bool:
    return cholesky(matrix) is not None


def inverse_of_lower(root: Array) -> Array:
    return lapack.dtrtri(root, lower=True)[0]


def eigenpairs(symmetric: Array) -> tuple[Array, Array] | None:
    """The values, ascending, and the vectors as columns; None unless the matrix is finite."""
    if not np.isfinite(symmetric).all():
        return None
    values, vectors, failure = lapack.dsyevd(symmetric)
    return None if failure else (values, vectors)
