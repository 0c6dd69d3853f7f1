"""What to do with a Hessian approximation that is not positive definite."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from .aliases import Array
from .hessians.curvature import is_definite

__all__ = ["Correction", "Flip", "Hybrid", "Regularise"]

_FLOOR = 1e-8  # what a zero eigenvalue becomes, relative to the largest


@attrs.frozen(kw_only=True)
class Correction(ABC):
    """A subclass has one method, :meth:`repair`."""

    @abstractmethod
    def repair(self, matrix: Array, fallback: Array) -> Array:
        """Return a positive definite matrix for a finite, symmetric one that is not.

        ``fallback`` is the inverse covariance of the second half of warm-up; before that
        exists, it is ``delta`` times the identity.
        """

    def correct(self, matrix: Array, fallback: Array) -> Array:
        """Return ``matrix`` if it is positive definite, else its repair, else ``fallback``."""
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
    """Take the absolute value of each eigenvalue; registered as ``flip``."""

    def repair(self, matrix: Array, fallback: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        return _compose(abs(values), vectors)


@attrs.frozen(kw_only=True)
class Regularise(Correction):
    r"""Subtract :math:`2 \lambda_{\min} I`; registered as ``regularise``."""

    def repair(self, matrix: Array, fallback: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        return _compose(values - 2 * min(values[0], 0.0), vectors)


@attrs.frozen(kw_only=True)
class Hybrid(Correction):
    """Use the inverse covariance from warm-up instead; registered as ``hybrid``."""

    def repair(self, matrix: Array, fallback: Array) -> Array:
        return fallback
