"""The filter that integrates the linear states out."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Beta,
    Binomial,
    HalfNormal,
    Independent,
    MultivariateNormal,
    Normal,
    Poisson,
)
from qnmh_framework.estimators import BootstrapFilter, MarginalFilter, Problem
from qnmh_framework.estimators.marginal.linear_states import linear_states
from tests.support import checks, oracles, structured, zoo

Y = np.array([0.4, 1.9, np.nan, -0.7, 0.2])
PARAMS = {"stay": 0.7, "gain": 0.8, "noise": 0.4}


class Switching(qn.StateSpaceModel):
    """Linear states, and last the regime that chooses their matrices."""

    stay = qn.parameter(Beta(2, 2))
    gain = qn.parameter(Normal(0, 1))
    noise = qn.parameter(HalfNormal(1))

    def __init__(self, size=2, seed=0):
        rng, self.size = np.random.default_rng(seed), size
        self.F = rng.uniform(-1, 1, (2, size, size)) * (rng.random((2, size, size)) < 0.7)
        self.scales, self.H = rng.uniform(0.2, 1.5, (2, size)), rng.uniform(0.5, 1.5, (2, size))

    def initial(self, theta):
        return Independent(Normal(np.full(self.size, 0.3), 1), Binomial(1, 0.4))

    def transition(self, theta, x, step):
        regime = x[-1]
        moved = Normal(theta.gain * self.F[regime] @ x[:-1] + regime, self.scales[regime])
        return Independent(moved, Binomial(1, np.where(regime, theta.stay, 1 - theta.stay)))

    def observation(self, theta, x, step):
        return Normal(self.H[x[-1]] @ x[:-1], theta.noise * (1 + x[-1]))

    def given_regimes(self, stay, gain, noise):
        """For each path of regimes: its log weight, and the states' first two moments given Y."""
        d, length, seen = self.size, len(Y), ~np.isnan(Y)
        for path in map(np.array, itertools.product([0, 1], repeat=length)):
            moves, offsets, scales = np.eye(length * d), [np.full(d, 0.3)], [np.ones(d)]
            H = np.zeros((length, length, d))
            H[np.arange(length), np.arange(length)] = self.H[path]
            for t, regime in enumerate(path[:-1], 1):
                moves[t * d : (t + 1) * d, (t - 1) * d : t * d] = -gain * self.F[regime]
                offsets, scales = [*offsets, np.full(d, regime)], [*scales, self.scales[regime]]
            mean, root = (
                np.linalg.solve(moves, np.ravel(offsets)),
                np.linalg.inv(moves) * np.ravel(scales),
            )
            H, P = H.reshape(length, -1)[seen], root @ root.T
            S = H @ P @ H.T + np.diag((noise * (1 + path[seen])) ** 2)
            weight = stats.multivariate_normal(H @ mean, S).logpdf(Y[seen]) + np.log(
                [0.6, 0.4][path[0]]
            )
            weight += np.log(np.where(np.diff(path), 1 - stay, stay)).sum()
            K = np.linalg.solve(S, H @ P).T
            mean += K @ (Y[seen] - H @ mean)
            squares = mean**2 + np.diag(P - K @ H @ P)
            yield weight, [np.column_stack([x.reshape(length, d), path]) for x in (mean, squares)]

    def exact(self, **params):
        return logsumexp([weight for weight, _ in self.given_regimes(**params)])


@settings(max_examples=6)
@given(st.integers(1, 3), st.integers(0, 999), st.sampled_from([1, 7, 20]))
def test_integrating_out_never_changes_the_likelihood(size, seed, particles):
    model = Switching(size, seed)
    assert linear_states(Problem(model, Y).traced()) == tuple(range(size))
    estimator, exact = MarginalFilter(particles=particles), model.exact(**PARAMS)
    checks.assert_unbiased(estimator, model, Y, PARAMS, exact, 3000)


