"""The base class of updates that take one pair of points at a time."""

from abc import abstractmethod
from numbers import Real
from typing import cast

import attrs
import numpy as np

from ..aliases import Array
from ..registry import resolve
from ..settings import positive
from .averaging import GeometricMean
from .base import HessianApproximator


def _read_start(start: HessianApproximator | str | float) -> HessianApproximator | float:
    if isinstance(start, Real):
        return cast(float, start)
    return resolve("hessians", HessianApproximator, start)


@attrs.frozen(kw_only=True)
class SecantUpdate(HessianApproximator):
    r"""Applies :meth:`update` to each pair of neighbours in the memory, the best pair last.

    For points :math:`\theta_l` with gradients :math:`G_l`, a pair is the step
    :math:`s = \theta_l - \theta_{l-1}` and the change :math:`z = -(G_l - G_{l-1})`.
    """

    start: HessianApproximator | float = attrs.field(default=GeometricMean(), converter=_read_start)
    """The matrix before the first pair: an approximator, or a multiple of the identity."""

    @start.validator
    def _check_start(self, field: "attrs.Attribute[object]", value: object) -> None:
        if not isinstance(value, HessianApproximator):
            positive(self, field, value)

    @abstractmethod
    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        """Return the new matrix, usually one with ``new @ step == change``; or the old one."""

    def _first(self, points: Array, gradients: Array) -> Array:
        if isinstance(self.start, HessianApproximator):
            return self.start.approximate(points, gradients)
        return self.start * np.eye(points.shape[1])

    def approximate(self, points: Array, gradients: Array) -> Array:
        matrix = self._first(points, gradients)
        steps, changes = points[1:] - points[:-1], gradients[:-1] - gradients[1:]
        for step, change in zip(steps, changes, strict=True):
            matrix = self.update(matrix, step, change)
        return matrix
