"""Reading the free parameters' values. NumPy would broadcast a wrong size, or index into it."""

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array

REMEDY = "`problem.parameters.pack(params)` makes a vector from a dict of values."


def wrong_vector(shape: tuple[int, ...], size: int) -> ValueError:
    return ValueError(
        f"values must have the shape ({size},), with a number for each free parameter, not "
        f"{shape}. {REMEDY}"
    )


def _not_numbers(values: object) -> TypeError:
    return TypeError(f"values must be an array of numbers, not {values!r}. {REMEDY}")


def as_vector(values: ArrayLike, size: int) -> Array:
    try:
        vector = np.asarray(values, float)
    except TypeError, ValueError:
        raise _not_numbers(values) from None
    if vector.shape != (size,):
        raise wrong_vector(vector.shape, size)
    return vector


def as_rows(values: ArrayLike, size: int | None) -> Array:
    """A ``size`` of None leaves each row to whoever evaluates it."""
    try:
        rows = np.asarray(values, float)
    except TypeError, ValueError:
        raise _not_numbers(values) from None
    if rows.ndim != 2 or size not in (None, rows.shape[1]):
        raise ValueError(
            f"values must have the shape (vectors, {'parameters' if size is None else size}), with "
            f"a vector of the free parameters in each row, not {rows.shape}. {REMEDY}"
        )
    return rows
