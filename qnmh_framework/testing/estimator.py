"""The check of a likelihood estimator."""

import math

import numpy as np

from ..aliases import Array, Seed
from ..estimators import LikelihoodEstimator, Problem
from ..models import LinearGaussian
from ..registry import resolve
from ..settings import generator
from .verdicts import SIGMAS, require, require_mean

Y = np.array([0.9, 1.7, np.nan, 0.4, -0.8, -0.1, 1.2, 2.1])
VALUES, ELSEWHERE = np.array([0.2, 0.6, 0.9]), np.array([-1.0, -0.3, 2.0])
WILD = [1e300, 0.5, 1.0], [0.0, 1 - 1e-16, 1.0], [0.0, 0.5, 1e-300], [0.0, 0.5, 1e300]
PASSES, GRADIENT_SLACK = 1000, 0.25


def _dense(values: Array) -> float:
    """The exact log-likelihood, from the joint Gaussian of the observations."""
    (mu, phi, sigma), times = values, np.flatnonzero(~np.isnan(Y))
    covariance = sigma**2 / (1 - phi**2) * phi ** abs(times - times[:, None])
    covariance, errors = covariance + 0.25 * np.eye(len(times)), Y[times] - mu
    spread = np.linalg.slogdet(2 * math.pi * covariance)[1]
    return float(-0.5 * (errors @ np.linalg.solve(covariance, errors) + spread))


def check_estimator(estimator: LikelihoodEstimator | str, *, seed: Seed = 0) -> None:
    """Check, on a short linear Gaussian series with a gap, what the chain's exactness rests on.

    The estimate must be unbiased and depend on the parameters and the generator alone. The
    gradient must be near the true one, and wild parameters must not raise.
    """
    estimator, rng = resolve("estimators", LikelihoodEstimator, estimator), generator(seed)
    likelihood = estimator.bind(Problem(LinearGaussian(), Y))
    gradient = likelihood.no_gradient is None

    def evaluate(values: Array, rng: np.random.Generator) -> Array:
        found = likelihood.evaluate(values.copy(), rng, gradient)
        return np.hstack([found.log_likelihood, found.gradient if gradient else []])

    first = evaluate(VALUES, generator(1))
    with np.errstate(all="ignore"):
        for values in (*map(np.array, WILD), ELSEWHERE):
            evaluate(values, rng)
    require(
        np.array_equal(first, evaluate(VALUES, generator(1))),
        "The same values and seed gave another result: it keeps state, or has its own randomness.",
    )
    passes = np.array([evaluate(VALUES, rng) for _ in range(PASSES)])
    require(
        likelihood.noisy or np.ptp(passes[:, 0]) == 0, "Its estimates vary, but `noisy` is False."
    )
    require_mean(
        np.exp(passes[:, 0] - _dense(VALUES)), 1.0, "It is biased: the mean of estimate / truth"
    )
    if gradient:
        exact = np.array(
            [(_dense(VALUES + h) - _dense(VALUES - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        )
        mean, error = passes[:, 1:].mean(axis=0), passes[:, 1:].std(axis=0) / math.sqrt(PASSES)
        require(
            np.all(abs(mean - exact) <= GRADIENT_SLACK * np.linalg.norm(exact) + SIGMAS * error),
            f"Its mean gradient is {mean}, far from the true {exact}.",
        )
