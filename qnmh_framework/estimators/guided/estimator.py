"""The guided particle filter."""

import functools
from typing import ClassVar

import attrs
import numpy as np

from ...aliases import Array
from ...compiler.graph import equals
from ...compiler.loops import Loop
from ...compiler.structure import AFFINE, degree
from ...native.memory import LANES, buffer
from ...native.streams import noise_buffer, seed_streams
from ...settings import count
from ..base import Cost, LikelihoodEstimator
from ..bootstrap.estimator import BootstrapFilter
from ..likelihood import Evaluation, Evaluations, Likelihood
from ..limits import require_memory
from ..particles.base import (
    MOST_PARTICLES,
    MOVING_SUPPORT,
    ParticleFilter,
    ParticleLikelihood,
    most_tuned_particles,
)
from ..particles.workspace import Workspace
from ..parts import Part, bind_apart, split
from ..problem import Problem
from ..products import filters_in
from ..vectors import as_rows, as_vector
from . import defence, first_path, laplace, memory, shape
from .codegen import Times, guided_loops
from .filter import Pass, complete_guides, run_filter
from .form import GuidedModel, form_of
from .lanes import FOUND, GUIDED, MOST_IN_LANES, SEED_WORDS, GuidedLanes
from .proposal import mover
from .sweeps import guided_sweeps

DEFAULT_PARTICLES, FIRST_TUNED = 64, 32
OVERHEAD_PER_STATE = 150.0  # the search for the path, measured in particles
# Likewise, with a share of a run's fixed costs. Noise harms jumps more than it does local steps.
OVERHEAD_IN_LANES = 110.0
PRICE_IN_LANES = 0.6  # of a particle, as measured
PRICE_IF_NOISE_VARIES = 1.95  # each particle then narrows its own transition
LEAST_POOL = 1024  # normals that are drawn at once


def _most_states(problem: Problem) -> int:
    return max(len(part.states) for part in split(problem)) if problem.traced() else 1


@attrs.frozen(kw_only=True)
class GuidedFilter(ParticleFilter):
    r"""A particle filter that looks ahead to all the data; named ``guided``.

    It needs a Gaussian or log-normal transition. Write a Gaussian one as :math:`N(m_t(x), Q_t)`;
    its mean may be non-linear. Newton's method, started from the data, finds the most probable
    state path. That gives the *guides*: Gaussian-shaped functions
    :math:`\psi_t(x) \approx p(y_{t:T} \mid x_t = x)`, which say how well a state explains the data
    from time :math:`t` on.

    Particles are drawn from the transition times :math:`\psi_t`, and weighted by
    :math:`g_t Z_{t+1} / \psi_t`, where :math:`g_t` is the observation's density and
    :math:`Z_{t+1}(x) = E[\psi_{t+1} \mid x_t = x]`. That is unbiased for any :math:`\psi`. Where
    the observation's density is not log-concave, or :math:`m_t` both rises and falls, a constant is
    added to :math:`\psi_t`, so that other modes are visited too.

    The gradient is that of Laplace's approximation, a Gaussian around the most probable path, and
    has no noise.

    Parameters
    ----------
    particles
        The number of particles. If it is left out, a sampler tunes it, and
        :meth:`~LikelihoodEstimator.estimate` takes 64.

    Raises
    ------
    ValueError
        If ``particles`` is not between 1 and 10 million.
    TypeError
        If it is not a whole number.

    Examples
    --------
    >>> params = {"mu": 0.0, "phi": 0.9, "sigma_v": 0.2}
    >>> found = qn.estimators.GuidedFilter().estimate("sv", [0.3, -1.2, 0.8], params, seed=1)
    >>> round(found.log_likelihood, 1)
    -3.9
    """

    particles: int | None = attrs.field(default=None, validator=count(most=MOST_PARTICLES))

    _fewest_for_paths: ClassVar[int] = 256

    def obstacle(self, problem: Problem) -> str | None:
        if reason := super().obstacle(problem):
            return reason
        if not problem.traced():
            return "it cannot be compiled"
        return next((form for form in map(form_of, split(problem)) if isinstance(form, str)), None)

    def cost(self, problem: Problem) -> Cost:
        forms = map(form_of, split(problem)) if problem.traced() else ()
        varies = any(isinstance(form, GuidedModel) and form.noise_varies for form in forms)
        return Cost(
            price=PRICE_IF_NOISE_VARIES if varies else 1.0,
            overhead=OVERHEAD_PER_STATE * _most_states(problem),
            first_effort=FIRST_TUNED,
            most_effort=most_tuned_particles(problem),
        )

    def batch_cost(self, problem: Problem, focus: Array) -> Cost:
        cost, likelihood = self.cost(problem), self.with_effort(FIRST_TUNED).bind(problem)
        likelihood.focus(focus)
        factors = filters_in(likelihood)
        if not all(isinstance(each, GuidedLikelihood) and each.focused for each in factors):
            return cost
        overhead = OVERHEAD_IN_LANES * _most_states(problem)
        return attrs.evolve(cost, price=PRICE_IN_LANES * cost.price, overhead=overhead, multiple=2)

    def rival(self, problem: Problem) -> LikelihoodEstimator:
        return BootstrapFilter()

    def bind(self, problem: Problem) -> Likelihood:
        self.require_applicable(problem)
        particles = self.particles or DEFAULT_PARTICLES
        return bind_apart(split(problem), lambda part: GuidedLikelihood(part, particles))


