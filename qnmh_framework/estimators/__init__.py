"""Likelihood estimators: the base class, what it works with, and the built-in ones."""

from .base import Estimate, Evaluation, Likelihood, LikelihoodEstimator
from .bootstrap.estimator import BootstrapFilter
from .guided.estimator import GuidedFilter
from .kalman.estimator import Kalman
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
