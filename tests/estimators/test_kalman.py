import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

import qnmh_framework as qn
from qnmh_framework.distributions import Gamma, Normal
from qnmh_framework.estimators import GuidedFilter, Kalman
from qnmh_framework.models import LinearGaussian
from tests.support import checks, oracles, reference, zoo


def assert_dense(model, y, params, system, estimator=None):
    def exact(**params):
        return oracles.dense_log_likelihood(y, system(**params))

    estimate = (estimator or Kalman()).estimate(model, y, params)
    assert estimate.log_likelihood == pytest.approx(exact(**params), rel=1e-8)
    np.testing.assert_allclose(
        checks.flat(estimate.gradient), oracles.differences(exact, params), 1e-5, 1e-7
    )
    assert estimate.terms.sum() == pytest.approx(estimate.log_likelihood)


def test_the_papers_series():
    estimate = Kalman().estimate("lgss", reference.paper_series(), zoo.AR)
    assert estimate.log_likelihood == pytest.approx(-756.457984981, rel=1e-11)
    assert checks.flat(estimate.gradient) == pytest.approx(
        [3.361596988, 15.4785616, -27.226563148], rel=1e-9
    )


def test_nile():
    estimate = Kalman().estimate(
        zoo.LocalLevel(), reference.nile(), zoo.CASES["local level"].params
    )
    assert estimate.terms[1:].sum() == pytest.approx(-632.537695, abs=1e-6)


@pytest.mark.parametrize(
    "estimator", [Kalman(), GuidedFilter(particles=3)], ids=["Kalman", "guided"]
)
@pytest.mark.parametrize("name", zoo.LINEAR_CASES)
@pytest.mark.parametrize("length", [1, 2, 20, 90])
def test_against_the_dense_gaussian(name, length, estimator):
    """A guide is exact for a linear model. The longest series has a gap after its gains settle."""
    case = zoo.CASES[name]
    y, _ = case.data(length)
    y.reshape(length, -1)[70:72, 0] = np.nan
    assert_dense(case.model, y, case.params, oracles.SYSTEMS[name], estimator)


@pytest.mark.parametrize("estimator", [Kalman(), GuidedFilter()], ids=["Kalman", "guided"])
def test_gaps(estimator):
    assert_dense(
        zoo.Linear(), [np.nan, np.nan, 0.3, np.nan], zoo.AR, oracles.linear_system, estimator
    )
    y, params = [[1, np.nan], [np.nan, 2], [np.nan, np.nan]], zoo.CASES["three states"].params
    assert_dense(zoo.ThreeStates(), y, params, oracles.three_state_system, estimator)


def test_no_observation_noise():
    y, _ = zoo.CASES["AR(2)"].data(12)
    system = oracles.SYSTEMS["AR(2)"]
    assert_dense(
        zoo.SecondOrder(noise=0.0), y, zoo.CASES["AR(2)"].params, lambda **p: system(**p, noise=0)
    )
    assert_dense(
        LinearGaussian(sigma_e=0), y, zoo.AR, lambda **p: oracles.linear_system(**p, sigma_e=0)
    )
    assert_dense(
        LinearGaussian(sigma_e=Gamma(2, 2)), y, zoo.AR | {"sigma_e": 0.3}, oracles.linear_system
    )


def test_a_system_that_varies_in_time_against_statsmodels():
    class Varying(zoo.Autoregression):
        def transition(self, theta, x, step):
            return Normal(
                theta.phi * np.cos(step.t) * x + theta.mu * step.u[0], theta.sigma_v * step.u[1]
            )

        def observation(self, theta, x, step):
            return Normal(step.u[0] * x + theta.mu, step.u[1] * np.exp(theta.phi))

    rng = np.random.default_rng(0)
    y, u = rng.normal(size=30), rng.uniform(0.5, 2, (30, 2))
    y[7] = np.nan

    def exact(mu, phi, sigma_v):
        model, later = MLEModel(y, k_states=1), np.roll(u, -1, axis=0)
        model.initialize_known([mu], [[sigma_v**2 / (1 - phi**2)]])
        model["transition"] = phi * np.cos(np.arange(1, 31))[None, None]
        model["state_intercept"], model["state_cov"] = (
            mu * later[None, :, 0],
            (sigma_v * later[None, None, :, 1]) ** 2,
        )
        model["design"], model["obs_cov"] = (
            u[None, None, :, 0],
            (u[None, None, :, 1] * np.exp(phi)) ** 2,
        )
        model["obs_intercept"], model["selection"] = [mu], [[1]]
        return model.ssm.loglike()

    for estimator in Kalman(), GuidedFilter():
        estimate = estimator.estimate(Varying(), y, zoo.AR, inputs=u)
        assert estimate.log_likelihood == pytest.approx(exact(**zoo.AR), rel=1e-10)
        np.testing.assert_allclose(
            checks.flat(estimate.gradient), oracles.differences(exact, zoo.AR), 1e-6
        )


def test_covariances_stay_valid_on_a_long_nearly_noiseless_series():
    y = np.cumsum(np.random.default_rng(0).normal(size=10_000)).astype(np.float32)
    estimate = Kalman().estimate(zoo.LocalLevel(), y, {"noise": 1e-10, "level": 1.0})
    steps = np.diff(y.astype(float))
    assert estimate.terms[1:].sum() == pytest.approx(
        np.log(oracles.normal_density(steps, 0, 1)).sum(), rel=1e-8
    )
    assert estimate.gradient["level"] == pytest.approx(np.sum(steps**2 - 1) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("leverage", "not linear in the state"),
        ("Student-t", "is not Gaussian"),
        ("SIR", "is not Gaussian"),
    ],
)
def test_says_why_it_does_not_apply(name, reason):
    case = zoo.CASES[name]
    with pytest.raises(qn.NotApplicableError, match=reason):
        Kalman().estimate(case.model, case.data(3)[0], case.params)
