"""The log posterior in unconstrained coordinates, and its gradient."""

import math
from typing import NamedTuple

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


class Point(NamedTuple):
    """A noisy likelihood and its gradient stay with their point, and are never recomputed."""

    position: Array
    gradient: Array
    values: Array
    log_target: float  # NaN where the model is invalid
    log_likelihood: float


class Target:
    def __init__(self, problem: Problem, prior: Prior, likelihood: Likelihood) -> None:
        self.problem, self.prior, self.likelihood = problem, prior, likelihood
        self.size, self.noisy = problem.size, likelihood.noisy
        self.no_gradient = np.zeros(self.size)
        self.values: Array | None = None  # what the model last saw, for messages
        self.terms: Array | None = None

    def evaluate(self, position: Array, rng: np.random.Generator, gradient: bool) -> Point:
        log_prior, prior_gradient, values, slopes = self.prior.evaluate(position)
        if not abs(log_prior) < math.inf:
            return Point(position, self.no_gradient, values, -math.inf, -math.inf)
        self.values = values
        log_likelihood, score, self.terms, _ = self.likelihood.evaluate(values, rng, gradient)
        if log_likelihood == math.inf:
            log_likelihood = math.nan
        total = self.no_gradient
        if gradient and log_likelihood > -math.inf:
            if score is None:
                raise TypeError("The estimator gave no gradient. If it has none, set no_gradient.")
            total = prior_gradient + slopes * score
            if not total.dot(total) < STEEPEST**2:  # any function of the point keeps it exact
                total = np.where(abs(total) < STEEPEST, total, 0.0)
        return Point(position, total, values, log_prior + log_likelihood, log_likelihood)

    def explain(self) -> str:
        """Why the last evaluation of the likelihood was not finite."""
        if self.values is None:
            return "because the parameters lie outside the prior's support"
        return explain_failure(self.problem, self.values, self.terms)

    def state_is_at_fault(self) -> bool:
        """Whether the last evaluation was NaN because every particle left the model's domain."""
        return self.values is not None and blames_state(self.problem, self.values, self.terms)

    def blame(self, error: BaseException) -> BaseException:
        """Add what the model was given. The message alone must do: pickling drops the cause."""
        if isinstance(error, NoStartError | KeyboardInterrupt | Warning) or self.values is None:
            return error
        blamed = SamplingError(
            f"{type(error).__name__}: {error}\nIt was raised at {user_line(error)}, and the last "
            f"parameters were {self.problem.parameters.describe(self.values)}."
        )
        blamed.__cause__ = error
        return blamed
