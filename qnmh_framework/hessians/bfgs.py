"""BFGS updates, plain and damped."""

from typing import Literal

import attrs
import numpy as np

from ..aliases import Array
from ..matrices import eigenpairs, is_definite
from . import damping
from .averaging import GeometricMean, diagonal_mean
from .base import HessianApproximator, reads_memory
from .low_rank import LowRank
from .secant import SecantUpdate


@attrs.frozen(kw_only=True)
class BFGS(SecantUpdate):
    r"""The secant update of Broyden, Fletcher, Goldfarb and Shanno; named ``bfgs``.

    .. math:: B \leftarrow B - \frac{B s s' B}{s'Bs} + \frac{z z'}{s'z}

    Parameters
    ----------
    start
        The matrix before the first pair, as in :class:`SecantUpdate`.
    curvature
        What to do with a pair that has :math:`s'z < 0`, and so would spoil positive definiteness.
        ``"enforce"`` skips it (the paper's eBFGS), and ``"ignore"`` uses it (iBFGS). Both skip a
        pair with :math:`s'z = 0`.

    Raises
    ------
    ValueError
        If ``curvature`` is neither of those, or ``start`` is an unknown name or a number that is
        not positive.

    Examples
    --------
    >>> step, change = np.array([1.0, 0.0]), np.array([4.0, 1.0])
    >>> qn.hessians.BFGS().update(np.eye(2), step, change)
    array([[4.  , 1.  ],
           [1.  , 1.25]])
    """

    curvature: Literal["ignore", "enforce"] = attrs.field(default="enforce")

    @curvature.validator
    def _check_curvature(self, _: object, value: object) -> None:
        if value not in ("ignore", "enforce"):
            raise ValueError(f"curvature must be 'ignore' or 'enforce', not {value!r}.")

    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        pushed = np.dot(matrix, step)
        predicted, seen = pushed.dot(step), np.dot(step, change)
        if seen == 0 or predicted == 0 or (seen < 0 and self.curvature == "enforce"):
            return np.asarray(matrix)
        return matrix - np.outer(pushed, pushed) / predicted + np.outer(change, change) / seen


@attrs.frozen(kw_only=True)
class DampedLBFGS(SecantUpdate):
    r"""BFGS with Powell's damping, which keeps :math:`B` positive definite; named ``damped-lbfgs``.

    Before the :class:`BFGS` update, the change :math:`z` becomes :math:`b z + (1 - b) B s`, where
    :math:`b = 1` if :math:`s'z \ge 0.2\, s'Bs`, and otherwise
    :math:`b = 0.8\, s'Bs / (s'Bs - s'z)`. With no more points than coordinates, a proposal takes it
    in limited memory, from :meth:`low_rank`.

    Parameters
    ----------
    start
        The matrix before the first pair, as in :class:`SecantUpdate`. If it is not positive
        definite, that of :class:`GeometricMean` takes its place.

    Raises
    ------
    ValueError
        If ``start`` is an unknown name, or a number that is not positive.

    Examples
    --------
    This pair shows a negative curvature, but the matrix stays positive definite.

    >>> step, change = np.array([1.0, 0.0]), np.array([-1.0, 0.0])
    >>> qn.hessians.DampedLBFGS().update(np.eye(2), step, change).diagonal().round(2)
    array([0.2, 1. ])
    """

    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        matrix, shape = np.array(matrix, dtype=float), np.shape(step)
        if len(shape) != 1 or (matrix.shape, np.shape(change)) != (shape * 2, shape):
            raise ValueError(  # compiled code checks no bounds
                "step and change must be vectors as long as the matrix's side, but the shapes are "
                f"{shape}, {np.shape(change)} and {matrix.shape}."
            )
        pair = np.array([step, change], dtype=float)
        damping.damped_update(matrix, *pair, True, np.empty((damping.SPARE, *matrix.shape)))
        return matrix

    def _first(self, points: Array, gradients: Array) -> Array:
        matrix = super()._first(points, gradients)
        if is_definite(matrix):
            return matrix
        return GeometricMean().approximate(points, gradients)

    @reads_memory
    def approximate(self, points: Array, gradients: Array) -> Array:
        if type(self).update is not DampedLBFGS.update:  # a subclass has its own
            return super().approximate(points, gradients)
        return _damped(self._first(points, gradients), points, gradients)

    @reads_memory
    def low_rank(self, points: Array, gradients: Array) -> LowRank | None:
        """Give the same approximation in limited memory.

        The updates change the start only within the span of the pairs, so they are made there.
        With :math:`m` points, time and memory are :math:`O(m^2)` and :math:`O(m)` for each
        coordinate.

        Parameters
        ----------
        points
            As for :meth:`approximate`.
        gradients
            As for :meth:`approximate`.

        Returns
        -------
        LowRank or None
            None unless the start is diagonal: a number, or the default with no more points than
            coordinates. Also None for a subclass with its own ``update`` or ``approximate``.
        """
        kind, (count, size) = type(self), points.shape
        if (kind.update, kind.approximate) != (DampedLBFGS.update, DampedLBFGS.approximate):
            return None
        if not isinstance(self.start, HessianApproximator):
            scales = np.full(size, self.start**-0.5)
        elif type(self.start) is GeometricMean and count <= size:
            scales = diagonal_mean(points, gradients) ** -0.5
        else:
            return None
        whitened = (points - points[0]) / scales, (gradients - gradients[0]) * scales
        if not np.isfinite(pairs := np.vstack([each[1:] for each in whitened])).all():
            return None
        span = np.linalg.qr(pairs.T).Q
        found = eigenpairs(_damped(np.eye(span.shape[1]), *(each @ span for each in whitened)))
        if found is None or not (found[0] > 0).all():
            return None
        return LowRank(scales, span @ found[1], found[0])


def _damped(first: Array, points: Array, gradients: Array) -> Array:
    """A check after each pair takes cubic time, so those are made only if the last one fails."""
    work = np.empty((damping.SPARE, *first.shape))
    for checked in False, True:
        damping.damped_updates(matrix := first.copy(), points, gradients, checked, work)
        if is_definite(matrix):
            break
    return matrix
