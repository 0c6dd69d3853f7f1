"""A Gaussian move with a drift. ``factors`` holds S' and inv(S), where S S' is the covariance."""

import math

from ..aliases import Array
from ..hessians.curvature import inner
from ..native.jit import brief_routine, inlined

# By how much a whitened gradient's length may exceed its usual one
STEEP, STEEPEST = 1.5, 6.0


@inlined
def _local_step(
    factors: Array, step_size: float, least_share: float, gradient: Array
) -> tuple[float, float]:
    """The step, and the gradient's factor. Both shrink where the gradient is unusually steep."""
    squared = 0.0
    for row in factors[0]:
        squared += inner(row, gradient) ** 2
    steepness, usual = math.sqrt(squared), math.sqrt(len(gradient))
    share = max((usual + STEEP) / steepness, least_share) if steepness > usual + STEEP else 1.0
    longest = (usual + STEEPEST) / share**2
    step_size *= share
    return step_size, 0.5 * step_size * (longest / steepness if steepness > longest else 1.0)


@brief_routine
def move(
    factors: Array,
    step_size: float,
    least_share: float,
    position: Array,
    gradient: Array,
    noise: Array,
    out: Array,
) -> None:
    step_size, pull = _local_step(factors, step_size, least_share, gradient)
    for i in range(len(out)):
        out[i] = position[i]
    for k in range(len(out)):
        length = step_size * (noise[k] + pull * inner(factors[0, k], gradient))
        for i in range(len(out)):
            out[i] += length * factors[0, k, i]


@brief_routine
def move_log_density(
    factors: Array,
    step_size: float,
    least_share: float,
    position: Array,
    gradient: Array,
    end: Array,
) -> float:
    (step_size, pull), total = _local_step(factors, step_size, least_share, gradient), 0.0
    for k in range(len(end)):
        length = 0.0
        for i in range(len(end)):
            length += factors[1, k, i] * (end[i] - position[i])
        total += (length / step_size - pull * inner(factors[0, k], gradient)) ** 2
    return -0.5 * total - len(end) * math.log(step_size)
