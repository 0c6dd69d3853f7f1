"""Particles that leave the model's domain get no weight, and the others go on."""

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import HalfNormal, Normal, Poisson
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter
from tests.support import checks, oracles

Y = np.array([0.5, 0.2, 0.05, 0.3, 0.1, 0.0, 0.25, 0.6])
COUNTS = np.array([2, 0, 0, 1, 0, 3])
GRID = (np.arange(1200) + 0.5) * 0.0025  # the domain alone
FILTERS = {
    "bootstrap": BootstrapFilter(particles=300),
    "NumPy": BootstrapFilter(particles=300, compiled=False),
    "guided": GuidedFilter(particles=300),
}


class SquareRoot(qn.StateSpaceModel):
    """Euler steps of a square-root diffusion, which may cross zero."""

    spread = qn.parameter(HalfNormal(0.5))

    def initial(self, theta):
        return Normal(0.5, 0.1)

    def transition(self, theta, x, step):
        return Normal(0.15 + 0.7 * x, theta.spread * np.sqrt(x))

    def observation(self, theta, x, step):
        return Normal(x, 0.15)


class Intensity(SquareRoot):
    def transition(self, theta, x, step):
        return Normal(0.15 + 0.7 * x, theta.spread)

    def observation(self, theta, x, step):
        return Poisson(4 * x)


def square_root_likelihood(spread):
    return oracles.grid_log_likelihood(
        Y,
        GRID,
        stats.norm(0.5, 0.1).pdf,
        lambda new, x, t: oracles.normal_density(new, 0.15 + 0.7 * x, spread * np.sqrt(x)),
        lambda y, x, t: oracles.normal_density(y, x, 0.15),
    )


@pytest.mark.parametrize("name", ["bootstrap", "NumPy"])
def test_an_invalid_transition(name):
    exact = square_root_likelihood(0.4)
    checks.assert_unbiased(FILTERS[name], SquareRoot(), Y, {"spread": 0.4}, exact, 200)
    scores = checks.passes(FILTERS[name], SquareRoot(), Y, {"spread": 0.4}, 60, gradient=True)
    slope = oracles.differences(square_root_likelihood, {"spread": 0.4})
    checks.assert_mean(scores, slope, slack=0.1)


@pytest.mark.parametrize("name", FILTERS)
def test_an_invalid_observation(name):
    exact = oracles.grid_log_likelihood(
        COUNTS,
        GRID,
        stats.norm(0.5, 0.1).pdf,
        lambda new, x, t: oracles.normal_density(new, 0.15 + 0.7 * x, 0.2),
        lambda y, x, t: stats.poisson.pmf(y, 4 * x),
    )
    checks.assert_unbiased(FILTERS[name], Intensity(), COUNTS, {"spread": 0.2}, exact, 200)
    likelihood, rng = checks.bind(FILTERS[name], Intensity(), COUNTS), np.random.default_rng(0)
    assert all((likelihood.sample_path(np.array([0.2]), rng) >= 0).all() for _ in range(30))


@pytest.mark.parametrize("name", ["bootstrap", "NumPy"])
def test_they_are_counted_and_blamed_on_the_state(name):
    estimator = BootstrapFilter(particles=4000, compiled=name != "NumPy")
    with pytest.warns(qn.SamplingWarning, match="no weight, the first at time 1.*the state left"):
        estimate = estimator.estimate(Intensity(), COUNTS[:2] * 0, {"spread": 0.5})
    crossing = stats.norm(0.15 + 0.7 * 0.46, np.hypot(0.5, 0.07)).cdf(0)  # 0.46, given a count of 0
    assert estimate.lost_particles.tolist() == [0, pytest.approx(4000 * crossing, abs=100)]


@pytest.mark.filterwarnings("ignore:.*for every particle, the state left")
def test_a_run_has_the_right_posterior_and_does_not_blame_the_prior():
    spreads = np.linspace(0.02, 1.6, 25)
    heights = [square_root_likelihood(spread) - 2 * spread**2 for spread in spreads]
    weights = np.exp(heights) / np.exp(heights).sum()
    mean = weights @ spreads
    with pytest.warns(qn.SamplingWarning, match="particles got no weight") as caught:
        result = qn.Sampler(SquareRoot()).run(Y, chains=1, draws=12_000, seed=1)
    checks.assert_posterior(result, {"spread": (mean, np.sqrt(weights @ (spreads - mean) ** 2))})
    assert result.attrs["lost_particles"] > 0
    assert not any("prior" in str(warning.message) for warning in caught)


def test_the_loss_of_every_particle_is_blamed_on_the_state():
    class Sinking(Intensity):
        def transition(self, theta, x, step):
            return Normal(x - 5, theta.spread)

    with pytest.warns(qn.SamplingWarning, match="time 1.*for every particle, the state left"):
        estimate = FILTERS["NumPy"].estimate(Sinking(), COUNTS, {"spread": 0.1})
    assert estimate.log_likelihood == -np.inf
