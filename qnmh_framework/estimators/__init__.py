"""Likelihood estimators: the base class, what it works with, and the built-in ones."""

# An estimator holds settings. Bound to a ``problem``, which is a model with its data, it gives a
# likelihood that holds working memory; ``base`` has both classes. ``candidates`` lists those that a
# sampler may choose, ``recall`` rebuilds one from a stored file, and ``failures`` explains a
# likelihood that is not finite. Each filter has a folder with its settings, its generated code and
# its loops, and ``particles`` has what the particle filters share. ``lanes`` has what those share
# that evaluate a batch of values together. ``parts`` gives each independent part its own filter.

from ..data.rows import RowFields
from ..models.tracing import Law, TracedModel
from ..models.traits import ModelTraits
from .base import Cost, Estimate, Evaluation, Evaluations, Likelihood, LikelihoodEstimator
from .bootstrap.estimator import BootstrapFilter
from .discrete.estimator import DiscreteFilter
from .guided.estimator import GuidedFilter
from .kalman.estimator import Kalman
from .marginal.estimator import MarginalFilter
from .problem import Problem
from .tabulated.estimator import TabulatedFilter

__all__ = [
    "BootstrapFilter",
    "Cost",
    "DiscreteFilter",
    "Estimate",
    "Evaluation",
    "Evaluations",
    "GuidedFilter",
    "Kalman",
    "Law",
    "Likelihood",
    "LikelihoodEstimator",
    "MarginalFilter",
    "ModelTraits",
    "Problem",
    "RowFields",
    "TabulatedFilter",
    "TracedModel",
]
