"""Whole runs against known posteriors."""

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import BootstrapFilter
from qnmh_framework.proposals import QuasiNewton
from tests.support import checks, oracles, reference, zoo

pytestmark = pytest.mark.slow
DAMPED = QuasiNewton(hessian="damped-lbfgs")


@pytest.mark.parametrize(
    "proposal", [None, DAMPED, "pmh0", "pmh1"], ids=["default", "damped", "pMH0", "pMH1"]
)
def test_the_papers_series_with_kalman(proposal):
    result = qn.Sampler("lgss", proposal=proposal).run(reference.paper_series(), seed=1)
    checks.assert_posterior(result, reference.PAPER_POSTERIOR)
    assert result.attrs["estimator"] == "Kalman()"
    assert qn.diagnose(result)["inefficiency"] < (16 if proposal == "pmh0" else 3)


def test_the_papers_series_with_particles():
    """One long stall decides a run's inefficiency, so it is judged by the median of three."""
    sampler = qn.Sampler("lgss", BootstrapFilter(particles=1000), DAMPED)
    results = [sampler.run(reference.paper_series(), seed=seed) for seed in (1, 2, 3)]
    for result in results:
        checks.assert_posterior(result, reference.PAPER_POSTERIOR)
    assert np.median([qn.diagnose(result)["inefficiency"] for result in results]) < 12


def test_bitcoin():
    result = qn.Sampler("sv-leverage", proposal=DAMPED).run(reference.bitcoin(), draws=4000, seed=2)
    checks.assert_posterior(result, reference.BITCOIN_POSTERIOR)
    assert result.attrs["estimator"].startswith("GuidedFilter")


def test_nile():
    result = qn.Sampler(zoo.LocalLevel()).run(reference.nile(), seed=1)
    checks.assert_posterior(result, oracles.nile_posterior(reference.nile()))


def test_sterling():
    result = qn.Sampler(zoo.Sterling()).run(reference.sterling(), seed=1)
    assert result["phi"].mean() == pytest.approx(0.97779, abs=0.002)
    assert np.sqrt(result["variance"]).mean() == pytest.approx(0.1585, abs=0.005)
    assert np.exp(result["mu"] / 2).median() == pytest.approx(0.64733, abs=0.02)


def assert_near_estimates(result, estimates):
    table = qn.summary(result)
    for name, (estimate, error) in estimates.items():
        assert abs(table.loc[name, "mean"] - estimate) < 0.7 * error, table


def test_returns_in_natural_units():
    model = qn.models.LeverageVolatility(mu=Normal(0, 10))
    assert_near_estimates(
        qn.Sampler(model).run(reference.spy(), chains=2, draws=1500, seed=1), reference.SPY
    )


def test_polio():
    result = qn.Sampler(zoo.Polio()).run(reference.polio(), inputs=zoo.seasons(168), seed=1)
    assert_near_estimates(result, reference.POLIO)
    assert result["beta"].shape[2:] == (6,)


def test_a_simulator_gets_the_random_walk_and_says_so():
    with pytest.warns(UserWarning, match="no gradient.*pMH0"):
        result = qn.Sampler(zoo.Influenza()).run(
            reference.influenza(), chains=2, draws=3000, seed=1
        )
    assert result.attrs["proposal"].startswith("RandomWalk")
    assert 2.5 < (result["contact"] / result["recovery"]).mean() < 5.5  # published R0s are near 4


@pytest.mark.parametrize("estimator", ["bootstrap", "guided"])
def test_leverage_against_a_grid_posterior(estimator):
    y, fixed = zoo.CASES["leverage"].data(60)[0], {"mu": 1.2, "phi": 0.9, "sigma_v": 0.55}

    def log_posterior(rho):
        return oracles.leverage_log_likelihood(y, **fixed, rho=rho) - rho**2 / 2

    exact = oracles.moments(log_posterior, np.linspace(-0.975, 0.975, 40))
    checks.assert_posterior(
        qn.Sampler(zoo.Leverage(**fixed), estimator).run(y, seed=1), {"rho": exact}
    )


@pytest.mark.parametrize("estimator", [None, "guided"])
def test_states_with_two_modes_against_a_grid_posterior(estimator):
    class Squared(zoo.Autoregression):
        def observation(self, theta, x, step):
            return Normal(x**2, 1)

    model, fixed = Squared(phi=0.5, sigma_v=1.5), {"phi": 0.5, "sigma_v": 1.5}
    y = np.array([0.3, 6.0, 2.5, 0.1, 4.0, 5.0, 1.0, 3.0])

    def density(y, x, t):
        return oracles.normal_density(y, x**2, 1)

    def log_posterior(mu):
        return oracles.autoregressive_log_likelihood(y, density, mu, **fixed) - mu**2 / 2

    result = qn.Sampler(model, estimator).run(y, draws=5000, seed=1)
    checks.assert_posterior(result, {"mu": oracles.moments(log_posterior, np.linspace(-4, 4, 41))})


def test_the_bootstrap_filter_is_chosen_where_it_is_cheaper():
    class Growth(zoo.Autoregression):
        def transition(self, theta, x, step):
            return Normal(x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * step.t), theta.sigma_v)

        def observation(self, theta, x, step):
            return Normal(x**2 / 20, 1)

    model = Growth(mu=0, phi=0)
    y = model.simulate({"sigma_v": 3.0}, 60, seed=0)["observed"]
    assert checks.brief(qn.Sampler(model), y).attrs["estimator"].startswith("BootstrapFilter")
