"""The kernel of the Metropolis-adjusted Langevin algorithm (MALA), for one point or for rows."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..aliases import Array, Value
from ..hessians import LowRank
from ..matrices import cholesky, inverse_of_lower
from ..native.jit import brief_routine, inlined
from .base import Kernel

# By how much a whitened gradient's length may exceed its usual one, before the step shrinks; and
# before the drift is cut, as in Roberts and Tweedie's truncated MALA (1996)
STEEP, STEEPEST = 1.5, 6.0


class Root(Protocol):
    """An S, where S S' is a kernel's covariance. Each method takes rows."""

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
        return noise.dot(self.matrix.T)

    def whiten(self, offsets: Array) -> Array:
        return offsets.dot(self.inverse.T)

    def pull(self, gradients: Array) -> Array:
        return gradients.dot(self.matrix)


class LowRankRoot(NamedTuple):
    """That of the inverse of a curvature in limited memory."""

    curvature: LowRank

    def colour(self, noise: Array) -> Array:
        return self.curvature.power(noise, -0.5) * self.curvature.scales

    def whiten(self, offsets: Array) -> Array:
        return self.curvature.power(offsets / self.curvature.scales, 0.5)

    def pull(self, gradients: Array) -> Array:
        return self.curvature.power(gradients * self.curvature.scales, -0.5)


@inlined
def _step_and_drift(slope: Array, step_size: float, least_share: float) -> tuple[float, float]:
    """From a whitened gradient: the step, and the factor that makes it the drift, in steps."""
    usual, squares = math.sqrt(len(slope)), 0.0
    for each in slope:
        squares += each * each
    steepness = math.sqrt(squares)
    share = max((usual + STEEP) / max(steepness, usual + STEEP), least_share)
    longest, step = (usual + STEEPEST) / share**2, share * step_size
    return step, 0.5 * step * longest / max(steepness, longest)


@brief_routine
def _to_offsets(noise: Array, slopes: Array, step_size: float, least_share: float) -> None:
    """In place, for each row. All is whitened."""
    for i in range(len(noise)):
        step, drift = _step_and_drift(slopes[i], step_size, least_share)
        for j in range(noise.shape[1]):
            noise[i, j] = step * (noise[i, j] + drift * slopes[i, j])


@brief_routine
def _weigh(
    logs: Array, offsets: Array, slopes: Array, step_size: float, least_share: float
) -> None:
    for i in range(len(offsets)):
        step, drift = _step_and_drift(slopes[i], step_size, least_share)
        logs[i] = -offsets.shape[1] * math.log(step)
        for j in range(offsets.shape[1]):
            logs[i] -= 0.5 * (offsets[i, j] / step - drift * slopes[i, j]) ** 2


class LangevinKernel(Kernel):
    """Where the gradient is unusually steep, its step may shrink to ``least_share`` of itself."""

    def __init__(self, root: Root, size: int, step_size: float, least_share: float = 1.0) -> None:
        self._root, self._size, self._settings = root, size, (float(step_size), least_share)

    def _rows(self, *given: Array) -> list[Array]:
        """Compiled code checks no bounds."""
        arrays = [np.asarray(each, float) for each in given]
        for each in arrays:
            if each.shape != (*arrays[0].shape[:-1], self._size):
                raise ValueError(f"The kernel has {self._size} coordinates, not {each.shape[-1]}.")
        return [each.reshape(-1, self._size) for each in arrays]

    def draw(self, position: Array, gradient: Array, rng: np.random.Generator) -> Array:
        starts, gradients = self._rows(position, gradient)
        noise = rng.standard_normal(starts.shape)
        _to_offsets(noise, self._root.pull(gradients), *self._settings)
        return (starts + self._root.colour(noise)).reshape(np.shape(position))

    def log_density(self, end: Array, position: Array, gradient: Array) -> Value:
        ends, starts, gradients = self._rows(end, position, gradient)
        logs, root = np.empty(len(ends)), self._root
        _weigh(logs, root.whiten(ends - starts), root.pull(gradients), *self._settings)
        return logs if np.ndim(end) > 1 else logs.item()
