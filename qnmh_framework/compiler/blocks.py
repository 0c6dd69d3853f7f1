"""Large matrix functions as single expressions, so that a graph grows as n^2 and not as n^3.

``block(kind, rows, inner, columns, *entries)`` stands for the whole result, and
``part(block, index)`` for one of its entries. Their derivatives are made of blocks again.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..aliases import Value
from .graph import LABELS, Expr, Term, equals, matrix_function, parts_of, where
from .matrices import Matrix, arranged
from .tracers.base import holds_standins
from .tracers.linalg import filled_entries

MOST_WRITTEN_OUT = 64  # terms of a product that is repeated: that of two full 4 x 4 matrices


def block_sides(block: Expr) -> Sequence[int]:
    return block.args[1:LABELS]


def block_arguments(block: Expr) -> Sequence[Term]:
    return block.args[LABELS:]


def block_size(block: Expr) -> int:
    rows, _, columns = block_sides(block)
    return rows * columns


def product(left: Matrix, right: Matrix) -> Matrix:
    """One of very many, which is a block unless it is small. Its zeros stay zeros."""
    terms = filled_entries(left).astype(int) @ filled_entries(right).astype(int)
    if terms.sum() <= MOST_WRITTEN_OUT or not holds_standins([left, right]):
        return left @ right
    return np.where(terms > 0, matrix_function("product", left, right), 0.0)


def _product(first: Matrix, *others: Matrix) -> Matrix:
    for other in others:
        first = matrix_function("product", first, other)
    return first


def _pull_through_cholesky(root: Matrix, slopes: Matrix) -> Matrix:
    """Murray (2016). A column without variance has no derivative, and is given a pivot of 1."""
    padded, slopes = root.copy(), slopes.copy()
    for j, pivot in enumerate(root.diagonal()):
        padded[j, j] = where(pivot == 0, 1.0, pivot)
        slopes[j:, j] = arranged(where(pivot == 0, 0.0, slope) for slope in slopes[j:, j])
    halved = np.tri(len(root)) - 0.5 * np.eye(len(root))
    inverse = matrix_function("inverse", padded)
    both = _product(inverse.T, _product(padded.T, slopes) * halved, inverse)
    return (both + both.T) * halved


def pull_through(block: Expr, of_parts: Mapping[int, Value], wanted: Sequence[bool]) -> list[Value]:
    """The derivatives in a block's entries, given those in its parts. Others may be left at 0."""
    (rows, inner, columns), entries = block_sides(block), block_arguments(block)
    slopes = arranged((of_parts.get(k, 0.0) for k in range(rows * columns)), rows, columns)
    if all(equals(slope, 0) for slope in slopes.flat):
        return [0.0] * len(entries)
    if block.operand == "inverse":
        turned = parts_of(block).T
        return list(-_product(turned, slopes, turned).ravel())
    if block.operand != "product":
        return list(_pull_through_cholesky(parts_of(block), slopes).flat)
    split = rows * inner
    a, b = arranged(entries[:split], rows, inner), arranged(entries[split:], inner, columns)
    in_a = _product(slopes, b.T) if any(wanted[:split]) else np.zeros(a.shape)
    in_b = _product(a.T, slopes) if any(wanted[split:]) else np.zeros(b.shape)
    return [*in_a.flat, *in_b.flat]
