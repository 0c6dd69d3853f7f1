"""Products with a matrix that is stored whole, but is known to be zero in most places."""

from typing import NamedTuple

import numpy as np

from ..aliases import Array, Flags, Indices
from .jit import helper, inlined


class Pattern(NamedTuple):
    """Row ``i`` is zero outside the columns ``columns[starts[i] : starts[i + 1]]``."""

    starts: Indices
    columns: Indices


def pattern_of(filled: Flags) -> Pattern:
    """Unsigned, so that compiled code has no negative index to allow for."""
    starts = np.cumsum([0, *filled.sum(axis=1)])
    return Pattern(starts.astype(np.uint32), np.nonzero(filled)[1].astype(np.uint32))


def block_edges(filled: Flags) -> Indices:
    """Where a symmetric matrix can be cut into blocks on its diagonal, with both ends."""
    places = np.arange(len(filled))
    reach = np.maximum.accumulate(np.maximum((filled * places).max(axis=1), places))
    return np.append(0, places[reach == places] + 1)


@inlined
def add_multiple(out: Array, scale: float, row: Array, size: int) -> None:
    for j in range(size):
        out[j] += scale * row[j]


@inlined
def row_times(a: Array, pattern: Pattern, i: int, vector: Array) -> float:
    """``a[i] @ vector``"""
    total = 0.0
    for k in pattern.columns[pattern.starts[i] : pattern.starts[i + 1]]:
        total += a[i, k] * vector[k]
    return total


@inlined
def combine_rows(out: Array, a: Array, pattern: Pattern, i: int, b: Array, size: int) -> None:
    """``out = a[i] @ b``"""
    columns = pattern.columns[pattern.starts[i] : pattern.starts[i + 1]]
    if len(columns):
        scale, row = a[i, columns[0]], b[columns[0]]
        for j in range(size):
            out[j] = scale * row[j]
        for k in columns[1:]:
            add_multiple(out, a[i, k], b[k], size)
    else:
        for j in range(size):
            out[j] = 0.0


@helper
def transform_symmetric(out: Array, a: Array, pattern: Pattern, b: Array, left: Array) -> None:
    """``out = a @ b @ a.T`` for a symmetric ``b``, which may be ``out``; ``left = a @ b``."""
    size = len(a)
    for i in range(size):
        combine_rows(left[i], a, pattern, i, b, size)
    for i in range(size):
        row, columns = out[i], pattern.columns[pattern.starts[i] : pattern.starts[i + 1]]
        if len(columns) == 1:  # as for a state that only passes another on
            scale, k = a[i, columns[0]], columns[0]
            for j in range(i + 1):
                row[j] = out[j, i] = scale * left[j, k]
        else:
            for j in range(i + 1):
                row[j] = out[j, i] = row_times(a, pattern, i, left[j])
