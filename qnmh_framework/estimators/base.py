"""The base class of likelihood estimators."""

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from numbers import Real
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
from .repeats import RepeatedProblem


def _stated(_: object, field: attrs.Attribute[Any], value: object) -> None:
    if value is None:
        raise TypeError(
            f"{field.name} must be a number, not None. If there is no effort to tune, let `cost` "
            "return None in place of a Cost."
        )


def _not_negative(_: object, field: attrs.Attribute[Any], value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{field.name} must be a number, not {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{field.name} must be finite and 0 or more, not {value}.")


@attrs.frozen(kw_only=True)
class Cost:
    """The work of one pass over the data, which is ``price * (overhead + effort)``.

    The *effort* is the setting that buys precision, such as the number of particles. The sampler
    tunes it from these figures, and takes the variance of the log-likelihood estimate to fall as
    one over it.

    Parameters
    ----------
    price
        The work for a unit of effort, where one particle of the guided filter costs 1.
    overhead
        The work that does not grow with the effort, in units of effort.
    first_effort
        The effort at which tuning begins.
    most_effort
        The effort at which tuning stops. A user may state more.
    multiple
        Tuning rounds the effort up to a multiple of this. Sixteen particles fill whole vector
        registers of the processor.

    Raises
    ------
    ValueError
        If ``price`` is not positive, ``overhead`` is negative, or one of the last three is below 1.
    TypeError
        If one of the first two is not a number, or one of the last three is not a whole number.

    Examples
    --------
    >>> problem = qn.estimators.Problem("sv", [0.3, -1.2, 0.8])
    >>> cost = qn.estimators.BootstrapFilter().cost(problem)
    >>> cost.price * (cost.overhead + 500)  # a pass with 500 particles
    1160.0
    """

    price: float = attrs.field(validator=[_stated, positive])
    overhead: float = attrs.field(default=0.0, validator=[_stated, _not_negative])
    first_effort: int = attrs.field(default=256, validator=[_stated, count()])
    most_effort: int = attrs.field(default=20_000, validator=[_stated, count()])
    multiple: int = attrs.field(default=16, validator=[_stated, count()])


@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """The log-likelihood and its gradient, as :meth:`LikelihoodEstimator.estimate` returns them.

    Parameters
    ----------
    log_likelihood
        The logarithm of an unbiased estimate of the likelihood. It is never NaN.
    gradient
        The derivatives of the log-likelihood, by the name of each free parameter. They are zero
        where the likelihood is zero. It is None if it was not asked for, or if the estimator has
        none for this model.
    terms
        Each time's share of ``log_likelihood``, which is 0 after a time whose share is ``-inf``. A
        panel has those of each unit in turn.
    particle_ess
        For a particle filter, the effective number of particles at each time: how many of equal
        weight would be as precise.
    lost_particles
        How many particles left the model's domain at each time, and so got no weight.

    Examples
    --------
    >>> params = {"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}
    >>> found = qn.estimators.Kalman().estimate("lgss", [0.9, 1.7, 0.4], params)
    >>> found.terms.round(2)
    array([-1.3 , -1.61, -1.12])
    >>> print(round(found.gradient["phi"], 2))
    -0.29
    """

    log_likelihood: float
    gradient: dict[str, Value] | None
    terms: Array | None
    particle_ess: Array | None
    lost_particles: Array | None = None


def _unit_by_unit(bind: Callable[..., Likelihood]) -> Callable[..., Likelihood]:
    """Let an estimator's ``bind`` take a panel, of which it sees one unit at a time."""

    @functools.wraps(bind)
    def bind_any(self: LikelihoodEstimator, problem: Problem) -> Likelihood:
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
        return Product(factors, problem, of_units=True)

    vars(bind_any)["takes_panels"] = True
    return bind_any


@attrs.frozen(kw_only=True)
class LikelihoodEstimator(ABC):
    r"""The base class of settings for estimating :math:`p(y \mid \theta)` and its gradient.

    A subclass is a frozen attrs class, and needs only :meth:`bind`. If it also has :meth:`cost`,
    the sampler tunes it. If it has :meth:`obstacle`, and an entry point in the group
    ``qnmh_framework.candidates``, the sampler may choose it. If it has :meth:`smoother`, it draws
    the state paths of :func:`~qnmh_framework.smooth` and :func:`~qnmh_framework.forecast`. Test it
    with :func:`~qnmh_framework.testing.check_estimator`.

    Examples
    --------
    This one hands the work to one of two built-in filters. :class:`Likelihood` shows how to write a
    filter itself.

    >>> import attrs
    >>> @attrs.frozen(kw_only=True)
    ... class KalmanIfPossible(qn.LikelihoodEstimator):
    ...     def bind(self, problem):
    ...         if qn.estimators.Kalman().obstacle(problem) is None:
    ...             return qn.estimators.Kalman().bind(problem)
    ...         return qn.estimators.BootstrapFilter(particles=500).bind(problem)
    >>> params = {"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}
    >>> round(KalmanIfPossible().estimate("lgss", [0.9, 1.7, 0.4], params).log_likelihood, 2)
    -4.04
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
        """Prepare for many evaluations of one model on one set of data.

        For a panel it is called once for each unit, and the likelihoods are multiplied.

        Parameters
        ----------
        problem
            The model and its data.

        Returns
        -------
        Likelihood
            A new object that evaluates the likelihood.

        Raises
        ------
        NotApplicableError
            If the estimator cannot handle this problem.
        ValueError
            If a built-in filter would have to store over 200 million numbers.
        """

    def obstacle(self, problem: Problem) -> str | None:
        """Say why the estimator does not apply to a problem.

        Parameters
        ----------
        problem
            The model and its data.

        Returns
        -------
        str or None
            A clause such as "it needs a Gaussian transition", or None if the estimator applies.
        """
        return None

    def require_applicable(self, problem: Problem) -> None:
        """Refuse a problem to which the estimator does not apply.

        Parameters
        ----------
        problem
            The model and its data.

        Raises
        ------
        NotApplicableError
            If there is an :meth:`obstacle`.
        """
        if reason := self.obstacle(problem):
            raise NotApplicableError(
                f"{type(self).__name__} does not apply to {type(problem.model).__name__}: "
                f"{reason}. Leave the estimator out, and the sampler looks for one that does."
            )

    def cost(self, problem: Problem) -> Cost | None:
        """Say what a pass over the data costs, so that the sampler can tune the effort.

        Parameters
        ----------
        problem
            The model and its data.

        Returns
        -------
        Cost or None
            The cost at any effort, or None if there is no effort to tune.
        """
        return None

    def batch_cost(self, problem: Problem, focus: Array) -> Cost | None:
        """Say what one parameter vector costs when it is evaluated as part of a batch.

        Parameters
        ----------
        problem
            The model and its data.
        focus
            The vector of the free parameters near which the batches will lie.

        Returns
        -------
        Cost or None
            By default, the same as :meth:`cost`.
        """
        return self.cost(problem)

    def stated_effort(self) -> int | None:
        """Read the setting that :attr:`effort_setting` names.

        Returns
        -------
        int or None
            Its value, or None if it is left to tuning or there is no such setting.
        """
        return getattr(self, self.effort_setting, None)

    def with_effort(self, effort: int) -> Self:
        """Copy the estimator with another effort.

        Parameters
        ----------
        effort
            The new value of the setting that :attr:`effort_setting` names.

        Returns
        -------
        LikelihoodEstimator
            The copy.

        Raises
        ------
        TypeError
            If the estimator has no such setting, as with the exact filters.
        """
        return attrs.evolve(self, **{self.effort_setting: effort})

    def rival(self, problem: Problem) -> LikelihoodEstimator | None:
        """Name a *rival*: an independent estimator that checks this one after a run.

        An estimator needs one if it can be precise and yet wrong, as when it misses a mode of the
        states. If the two disagree, the rival replaces an estimator that the sampler chose, and a
        run with a stated estimator warns.

        Parameters
        ----------
        problem
            The model and its data.

        Returns
        -------
        LikelihoodEstimator or None
            The rival, or None for no check.
        """
        return None

    def smoother(self, problem: Problem) -> LikelihoodEstimator | None:
        """Name the estimator that draws state paths after a run with this one.

        Parameters
        ----------
        problem
            The model and its data.

        Returns
        -------
        LikelihoodEstimator or None
            One whose likelihood has :meth:`~Likelihood.sample_path`. None leaves the choice to the
            package.
        """
        return None

    def filtering(self, problem: Problem) -> Filter | None:
        """Offer this estimator's own filtered states to :func:`~qnmh_framework.filtered`.

        For a panel it is called once for each unit.

        Parameters
        ----------
        problem
            The model and its data.

        Returns
        -------
        callable or None
            A function that takes an array with a parameter vector in each row, and a random
            generator, and returns a :class:`Filtering`. None leaves the work to the package.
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
        """Estimate the log-likelihood at given parameters, and its gradient where there is one.

        It is cheap to call again with the same model and data, and it notices any change in either.

        Parameters
        ----------
        model
            The model, or its registered name.
        y
            The observations, in any form that :meth:`Sampler.run <qnmh_framework.Sampler.run>`
            takes.
        params
            A value for each free parameter, by name.
        inputs
            The known inputs at each time, if the model has any.
        gradient
            Whether to compute the gradient.
        seed
            The seed or generator for a particle filter's random numbers. The default is fixed, so
            repeated calls agree; vary it to see the noise.

        Returns
        -------
        Estimate
            The log-likelihood, with its gradient and each time's share.

        Raises
        ------
        NotApplicableError
            If the estimator cannot handle this model.
        ValueError
            If the data do not suit the model, or a parameter is missing, unknown or of the wrong
            shape.

        Warns
        -----
        SamplingWarning
            If the density is NaN or a derivative is not finite, either of which then counts as
            zero; or if particles left the model's domain.
        TracingWarning
            If the model cannot be compiled.
        """
        problem = RepeatedProblem(model, y, inputs)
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
        """Show the Numba code that this estimator generates from a model, for reading.

        Parameters
        ----------
        model
            The model, or its registered name.
        y
            The observations.
        inputs
            The known inputs at each time, if the model has any.

        Returns
        -------
        str
            The code, which is empty if the estimator generates none.

        Raises
        ------
        NotApplicableError
            If the estimator cannot handle this model.
        """
        return self.bind(Problem(model, y, inputs)).source()
