"""Likelihood estimators: the built-in filters, and the classes for writing your own.

An *estimator* gives the sampler the likelihood of the parameters, with the states integrated out.
:class:`Kalman` and :class:`DiscreteFilter` do that exactly. The others are *particle filters*,
which simulate many weighted states, called particles, and give a random estimate. That estimate is
unbiased, so the chain still has the exact posterior. A sampler chooses an estimator unless you
state one, and :meth:`LikelihoodEstimator.estimate` runs one by itself.

An estimator holds only settings. It is *bound* to a :class:`Problem`, which is a model with its
data, and that gives a :class:`Likelihood`, which does the work. A *pass* is one run of a filter
over the data, and a *batch* is many parameter vectors that are evaluated in one call. An
estimator's *effort* is the setting that buys precision, such as the number of particles.
"""

# An estimator holds settings; see ``base``. Bound to a ``problem``, which is a model with its data,
# it gives a ``likelihood`` that holds working memory. ``candidates`` lists those that a sampler may
# choose, ``recall`` rebuilds one from a stored file, and ``failures`` explains a likelihood that is
# not finite. Each filter has a folder with its settings, its generated code and its loops, and
# ``particles`` has what the particle filters share. ``lanes`` has what those share that evaluate a
# batch of values together. ``parts`` gives each independent part its own filter, and ``derived``
# takes long work on the parameters out of it. ``products`` multiplies parts, and a panel's units.
# ``filtering`` gives what is known at each time. ``readings`` reviews the data against the model,
# and ``repeats`` spares a problem that is made again.

from ..data.rows import RowFields
from ..models.tracing import Law, TracedModel
from ..models.traits import ModelTraits
from .base import Cost, Estimate, LikelihoodEstimator
from .bootstrap.estimator import BootstrapFilter
from .discrete.estimator import DiscreteFilter
from .filtering.record import Filtering
from .guided.estimator import GuidedFilter
from .kalman.estimator import Kalman
from .likelihood import Evaluation, Evaluations, Likelihood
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
    "Filtering",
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
