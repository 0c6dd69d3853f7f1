"""Approximations of the negative Hessian of the log posterior, from points and gradients."""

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
