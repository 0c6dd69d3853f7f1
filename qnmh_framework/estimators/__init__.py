"""Likelihood estimators: the base class, what it works with, and the built-in ones."""

from .base import Estimate, Evaluation, Likelihood, LikelihoodEstimator
from .bootstrap import BootstrapFilter
from .guided import GuidedFilter
from .kalman import Kalman
from .problem import Problem

__all__ = [
    "BootstrapFilter",
    "Estimate",
    "Evaluation",
    "GuidedFilter",
    "Kalman",
    "Likelihood",
    "LikelihoodEstimator",
    "Problem",
]
