"""BFGS updates, plain and damped."""

from typing import Literal

import attrs
import numpy as np

from ..aliases import Array
from . import curvature
from .averaging import GeometricMean
from .secant import SecantUpdate


@attrs.frozen(kw_only=True)
class BFGS(SecantUpdate):
    r""":math:`B \leftarrow B - B s s' B / s'Bs + z z' / s'z`; registered as ``bfgs``."""

    curvature: Literal["ignore", "enforce"] = attrs.field(default="enforce")
    """Whether pairs with :math:`s'z \\le 0` are used (the paper's iBFGS) or skipped (eBFGS)."""

    @curvature.validator
    def _check_curvature(self, _: object, value: object) -> None:
        if value not in ("ignore", "enforce"):
            raise ValueError(f"curvature must be 'ignore' or 'enforce', not {value!r}.")

    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        pushed = matrix @ step
        predicted, seen = step @ pushed, step @ change
        if seen == 0 or predicted == 0 or (seen < 0 and self.curvature == "enforce"):
            return matrix
        return matrix - np.outer(pushed, pushed) / predicted + np.outer(change, change) / seen


@attrs.frozen(kw_only=True)
class DampedLBFGS(SecantUpdate):
    r"""BFGS with Powell's damping, always positive definite; registered as ``damped-lbfgs``.

    The change :math:`z` becomes :math:`b z + (1 - b) B s`, where :math:`b = 1` if
    :math:`s'z \ge 0.2\, s'Bs`, and otherwise :math:`b = 0.8\, s'Bs / (s'Bs - s'z)`.
    """

    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        matrix, pair = np.array(matrix, dtype=float), np.array([step, change], dtype=float)
        curvature.damped_update(matrix, *pair, np.empty((curvature.SPARE, *matrix.shape)))
        return matrix

    def _first(self, points: Array, gradients: Array) -> Array:
        matrix = super()._first(points, gradients)
        if curvature.is_definite(matrix):
            return matrix
        return GeometricMean().approximate(points, gradients)

    def approximate(self, points: Array, gradients: Array) -> Array:
        if type(self).update is not DampedLBFGS.update:  # a subclass has its own
            return super().approximate(points, gradients)
        matrix = self._first(points, gradients).copy()
        pair, work = np.empty((2, len(matrix))), np.empty((curvature.SPARE, *matrix.shape))
        curvature.damped_updates(matrix, points, gradients, pair, work)
        return matrix
