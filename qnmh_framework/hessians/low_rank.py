"""Curvature that is diagonal but for a few directions, and is never formed as a matrix."""

import attrs
import numpy as np

from ..aliases import Array


@attrs.frozen(eq=False)
class LowRank:
    r"""A positive definite :math:`B` whose storage and operations are linear in its size.

    .. math:: B = D^{-1} \left(I + A (\Lambda - I) A'\right) D^{-1}

    Each method takes one vector, or one in each row.

    Parameters
    ----------
    scales
        The diagonal of :math:`D`: each coordinate's standard deviation, were there no axes.
    axes
        The orthonormal columns of :math:`A`, with the axes (coordinate, direction).
    eigenvalues
        The diagonal of :math:`\Lambda`: the positive curvature along each column.

    Examples
    --------
    >>> points = np.random.default_rng(1).normal(size=(10, 50_000))
    >>> curvature = qn.hessians.DampedLBFGS().low_rank(points, -4 * points)
    >>> curvature.axes.shape
    (50000, 18)
    >>> curvature.solve(np.ones(50_000))[:3].round(2)
    array([0.25, 0.25, 0.25])
    """

    scales: Array
    axes: Array
    eigenvalues: Array

    def power(self, vectors: Array, exponent: float) -> Array:
        """Multiply by a power of the middle factor, which is :math:`D B D`.

        Parameters
        ----------
        vectors
            What is multiplied.
        exponent
            The power.

        Returns
        -------
        numpy.ndarray
            The products.
        """
        return vectors + (vectors @ self.axes * (self.eigenvalues**exponent - 1)) @ self.axes.T

    def product(self, vectors: Array) -> Array:
        """Multiply by :math:`B`.

        Parameters
        ----------
        vectors
            What is multiplied.

        Returns
        -------
        numpy.ndarray
            The products.
        """
        return self.power(vectors / self.scales, 1.0) / self.scales

    def solve(self, vectors: Array) -> Array:
        """Multiply by :math:`B^{-1}`.

        Parameters
        ----------
        vectors
            What is multiplied.

        Returns
        -------
        numpy.ndarray
            The solutions.
        """
        return self.power(vectors * self.scales, -1.0) * self.scales

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw from the normal distribution with mean 0 and covariance :math:`B^{-1}`.

        Parameters
        ----------
        rng
            The source of the random numbers.

        Returns
        -------
        numpy.ndarray
            One draw.
        """
        return self.power(rng.standard_normal(len(self.scales)), -0.5) * self.scales

    def log_determinant(self) -> float:
        """Give the logarithm of the determinant of :math:`B`.

        Returns
        -------
        float
            That logarithm.
        """
        return float(np.log(self.eigenvalues).sum() - 2 * np.log(self.scales).sum())