class GuidedLikelihood(ParticleLikelihood):
    """The guided filter's working memory, and the order of its routines."""

    repeatable_gradient = True

    def __init__(self, part: Part, particles: int) -> None:
        trace, d = form_of(part), len(part.states)
        assert isinstance(trace, GuidedModel)
        super().__init__(attrs.evolve(part, trace=trace), particles, d + 1)
        self.model = trace
        require_memory("length x 14 states^2", 14 * self.length * d * d)
        self.work = self._workspace("particles x states", 1, 1)
        self.loops, self.size = guided_loops(trace), None if d == 1 else d
        self.search = memory.new_search(self.rows, trace.fields, self.loops.moved)
        self.expansion = memory.new_expansion(self.length, d)
        self.guides = memory.new_guides(self.length, d)
        self.seen, self.seen_away = (memory.new_observed(self.length, d) for _ in range(2))
        self.missed_mass = buffer(self.length)
        self.padded_rows = np.ascontiguousarray(self.search.columns.T[1:])
        self.pool = noise_buffer(max(LEAST_POOL, d * particles))
        self.fit = self.search, self.expansion, self.guides  # what each stage works on
        self.found, self.proved = False, shape.is_proved_log_concave(part, trace)
        self.defensive = not (self.proved or shape.seems_log_concave(part, self._is_log_concave))
        self.defends_batches = False  # as the focus calls for it, where the prior did not
        # A log-concave observation of a linear state: the search cannot end at a false mode.
        self.linear = degree(trace.transition.mean, trace.parents) <= AFFINE
        plain_noise = not trace.noise_varies and equals(trace.first_weight, 0)
        self.has_one_mode = self.linear and plain_noise and self.proved
        if part.problem.traits.support_moves:
            self.no_gradient = MOVING_SUPPORT
        # A stored path could lead to a false mode where the defence is needed.
        plain = not self.defensive and particles <= MOST_IN_LANES
        self.sweeps = guided_sweeps(trace, part.times_in_all) if plain else None
        self.batch_size, self.focused = LANES if self.sweeps else 1, False

    @functools.cached_property
    def _lanes(self) -> GuidedLanes:
        assert self.sweeps is not None
        rows = np.ascontiguousarray(self.search.columns.T)
        return GuidedLanes(self.sweeps, self.trace, rows, self.particles)

    def _is_log_concave(self, values: Array, rounds: int, seed: int = 0) -> bool:
        """As far as chords around the data show, at these values."""
        self._follow_data(values)
        trial = self.search.step[: len(self.trace.states)]

        def height(states: Array) -> Array:
            trial[:] = states
            loop = self.loops.observe.address
            laplace.observe_states(loop, self.theta, self.search.columns, trial, self.seen)
            return self.seen.height[1:-1].copy()

        return shape.lies_above_chords(height, self.search.path[: len(trial)], rounds, seed)

    def _follow_data(self, values: Array) -> None:
        self.theta[:] = values
        loops = self.loops.expand.address, self.loops.observe.address
        first_path.follow_data(
            *loops, self.size, self.theta, self.search, self.expansion, self.seen
        )

    def _find_mode(self, values: Array) -> None:
        self.theta[:] = values
        apart = len(self.model.noisy) == len(self.model.states)
        loop = self.loops.expand.address
        self.found = laplace.find_mode(loop, apart, self.size, self.theta, *self.fit)

    def _search_from_data(self, values: Array) -> None:
        self._follow_data(values)
        self._find_mode(values)

    def _folds(self) -> bool:
        return not self.linear and defence.folds(self.size, self.expansion)

    def _mover(self, defensive: bool, times: Times) -> Loop:
        all_noisy = len(self.model.noisy) == len(self.model.states)
        return mover(self.model, defensive, Times.ALL if all_noisy else times)

    def _run_particles(self, rng: np.random.Generator, work: Workspace) -> float:
        seed_streams(work.streams, rng)
        complete_guides(self.found, self.size, *self.fit, self.diagnostics.terms)
        defensive = self.defensive or self._folds()
        if defensive and self.found:
            defence.set_floors(
                self.loops.observe.address,
                self.particles,
                self.size,
                self.theta,
                *self.fit,
                self.seen,
                self.seen_away,
                self.missed_mass,
                self.diagnostics.terms,
            )
        given = Pass(
            first_move=self._mover(defensive, Times.FIRST).address,
            move=self._mover(defensive, Times.LATER).address,
            noisy=len(self.model.noisy),
            defensive=defensive,
            theta=self.theta,
            rows=self.padded_rows,
            guides=self.guides.flat,
            floors=self.guides.floor[:, 0, 0],
            first_mean=self.expansion.mean[0, :, 0],
            pool=self.pool,
        )
        return run_filter(given, work, self.diagnostics)

    def _filter(self, values: Array, rng: np.random.Generator, work: Workspace) -> float:
        self._search_from_data(values)
        return self._run_particles(rng, work)

    def estimate_from(self, neighbour: Array, values: Array, rng: np.random.Generator) -> float:
        self._search_from_data(as_vector(neighbour, len(self.theta)))
        self._find_mode(as_vector(values, len(self.theta)))
        return self._run_particles(rng, self.work)

    def _gradient(self) -> Array:
        score = np.zeros(len(self.theta))
        if self.found:
            loops = self.loops.sensitivity.address, self.loops.score.address
            laplace.add_gradient(*loops, self.size, self.theta, *self.fit, score)
        return score

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        values = as_vector(values, len(self.theta))
        log_likelihood = self._filter(values, rng, self.work)
        score = self._gradient() if gradient else None
        return Evaluation(log_likelihood, score, self.diagnostics.terms, self.diagnostics.ess)

    def focus(self, values: Array | None) -> None:
        values = None if values is None else as_vector(values, len(self.theta))
        self.focused = self.defends_batches = False
        if values is not None and not (self.proved or self.defensive):
            self.defends_batches = not self._is_log_concave(values, shape.rounds_for(self.length))
        if self.sweeps and values is not None and not self.defends_batches:
            self._search_from_data(values)
            self.focused = self.found and not self._folds()
        if self.focused:
            self._lanes.start[:] = self.search.path.T

    def evaluate_batch(
        self, values: Array, rng: np.random.Generator, gradient: bool
    ) -> Evaluations:
        """Whether a value leaves its lane depends on no random number, or it would be biased."""
        values = as_rows(values, len(self.theta))
        if not self.focused:
            usual, self.defensive = self.defensive, self.defensive or self.defends_batches
            try:
                return super().evaluate_batch(values, rng, gradient)
            finally:
                self.defensive = usual
        seeds = rng.integers(2**64, size=(len(values), SEED_WORDS), dtype=np.uint64)
        stages, log_likelihoods, lost, gradients = self._lanes.run(values, seeds, gradient)
        log_likelihoods[(log_likelihoods == -np.inf) & (lost > 0)] = np.nan
        for k in np.flatnonzero(stages < GUIDED):
            own_rng = np.random.default_rng(seeds[k])
            log_likelihoods[k] = self._filter(values[k], own_rng, self.work)
            lost[k] = self.diagnostics.lost.sum()
            if gradient and stages[k] < FOUND:
                gradients[k] = self._gradient()
        return Evaluations(
            log_likelihoods=log_likelihoods,
            gradients=gradients if gradient else None,
            lost_particles=lost,
        )

    def gradient_batch(self, values: Array, rng: np.random.Generator) -> Array:
        values = as_rows(values, len(self.theta))
        gradients, found = np.zeros(values.shape), np.zeros(len(values), bool)
        if self.focused:
            outcomes = self._lanes.run(values, None, gradient=True)
            gradients, found = outcomes.gradients, outcomes.stages >= FOUND
        for k in np.flatnonzero(~found):
            self._search_from_data(values[k])
            gradients[k] = self._gradient()
        return gradients

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        return self.model.as_written(super().sample_path(values, rng))

    def source(self) -> str:
        loops = self.loops.expand, self.loops.observe, self.loops.sensitivity, self.loops.score
        return "\n\n".join(
            each.source for each in (*loops, self._mover(self.defensive, Times.LATER))
        )
