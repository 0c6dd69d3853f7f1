"""Small matrices of expressions, as NumPy arrays of objects. Zeros and ones vanish from them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..aliases import Value

type Matrix = NDArray[Any]  # or a vector


def arranged(entries: Iterable[Value], *shape: int) -> Matrix:
    """From entries that come row by row; with no shape, a vector."""
    listed = list(entries)
    flat = np.fromiter(listed, object, len(listed))
    return flat.reshape(shape) if shape else flat


def identity(size: int) -> Matrix:
    return np.eye(size).astype(object)


def triangle(matrix: Matrix) -> list[Value]:
    """The entries on and below the diagonal."""
    return list(matrix[np.tril_indices(len(matrix))])


def symmetric(entries: Iterable[Value], size: int) -> Matrix:
    """The matrix whose :func:`triangle` these are."""
    matrix, (rows, columns) = np.empty((size, size), object), np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = arranged(entries)
    return matrix


def symmetrised(matrix: Matrix) -> Matrix:
    """Mirror the lower half, so that the upper one is never computed."""
    return symmetric(triangle(matrix), len(matrix))


def reciprocals(vector: Matrix) -> Matrix:
    return arranged(np.divide(1.0, entry) for entry in vector)


def eliminate(matrix: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """For a definite ``matrix = U diag(pivots) U'``, U unit lower: the pivots, and inv(U) right."""
    rest, right = matrix.copy(), right.copy()
    for j in range(len(matrix)):
        factors = rest[j + 1 :, j] * reciprocals(rest[j, j : j + 1])
        rest[j + 1 :, j + 1 :] -= np.outer(factors, rest[j + 1 :, j])
        right[j + 1 :] -= np.outer(factors, right[j])
    return rest.diagonal(), right
