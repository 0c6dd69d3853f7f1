"""The base class of Hessian approximations."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, cast

import attrs
import numpy as np

from ..aliases import Array
from .low_rank import LowRank


def reads_memory[Method: Callable[..., Any]](approximate: Method) -> Method:
    """Give it arrays of one shape. Compiled code takes no lists, and checks no bounds."""

    @functools.wraps(approximate)
    def checked(self: Any, points: Array, gradients: Array) -> Any:
        points, gradients = np.asarray(points, float), np.asarray(gradients, float)
        if points.ndim != 2 or points.shape != gradients.shape or not points.size:
            raise ValueError(
                "points and gradients must have one shape, with a row for each point and a column "
                f"for each coordinate, not {points.shape} and {gradients.shape}."
            )
        return approximate(self, points, gradients)

    return cast(Method, checked)


@attrs.frozen(kw_only=True)
class HessianApproximator(ABC):
    """The base class of rules that turn points and gradients into curvature.

    A subclass is a frozen attrs class with one method, :meth:`approximate`. It is never shown the
    point that is being moved, so any rule that keeps no state leaves the chain exact. For a secant
    update, subclass :class:`SecantUpdate`. Test a rule with
    :func:`~qnmh_framework.testing.check_hessian`.

    Examples
    --------
    For a Gaussian target, the covariance of the gradients is the negative Hessian.

    >>> import attrs
    >>> @attrs.frozen(kw_only=True)
    ... class GradientCovariance(qn.HessianApproximator):
    ...     def approximate(self, points, gradients):
    ...         return gradients.T @ gradients / len(gradients)
    >>> qn.testing.check_hessian(GradientCovariance())
    """

    @abstractmethod
    def approximate(self, points: Array, gradients: Array) -> Array:
        """Approximate the *negative* Hessian of the log target.

        Parameters
        ----------
        points
            Two or more distinct points in unconstrained coordinates, one in each row, sorted by
            ascending log target.
        gradients
            The gradient of the log target at each point, in the same rows.

        Returns
        -------
        numpy.ndarray
            A symmetric matrix, which need not be positive definite.

        Raises
        ------
        ValueError
            From a built-in rule, if the two are not matrices of one shape.
        """

    def low_rank(self, points: Array, gradients: Array) -> LowRank | None:
        """Give the same approximation without forming its matrix, if the rule can.

        A proposal asks for this where there are no more points than coordinates.

        Parameters
        ----------
        points
            As for :meth:`approximate`.
        gradients
            As for :meth:`approximate`.

        Returns
        -------
        LowRank or None
            None, the default, has the proposal call :meth:`approximate`.
        """
        return None
