"""The guided particle filter."""

import attrs
import numpy as np

from ..aliases import Array
from ..compiler.guided import guided_loops, mover, obstacle
from ..compiler.tracing import Trace
from ..errors import NotApplicableError
from ..kernels import bootstrap, guided, laplace
from ..kernels.streams import noise_buffer, seed_streams
from ..settings import count
from .base import Evaluation, Likelihood, LikelihoodEstimator
from .particles import (
    MOST_PARTICLES,
    ParticleLikelihood,
    require_memory,
    require_observation_density,
)
from .problem import Problem

DEFAULT_PARTICLES, TRIALS = 64, 400


@attrs.frozen(kw_only=True)
class GuidedFilter(LikelihoodEstimator):
    r"""A particle filter that looks ahead to all the data; registered as ``guided``.

    It needs a Gaussian transition :math:`N(m_t(x), Q_t)`, whose mean may be non-linear. Newton's
    method finds the most probable state path, and gives Gaussian-shaped functions
    :math:`\psi_t(x) \approx p(y_{t:T} \mid x_t = x)`. Particles are drawn from the transition
    times :math:`\psi_t`, and weighted by :math:`g_t Z_{t+1} / \psi_t`, where
    :math:`Z_{t+1}(x) = E[\psi_{t+1} \mid x_t = x]`. That is unbiased for any :math:`\psi`.
    Where the observation's density is not log-concave, a constant is added to :math:`\psi_t`, so
    that other modes are visited too. The gradient is that of Laplace's approximation, and has
    no noise.
    """

    particles: int | None = attrs.field(default=None, validator=count(most=MOST_PARTICLES))
    """If left out, a sampler tunes it, and :meth:`estimate` takes 64."""

    def bind(self, problem: Problem) -> Likelihood:
        require_observation_density(problem)
        trace = problem._trace()
        reason = obstacle(trace) if trace else "it cannot be compiled"
        if reason or not trace:
            raise NotApplicableError(
                f"The guided filter does not apply to {type(problem.model).__name__}: {reason}. "
                "Leave the estimator out, or use 'bootstrap'."
            )
        return GuidedLikelihood(problem, trace, self.particles or DEFAULT_PARTICLES)


class GuidedLikelihood(ParticleLikelihood):
    def __init__(self, problem: Problem, trace: Trace, particles: int) -> None:
        d = len(trace.states)
        super().__init__(problem, trace, particles, d + 1)
        require_memory("length x 12 states^2", 12 * self.length * d * d)
        self.work = self._workspace("particles x states", 1, 1)
        self.loops, self.size = guided_loops(trace), None if d == 1 else d
        self.overhead = 150.0 * d
        self.search = laplace.new_search(self.rows, trace.series, d)
        self.expansion = laplace.new_expansion(self.length, d)
        self.guides = laplace.new_guides(self.length, d)
        self.padded_rows = np.ascontiguousarray(self.search.columns.T[1:])
        self.pool = noise_buffer(max(1024, d * particles))
        self.found, self.defensive = False, not self._is_log_concave(problem)
        self.move = mover(trace, self.defensive)
        if problem._outline.support_moves:
            self.no_gradient = "a parameter moves the edge of a distribution's support"

    def _is_log_concave(self, problem: Problem) -> bool:
        """Try the observation's curvature at states of many sizes, the same ones every time."""
        self.theta[:] = problem._layout.examples()[0]
        rng, d, lanes = np.random.default_rng(0), len(self.trace.states), self.length + 1
        for _ in range(-(-TRIALS // lanes)):
            sizes = 10 ** rng.uniform(-3, 4, (d, lanes))
            self.search.path[:d, :lanes] = sizes * rng.standard_normal((d, lanes))
            laplace.expand(
                self.loops.expand.address, self.theta, self.search, self.expansion, lanes
            )
            with np.errstate(all="ignore"):
                scaled = self.expansion.curvature[:lanes] * sizes.T[:, None] * sizes.T[:, :, None]
            scaled = np.nan_to_num(scaled, posinf=0.0, neginf=0.0)
            values = scaled[:, 0] if d == 1 else np.linalg.eigvalsh(scaled)
            if np.any(values[:, 0] < -1e-3 - 1e-9 * values[:, -1]):
                return False
        return True

    def _filter(self, values: Array, rng: np.random.Generator, work: bootstrap.Workspace) -> float:
        self.theta[:] = values
        seed_streams(work.streams, rng)
        memory = self.search, self.expansion, self.guides
        self.found = laplace.find_mode(self.loops.expand.address, self.size, self.theta, *memory)
        guided.complete_guides(self.found, self.size, *memory, self.terms)
        known = self.theta, self.padded_rows, self.guides.flat, self.expansion.mean[0, :, 0]
        move = self.move.address, self.defensive
        return float(guided.run_filter(*move, *known, work, self.pool, self.terms, self.ess))

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        log_likelihood = self._filter(values, rng, self.work)
        score = np.zeros(len(values)) if gradient else None
        if gradient and self.found:
            loops = self.loops.sensitivity.address, self.loops.score.address
            memory = self.search, self.expansion, self.guides
            laplace.add_gradient(loops, self.size, self.theta, *memory, score)
        return Evaluation(log_likelihood, score, self.terms, self.ess)

    def source(self) -> str:
        return "\n\n".join(loop.source for loop in (*self.loops, self.move))
