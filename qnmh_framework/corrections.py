"""Repairs for an estimate of curvature that is not positive definite.

:class:`~qnmh_framework.proposals.QuasiNewton` takes the inverse of a matrix :math:`B`, which
approximates the negative Hessian of the log posterior, as the covariance of its steps. Noisy
gradients, or a posterior that is far from Gaussian, can give :math:`B` an eigenvalue that is not
positive. A *correction* then supplies a matrix that can be used.
"""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from .aliases import Array
from .matrices import is_definite

__all__ = ["Correction", "Flip", "Hybrid", "Regularise"]

_FLOOR = 1e-8  # what a zero eigenvalue becomes, relative to the largest


@attrs.frozen(kw_only=True)
class Correction(ABC):
    """The base class of corrections.

    A subclass is a frozen attrs class with one method, :meth:`repair`.

    Examples
    --------
    >>> import attrs
    >>> @attrs.frozen(kw_only=True)
    ... class Diagonal(qn.corrections.Correction):
    ...     def repair(self, matrix, fallback):
    ...         return np.diag(abs(matrix.diagonal()))
    >>> Diagonal().correct(np.array([[2.0, 3.0], [3.0, -1.0]]), fallback=np.eye(2))
    array([[2., 0.],
           [0., 1.]])
    """

    @abstractmethod
    def repair(self, matrix: Array, fallback: Array) -> Array:
        """Make a positive definite matrix from one that is not.

        Parameters
        ----------
        matrix
            A finite, symmetric matrix that is not positive definite.
        fallback
            The inverse of the posterior's covariance, as warm-up has learnt it. Without that,
            it is the proposal's ``delta`` times the identity.

        Returns
        -------
        numpy.ndarray
            A positive definite matrix to use in its place.
        """

    def correct(self, matrix: Array, fallback: Array) -> Array:
        """Repair a matrix if it needs that, and check the repair.

        Parameters
        ----------
        matrix
            A symmetric matrix.
        fallback
            A positive definite matrix, as for :meth:`repair`.

        Returns
        -------
        numpy.ndarray
            ``matrix`` if it is positive definite, and otherwise its repair. If the matrix is not
            finite, or the repair is not positive definite either, it is ``fallback``.
        """
        matrix = np.ascontiguousarray(matrix, dtype=float)
        if is_definite(matrix):
            return matrix
        if np.isfinite(matrix).all():
            with np.errstate(all="ignore"):
                repaired = self.repair(matrix, fallback)
                repaired = np.ascontiguousarray(0.5 * repaired + 0.5 * repaired.T)
            if is_definite(repaired):
                return repaired
        return fallback


def _compose(values: Array, vectors: Array) -> Array:
    return vectors * np.maximum(values, _FLOOR * values.max()) @ vectors.T


@attrs.frozen(kw_only=True)
class Flip(Correction):
    """Take the absolute value of each eigenvalue; named ``flip``, and the default.

    No eigenvalue is left below 1e-8 times the largest.

    Examples
    --------
    >>> qn.corrections.Flip().correct(np.diag([4.0, -1.0]), fallback=np.eye(2)).diagonal()
    array([4., 1.])
    """

    def repair(self, matrix: Array, fallback: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        return _compose(abs(values), vectors)


@attrs.frozen(kw_only=True)
class Regularise(Correction):
    r"""Subtract :math:`2 \lambda_{\min} I`, which raises all eigenvalues; named ``regularise``.

    :math:`\lambda_{\min}` is the lowest eigenvalue, which thus changes its sign. No eigenvalue is
    left below 1e-8 times the largest.

    Examples
    --------
    >>> qn.corrections.Regularise().correct(np.diag([4.0, -1.0]), fallback=np.eye(2)).diagonal()
    array([6., 1.])
    """

    def repair(self, matrix: Array, fallback: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        return _compose(values - 2 * min(values[0], 0.0), vectors)


@attrs.frozen(kw_only=True)
class Hybrid(Correction):
    """Discard the matrix, and use the inverse covariance from warm-up; named ``hybrid``.

    Examples
    --------
    >>> qn.corrections.Hybrid().correct(np.diag([4.0, -1.0]), fallback=np.eye(2)).diagonal()
    array([1., 1.])
    """

    def repair(self, matrix: Array, fallback: Array) -> Array:
        return fallback
