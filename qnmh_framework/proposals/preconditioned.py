"""The paper's baselines: proposals with one covariance, given or from a pilot run."""

import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array
from .base import Kernel, Memory, Proposal, Tuning
from .gaussian import GaussianKernel


def _read_covariance(given: ArrayLike | None) -> tuple[tuple[float, ...], ...] | None:
    if given is None:
        return None
    matrix = np.array(given, dtype=float)
    side = math.isqrt(matrix.size)
    if matrix.ndim < 2 and side * side == matrix.size:  # netCDF attributes are flat
        matrix = matrix.reshape(side, side)
    GaussianKernel(matrix, 1.0)
    sizes = np.sqrt(np.diag(matrix))
    if not np.all(abs(matrix - matrix.T) <= 1e-6 * np.outer(sizes, sizes)):
        raise ValueError(f"covariance must be symmetric, not\n{matrix}.")
    return tuple(map(tuple, matrix.tolist()))


@attrs.frozen(kw_only=True)
class _Preconditioned(Proposal):
    """A Gaussian proposal with one covariance for the whole run."""

    covariance: tuple[tuple[float, ...], ...] | None = attrs.field(
        default=None, converter=_read_covariance
    )
    """Of the unconstrained parameters, in their declared order. If left out, warm-up learns it."""

    def kernel(self, others: Memory, tuning: Tuning) -> Kernel:
        assert tuning.covariance is not None
        return GaussianKernel(tuning.covariance, tuning.step_size)

    def stated_covariance(self, size: int) -> Array | None:
        if self.covariance is None:
            return None
        if (side := len(self.covariance)) != size:
            raise ValueError(
                f"covariance is {side} x {side}, but the model has {size} free parameters."
            )
        return np.array(self.covariance)


@attrs.frozen(kw_only=True)
class RandomWalk(_Preconditioned):
    r""":math:`\theta' \sim N(\theta, \epsilon^2 \Sigma)`, the paper's pMH0; named ``pmh0``."""

    uses_gradient: ClassVar[bool] = False


@attrs.frozen(kw_only=True)
class Langevin(_Preconditioned):
    r""":math:`\theta' \sim N(\theta + \epsilon^2 \Sigma G / 2, \epsilon^2 \Sigma)`; ``pmh1``."""
