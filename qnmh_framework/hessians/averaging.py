"""Curvature that averages over the whole memory, and so tolerates noisy gradients."""

import attrs
import numpy as np

from ..aliases import Array
from ..matrices import centred, cholesky, covariance_of, eigenpairs, inverse_of_lower
from ..native.matrices import ROUNDING
from .base import HessianApproximator, reads_memory


def diagonal_mean(points: Array, gradients: Array) -> Array:
    """The geometric mean for each coordinate alone; or its precision, or else 1."""
    with np.errstate(all="ignore"):
        spreads, bends = (np.square(centred(each)).sum(axis=0) for each in (points, gradients))
        found = np.ones(len(spreads))
        for better in (len(points) - 1) / spreads, np.sqrt(bends / spreads):
            found = np.where((better > 0) & (better < np.inf), better, found)
    return found


@attrs.frozen(kw_only=True)
class GeometricMean(HessianApproximator):
    """The positive definite :math:`B` with :math:`B C B = F`; named ``geometric-mean``.

    :math:`C` and :math:`F` are the covariances of the points and of the gradients. Where either is
    singular, each coordinate is treated alone. It averages over all points, and so tolerates noisy
    gradients.

    Examples
    --------
    >>> points = np.random.default_rng(1).normal(size=(20, 2))
    >>> gradients = -points @ np.array([[4.0, 1.0], [1.0, 2.0]])  # of a Gaussian log density
    >>> qn.hessians.GeometricMean().approximate(points, gradients).round(2)
    array([[4., 1.],
           [1., 2.]])
    """

    @reads_memory
    def approximate(self, points: Array, gradients: Array) -> Array:
        count, size = points.shape
        spread = cholesky(covariance_of(points)) if count > size else None
        bends = None if spread is None else eigenpairs(covariance_of(gradients.dot(spread)))
        if spread is None or bends is None or not bends[0][0] > ROUNDING * bends[0][-1]:
            return np.diag(diagonal_mean(points, gradients))
        root = inverse_of_lower(spread).T.dot(bends[1] * bends[0] ** 0.25)
        return root.dot(root.T)


@attrs.frozen(kw_only=True)
class LeastSquares(HessianApproximator):
    """A regression of the gradients on the points; named ``least-squares``.

    Both are centred first. :math:`B` is the negative of the matrix of slopes, made symmetric. It
    need not be positive definite.

    Examples
    --------
    >>> points = np.random.default_rng(1).normal(size=(20, 2))
    >>> gradients = -points @ np.array([[4.0, 1.0], [1.0, 2.0]])  # of a Gaussian log density
    >>> qn.hessians.LeastSquares().approximate(points, gradients).round(2)
    array([[4., 1.],
           [1., 2.]])
    """

    @reads_memory
    def approximate(self, points: Array, gradients: Array) -> Array:
        offsets = points - points.mean(axis=0)
        scales = abs(offsets).max(axis=0)
        scales[scales == 0] = 1.0
        slopes = np.linalg.lstsq(offsets / scales, gradients - gradients.mean(axis=0))[0]
        slopes = slopes / scales[:, None]
        return -0.5 * (slopes + slopes.T)
