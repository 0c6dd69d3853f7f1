"""The base class of Hessian approximations."""

from abc import ABC, abstractmethod

import attrs

from ..aliases import Array


@attrs.frozen(kw_only=True)
class HessianApproximator(ABC):
    """A rule that turns points and gradients into curvature.

    It is shown the other slots only, so any rule that keeps no state leaves the chain exact.
    For a secant update, subclass :class:`SecantUpdate`.
    """

    @abstractmethod
    def approximate(self, points: Array, gradients: Array) -> Array:
        """Return a symmetric matrix near the *negative* Hessian. It may be indefinite.

        Both arguments have a row for each of two or more distinct points, in unconstrained
        coordinates, by ascending log target.
        """
