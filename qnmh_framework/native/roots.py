"""Square roots of covariances whose variances differ by many orders of magnitude.

A root of a covariance is any matrix with ``root @ root.T`` equal to it. Each column is the effect
of one standard normal *source*. These routines always take the largest entry first, so that a
huge source leaves no rounding error in a small one.
"""

import math
import sys
from typing import NamedTuple

from ..aliases import Array
from .jit import helper

EPSILON = sys.float_info.epsilon
NO_PIVOT = -1


class Factor(NamedTuple):
    """Cholesky's factor of a semi-definite matrix, with the largest variance taken first.

    Source k explains all that was left of component ``pivots[k, 0]``. Sources beyond the rank are
    zero, and have ``NO_PIVOT``.
    """

    root: Array
    pivots: Array


@helper
def pivoted_root(out: Factor, covariance: Array, rest: Array, size: int) -> None:
    """Factor ``covariance``. ``rest`` is a spare column, for the variances not yet explained."""
    root, pivots = out.root, out.pivots
    for i in range(size):
        rest[i, 0] = covariance[i, i]
    for k in range(size):
        pivot, largest = NO_PIVOT, 0.0
        for i in range(size):
            root[i, k] = 0.0
            if rest[i, 0] > max(largest, 2 * size * EPSILON * covariance[i, i]):
                pivot, largest = i, rest[i, 0]
        pivots[k, 0] = pivot
        if pivot == NO_PIVOT:
            continue
        root[pivot, k], rest[pivot, 0] = math.sqrt(largest), 0.0
        for i in range(size):
            if rest[i, 0] > 0:
                entry = covariance[i, pivot]
                for j in range(k):
                    entry -= root[i, j] * root[pivot, j]
                root[i, k] = entry / root[pivot, k]
                rest[i, 0] -= root[i, k] * root[i, k]


@helper
def recover_symmetric(out: Array, product: Array, factor: Factor, size: int) -> None:
    """Solve ``root' @ out = product`` for a symmetric ``out``.

    That leaves open the entries between components that are not pivots, which stay as they are.
    """
    root, pivots = factor.root, factor.pivots
    for k in range(size - 1, -1, -1):
        pivot = int(pivots[k, 0])
        if pivot == NO_PIVOT:
            continue
        # Entries shared with an earlier pivot are written again when its turn comes.
        for step in range(1, size + 1):
            i = (pivot + step) % size  # the diagonal comes last, since it needs the others
            entry = product[k, i]
            for j in range(size):
                if j != pivot:
                    entry -= out[i, j] * root[j, k]
            out[i, pivot] = out[pivot, i] = entry / root[pivot, k]


@helper
def concentrate(table: Array, first_row: int, end_row: int, source: int) -> None:
    """Mix the columns from ``source`` on, so that one of the given rows keeps that column alone.

    It is the row with the largest entry. The mixing is orthogonal (a swap and a Householder
    reflection), so the table stays a root of the same covariance.
    """
    rows, columns = table.shape
    row, column, largest = first_row, source, 0.0
    for i in range(first_row, end_row):
        for j in range(source, columns):
            if abs(table[i, j]) > largest:
                row, column, largest = i, j, abs(table[i, j])
    if largest == 0:
        return
    for i in range(rows):
        table[i, source], table[i, column] = table[i, column], table[i, source]
    lead, squares = table[row, source], 1.0
    for j in range(source + 1, columns):
        table[row, j] /= lead  # so that no square overflows
        squares += table[row, j] * table[row, j]
    norm = math.sqrt(squares)
    table[row, source], scale = 1 + norm, 1 / (norm * (1 + norm))
    for i in range(rows):
        if i != row:
            overlap = 0.0
            for j in range(source, columns):
                overlap += table[i, j] * table[row, j]
            if overlap != 0:
                for j in range(source, columns):
                    table[i, j] -= scale * overlap * table[row, j]
    table[row, source] = -norm * lead
    for j in range(source + 1, columns):
        table[row, j] = 0.0
