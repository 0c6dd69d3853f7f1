"""The guided filter where its search for the state path is hard."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import qnmh_framework as qn
from qnmh_framework.distributions import LogNormal, NegativeBinomial, Normal, Poisson, StudentT
from qnmh_framework.estimators import GuidedFilter, Kalman
from qnmh_framework.estimators.guided.estimator import GuidedLikelihood
from tests.support import checks, oracles, reference, zoo
from tests.support.maps import MAPS

# A level and a season of three periods, whose second state has no noise
MOVE = np.array([[1, 0, 0], [0, -1, -1], [0, 1, 0.0]])
SHOCKS, LOADS = np.array([1, 0.5, 0]), np.array([1, 1, 0.0])


class Seasonal(qn.StateSpaceModel):
    vague = shock = noise = qn.parameter(LogNormal(0, 1))

    def initial(self, theta):
        return Normal(np.zeros(3), theta.vague)

    def transition(self, theta, x, step):
        return Normal(MOVE @ x, theta.shock * SHOCKS)

    def observation(self, theta, x, step):
        return Normal(LOADS @ x, theta.noise)


class SeasonalCounts(Seasonal):
    def observation(self, theta, x, step):
        return Poisson(np.exp(LOADS @ x))


class DispersedCounts(Seasonal):
    def observation(self, theta, x, step):
        return NegativeBinomial(np.exp(LOADS @ x), 1 / theta.noise)


class SeasonalOutliers(Seasonal):
    def observation(self, theta, x, step):
        return StudentT(3, LOADS @ x, theta.noise)


def signal(length, shock):
    rng, x, found = np.random.RandomState(1), np.array([0, 0.1, -0.05]), []
    for _ in range(length):
        x = MOVE @ x + shock * SHOCKS * rng.normal(size=3)
        found.append(LOADS @ x)
    return np.array(found)


def dense_laplace(y, vague, shock, log_density, slope, curvature):
    """Laplace's approximation, over the signals at all times at once."""
    system = np.zeros(3), vague**2 * np.eye(3), np.zeros(3), MOVE, np.diag(shock * SHOCKS) ** 2
    *_, covariance = oracles.dense_moments(len(y), *system, [0.0], LOADS[None], [[0.0]])[:4]
    precision, z = np.linalg.inv(covariance), np.log(y)
    for _ in range(20):
        hessian = precision + np.diag(curvature(z))
        z = z + np.linalg.solve(hessian, slope(z) - precision @ z)
    spread = np.linalg.slogdet(covariance @ hessian)[1]
    return log_density(z).sum() - (z @ precision @ z + spread) / 2


def mean_estimate(estimator, model, y, params, count=30, inputs=None):
    return logsumexp(checks.passes(estimator, model, y, params, count, inputs)) - np.log(count)


@pytest.mark.parametrize("sigma", [0.12, 0.2, 0.3])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_chaotic_map_with_little_noise(sigma, seed):
    """From a flat path, the search ends at a false mode that is hundreds of nats too low."""
    ricker = MAPS["Ricker"]._replace(params=MAPS["Ricker"].params | {"sigma": sigma})
    y = ricker.data(seed=seed)
    found = mean_estimate(GuidedFilter(particles=256), ricker.model, y, ricker.params)
    assert found == pytest.approx(ricker.log_likelihood(y, **ricker.params), abs=0.3)


def test_a_map_that_folds_is_guided_to_both_sides():
    """A plain guide is precise here, and 1 nat too low."""
    sine, params = MAPS["sine"], {"growth": 3.5, "sigma": 0.3, "scale": 0.36}
    y = sine.data()
    estimates = checks.passes(GuidedFilter(particles=512), sine.model, y, params, 100)
    assert np.median(estimates) == pytest.approx(sine.log_likelihood(y, **params), abs=0.25)


def test_an_unguided_particle_cannot_displace_all_the_others():
    """Here one guide has negative curvature, and promises much to a particle that strays."""
    params = {"growth": 3.87, "sigma": 0.18, "scale": 10.38}
    model, y = MAPS["Ricker"].model, reference.ricker()
    assert np.ptp(checks.passes(GuidedFilter(particles=32), model, y, params, 300)) < 5


def test_pomps_ricker_series():
    params = {"growth": 3.8242, "sigma": 0.20654, "scale": 10.1985}
    found = mean_estimate(GuidedFilter(), MAPS["Ricker"].model, reference.ricker(), params)
    assert found == pytest.approx(-138.07, abs=0.3)