def test_the_gradient_follows_the_moments_through_time():
    scores = checks.passes(
        MarginalFilter(particles=2000), Switching(), Y, PARAMS, 100, gradient=True
    )
    checks.assert_mean(scores, oracles.differences(Switching().exact, PARAMS), slack=0.005)


def test_paths_have_the_smoothed_moments():
    weights, moments = zip(*Switching().given_regimes(**PARAMS), strict=True)
    expected = np.average(moments, axis=0, weights=np.exp(weights))
    likelihood, rng = checks.bind(MarginalFilter(), Switching(), Y), np.random.default_rng(0)
    paths = [likelihood.sample_path(checks.flat(PARAMS), rng) for _ in range(2000)]
    checks.assert_mean([[path, path**2] for path in paths], expected)


class Correlated(structured.VolatileTrend):
    """A level whose shock is correlated with that of the noise's log-variance."""

    def initial(self, theta):
        return Normal(np.zeros(2), 1)

    def transition(self, theta, x, step):
        root = np.array([[theta.gamma[0], 0], [0.4, theta.gamma[1]]])
        return MultivariateNormal(0.9 * x, root @ root.T)

    def observation(self, theta, x, step):
        return Normal(x[1], np.exp(x[0] / 2))


@pytest.mark.parametrize("model", [structured.VolatileTrend(), Correlated()], ids=["trend", "tied"])
def test_volatile_models_agree_with_the_bootstrap_filter(model):
    params = {"gamma": [0.5, 0.7]}
    rough = checks.passes(BootstrapFilter(particles=100_000), model, Y, params, 20)
    ratios = np.exp(
        checks.passes(MarginalFilter(particles=50), model, Y, params, 2000) - rough.mean()
    )
    checks.assert_mean(ratios, 1, slack=4 * rough.std() / np.sqrt(20))
    slopes = [
        checks.passes(each, model, Y, params, 40, gradient=True)
        for each in (MarginalFilter(particles=5000), BootstrapFilter(particles=20_000))
    ]
    checks.assert_mean(slopes[0] - slopes[1], 0)
    plain = checks.passes(BootstrapFilter(particles=50), model, Y, params, 300)
    assert np.log(ratios).var() < plain.var() / 2


def test_a_default_run_takes_it_for_a_trend_with_two_volatilities():
    y, _ = zoo.Case(structured.VolatileTrend(), {"gamma": [0.35, 0.4]}).data(100)
    result = checks.brief(qn.Sampler(structured.VolatileTrend()), y, chains=1)
    assert result.attrs["estimator"].startswith("MarginalFilter")
    assert qn.smooth(structured.VolatileTrend(), result, draws=3)["state"].shape == (1, 3, 100, 3)


@pytest.mark.parametrize(
    "observation",
    [lambda x: Poisson(np.exp(x[0])), lambda x: Normal(np.tanh(x[0]), np.exp(x[2]))],
)
def test_it_needs_a_linear_gaussian_observation(observation):
    class Other(structured.VolatileTrend):
        def observation(self, theta, x, step):
            return observation(x)

    with pytest.raises(qn.NotApplicableError, match="linear given the others"):
        MarginalFilter().estimate(Other(), [1, 0], {"gamma": [0.5, 0.7]})


def test_a_stated_proposal_gets_a_filter_that_has_a_gradient(monkeypatch):
    class Drifting(structured.VolatileTrend):
        def observation(self, theta, x, step):
            return Normal(x[0] + theta.gamma[0], np.exp(x[2] / 2))

    monkeypatch.setattr("qnmh_framework.estimators.marginal.codegen.MOST_TANGENTS", 0)
    y, _ = zoo.Case(Drifting(), {"gamma": [0.35, 0.4]}).data(50)
    assert checks.bind(MarginalFilter(), Drifting(), y).no_gradient
    result = checks.brief(qn.Sampler(Drifting(), proposal="pmh1"), y, chains=1)
    assert not result.attrs["estimator"].startswith("MarginalFilter")
