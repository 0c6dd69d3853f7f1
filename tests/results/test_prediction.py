import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter
from qnmh_framework.models import LeverageVolatility, LinearGaussian
from tests.support import checks, oracles, zoo


def pinned(model, y, params, inputs=None, draws=1500):
    """A result whose every draw is ``params``."""
    sampler = qn.Sampler(
        model,
        proposal=qn.proposals.RandomWalk(
            step_size=1e-12, covariance=np.eye(len(checks.flat(params)))
        ),
    )
    return checks.brief(sampler, y, inputs=inputs, initial=params, warmup=0, draws=draws, chains=1)


def assert_moments(draws, means, sds, slack=0.0):
    draws = draws.values.reshape(-1, *np.shape(means))
    checks.assert_mean(draws, means, 4.5, slack)
    checks.assert_mean((draws - means) ** 2, sds**2, 4.5, slack)


@pytest.mark.parametrize(
    ("name", "estimator", "draws"),
    [
        *[(name, "kalman", 1500) for name in ("linear", "AR(2)", "three states")],
        ("linear", BootstrapFilter(particles=500), 1500),
        ("linear", BootstrapFilter(particles=300, compiled=False), 120),
        ("three states", BootstrapFilter(particles=1000), 400),
        ("three states", GuidedFilter(particles=100), 1500),
    ],
    ids=str,
)
def test_smoothed_moments_are_the_exact_ones_at_every_time(name, estimator, draws):
    case = zoo.CASES[name]
    y, _ = case.data(25)
    y.reshape(25, -1)[4:7, 0] = np.nan
    paths = qn.smooth(
        case.model, pinned(case.model, y, case.params), 0, draws=draws, estimator=estimator
    )
    assert paths["state"].dims[:3] == ("chain", "draw", "time")
    assert_moments(
        paths["state"], *oracles.dense_smoother(y, oracles.SYSTEMS[name](**case.params)), 0.005
    )


def test_guided_and_bootstrap_paths_agree_for_leverage():
    y, _ = zoo.CASES["leverage"].data(40)
    result = pinned(zoo.Leverage(), y, zoo.LEVERAGE)
    guided, bootstrap = (
        qn.smooth(zoo.Leverage(), result, 0, estimator=e)["state"].values[0]
        for e in (GuidedFilter(particles=256), "bootstrap")
    )
    checks.assert_mean(guided - bootstrap, 0, 4.5)
    checks.assert_mean(np.diff(guided) ** 2 - np.diff(bootstrap) ** 2, 0, 4.5)


def test_parameters_are_integrated_out():
    """With a Gaussian prior, mu is one more state, and all is Gaussian."""
    model, y = (
        LinearGaussian(phi=0.5, sigma_v=0.3),
        pd.Series([1.5, 2.0, 1.2], pd.date_range("2020", periods=3, freq="MS")),
    )
    system = (
        [0, 0],
        [[1.12, 1], [1, 1]],
        [0, 0],
        [[0.5, 0.5], [0, 1]],
        np.diag([0.09, 0]),
        0,
        [1, 0],
        0.25,
    )
    means, sds = (each[:, 0] for each in oracles.dense_smoother(np.r_[y, [np.nan] * 4], system))
    result = qn.Sampler(model).run(y, draws=10_000, seed=1)
    assert_moments(qn.smooth(model, result, seed=0)["state"], means[:3], sds[:3])
    ahead = qn.forecast(model, result, 4, seed=0)
    assert_moments(ahead["state"], means[3:], sds[3:])
    assert_moments(ahead["observed"], means[3:], np.hypot(sds[3:], 0.5))
    assert ahead.indexes["time"][0] == pd.Timestamp("2020-04-01")
    replicas = qn.posterior_predictive(model, result, seed=0)["observed"]
    spread = np.sqrt(result["mu"].var().item() + 0.12 + 0.25)
    assert_moments(replicas, np.full(3, result["mu"].mean()), np.full(3, spread))


def test_a_leverage_forecast_reads_the_last_return():
    params, grid = zoo.LEVERAGE | {"rho": -0.9}, np.linspace(-6, 9, 500)
    weights = stats.norm(1.2, 0.55 / np.sqrt(0.19)).pdf(grid) * stats.norm(0, np.exp(grid / 2)).pdf(
        -5
    )
    exact = np.average(
        1.2 + 0.9 * (grid - 1.2) + 0.9 * 0.55 * 5 * np.exp(-grid / 2), weights=weights
    )
    ahead = qn.forecast(
        LeverageVolatility(), pinned(LeverageVolatility(), [-5.0], params), 1, seed=0
    )
    checks.assert_mean(ahead["state"].values.ravel(), exact)


def test_a_forecast_goes_on_counting_and_takes_inputs_by_name():
    class Timed(zoo.Linear):
        def observation(self, theta, x, step):
            return Normal(x + 100 * step.t + 1e4 * step.u[0], 0.5)

    result = pinned(
        Timed(), [0.0, 100.0], zoo.AR, pd.DataFrame({"a": [0, 0], "b": [5, 5]}), draws=50
    )
    ahead = qn.forecast(Timed(), result, 2, pd.DataFrame({"b": [5, 5], "a": [1, 2]}), seed=0)
    np.testing.assert_allclose(ahead["observed"].mean(["chain", "draw"]), [10_200, 20_300], atol=2)
    for inputs, message in (
        (None, "pass inputs"),
        (np.zeros((3, 2)), "length 3"),
        (np.zeros(2), "columns"),
    ):
        with pytest.raises(ValueError, match=message):
            qn.forecast(Timed(), result, 2, inputs)


def test_another_model_is_refused():
    result = pinned(LinearGaussian(), [0.0], zoo.AR, draws=5)
    for model in LinearGaussian(sigma_e=1.0), LeverageVolatility():
        with pytest.raises(ValueError, match="Pass the model that was fitted"):
            qn.smooth(model, result)
