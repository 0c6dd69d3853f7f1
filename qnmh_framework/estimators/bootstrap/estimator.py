"""The bootstrap particle filter."""

import attrs
import numpy as np

from ...aliases import Array
from ...models.tracing import TracedModel
from ...native.streams import seed_streams
from ...settings import count
from ..base import Evaluation, Likelihood, LikelihoodEstimator
from ..particles.likelihood import (
    MOST_PARTICLES,
    ParticleLikelihood,
    require_memory,
    require_observation_density,
)
from ..problem import Problem
from . import filter as bootstrap
from .codegen import movers, scorers
from .numpy_filter import NumPyLikelihood

DEFAULT_PARTICLES, DEFAULT_LAG = 1000, 10


@attrs.frozen(kw_only=True)
class BootstrapFilter(LikelihoodEstimator):
    r"""Particles drawn from the transition and resampled at every time; named ``bootstrap``.

    It applies to any model whose observation has a density. The gradient is Fisher's identity,

    .. math::
        \nabla \log p(y) = \sum_t E\bigl[\nabla \log f(x_t \mid x_{t-1}) +
        \nabla \log g(y_t \mid x_t) \bigm| y\bigr],

    with each term smoothed over ``lag`` to ``2 lag - 1`` later observations.
    """

    particles: int | None = attrs.field(default=None, validator=count(most=MOST_PARTICLES))
    """If left out, a sampler tunes it, and :meth:`estimate` takes 1,000."""
    lag: int | None = attrs.field(default=None, validator=count())
    """10 if left out. Memory grows with ``particles * lag``; time does not grow with ``lag``."""
    compiled: bool = True
    """False takes the plain NumPy path, which is slow but can be stepped through."""

    def bind(self, problem: Problem) -> Likelihood:
        require_observation_density(problem)
        particles, lag = self.particles or DEFAULT_PARTICLES, self.lag or DEFAULT_LAG
        generations = min(2 * lag, len(problem.y)) + 1
        require_memory("particles x 2 lag x states", particles * generations * problem.calls.states)
        trace = problem.traced() if self.compiled else None
        likelihood: Likelihood
        if trace is None:
            likelihood = NumPyLikelihood(problem, particles, lag)
        else:
            likelihood = BootstrapLikelihood(problem, trace, particles, lag, generations)
        traits = problem.traits
        if traits.no_state_density or traits.hidden_randomness:
            likelihood.no_gradient = "its states have no density"
        elif traits.support_moves:
            likelihood.no_gradient = "a parameter moves the edge of a distribution's support"
        return likelihood


class BootstrapLikelihood(ParticleLikelihood):
    overhead = 80.0

    def __init__(
        self, problem: Problem, trace: TracedModel, particles: int, lag: int, generations: int
    ) -> None:
        normals = max(trace.initial.normals, trace.transition.normals)
        super().__init__(problem, trace, particles, normals)
        self.lag, self.movers = min(lag, self.length), movers(trace)
        self.work = self._workspace("particles x 2 lag x states", generations, 1)

    def _filter(
        self,
        values: Array,
        rng: np.random.Generator,
        work: bootstrap.Workspace,
        score: Array | None = None,
    ) -> float:
        self.theta[:] = values
        seed_streams(work.streams, rng)
        lag, loops = (0, (0, 0)) if score is None else (self.lag, scorers(self.trace).addresses)
        outputs = self.terms, self.ess, self.lost, self.theta if score is None else score
        return float(
            bootstrap.run_filter(
                self.movers.addresses, loops, self.theta, self.rows, work, lag, *outputs
            )
        )

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        score = np.zeros(len(values)) if gradient else None
        return Evaluation(self._filter(values, rng, self.work, score), score, self.terms, self.ess)

    def source(self) -> str:
        loops = [*self.movers, *(() if self.no_gradient else scorers(self.trace))]
        return "\n\n".join(loop.source for loop in loops)
