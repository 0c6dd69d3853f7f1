"""The base class of likelihood estimators."""

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from ..aliases import Array, Data, Seed, Value
from ..errors import NotApplicableError, warn
from ..models import StateSpaceModel
from ..settings import count, generator, positive
from .failures import explain_failure, locate_loss, loss_message, starts_unstable
from .filtering.record import Filter
from .likelihood import Likelihood
from .problem import Problem
from .products import Factor, Product, ValueMap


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
    """Each time's share of ``log_likelihood``; 0 after a time whose share is -inf. A panel has
    those of each unit in turn."""
    particle_ess: Array | None
    """The effective number of particles at each time, for a particle filter."""
    lost_particles: Array | None = None
    """How many particles left the model's domain at each time, and so got no weight."""


def _unit_by_unit(bind: Callable[..., Likelihood]) -> Callable[..., Likelihood]:
    """Let an estimator's ``bind`` take a panel, of which it sees one unit at a time."""

    @functools.wraps(bind)
    def bind_any(self: "LikelihoodEstimator", problem: Problem) -> Likelihood:
        if (units := problem.observed.units) is None:
            return bind(self, problem)
        factors = [
            Factor(
                likelihood=bind(self, unit),
                values=ValueMap(problem.parameters.of_unit(k)),
                rows=units.rows(k),
            )
            for k, unit in enumerate(problem.units)
        ]
        return Product(factors, len(problem.rows), problem.calls.states, of_units=True)

    vars(bind_any)["takes_panels"] = True
    return bind_any


@attrs.frozen(kw_only=True)
class LikelihoodEstimator(ABC):
    """Settings for estimating :math:`p(y \\mid \\theta)` and its gradient.

    A subclass is a frozen attrs class, and needs only :meth:`bind`. With :meth:`cost`, the sampler
    tunes it. With :meth:`obstacle`, and an entry point in ``qnmh_framework.candidates``, the
    sampler may choose it. With :meth:`smoother`, it draws the paths of ``smooth`` and ``forecast``.
    """

    effort_setting: ClassVar[str] = "particles"
    """The name of the setting that :meth:`cost` prices. Its value is None if left to tuning."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        bind = inspect.getattr_static(cls, "bind")
        if inspect.isfunction(bind) and not hasattr(bind, "takes_panels"):
            cls.bind = _unit_by_unit(bind)  # type: ignore[method-assign]

    @abstractmethod
    def bind(self, problem: Problem) -> Likelihood:
        """Prepare for many evaluations, or raise :class:`~qnmh_framework.NotApplicableError`.

        For a panel it is called once for each unit, and the likelihoods are multiplied.
        """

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

    def filtering(self, problem: Problem) -> Filter | None:
        """For :func:`~qnmh_framework.filtered`: a function of rows of values and a generator, which
        gives a :class:`Filtering`. It is asked for each unit of a panel. None leaves it to the
        package."""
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
        if math.isnan(log_likelihood) and not starts_unstable(problem, values):
            cause = explain_failure(problem, values, terms)
            warn(f"The density is NaN {cause}. The likelihood counts as zero.")
        elif lost is not None and lost.any() and not math.isnan(log_likelihood):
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
