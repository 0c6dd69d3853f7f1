"""Weights and systematic resampling, safe for any input."""

from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.arithmetic import accumulate, as_bits, as_float, running_max, running_sum, select
from ...native.elementary import exp
from ...native.jit import helper, inlined, routine

MAGNITUDE = 0x7FFFFFFFFFFFFFFF
FRACTION_BITS = 39  # leaves 24 for the particles
UNIT = 2.0**FRACTION_BITS
SLACK = 16


@inlined
def _ordered(bits: int) -> int:
    """Map a float's bits to an integer of the same rank, and back."""
    return bits ^ ((bits >> 63) & MAGNITUDE)


class Weighing(NamedTuple):
    """What a generation's weights come to."""

    log_mean: float  # if none has weight: -inf, or NaN where some were lost; NaN if one is infinite
    total: float  # of the weights, the largest being 1
    ess: float  # the effective number of particles
    lost: int  # how many had a log weight of NaN


@routine
def weigh(log_weights: Array, weights: Array) -> Weighing:
    """Fill ``weights``, the largest being 1. A log weight that is NaN becomes -inf."""
    n, largest, lost = len(weights), -MAGNITUDE - 1, 0
    for i in range(n):  # an integer maximum vectorises where a float one does not
        invalid = log_weights[i] != log_weights[i]
        lost += invalid
        log_weights[i] = select(invalid, -np.inf, log_weights[i])
        largest = max(largest, _ordered(as_bits(log_weights[i])))
    top = as_float(_ordered(largest))
    shift = top if top > -np.inf else 0.0
    total = squares = 0.0
    for i in range(n):
        weight = exp(log_weights[i] - shift)
        weights[i] = weight
        total = accumulate(total, weight)
        squares = accumulate(squares, weight * weight)
    if not total > 0:
        return Weighing(np.nan if lost or top > 0 else -np.inf, total, 0.0, lost)
    return Weighing(top + np.log(total / n), total, total * total / squares, lost)


@routine
def resample(
    weights: Array, total: float, offset: float, ancestors: Indices, ends: Indices
) -> None:
    """Systematic resampling without a branch: mark where each family starts, then fill in.

    ``offset`` is uniform on (0, 1). ``ends`` is spare memory, a ``buffer`` of 64-bit integers,
    and ``ancestors`` has ``SLACK`` spare elements.
    """
    n = len(weights)
    last = n - 1
    while last > 0 and not weights[last] > 0:  # rounding must not revive a dead particle
        last -= 1
    scale, limit = UNIT * n / total, UNIT * n
    for i in range(n):  # fixed point, whose running sum is exact
        share = abs(weights[i] * scale)
        ends[i] = np.int64(select(share < limit, share, limit) + 0.5)
        ancestors[i] = 0
    ends[0] += int(offset * UNIT)
    running_sum(ends, n)
    for i in range(last):
        ancestors[min(np.uint64(ends[i]) >> np.uint64(FRACTION_BITS), np.uint64(n))] = i + 1
    running_max(ancestors, n)


@helper
def gather(out: Array, source: Array, indices: Indices, n: int) -> None:
    for row in range(len(source)):
        into, values = out[row], source[row]
        for i in range(n):
            into[i] = values[indices[i]]


@helper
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
