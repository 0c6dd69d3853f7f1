"""The log posterior in free coordinates, and its gradient."""

import math

import attrs
import numpy as np

from ..aliases import Array
from ..errors import SamplingError
from ..estimators import Likelihood, Problem
from ..estimators.failures import blames_state, explain_failure
from ..models.traits import user_line
from .prior import Prior

STEEPEST = 1e150  # a gradient beyond this would overflow when squared


class NoStartError(ValueError):
    """No parameters were found under which the data are possible."""


@attrs.define(eq=False)  # not frozen, which would take a twentieth of a cheap iteration
class Point:
    """A position, with what one evaluation found there. Do not change it.

    A noisy likelihood and its gradient stay with their point, and are never computed again.
    """

    position: Array
    """In free coordinates, where any real vector is valid."""
    gradient: Array
    """Of the log target, in those coordinates; zeros if it was not asked for."""
    values: Array
    """The parameters, as the model sees them."""
    log_target: float
    """-inf where the data are impossible, and NaN where the model is invalid."""
    log_likelihood: float
    """The estimate that is part of ``log_target``."""


def nudge(position: Array, rng: np.random.Generator) -> Array:
    """The same place for all purposes, but a new point: none is ever estimated twice."""
    return position + 1e-10 * (abs(position) + 1e-6) * rng.standard_normal(len(position))


class Target:
    """A prior and a bound likelihood. It remembers its latest evaluation, for messages."""

    def __init__(self, problem: Problem, prior: Prior, likelihood: Likelihood) -> None:
        self.problem, self.prior, self.likelihood = problem, prior, likelihood
        self.size, self.noisy = prior.size, likelihood.noisy
        self.latest_values: Array | None = None  # what the model last saw
        self.was_invalid = False  # whether the latest point's log target was NaN
        self._latest_terms: Array | None = None
        self._zeros = np.zeros(self.size)

    def evaluate(self, position: Array, rng: np.random.Generator, gradient: bool) -> Point:
        prior, self.was_invalid = self.prior.evaluate(position), False
        if not abs(prior.log_density) < math.inf:
            return Point(position, self._zeros, prior.values, -math.inf, -math.inf)
        self.latest_values = prior.values
        found = self.likelihood.evaluate(prior.values, rng, gradient)
        log_likelihood, self._latest_terms = found.log_likelihood, found.terms
        if not log_likelihood < math.inf:
            log_likelihood, self.was_invalid = math.nan, True
        total = self._zeros
        if gradient and log_likelihood > -math.inf:
            if found.gradient is None:
                raise TypeError("The estimator gave no gradient. If it has none, set no_gradient.")
            total = prior.gradient + prior.pull_back(found.gradient)
            if not total.dot(total) < STEEPEST**2:  # any function of the point keeps it exact
                total = np.where(abs(total) < STEEPEST, total, 0.0)
        log_target = prior.log_density + log_likelihood
        return Point(position, total, prior.values, log_target, log_likelihood)

    def explain(self) -> str:
        """Why the latest evaluation of the likelihood was not finite."""
        if self.latest_values is None:
            return "because the parameters lie outside the prior's support"
        return explain_failure(self.problem, self.latest_values, self._latest_terms)

    def state_is_at_fault(self) -> bool:
        """Whether the latest evaluation was NaN because every particle left the model's domain."""
        values = self.latest_values
        return values is not None and blames_state(self.problem, values, self._latest_terms)

    def blame(self, error: BaseException) -> BaseException:
        """Add what the model was given. The message alone must do: pickling drops the cause."""
        values = self.latest_values
        if isinstance(error, NoStartError | KeyboardInterrupt | Warning) or values is None:
            return error
        blamed = SamplingError(
            f"{type(error).__name__}: {error}\nIt was raised at {user_line(error)}, and the last "
            f"parameters were {self.problem.parameters.describe(values)}."
        )
        blamed.__cause__ = error
        return blamed
