"""The kernel of the Metropolis-adjusted Langevin algorithm (MALA), for one point or for rows."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..aliases import Array, Value
from ..hessians import LowRank
from ..matrices import cholesky, inverse_of_lower
from .base import Kernel

# By how much a whitened gradient's length may exceed its usual one, before the step shrinks; and
# before the drift is cut, as in Roberts and Tweedie's truncated MALA (1996)
STEEP, STEEPEST = 1.5, 6.0


class Root(Protocol):
    """An S, where S S' is a kernel's covariance. Each method takes a vector, or rows."""

    def colour(self, noise: Array) -> Array:
        """Multiply by S."""

    def whiten(self, offsets: Array) -> Array:
        """Multiply by the inverse of S."""

    def pull(self, gradients: Array) -> Array:
        """Multiply by S'."""


class DenseRoot(NamedTuple):
    """S and its inverse, as matrices."""

    matrix: Array
    inverse: Array

    @classmethod
    def of(cls, covariance: Array) -> DenseRoot:
        covariance = np.asarray(covariance, dtype=float)
        if covariance.ndim != 2 or len(covariance) != covariance.shape[1]:
            raise ValueError(
                f"covariance must be a square matrix, not of shape {covariance.shape}."
            )
        if (root := cholesky(covariance)) is None:
            raise ValueError(f"covariance must be positive definite, not\n{covariance}.")
        return cls(root, inverse_of_lower(root))

    def colour(self, noise: Array) -> Array:
        return noise @ self.matrix.T

    def whiten(self, offsets: Array) -> Array:
        return offsets @ self.inverse.T

    def pull(self, gradients: Array) -> Array:
        return gradients @ self.matrix


class LowRankRoot(NamedTuple):
    """That of the inverse of a curvature in limited memory."""

    curvature: LowRank

    def colour(self, noise: Array) -> Array:
        return self.curvature.power(noise, -0.5) * self.curvature.scales

    def whiten(self, offsets: Array) -> Array:
        return self.curvature.power(offsets / self.curvature.scales, 0.5)

    def pull(self, gradients: Array) -> Array:
        return self.curvature.power(gradients * self.curvature.scales, -0.5)


class LangevinKernel(Kernel):
    """Where the gradient is unusually steep, its step may shrink to ``least_share`` of itself."""

    def __init__(self, root: Root, size: int, step_size: float, least_share: float = 1.0) -> None:
        self._root, self._size = root, size
        self._step, self._least_share = float(step_size), least_share

    def _step_and_drift(self, gradient: Array, *others: Array) -> tuple[Value, Array]:
        """The drift is whitened, and in steps."""
        for each in gradient, *others:
            if (size := np.shape(each)[-1]) != self._size:
                raise ValueError(f"The kernel has {self._size} coordinates, not {size}.")
        whitened, usual = self._root.pull(gradient), math.sqrt(self._size)
        squares = np.vecdot(whitened, whitened)
        if (squares.max() if squares.ndim else squares) <= (usual + STEEP) ** 2:
            return self._step, 0.5 * self._step * whitened
        steepness = np.sqrt(squares)[..., None]
        share = np.maximum(
            (usual + STEEP) / np.maximum(steepness, usual + STEEP), self._least_share
        )
        longest, step = (usual + STEEPEST) / share**2, share * self._step
        return step, 0.5 * step * longest / np.maximum(steepness, longest) * whitened

    def draw(self, position: Array, gradient: Array, rng: np.random.Generator) -> Array:
        step, drift = self._step_and_drift(gradient, position)
        return position + step * self._root.colour(rng.standard_normal(drift.shape) + drift)

    def log_density(self, end: Array, position: Array, gradient: Array) -> Value:
        step, drift = self._step_and_drift(gradient, position, end)
        noise = self._root.whiten(np.subtract(end, position)) / step - drift
        log_step = math.log(step) if isinstance(step, float) else np.log(step[..., 0])
        return -0.5 * np.vecdot(noise, noise) - self._size * log_step
