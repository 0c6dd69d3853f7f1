"""White noise that either of a model's two noises could explain."""

import warnings

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Exponential, Normal, Uniform
from tests.support import structured

pytestmark = pytest.mark.slow
Y = np.random.default_rng(1).normal(0, 2.4, (80, 3))


@pytest.fixture(scope="module")
def exact():
    """The mean and the sd of sigma, by quadrature."""
    scales = (np.arange(100) + 0.5) / 25
    phi, sigma, noise = np.meshgrid(np.linspace(-0.99, 0.99, 100), scales, scales)
    logs, means, variance = -(sigma**2 + noise**2) / 2, np.zeros((3, *phi.shape)), 1.0
    for row in Y:
        total, errors = variance + noise**2, row[:, None, None, None] - means
        logs -= (3 * np.log(total) + (errors**2).sum(axis=0) / total) / 2
        means = phi * (means + variance / total * errors)
        variance = phi**2 * variance * noise**2 / total + sigma**2
    weights = np.exp(logs - logs.max())
    mean = np.average(sigma, weights=weights)
    return mean, np.average((sigma - mean) ** 2, weights=weights) ** 0.5


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_misses_an_arm_says_so(exact, seed):
    with warnings.catch_warnings(record=True, action="always", category=qn.SamplingWarning) as said:
        result = qn.Sampler(structured.Several(3)).run(Y, seed=seed)
    print(
        seed,
        (float(result["sigma"].mean()) - exact[0]) / exact[1],
        [str(s.message)[:50] for s in said],
    )
    assert said or abs(result["sigma"].mean() - exact[0]) < 0.4 * exact[1]


class Shared(qn.StateSpaceModel):
    """The same model and priors, in polar coordinates."""

    phi = qn.parameter(Uniform(-1, 1))
    variance = qn.parameter(Exponential(0.5))
    angle = qn.parameter(Uniform(0, np.pi / 2))

    def initial(self, theta):
        return Normal(np.zeros(3), 1)

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, np.sqrt(theta.variance) * np.cos(theta.angle))

    def observation(self, theta, x, step):
        return Normal(x, np.sqrt(theta.variance) * np.sin(theta.angle))


def test_a_total_and_a_share_give_the_whole_posterior(exact):
    result = qn.Sampler(Shared()).run(Y, seed=1)
    sigma = np.sqrt(result["variance"]) * np.cos(result["angle"])
    assert abs(sigma.mean() - exact[0]) < 0.08 * exact[1]
    assert sigma.std() == pytest.approx(exact[1], rel=0.05)
