"""Rules that estimate the posterior's curvature from points and their gradients.

:class:`~qnmh_framework.proposals.QuasiNewton` shapes its steps by a matrix :math:`B`, which
approximates the negative Hessian of the *log target*: the log posterior density, in coordinates
without bounds. For a Gaussian posterior, that is the inverse of the covariance. The chain holds
several points, called *slots*, that take turns to move, and a rule builds :math:`B` from the slots
that are waiting.

:class:`GeometricMean`, the default, and :class:`LeastSquares` use all points at once. The others
are *secant updates*, which adjust a matrix to one pair of points after another. In their formulas,
:math:`s` is the step between the two points, and :math:`z` is the fall in the gradient over that
step.
"""

# ``base`` has the class to extend. ``secant`` applies an update to one pair of points after
# another, as ``bfgs`` and ``sr1`` do, and ``averaging`` uses all points at once. ``damping`` is
# the compiled damped update, and ``low_rank`` holds its result in limited memory.

from .averaging import GeometricMean, LeastSquares
from .base import HessianApproximator
from .bfgs import BFGS, DampedLBFGS
from .low_rank import LowRank
from .secant import SecantUpdate
from .sr1 import SR1

__all__ = [
    "BFGS",
    "SR1",
    "DampedLBFGS",
    "GeometricMean",
    "HessianApproximator",
    "LeastSquares",
    "LowRank",
    "SecantUpdate",
]
