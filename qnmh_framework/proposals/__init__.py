"""Proposals: the base class, what it works with, and the built-in ones."""

# A proposal holds settings, and builds a *kernel* for each iteration: the distribution that the
# next point is drawn from; ``base`` has both classes. ``preconditioned`` has the paper's two
# baselines, and ``quasi_newton`` its own. All use the kernel in ``gaussian``, whose arithmetic is
# compiled in ``langevin``.

from .base import Kernel, Memory, Proposal, Tuning
from .gaussian import GaussianKernel
from .preconditioned import Langevin, RandomWalk
from .quasi_newton import QuasiNewton

__all__ = [
    "GaussianKernel",
    "Kernel",
    "Langevin",
    "Memory",
    "Proposal",
    "QuasiNewton",
    "RandomWalk",
    "Tuning",
]
