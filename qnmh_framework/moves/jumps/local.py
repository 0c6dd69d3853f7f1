"""Local steps for many slots at once: quasi-Newton ones, or a random walk."""

import math

import attrs
import numpy as np

from ...aliases import Array
from ...hessians.curvature import SLACK, WIDEST
from ...posterior.points import Points
from ...proposals.langevin import STEEP, STEEPEST
from ...proposals.quasi_newton import LEAST_STEP_SHARE

SINGULAR = 1e-12  # the least eigenvalue of a usable correlation matrix


def covariance_of(rows: Array) -> Array:
    offsets = rows - rows.mean(axis=0)
    return offsets.T @ offsets / (len(rows) - 1)


def root_of(covariance: Array) -> Array | None:
    """An S with S S' equal to it, or None if it is singular. Scales may differ by any factor."""
    scales = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scales, scales)
    if not np.isfinite(correlation).all():
        return None
    variances, axes = np.linalg.eigh(correlation)
    return scales[:, None] * axes * np.sqrt(variances) if variances[0] > SINGULAR else None


@attrs.frozen(eq=False)
class LocalKernel:
    """``proposals.QuasiNewton`` with its defaults, for rows of points. ``root`` is that of inv(B).

    With gradients of zero, it is a random walk.
    """

    root: Array
    corrected: bool = False

    @classmethod
    def quasi_newton(cls, positions: Array, gradients: Array, fallback: Array) -> LocalKernel:
        """The geometric mean of the other slots' curvature, bounded by their spread."""
        count, size = positions.shape
        spread = root_of(covariance_of(positions))
        bends = None if spread is None else covariance_of(gradients @ spread)
        if spread is None or bends is None or not np.isfinite(bends).all():
            return cls(fallback, corrected=True)
        squares, axes = np.linalg.eigh(bends)
        edge, (lowest, _) = math.sqrt(size / (count - 1)), WIDEST
        low, high = max(lowest, (1 - edge) ** 2 / SLACK), (1 + edge) ** 2 * SLACK
        return cls(spread @ axes * np.clip(squares, low**2, high**2) ** -0.25)

    def _steps(self, step_sizes: Array, gradients: Array) -> tuple[Array, Array]:
        """Each point's step, and its whitened drift. Both shrink where the gradient is steep."""
        whitened = gradients @ self.root
        steepness = np.sqrt((whitened * whitened).sum(axis=1, keepdims=True))
        usual = math.sqrt(len(self.root))
        share = np.maximum((usual + STEEP) / np.maximum(steepness, usual + STEEP), LEAST_STEP_SHARE)
        longest, steps = (usual + STEEPEST) / share**2, share * step_sizes[:, None]
        return steps, 0.5 * steps * longest / np.maximum(steepness, longest) * whitened

    def propose(self, old: Points, step_sizes: Array, noise: Array) -> Array:
        steps, drift = self._steps(step_sizes, old.gradients)
        return old.positions + steps * (noise + drift) @ self.root.T

    def log_ratio(self, old: Points, new: Points, step_sizes: Array, noise: Array) -> Array:
        """Of the reverse density over the forward one."""
        steps, drift = self._steps(step_sizes, old.gradients)
        back_steps, back_drift = self._steps(step_sizes, new.gradients)
        ratio = steps / back_steps
        back_noise = ratio * (noise + drift) + back_drift
        return (0.5 * (noise * noise - back_noise * back_noise) + np.log(ratio)).sum(axis=1)
