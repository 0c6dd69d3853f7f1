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
from .base import HessianApproximator, reads_memory


def _read_start(start: HessianApproximator | str | float) -> HessianApproximator | float:
    if isinstance(start, Real):
        return cast(float, start)
    return resolve("hessians", HessianApproximator, start)


@attrs.frozen(kw_only=True)
class SecantUpdate(HessianApproximator):
    r"""The base class of rules that adjust a matrix to one pair of points at a time.

    A subclass has one method, :meth:`update`. The points are sorted by ascending log target, and it
    is applied to each pair of neighbours, so the best pair comes last. For points :math:`\theta_l`
    with gradients :math:`G_l`, a pair is the step :math:`s = \theta_l - \theta_{l-1}` and the
    change :math:`z = -(G_l - G_{l-1})`.

    Parameters
    ----------
    start
        The matrix before the first pair. Give an approximator or its name, or a number for that
        multiple of the identity.

    Raises
    ------
    ValueError
        If ``start`` is an unknown name, or a number that is not positive.

    Examples
    --------
    This update only rescales the matrix, so that it has the right curvature along the step.

    >>> import attrs
    >>> @attrs.frozen(kw_only=True)
    ... class Rescale(qn.hessians.SecantUpdate):
    ...     def update(self, matrix, step, change):
    ...         ratio = (step @ change) / (step @ matrix @ step)
    ...         return ratio * matrix if ratio > 0 else matrix
    >>> points = np.array([[1.0], [0.5]])
    >>> Rescale(start=1.0).approximate(points, -4 * points)
    array([[4.]])
    """

    start: HessianApproximator | float = attrs.field(default=GeometricMean(), converter=_read_start)

    @start.validator
    def _check_start(self, field: attrs.Attribute[object], value: object) -> None:
        if not isinstance(value, HessianApproximator):
            positive(self, field, value)

    @abstractmethod
    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        """Adjust the matrix to one pair of points.

        Parameters
        ----------
        matrix
            The approximation :math:`B` so far.
        step
            The step :math:`s` from one point to the next.
        change
            The fall :math:`z` in the gradient over that step.

        Returns
        -------
        numpy.ndarray
            The new matrix, usually one with ``new @ step == change``; or the old one, to skip the
            pair.
        """

    def _first(self, points: Array, gradients: Array) -> Array:
        if isinstance(self.start, HessianApproximator):
            return self.start.approximate(points, gradients)
        return self.start * np.eye(points.shape[1])

    @reads_memory
    def approximate(self, points: Array, gradients: Array) -> Array:
        matrix = self._first(points, gradients)
        steps, changes = points[1:] - points[:-1], gradients[:-1] - gradients[1:]
        for step, change in zip(steps, changes, strict=True):
            matrix = self.update(matrix, step, change)
        return matrix
