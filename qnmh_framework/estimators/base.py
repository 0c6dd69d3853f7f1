"""The base classes of likelihood estimators."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..aliases import Array, Seed, Value
from ..errors import NotApplicableError, warn
from ..models import StateSpaceModel
from ..settings import generator
from .failures import explain_failure, locate_loss, loss_message
from .problem import Problem


class Evaluation(NamedTuple):
    """One pass over the data. Its arrays may be overwritten by the next."""

    log_likelihood: float
    """-inf if the data are impossible, NaN if the model is invalid at these parameters."""
    gradient: Array | None = None
    terms: Array | None = None
    particle_ess: Array | None = None


@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """What :meth:`LikelihoodEstimator.estimate` returns."""

    log_likelihood: float
    """The log of an unbiased estimate of the likelihood; never NaN."""
    gradient: dict[str, Value] | None
    """In the parameters as named. None if not asked for; zero where the likelihood is zero."""
    terms: Array | None
    """Each time's share of ``log_likelihood``; 0 after a time whose share is -inf."""
    particle_ess: Array | None
    """The effective number of particles at each time, for a particle filter."""
    lost_particles: Array | None = None
    """How many particles left the model's domain at each time, and so got no weight."""


class Likelihood(ABC):
    """An estimator bound to a problem. Each chain has its own, so it may keep working memory."""

    noisy: bool = True
    """Whether two evaluations at the same parameters differ."""
    no_gradient: str | None = None
    """Why there is no gradient, or None if there is one."""
    lost_particles: Array | None = None
    """In the last evaluation, the particles at each time whose density was NaN; if counted."""

    @abstractmethod
    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        """Estimate the likelihood without bias, at a vector of the free parameters.

        The result must depend on ``values`` and ``rng`` alone. The gradient may be approximate.
        """

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        """Draw the states given all observations, as (time, component)."""
        raise NotApplicableError(f"{type(self).__name__} cannot sample state paths.")

    def source(self) -> str:
        """The code that was generated from the model, if any."""
        return ""


@attrs.frozen(kw_only=True)
class LikelihoodEstimator(ABC):
    """Settings for estimating :math:`p(y \\mid \\theta)` and its gradient.

    A subclass is a frozen attrs class with one method, :meth:`bind`.
    """

    @abstractmethod
    def bind(self, problem: Problem) -> Likelihood:
        """Prepare for many evaluations, or raise :class:`~qnmh_framework.NotApplicableError`."""

    def estimate(
        self,
        model: StateSpaceModel | str,
        y: Any,
        params: Mapping[str, Value],
        inputs: Any = None,
        gradient: bool = True,
        seed: Seed = 0,
    ) -> Estimate:
        """Estimate the log-likelihood at ``params``, and its gradient where the model has one."""
        problem = Problem(model, y, inputs)
        values, likelihood = problem.parameters.pack(params), self.bind(problem)
        gradient = gradient and likelihood.no_gradient is None
        found = likelihood.evaluate(values, generator(seed), gradient)
        (log_likelihood, slope, terms, ess), lost = found, likelihood.lost_particles
        if math.isnan(log_likelihood):
            cause = explain_failure(problem, values, terms)
            warn(f"The density is NaN {cause}. The likelihood counts as zero.")
        elif lost is not None and lost.any():
            warn(loss_message(int(lost.sum()), locate_loss(problem, values, lost)))
        if not log_likelihood > -math.inf:
            log_likelihood, slope = -math.inf, np.zeros(problem.size)
            if terms is not None:
                end = int(np.argmin(np.isfinite(terms)))
                terms[end], terms[end + 1 :] = -math.inf, 0.0
                if ess is not None:
                    ess[end:] = 0.0
        elif gradient and slope is not None and not np.isfinite(slope).all():
            where = problem.parameters.describe(values)
            warn(f"The model has no finite derivative at {where}. It counts as zero.")
            slope = np.where(np.isfinite(slope), slope, 0.0)
        return Estimate(
            log_likelihood=float(log_likelihood),
            gradient=problem.parameters.unpack(slope) if gradient else None,
            terms=terms,
            particle_ess=ess,
            lost_particles=None if lost is None else lost.astype(int),
        )

    def source(self, model: StateSpaceModel | str, y: Any, inputs: Any = None) -> str:
        """The Numba source that this estimator generates from a model, for reading."""
        return self.bind(Problem(model, y, inputs)).source()
