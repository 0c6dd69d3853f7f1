"""Approximations of the negative Hessian of the log posterior, from points and gradients."""

# ``base`` has the class to extend. ``secant`` applies an update to one pair of points after
# another, as ``bfgs`` and ``sr1`` do, and ``averaging`` uses all points at once. ``curvature`` is
# the compiled arithmetic, which the quasi-Newton proposal shares.

from .averaging import GeometricMean, LeastSquares
from .base import HessianApproximator
from .bfgs import BFGS, DampedLBFGS
from .secant import SecantUpdate
from .sr1 import SR1

__all__ = [
    "BFGS",
    "SR1",
    "DampedLBFGS",
    "GeometricMean",
    "HessianApproximator",
    "LeastSquares",
    "SecantUpdate",
]
