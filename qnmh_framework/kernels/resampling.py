"""Weights and systematic resampling, safe for any input."""

from typing import Any

import numpy as np

from ..aliases import Array
from .elementary import exp
from .jit import accumulate, as_bits, as_float, inlined, kernel

MAGNITUDE = 0x7FFFFFFFFFFFFFFF


@inlined
def _ordered(bits: int) -> int:
    """Map a float's bits to an integer of the same rank, and back."""
    return bits ^ ((bits >> 63) & MAGNITUDE)


@kernel
def weigh(log_weights: Array, weights: Array) -> tuple[float, float, float]:
    """Fill ``weights``, the largest being 1. Return the log mean weight, their sum and the ESS.

    The first is -inf if all weights are zero, and NaN if any is NaN or infinite.
    """
    n, largest = len(weights), -MAGNITUDE - 1
    for i in range(n):  # an integer maximum vectorises where a float one does not
        largest = max(largest, _ordered(as_bits(log_weights[i])))
    top = as_float(_ordered(largest))
    shift = top if top > -np.inf else 0.0
    total = squares = 0.0
    for i in range(n):
        weight = exp(log_weights[i] - shift)
        weights[i] = weight
        total = accumulate(total, weight)
        squares = accumulate(squares, weight * weight)
    return top + np.log(total / n), total, total * total / squares if total > 0 else 0.0


@kernel
def resample(weights: Array, total: float, offset: float, ancestors: Any, marks: Any) -> None:
    """Systematic resampling without a branch: mark where each family starts, then fill in.

    ``offset`` is uniform on (0, 1), and ``marks`` has one element more than ``weights``.
    """
    n = len(weights)
    last = n - 1
    while last > 0 and not weights[last] > 0:  # rounding must not revive a dead particle
        last -= 1
    for i in range(n + 1):
        marks[i] = 0
    position, scale, limit = offset, n / total, float(n)
    for i in range(last):
        position += abs(weights[i] * scale)
        marks[np.uint32(np.int32(position if position < limit else limit))] = i + 1
    parent = np.uint32(0)
    for i in range(n):
        parent = max(parent, marks[i])
        ancestors[i] = parent


@kernel
def gather(out: Array, source: Array, indices: Any, n: int) -> None:
    for row in range(len(source)):
        into, values = out[row], source[row]
        for i in range(n):
            into[i] = values[indices[i]]


@kernel
def pick(weights: Array, total: float, uniform: float) -> int:
    """Draw one index in proportion to its weight."""
    left, chosen = uniform * total, 0
    for i in range(len(weights)):
        if weights[i] > 0:
            chosen = i
            left -= weights[i]
            if left <= 0:
                break
    return chosen
