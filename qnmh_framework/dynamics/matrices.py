"""Small matrices whose entries are numbers or stand-ins, and whose zeros stay zeros."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..aliases import Flags, Value
from ..compiler.tracers.base import StandIn, arrange, as_value, as_vector, flatten, objects
from ..compiler.tracers.linalg import filled_entries

Product = Callable[[Any, Any], Any]  # of two matrices, or two stacks of them


def square_matrices(function: str, A: Value, Q: Value) -> tuple[Value, Value]:
    A, Q = as_value(A), as_value(Q)
    if A.shape != Q.shape or A.ndim not in (0, 2) or A.shape[:1] != A.shape[1:]:
        raise ValueError(
            f"{function} needs two numbers, or two square matrices of one size, not the shapes "
            f"{A.shape} and {Q.shape}. Q is a covariance: for standard deviations s, np.diag(s**2)."
        )
    return (A, Q) if A.ndim else (arrange([A], (1, 1)), arrange([Q], (1, 1)))


def with_products(function: Callable[..., Sequence[Any]], *matrices: Value) -> Sequence[Value]:
    """``function(product, *matrices)``, in the way that suits the stand-ins among the entries."""
    standin = next((each for each in flatten(matrices) if isinstance(each, StandIn)), None)
    if standin is None:
        return function(np.matmul, *matrices)
    return [as_vector(each) for each in standin.on_matrices(function, *map(objects, matrices))]


def is_diagonal(filled: Flags) -> bool:
    return not filled[~np.eye(len(filled), dtype=bool)].any()


def entrywise(matrix: Value, entry: Callable[[int, int], Value]) -> Value:
    """A symmetric matrix from its lower half, with the zeros that ``matrix`` has there."""
    filled = filled_entries(matrix)
    lower = {(i, j): entry(i, j) for i, j in zip(*np.nonzero(np.tril(filled)), strict=True)}
    entries = (lower.get((max(at), min(at)), 0.0) for at in np.ndindex(matrix.shape))
    return arrange(list(entries), matrix.shape)


def scaled(matrix: Value, factor: Value) -> Value:
    """Its zeros stay zeros, whatever the factor."""
    pairs = zip(flatten(matrix), filled_entries(matrix).flat, strict=True)
    return arrange([entry * factor if filled else 0.0 for entry, filled in pairs], matrix.shape)
