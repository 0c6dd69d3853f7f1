"""The exact filter for states with few values."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp

import qnmh_framework as qn
from qnmh_framework.distributions import Beta, Binomial, Constant, Normal, Poisson, Simulator
from qnmh_framework.estimators import BootstrapFilter, DiscreteFilter
from tests.support import checks, oracles, structured, zoo

Y = np.array([0.3, 1.5, np.nan, -0.8, -1.2, 0.9])


def path_log_weights(first, transition, log_g):
    """Every path of a chain, with the log of its joint density. ``transition`` takes the time."""
    paths = np.array(list(itertools.product(range(len(first)), repeat=len(log_g))))
    with np.errstate(divide="ignore"):
        weights = np.log(first)[paths[:, 0]]
        for t in range(1, len(log_g)):
            weights += np.log(transition(t))[paths[:, t - 1], paths[:, t]]
    return paths, weights + np.nan_to_num(log_g)[np.arange(len(log_g)), paths].sum(axis=1)


def regime_paths(y, stay, low, high, sigma):
    first = np.array([1 - stay[1], 1 - stay[0]]) / (2 - sum(stay))
    moves = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
    return path_log_weights(
        first, lambda _: moves, stats.norm([low, high], sigma).logpdf(y[:, None])
    )


@pytest.mark.parametrize("length", [1, 2, 6])
def test_against_every_path(length):
    def exact(**params):
        return logsumexp(regime_paths(Y[:length], **params)[1])

    found = DiscreteFilter().estimate(structured.Regimes(), Y[:length], structured.REGIMES)
    assert found.log_likelihood == pytest.approx(exact(**structured.REGIMES), rel=1e-12)
    assert found.terms.sum() == pytest.approx(found.log_likelihood)
    slopes = oracles.differences(exact, structured.REGIMES)
    np.testing.assert_allclose(checks.flat(found.gradient), slopes, rtol=1e-6)


def test_paths_have_their_posterior_probabilities():
    likelihood, rng = (
        checks.bind(DiscreteFilter(), structured.Regimes(), Y[:4]),
        np.random.default_rng(0),
    )
    values = checks.flat(structured.REGIMES)
    drawn = np.array([likelihood.sample_path(values, rng)[:, 0] for _ in range(8000)])
    counts = np.bincount((drawn @ [8, 4, 2, 1]).astype(int), minlength=16)
    _, weights = regime_paths(Y[:4], **structured.REGIMES)
    assert stats.chisquare(counts, 8000 * np.exp(weights - logsumexp(weights))).pvalue > 1e-3


def test_hamiltons_model_against_statsmodels():
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
    from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

    theirs, growth = MarkovAutoregression(rgnp, 2, 4, switching_ar=False), np.array(rgnp)

    def exact(stay, low, high, sigma, phi):
        return theirs.loglike(np.array([stay[0], 1 - stay[1], low, high, sigma**2, *phi]))

    estimates = {"stay": [0.754673, 0.904085], "low": -0.358811, "high": 1.163516}
    estimates |= {"sigma": np.exp(-0.262658), "phi": [0.013486, -0.057521, -0.246983, -0.212923]}
    lags = np.column_stack([growth[4 - k : -k] for k in range(1, 5)])
    found = DiscreteFilter().estimate(structured.Hamilton(), growth[4:], estimates, lags)
    assert found.log_likelihood == pytest.approx(-181.26339, abs=1e-5)
    elsewhere = estimates | {"high": 1.0, "stay": [0.6, 0.8]}
    found = DiscreteFilter().estimate(structured.Hamilton(), growth[4:], elsewhere, lags)
    assert found.log_likelihood == pytest.approx(exact(**elsewhere), rel=1e-12)
    np.testing.assert_allclose(
        checks.flat(found.gradient), oracles.differences(exact, elsewhere), rtol=1e-6
    )


SPELLINGS = {
    "choice": lambda rng, p: rng.choice(len(p), p=p),
    "choice of values": lambda rng, p: rng.choice(np.arange(len(p))[::-1], p=p[::-1]),
    "multinomial": lambda rng, p: rng.multinomial(1, p) @ np.arange(len(p)),
    "thresholds": lambda rng, p: np.sum(rng.random() > np.cumsum(p)[:-1]),
    "a redraw": lambda rng, p: np.where(
        rng.random() < len(p) * p.min(),
        rng.integers(len(p)),
        rng.choice(len(p), p=(p - p.min()) / (1 - len(p) * p.min())),
    ),
}


class Chain(qn.StateSpaceModel):
    tilt = qn.parameter(Normal(0, 1))

    def __init__(self, weights, spelling):
        self.weights, self.draw = weights, SPELLINGS[spelling]

    def chances(self, tilt, row, t):
        weights = row * np.exp(tilt * np.arange(len(row)) * np.where(t < 3, 1.0, -0.5))
        return weights / weights.sum()

    def initial(self, theta):
        return Simulator(lambda rng: self.draw(rng, self.chances(theta.tilt, self.weights[-1], 0)))

    def transition(self, theta, x, step):
        p = self.chances(theta.tilt, self.weights[x], step.t)
        return Simulator(lambda rng: self.draw(rng, p))

    def observation(self, theta, x, step):
        return Normal(theta.tilt * x, 1)


@settings(max_examples=20)
@given(st.integers(2, 4), st.sampled_from(list(SPELLINGS)), st.integers(0, 1000))
def test_how_a_chain_is_written_never_changes_its_likelihood(on_tape, size, spelling, seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < 0.7) + np.eye(size)
    model = Chain(weights, spelling)

    def exact(tilt):
        def moves(t):
            return np.array([model.chances(tilt, row, t) for row in weights])

        log_g = stats.norm(tilt * np.arange(size)).logpdf(Y[:, None])
        return logsumexp(path_log_weights(moves(0)[-1], moves, log_g)[1])

    found = DiscreteFilter().estimate(model, Y, {"tilt": 0.4})
    assert found.log_likelihood == pytest.approx(exact(0.4), rel=1e-11)
    assert [found.gradient["tilt"]] == pytest.approx(oracles.differences(exact, {"tilt": 0.4}))


class Colony(qn.StateSpaceModel):
    """Of 20 sites, the occupied ones may die out and the empty ones be settled."""

    survival = qn.parameter(Beta(2, 2))

    def initial(self, theta):
        return Constant(12)

    def transition(self, theta, x, step):
        return Simulator(
            lambda rng: rng.binomial(x, theta.survival) + rng.binomial(20 - x, expit(x / 10 - 2))
        )

    def observation(self, theta, x, step):
        return Binomial(x, 0.6)


def test_sums_of_binomial_draws():
    counts, sites = np.array([7, 9, 3]), np.arange(21)

    def exact(survival):
        moves = np.array(
            [
                np.convolve(
                    stats.binom(x, survival).pmf(sites),
                    stats.binom(20 - x, expit(x / 10 - 2)).pmf(sites),
                )[:21]
                for x in sites
            ]
        )
        log_g = stats.binom(sites, 0.6).logpmf(counts[:, None])
        with np.errstate(over="ignore"):
            return logsumexp(path_log_weights(1.0 * (sites == 12), lambda _: moves, log_g)[1])

    found = DiscreteFilter().estimate(Colony(), counts, {"survival": 0.7})
    assert found.log_likelihood == pytest.approx(exact(0.7), rel=1e-11)
    slope = oracles.differences(exact, {"survival": 0.7})
    assert [found.gradient["survival"]] == pytest.approx(slope)
    assert DiscreteFilter().estimate(Colony(), [7, 21], {"survival": 0.7}).log_likelihood == -np.inf


def test_a_regime_that_is_all_but_ruled_out_can_return():
    """One reading favours a lasting break by 1,250 nats, and the later ones deny it by more."""
    y, params = np.array([0, 50.0, 0, 0, 0]), {"stay": [0.9, 1.0], "low": 0, "high": 50, "sigma": 1}

    class Break(structured.Regimes):
        def first_chance(self, theta):
            return 0.0

    def exact(stay, low, high, sigma):
        moves = np.array([[stay[0], 1 - stay[0]], [0, 1]])
        log_g = stats.norm([low, high], sigma).logpdf(y[:, None])
        return logsumexp(path_log_weights(np.array([1.0, 0]), lambda _: moves, log_g)[1])

    found = DiscreteFilter().estimate(Break(), y, params)
    assert found.log_likelihood == pytest.approx(exact(**params), rel=1e-12)
    assert found.gradient["low"] == pytest.approx(50)
    assert found.gradient["stay"][0] == pytest.approx(4 / 0.9)


def test_a_state_outside_the_domain_is_lost_as_a_particle_is():
    class Unsound(structured.Regimes):
        def chance(self, theta, regime):
            return np.where(regime == 1, 2 * theta.stay[1], 0.3)

    with pytest.warns(qn.SamplingWarning, match="no weight"):
        exact = DiscreteFilter().estimate(Unsound(), Y, structured.REGIMES).log_likelihood
    checks.assert_unbiased(BootstrapFilter(), Unsound(), Y, structured.REGIMES, exact, 200)
    with pytest.warns(qn.SamplingWarning, match="NaN at time 0"):
        DiscreteFilter().estimate(structured.Regimes(), Y, structured.REGIMES | {"sigma": -1})


@pytest.mark.parametrize(
    ("transition", "reason"),
    [
        (lambda theta, x: Normal(x, 1), "continuous"),
        (lambda theta, x: Poisson(x + 1), "infinitely many"),
        (lambda theta, x: Simulator(lambda rng: x + rng.binomial(1, 0.5)), "more than 2,048"),
        (
            lambda theta, x: Simulator(lambda rng: theta.low * rng.integers(2)),
            "depend on the param",
        ),
    ],
)
def test_it_says_why_it_does_not_apply(transition, reason):
    class Other(structured.Regimes):
        def transition(self, theta, x, step):
            return transition(theta, x)

    with pytest.raises(qn.NotApplicableError, match=reason):
        DiscreteFilter().estimate(Other(), Y, structured.REGIMES)


def test_a_default_run_takes_it_and_smooths_with_it():
    model = structured.Regimes(stay=[0.8, 0.9], low=-0.4, sigma=0.8)
    y, _ = zoo.Case(model, {"high": 1.2}).data(10)

    def log_density(high):
        weights = regime_paths(y, [0.8, 0.9], -0.4, high, 0.8)[1]
        return logsumexp(weights) + stats.norm(1, 0.5).logpdf(high)

    result = qn.Sampler(model).run(y, seed=1, chains=2)
    assert result.attrs["estimator"] == "DiscreteFilter()"
    checks.assert_posterior(result, {"high": oracles.moments(log_density, np.linspace(-2, 4, 200))})
    assert set(qn.smooth(model, result, seed=1, draws=20)["state"].values.flat) == {0, 1}
