"""The marginal particle filter."""

import functools
from typing import ClassVar

import attrs
import numpy as np

from ...aliases import Array
from ...native.memory import buffer
from ...native.streams import noise_buffer
from ...settings import count
from ..base import Cost
from ..bootstrap import filter as bootstrap
from ..bootstrap.estimator import DEFAULT_LAG, OVERHEAD, BootstrapLikelihood
from ..likelihood import Likelihood
from ..particles.base import MOST_PARTICLES, MOVING_SUPPORT, ParticleFilter, most_tuned_particles
from ..particles.workspace import Workspace
from ..parts import Part, bind_apart, split
from ..problem import Problem
from .codegen import for_likelihood, for_paths
from .filter import Pass, run_filter
from .linear_states import linear_states

DEFAULT_PARTICLES = 250
# A particle costs more than the bootstrap filter's, which nevertheless needs many more of them.
PRICE = 1.9
RANK_TOLERANCE = 1e-12  # of a correlation matrix's eigenvalues


@attrs.frozen(kw_only=True)
class MarginalFilter(ParticleFilter):
    """A particle filter that integrates the linear states out; named ``marginal``.

    It applies where the observation is Gaussian, and some states are linear Gaussian given the
    rest, as a trend is whose shocks have stochastic volatility. Only the rest are drawn, as in the
    bootstrap filter, and each particle runs a Kalman filter for the linear states. This is also
    known as a Rao-Blackwellised filter.

    Parameters
    ----------
    particles
        The number of particles. If it is left out, a sampler tunes it, and
        :meth:`~LikelihoodEstimator.estimate` takes 250.

    Raises
    ------
    ValueError
        If ``particles`` is not between 1 and 10 million.
    TypeError
        If it is not a whole number.

    Examples
    --------
    >>> from qnmh_framework.distributions import Normal
    >>> class Trend(qn.StateSpaceModel):  # the state is a level, and its shocks' log-variance
    ...     sigma = qn.parameter(qn.distributions.HalfNormal(1))
    ...     def initial(self, theta):
    ...         return Normal(np.zeros(2), 1)
    ...     def transition(self, theta, x, step):
    ...         return Normal(x, np.array([np.exp(x[1] / 2), theta.sigma]))
    ...     def observation(self, theta, x, step):
    ...         return Normal(x[0], 0.5)
    >>> estimator = qn.estimators.MarginalFilter(particles=10_000)
    >>> round(estimator.estimate(Trend(), [0.9, 1.7, 0.4], {"sigma": 0.2}).log_likelihood, 1)
    -4.4
    """

    particles: int | None = attrs.field(default=None, validator=count(most=MOST_PARTICLES))

    _fewest_for_paths: ClassVar[int] = 1000

    def obstacle(self, problem: Problem) -> str | None:
        if not problem.traced():
            return "it cannot be compiled"
        if any(linear_states(part.trace) for part in split(problem)):
            return super().obstacle(problem) if len(split(problem)) > 1 else None
        return "it needs a Gaussian observation, and some states that are linear given the others"

    def cost(self, problem: Problem) -> Cost:
        return Cost(price=PRICE, overhead=OVERHEAD, most_effort=most_tuned_particles(problem))

    def bind(self, problem: Problem) -> Likelihood:
        self.require_applicable(problem)
        particles = self.particles or DEFAULT_PARTICLES

        def bind(part: Part) -> Likelihood:
            kind = MarginalLikelihood if linear_states(part.trace) else BootstrapLikelihood
            likelihood = kind(part, particles, DEFAULT_LAG)
            if not (
                likelihood.trace.initial.log_density and likelihood.trace.transition.log_density
            ):
                likelihood.no_gradient = "the states that it draws have no density of their own"
            elif problem.traits.support_moves:
                likelihood.no_gradient = MOVING_SUPPORT
            return likelihood

        return bind_apart(split(problem), bind)


def _on_unit_diagonal(covariances: Array) -> tuple[Array, Array, Array]:
    """The scales of each, and its correlation matrix's eigenvalues and axes."""
    scales = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0.0))
    scales = np.where(scales > 0, scales, 1.0)
    sizes, axes = np.linalg.eigh(covariances / (scales[:, :, None] * scales[:, None]))
    return scales[:, :, None], np.where(sizes > RANK_TOLERANCE, sizes, 0.0)[:, None], axes


def _sample_backward(carried: Array, size: int, rng: np.random.Generator) -> Array:
    """The linear states, from one particle's statistics and predicted moments at each time."""
    ends = np.cumsum([1, size, size * (size + 1) // 2, 1, size, size * size])
    _, means, lower, _, predictions, predicted, cross = np.split(carried, ends, axis=1)
    filtered, (rows, columns) = np.empty((len(carried), size, size)), np.tril_indices(size)
    filtered[:, rows, columns] = filtered[:, columns, rows] = lower
    scales, sizes, axes = _on_unit_diagonal(predicted.reshape(filtered.shape)[1:])
    whitener = axes / scales / np.sqrt(np.where(sizes > 0, sizes, np.inf))
    explained = cross.reshape(filtered.shape)[1:] @ whitener
    gains = explained @ whitener.mT
    filtered[:-1] -= explained @ explained.mT
    scales, sizes, axes = _on_unit_diagonal(filtered)
    path = means + ((scales * axes * np.sqrt(sizes)) @ rng.standard_normal(scales.shape))[..., 0]
    for t in reversed(range(len(gains))):
        path[t] += gains[t] @ (path[t + 1] - predictions[t + 1])
    return path


class _ParticlesWithMoments(BootstrapLikelihood):
    """The steps of ``filter.py``, on a model that ``codegen`` has written."""

    def __init__(self, part: Part, particles: int, lag: int) -> None:
        super().__init__(part, particles, lag)
        fresh_noise = noise_buffer(self.normals * ((particles + 1) // 2))
        self._memory = self.normals, fresh_noise, buffer(particles), buffer(1)

    def _run(self, given: bootstrap.Pass, work: Workspace) -> float:
        return run_filter(Pass(given, *self._memory), work, self.diagnostics)


class MarginalLikelihood(_ParticlesWithMoments):
    """Its paths come from a second filter, whose particles keep more."""

    def __init__(self, part: Part, particles: int, lag: int) -> None:
        super().__init__(attrs.evolve(part, trace=for_likelihood(part.trace)), particles, lag)
        self.part = part

    @functools.cached_property
    def _for_paths(self) -> BootstrapLikelihood:
        part = attrs.evolve(self.part, trace=for_paths(self.part.trace))
        return _ParticlesWithMoments(part, self.particles, 1)

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        """One particle's ancestors, and the linear states given those."""
        carried = self._for_paths.sample_path(values, rng)
        path = np.full((self.length, len(self.part.states)), np.nan)
        if np.isfinite(carried).all():
            linear = np.isin(np.arange(path.shape[1]), linear_states(self.part.trace))
            path[:, ~linear], carried = np.split(carried, [(~linear).sum()], axis=1)
            path[:, linear] = _sample_backward(carried, int(linear.sum()), rng)
        return path
