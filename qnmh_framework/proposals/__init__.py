"""Proposals: the base class, what it works with, and the built-in ones."""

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
