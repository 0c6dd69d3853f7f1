"""What chains sample and optimisers climb: a log density in free coordinates."""

from typing import Protocol

import numpy as np

from ..aliases import Array
from ..estimators import Likelihood
from .points import Point, Points, UnitPoints
from .prior import Prior


class Target(Protocol):
    """A log prior plus a log-likelihood, which may be an unbiased estimate.

    The two stay apart: each point keeps its log-likelihood beside its log target. So a target can
    temper another, or take a part of its data, and no move or optimiser needs to know.
    """

    prior: Prior  # it also maps a position to the parameters' values
    likelihood: Likelihood  # for what it tells of itself, such as its batch size
    size: int
    noisy: bool

    def evaluate(self, position: Array, rng: np.random.Generator, gradient: bool) -> Point:
        """The log target is -inf where the data are impossible; NaN where the model is invalid."""

    def evaluate_batch(self, positions: Array, rng: np.random.Generator, gradient: bool) -> Points:
        """The same at each row."""

    def evaluate_units(
        self, positions: Array, rng: np.random.Generator, gradient: bool, fallback: Array | None
    ) -> UnitPoints:
        """With each unit's own terms. One outside its prior's support waits at ``fallback``."""

    def gradients(self, positions: Array, rng: np.random.Generator) -> Array:
        """Those that ``evaluate_batch`` gives, where the log target is known to be finite."""

    def focus(self, position: Array | None) -> None:
        """Let later batches rely on what the likelihood finds here; with None, on nothing."""

    def explain(self) -> str:
        """Why the latest evaluation of the likelihood was not finite."""


def has_repeatable_gradient(likelihood: Likelihood) -> bool:
    """Whether it is free of noise, so that it can be computed apart from its estimate."""
    return (likelihood.repeatable_gradient or not likelihood.noisy) and not likelihood.no_gradient


class NoStartError(ValueError):
    """No parameters were found under which the data are possible."""


def nudge(position: Array, rng: np.random.Generator) -> Array:
    """The same place for all purposes, but a new point: none is ever estimated twice."""
    return position + 1e-10 * (abs(position) + 1e-6) * rng.standard_normal(position.shape)
