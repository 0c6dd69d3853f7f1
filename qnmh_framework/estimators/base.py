"""The base classes of likelihood estimators."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np

from ..aliases import Array, Data, Seed, Value
from ..errors import NotApplicableError, warn
from ..models import StateSpaceModel
from ..settings import count, generator, positive
from .failures import explain_failure, locate_loss, loss_message
from .problem import Problem


def _required(gradient: Array | None) -> Array:
    if gradient is None:
        raise TypeError("The estimator gave no gradient. If it has none, set no_gradient.")
    return gradient


class Evaluation(NamedTuple):
    """One pass over the data. Its arrays may be overwritten by the next."""

    log_likelihood: float
    """-inf if the data are impossible, NaN if the model is invalid at these parameters."""
    gradient: Array | None = None
    """In the vector of the free parameters, if it was asked for."""
    terms: Array | None = None
    """Each time's share of the log-likelihood, which lets a message say where it failed."""
    particle_ess: Array | None = None
    """The effective number of particles at each time."""

    def required_gradient(self) -> Array:
        """The gradient, or an error that says how to do without."""
        return _required(self.gradient)


@attrs.frozen(eq=False, kw_only=True)
class Evaluations:
    """What :meth:`Likelihood.evaluate_batch` returns, with one row for each parameter vector."""

    log_likelihoods: Array
    """As in :class:`Evaluation`."""
    gradients: Array | None = None
    """If they were asked for. A row means nothing where the likelihood is not finite."""
    lost_particles: Array | None = None
    """In each evaluation, the particles whose density was NaN; if counted."""

    def required_gradients(self) -> Array:
        """The gradients, or an error that says how to do without."""
        return _required(self.gradients)


@attrs.frozen(kw_only=True)
class Cost:
    """The work of one pass, which is ``price * (overhead + effort)``.

    *Effort* is the setting that buys precision, such as the number of particles. The variance of
    the log-likelihood estimate is taken to fall as one over it.
    """

    price: float = attrs.field(validator=positive)
    """Of a unit of effort, where one particle of the guided filter costs 1."""
    overhead: float = 0.0
    """The work that does not grow with the effort, in units of effort."""
    first_effort: int = attrs.field(default=256, validator=count())
    """Where tuning begins."""
    most_effort: int = attrs.field(default=20_000, validator=count())
    """Where tuning stops. A user may state more."""
    multiple: int = attrs.field(default=16, validator=count())
    """Tuning rounds the effort up to this. Sixteen particles fill whole vector registers."""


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
    has_one_mode: bool = False
    """Whether the state path is known to have one mode, which shortens the check by a rival."""
    batch_size: int = 1
    """How many values :meth:`evaluate_batch` should be given at once, or a multiple of that."""
    releases_gil: bool = False
    """Whether an evaluation lets other threads run. If so, the sampler starts no processes."""
    repeatable_gradient: bool = False
    """Whether the gradient depends on the values alone, though the likelihood is noisy.

    It may then be left until it is needed, and be had from :meth:`gradient_batch`.
    """

    @abstractmethod
    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        """Estimate the likelihood without bias, at a vector of the free parameters.

        The result must depend on ``values`` and ``rng`` alone. The gradient may be approximate.
        """

    def evaluate_batch(
        self, values: Array, rng: np.random.Generator, gradient: bool
    ) -> Evaluations:
        """Evaluate at each row of ``values``, independently. Override it to do them together."""
        log_likelihoods, lost = np.zeros((2, len(values)))
        gradients = np.zeros(values.shape)
        for k, row in enumerate(values):
            found = self.evaluate(row.copy(), rng, gradient)
            log_likelihoods[k] = found.log_likelihood
            lost[k] = 0 if self.lost_particles is None else self.lost_particles.sum()
            if gradient and found.log_likelihood > -math.inf:
                gradients[k] = found.required_gradient()
        return Evaluations(
            log_likelihoods=log_likelihoods,
            gradients=gradients if gradient else None,
            lost_particles=lost,
        )

    def gradient_batch(self, values: Array, rng: np.random.Generator) -> Array:
        """The gradients of :meth:`evaluate_batch`. Override it if they are cheaper alone."""
        return self.evaluate_batch(values, rng, True).required_gradients()

    def focus(self, values: Array | None) -> None:
        """Prepare for batches near these values, as by storing a state path to start from.

        Batches may depend on the latest focus, but must be unbiased anywhere. The sampler never
        changes it while a chain runs. None forgets it.
        """
        return

    def estimate_from(self, neighbour: Array, values: Array, rng: np.random.Generator) -> float:
        """A second opinion on the log-likelihood at ``values``, or -inf if there is none.

        An estimator that searches for the state path starts here from the path for the parameters
        ``neighbour``. The sampler asks for it only to check the estimator, never to move a chain.
        """
        return -math.inf

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        """Draw the states given all observations, as (time, component)."""
        raise NotApplicableError(f"{type(self).__name__} cannot sample state paths.")

    def source(self) -> str:
        """The code that was generated from the model, if any."""
        return ""


