import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import Binomial, Normal, Poisson, Uniform
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman
from qnmh_framework.models import LeverageVolatility, LinearGaussian
from tests.support import checks, oracles, zoo

FILTERS = [BootstrapFilter(), BootstrapFilter(compiled=False), GuidedFilter()]
NAMES = ["bootstrap", "NumPy", "guided", "Kalman"]
EVERY_FILTER = pytest.mark.parametrize("estimator", FILTERS, ids=NAMES[:3])
EVERY_ESTIMATOR = pytest.mark.parametrize("estimator", [*FILTERS, Kalman()], ids=NAMES)


class Boxed(zoo.Autoregression):
    def observation(self, theta, x, step):
        return Uniform(x - 1, x + 1)


class Shrinking(zoo.Autoregression):
    def observation(self, theta, x, step):
        return Normal(x, theta.sigma_v - 0.4 * step.t)


@EVERY_FILTER
def test_an_impossible_observation(estimator):
    estimate = estimator.estimate(Boxed(), [0, 0, 1e6, 0], zoo.AR)
    assert estimate.log_likelihood == -np.inf
    assert np.isfinite(estimate.terms).tolist() == [True, True, False, True]
    assert checks.flat(estimate.gradient).tolist() == [0, 0, 0]


def test_no_finite_start_names_the_time():
    with pytest.raises(ValueError, match=r"at time 2.*1000000.0 is impossible"):
        qn.Sampler(Boxed()).run([0, 0, 1e6, 0], seed=0)


@pytest.mark.parametrize("estimator", FILTERS[:2], ids=NAMES[:2])
def test_an_outlier_is_finite_and_can_be_found(estimator):
    estimate = estimator.estimate(LinearGaussian(sigma_e=0.01), [0.1, 0.5, 50, 0.2], zoo.AR)
    assert np.isfinite(estimate.log_likelihood)
    assert estimate.terms.argmin() == 2
    assert estimate.particle_ess[2] == pytest.approx(1)


@pytest.mark.parametrize("estimator", FILTERS[:2], ids=NAMES[:2])
def test_some_particles_may_be_impossible(estimator):
    class Thinned(qn.StateSpaceModel):
        rate = qn.parameter(Uniform(0, 10))

        def initial(self, theta):
            return Poisson(theta.rate)

        def transition(self, theta, x, step):
            return Poisson(theta.rate)

        def observation(self, theta, x, step):
            return Binomial(x, 0.8)

    exact = 2 * stats.poisson(0.8 * 4.7).logpmf(5)
    checks.assert_unbiased(estimator, Thinned(), [5, 5], {"rate": 4.7}, exact, 100)
    scores = checks.passes(estimator, Thinned(), [5, 5], {"rate": 4.7}, 50, gradient=True)
    checks.assert_mean(scores, 2 * (5 / 4.7 - 0.8))


@EVERY_ESTIMATOR
def test_a_nan_density_warns_with_time_and_parameters(estimator):
    with pytest.warns(qn.SamplingWarning, match="NaN at time 3, with mu=0.2, phi=0.5, sigma_v=1"):
        assert estimator.estimate(Shrinking(), np.zeros(5), zoo.AR).log_likelihood == -np.inf


@EVERY_ESTIMATOR
def test_a_negative_state_scale_is_invalid(estimator):
    with pytest.warns(qn.SamplingWarning, match="NaN at time 0"):
        estimator.estimate("lgss", np.zeros(3), zoo.AR | {"sigma_v": -1})


def test_reading_a_missing_y_prev_names_the_remedy():
    with pytest.raises(ValueError, match=r"time 2.*np.isnan\(step.y_prev\)"):
        qn.Sampler(zoo.Leverage()).run([0.1, np.nan, 0.2], seed=0)


@EVERY_ESTIMATOR
def test_gaps(estimator):
    y = [np.nan, np.nan, 0.3, np.nan]
    exact = oracles.dense_log_likelihood(y, oracles.linear_system(**zoo.AR))
    checks.assert_unbiased(estimator, "lgss", y, zoo.AR, exact, 50)
    assert estimator.estimate("lgss", [np.nan] * 4, zoo.AR).log_likelihood == 0
    y, params = [[1, np.nan], [np.nan, 2], [np.nan, np.nan]], zoo.CASES["three states"].params
    exact = oracles.dense_log_likelihood(y, oracles.three_state_system(**params))
    checks.assert_unbiased(estimator, zoo.ThreeStates(), y, params, exact, 50)


