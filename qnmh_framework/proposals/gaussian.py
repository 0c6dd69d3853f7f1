"""The Gaussian kernel for a user's proposal, and any kernel's work on many points."""

import math
from typing import TypeIs

import numpy as np

from ..aliases import Array
from .base import Kernel
from .langevin import DenseRoot, LangevinKernel


class GaussianKernel(LangevinKernel):
    r"""The Gaussian kernel of the built-in proposals, whose mean is shifted along the gradient.

    .. math:: \theta' \sim N(\theta + \tfrac{\epsilon^2}{2} \Sigma G, \ \epsilon^2 \Sigma)

    Far from where the posterior has its mass, the gradient :math:`G` can be huge, so its length is
    capped. With a gradient of zero this is a random walk.

    Parameters
    ----------
    covariance
        The matrix :math:`\Sigma`.
    step_size
        The step size :math:`\epsilon`.

    Raises
    ------
    ValueError
        If ``covariance`` is not a square, positive definite matrix, or ``step_size`` is not
        positive and finite. Its methods raise this for a vector of another size.
    TypeError
        If ``step_size`` is not a number.

    Examples
    --------
    >>> kernel = qn.proposals.GaussianKernel(np.eye(2), step_size=0.5)
    >>> rng, gradient = np.random.default_rng(1), np.array([0.8, -1.6])
    >>> ends = [kernel.draw(np.zeros(2), gradient, rng) for _ in range(2000)]
    >>> np.mean(ends, axis=0).round(1)
    array([ 0.1, -0.2])
    """

    def __init__(self, covariance: Array, step_size: float) -> None:
        if np.ndim(step_size) or np.asarray(step_size).dtype.kind not in "iuf":
            raise TypeError(f"step_size must be a number, not {step_size!r}.")
        if not 0 < step_size < math.inf:
            raise ValueError(f"step_size must be positive and finite, not {step_size}.")
        super().__init__(DenseRoot.of(covariance), len(covariance), step_size)

    def _vector(self, given: Array) -> Array:
        if (vector := np.asarray(given, float)).ndim != 1:
            raise ValueError(
                f"The kernel has {self._size} coordinates, not an array of shape "
                f"{vector.shape}. Pass one vector."
            )
        return vector

    def draw(self, position: Array, gradient: Array, rng: np.random.Generator) -> Array:
        return super().draw(self._vector(position), self._vector(gradient), rng)

    def log_density(self, end: Array, position: Array, gradient: Array) -> float:
        return float(super().log_density(*map(self._vector, (end, position, gradient))))


def _takes_rows(kernel: Kernel) -> TypeIs[LangevinKernel]:
    """Whether it is ours, and no subclass with a way of its own."""
    kind = type(kernel)
    own = kind.draw, kind.log_density
    return any(own == (each.draw, each.log_density) for each in (LangevinKernel, GaussianKernel))


def draw_rows(
    kernel: Kernel, positions: Array, gradients: Array, rng: np.random.Generator
) -> Array:
    """A proposal from each row: all at once if the kernel is ours, and else one by one."""
    if _takes_rows(kernel):
        return LangevinKernel.draw(kernel, positions, gradients, rng)
    return np.array([kernel.draw(*row, rng) for row in zip(positions, gradients, strict=True)])


def log_densities(kernel: Kernel, ends: Array, positions: Array, gradients: Array) -> Array:
    """Likewise, for the density of each row's proposal."""
    if _takes_rows(kernel):
        return LangevinKernel.log_density(kernel, ends, positions, gradients)
    return np.array(list(map(kernel.log_density, ends, positions, gradients, strict=True)), float)