@attrs.frozen(kw_only=True)
class LikelihoodEstimator(ABC):
    """Settings for estimating :math:`p(y \\mid \\theta)` and its gradient.

    A subclass is a frozen attrs class, and needs only :meth:`bind`. With :meth:`cost`, the sampler
    tunes it. With :meth:`obstacle`, and an entry point in ``qnmh_framework.candidates``, the
    sampler may choose it. With :meth:`smoother`, it draws the paths of ``smooth`` and ``forecast``.
    """

    effort_setting: ClassVar[str] = "particles"
    """The name of the setting that :meth:`cost` prices. Its value is None if left to tuning."""

    @abstractmethod
    def bind(self, problem: Problem) -> Likelihood:
        """Prepare for many evaluations, or raise :class:`~qnmh_framework.NotApplicableError`."""

    def obstacle(self, problem: Problem) -> str | None:
        """Why it does not apply, as in "it needs a Gaussian transition"; None if it does."""
        return None

    def require_applicable(self, problem: Problem) -> None:
        """Raise :class:`~qnmh_framework.NotApplicableError` if there is an :meth:`obstacle`."""
        if reason := self.obstacle(problem):
            raise NotApplicableError(
                f"{type(self).__name__} does not apply to {type(problem.model).__name__}: "
                f"{reason}. Leave the estimator out, and the sampler looks for one that does."
            )

    def cost(self, problem: Problem) -> Cost | None:
        """What a pass costs at any effort. None if there is no effort to tune."""
        return None

    def batch_cost(self, problem: Problem, focus: Array) -> Cost | None:
        """As :meth:`cost`, for one value of a batch near the values ``focus``."""
        return self.cost(problem)

    def stated_effort(self) -> int | None:
        """The value of the ``effort_setting``."""
        return getattr(self, self.effort_setting, None)

    def with_effort(self, effort: int) -> Self:
        """A copy that works this hard."""
        return attrs.evolve(self, **{self.effort_setting: effort})

    def rival(self, problem: Problem) -> "LikelihoodEstimator | None":
        """An independent estimator to check this one after a run, if it can be precise and wrong.

        If they disagree, the rival replaces one that the sampler chose, and a stated one warns.
        """
        return None

    def smoother(self, problem: Problem) -> "LikelihoodEstimator | None":
        """The estimator whose ``sample_path`` draws states after a run with this one.

        None leaves the choice to the package.
        """
        return None

    def estimate(
        self,
        model: StateSpaceModel | str,
        y: Data,
        params: Mapping[str, Value],
        inputs: Data = None,
        gradient: bool = True,
        seed: Seed = 0,
    ) -> Estimate:
        """Estimate the log-likelihood at ``params``, and its gradient where the model has one."""
        problem = Problem(model, y, inputs)
        values, likelihood = problem.parameters.pack(params), self.bind(problem)
        gradient = gradient and likelihood.no_gradient is None
        found = likelihood.evaluate(values, generator(seed), gradient)
        log_likelihood, slope = found.log_likelihood, found.gradient
        terms, ess, lost = found.terms, found.particle_ess, likelihood.lost_particles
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
            gradient=problem.parameters.unpack(slope) if gradient and slope is not None else None,
            terms=terms,
            particle_ess=ess,
            lost_particles=None if lost is None else lost.astype(int),
        )

    def source(self, model: StateSpaceModel | str, y: Data, inputs: Data = None) -> str:
        """The Numba source that this estimator generates from a model, for reading."""
        return self.bind(Problem(model, y, inputs)).source()
