import numpy as np
import pytest
from scipy import stats

from qnmh_framework.distributions import Distribution
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman, Problem
from qnmh_framework.models import LinearGaussian
from qnmh_framework.posterior.posterior import Posterior
from qnmh_framework.posterior.prior import Prior
from tests.support import oracles

Y = np.array([0.3, -0.5, 1.2])
RNG = np.random.default_rng(0)


def target_of(model, estimator):
    problem = Problem(model, Y)
    return Posterior(problem, Prior(problem.parameters), estimator.bind(problem))


def log_target(z):
    mu, phi, sigma = z[0], np.tanh(z[1]), np.exp(z[2])
    prior = (
        stats.norm.logpdf(mu)
        + stats.truncnorm(-1.5, 0.5, 0.5).logpdf(phi)
        + stats.gamma(2, scale=0.5).logpdf(sigma)
    )
    jacobian = np.log(1 - phi**2) + z[2]
    return oracles.dense_log_likelihood(Y, oracles.linear_system(mu, phi, sigma)) + prior + jacobian


class ScipyNormal(Distribution):
    def log_density(self, x):
        return stats.norm.logpdf(x)

    def sample(self, rng):
        return rng.normal()


@pytest.mark.filterwarnings("ignore:A prior cannot be compiled")
@pytest.mark.parametrize(
    "model", [LinearGaussian(), LinearGaussian(mu=ScipyNormal())], ids=["compiled", "NumPy"]
)
def test_the_log_target_and_its_gradient(model):
    target = target_of(model, Kalman())
    for z in [np.zeros(3), *RNG.uniform(-2, 2, (10, 3))]:
        point = target.evaluate(z, RNG, True)
        assert point.log_target == pytest.approx(log_target(z))
        np.testing.assert_allclose(
            point.gradient, oracles.differences(log_target, {"z": z}), 1e-5, 1e-6
        )


@pytest.mark.parametrize("estimator", [Kalman(), BootstrapFilter(), GuidedFilter()], ids=repr)
def test_wild_proposals_are_rejected(estimator):
    target = target_of("lgss", estimator)
    here = target.evaluate(np.zeros(3), RNG, True).log_target
    for size in 40, -40, 800, -800, np.nan, np.inf:
        for k in range(3):
            with np.errstate(all="ignore"):
                point = target.evaluate(np.where(np.arange(3) == k, size, 0.0), RNG, True)
            assert not point.log_target > here - 50
            assert np.isfinite(point.gradient).all()
    assert target.evaluate(np.array([0, 40.0, 0]), RNG, True).values[1] == 1  # phi, by rounding
