"""The sampler's dense linear algebra. It calls LAPACK directly, which costs microseconds less than
NumPy's way there; a plain chain comes here at every iteration."""

import numpy as np
from scipy.linalg import lapack

from .aliases import Array
from .native.matrices import ROUNDING


def centred(rows: Array) -> Array:
    """Less their mean. A column that is constant becomes exactly zero."""
    offsets = rows - rows[0]
    return offsets - offsets.sum(axis=0) / len(rows)


def covariance_of(rows: Array) -> Array:
    offsets = centred(rows)
    return offsets.T @ offsets / (len(rows) - 1)


def cholesky(matrix: Array) -> Array | None:
    """The lower factor; None unless it is positive definite beyond rounding, at any scales."""
    root, failure = lapack.dpotrf(matrix, lower=True)
    return (
        None if failure or not (root.diagonal() ** 2 > ROUNDING * matrix.diagonal()).all() else root
    )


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