@pytest.mark.parametrize("level", [1e3, 2e5, 1e9])
def test_large_counts(level):
    y = np.random.RandomState(2).poisson(level * np.exp(signal(30, 0.05)))
    exact = dense_laplace(
        y, 10, 0.05, lambda z: stats.poisson.logpmf(y, np.exp(z)), lambda z: y - np.exp(z), np.exp
    )
    params = {"vague": 10, "shock": 0.05, "noise": 1}
    found = checks.passes(GuidedFilter(), SeasonalCounts(), y, params, 5)
    np.testing.assert_allclose(found, exact, atol=0.02)
    # Once the first state is vague, each of its three elements costs the log of its sd.
    wide, widest = (
        checks.passes(GuidedFilter(), SeasonalCounts(), y, params | {"vague": sd}, 1)
        for sd in (1e4, 1e8)
    )
    np.testing.assert_allclose(wide - widest, 3 * np.log(1e4), atol=0.02)


def test_rounding_does_not_hide_that_a_density_is_log_concave():
    y, size = np.random.RandomState(2).poisson(1500 * np.exp(signal(60, 0.02))), 150
    exact = dense_laplace(
        y,
        5,
        0.02,
        lambda z: stats.nbinom.logpmf(y, size, size / (size + np.exp(z))),
        lambda z: y - (y + size) / (1 + size * np.exp(-z)),
        lambda z: (y + size) * size * np.exp(z) / (size + np.exp(z)) ** 2,
    )
    params = {"vague": 5, "shock": 0.02, "noise": 1 / size}
    assert not checks.bind(GuidedFilter(), DispersedCounts(), y).defensive
    found = checks.passes(GuidedFilter(), DispersedCounts(), y, params, 10)
    np.testing.assert_allclose(found, exact, atol=0.05)


@pytest.mark.parametrize("vague", [1e3, 1e8])
def test_a_vague_first_state_beside_little_noise(vague):
    y, params = 100 + signal(30, 1e-3), {"vague": vague, "shock": 1e-3, "noise": 1e-3}
    y[[0, 7]] = np.nan
    exact, found = (kind().estimate(Seasonal(), y, params) for kind in (Kalman, GuidedFilter))
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-4)
    np.testing.assert_allclose(checks.flat(found.gradient), checks.flat(exact.gradient), rtol=1e-4)
    rng, paths = np.random.default_rng(0), {}
    for kind in Kalman, GuidedFilter:
        sample = checks.bind(kind(), Seasonal(), y).sample_path
        paths[kind] = np.array([sample(checks.flat(params), rng) for _ in range(400)])
    checks.assert_mean(paths[GuidedFilter] - paths[Kalman], 0)
    np.testing.assert_allclose(*(each.std(axis=0) for each in paths.values()), rtol=0.25)


@pytest.mark.parametrize(
    ("length", "vague", "shock", "noise"),
    [(100, 1e4, 0.1, 0.1), (1000, 10, 1e-3, 1), (300, 100, 1, 0.01)],
    ids=["a vague first state", "a long memory", "precise observations"],
)
def test_a_defensive_guide_is_never_far_worse(length, vague, shock, noise, monkeypatch):
    y = signal(length, shock) + noise * np.random.RandomState(3).standard_t(3, length)
    arguments = SeasonalOutliers(), y, {"vague": vague, "shock": shock, "noise": noise}
    assert checks.bind(GuidedFilter(), *arguments[:2]).defensive
    defensive = checks.passes(GuidedFilter(), *arguments, 150)
    monkeypatch.setattr(GuidedLikelihood, "_is_log_concave", lambda *_: True)
    plain = checks.passes(GuidedFilter(), *arguments, 150)
    assert defensive.var() < 2 * plain.var() + 0.1
    assert defensive.min() > plain.min() - 3 * plain.std() - 1


class Draining(zoo.Autoregression):
    def observation(self, theta, x, step):
        return Normal(np.sqrt(np.maximum(x, 1e-6)), 0.3)


def test_a_mode_at_a_kink_leaves_the_estimate_and_the_gradient_of_ordinary_size():
    y = np.random.RandomState(4).normal(0.2, 0.4, 40)

    def density(y, x, t):
        return oracles.normal_density(y, np.sqrt(np.maximum(x, 1e-6)), 0.3)

    for mu in np.linspace(-0.3, 0.3, 13):
        params = {"mu": mu, "phi": 0.8, "sigma_v": 0.2}
        exact = oracles.autoregressive_log_likelihood(y, density, **params)
        found = mean_estimate(GuidedFilter(particles=512), Draining(), y, params)
        assert found == pytest.approx(exact, abs=1.5)
        slopes = GuidedFilter().estimate(Draining(), y, params).gradient
        assert abs(checks.flat(slopes)).max() < 300


def test_a_guide_that_is_lost_to_rounding_is_not_used():
    """Every particle would land on the observation itself, and the estimate be far too high."""
    y, params = 5 + signal(20, 0.1), {"vague": 3, "shock": 0.1, "noise": 1e-19}
    exact = Kalman().estimate(Seasonal(), y, params).log_likelihood
    assert checks.passes(GuidedFilter(), Seasonal(), y, params, 20).max() < exact + 5