@EVERY_FILTER
def test_zero_returns_get_no_offset(estimator):
    y, params = np.array([0.01, 0, 0, 0, -0.02]), zoo.LEVERAGE | {"mu": -8.0}
    exact = oracles.leverage_log_likelihood(y, **params)
    checks.assert_unbiased(estimator, LeverageVolatility(), y, params, exact, 50)


WILD = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from(
    [0, 1, -1, 0.5, 1e-300, 700]
)


@settings(max_examples=40)
@pytest.mark.parametrize("name", zoo.CASES)
@given(data=st.data())
@pytest.mark.slow
def test_no_parameters_crash_a_kernel_or_give_nan_in_silence(name, data):
    case = zoo.CASES[name]
    y, u = case.data(6)
    params = {
        key: np.reshape([data.draw(WILD | st.just(v)) for v in np.ravel(value)], np.shape(value))
        for key, value in case.params.items()
    }
    estimators = [BootstrapFilter(particles=21), *[GuidedFilter(particles=5)] * (name != "SIR")]
    for estimator in estimators + [Kalman()] * (name in zoo.LINEAR_CASES):
        likelihood = checks.bind(estimator, case.model, y, u)
        gradient = likelihood.no_gradient is None
        raw = likelihood.evaluate(checks.flat(params), np.random.default_rng(0), gradient)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimate = estimator.estimate(case.model, y, params, u, seed=np.random.default_rng(0))
        said = " ".join(str(warning.message) for warning in caught)
        assert raw.log_likelihood != np.inf
        assert np.isnan(raw.log_likelihood) == ("density is NaN" in said)
        if np.isfinite(raw.log_likelihood):
            assert estimate.log_likelihood == raw.log_likelihood
            assert not gradient or np.isfinite(raw.gradient).all() != ("no finite deriv" in said)
        else:
            assert estimate.log_likelihood == -np.inf


def moderate(value):
    """Valid wherever ``value`` is, for every parameter of these models."""
    shrunk = st.floats(-12, 0).map(lambda power: value * 10**power)
    return shrunk | st.floats(0, 6).map(lambda power: value * 10**power) if value >= 1 else shrunk


@settings(max_examples=25)
@pytest.mark.parametrize("name", [name for name in zoo.CASES if name != "SIR"])
@given(data=st.data())
@pytest.mark.slow
def test_valid_parameters_never_give_nan(name, data):
    case = zoo.CASES[name]
    y, u = case.data(6)
    values = np.array([data.draw(moderate(value)) for value in checks.flat(case.params)])
    estimators = [BootstrapFilter(particles=21), GuidedFilter(particles=5)]
    for estimator in estimators + [Kalman()] * (name in zoo.LINEAR_CASES):
        likelihood = checks.bind(estimator, case.model, y, u)
        gradient = likelihood.no_gradient is None
        raw = likelihood.evaluate(values, np.random.default_rng(0), gradient)
        assert raw.log_likelihood < np.inf, estimator
        if gradient and raw.log_likelihood > -1e12:
            assert np.isfinite(raw.gradient).all(), estimator


def test_memory_grows_with_particles_and_lag_but_not_with_the_length():
    y = np.random.default_rng(0).normal(size=35_000)
    BootstrapFilter().estimate("lgss", y[:3], zoo.AR)
    tracemalloc.start()
    try:
        BootstrapFilter(particles=1000).estimate("lgss", y, zoo.AR)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(y) * 1000 * 8 / 20  # all generations would take 20 times this


def test_a_moving_support_has_no_gradient():
    class Widening(zoo.Autoregression):
        def observation(self, theta, x, step):
            return Uniform(x - theta.sigma_v, x + theta.sigma_v)

    assert BootstrapFilter().estimate(Widening(), [0.1], zoo.AR).gradient is None
    with pytest.raises(qn.NotApplicableError, match=r"moves the edge.*pmh0"):
        qn.Sampler(Widening(), "bootstrap", "qn").run([0.1])
