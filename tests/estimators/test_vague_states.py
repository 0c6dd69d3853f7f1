"""Kalman with variances that differ by up to 22 orders of magnitude."""

import itertools

import attrs
import numpy as np
import pytest
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.mlemodel import MLEModel

import qnmh_framework as qn
from qnmh_framework.distributions import MultivariateNormal, Normal
from qnmh_framework.estimators import Kalman
from tests.support import checks, exact

NOISE = 1e-3
PARAMS = {
    "sd": 1e8,
    "start": 0.5,
    "drift": 0.0,
    "pull": 1.0,
    "q": NOISE**2,
    "load": 1.0,
    "offset": 0.0,
    "r": NOISE**2,
}


class Vague(qn.StateSpaceModel):
    """A parameter in each part of a system. The first covariance is sd^2 vague + ordinary.

    Inputs, if there are any, multiply H and say when the state starts afresh.
    """

    sd = start = drift = pull = q = load = offset = r = qn.parameter(Normal(1, 0.1))

    def __init__(self, F, H, Q, R=1.0, vague=None, ordinary=0.0, inputs=False):
        vague = np.eye(len(F)) if vague is None else vague
        parts = F, H, np.diag(Q), R, vague, ordinary * np.eye(len(F))
        self.parts, self.reads_inputs = [np.atleast_2d(part) * 1.0 for part in parts], inputs

    @staticmethod
    def matrices(parts, theta, u):
        """For symbols, floats and decimals alike."""
        F, H, Q, R, vague, ordinary = parts
        ones, first = np.ones(len(F), int), theta.sd * theta.sd * vague + ordinary
        F, Q, H = np.vstack([theta.pull * F[0], *F[1:]]), theta.q * Q, theta.load * H
        if u is not None:
            F, Q, H = (1 - u[0]) * F, (1 - u[0]) * Q + u[0] * first, H * u[1:]
        b = theta.offset * np.ones(len(H), int)
        return (theta.start * ones, first), (theta.drift * ones, F, Q, b, H, theta.r * R)

    def initial(self, theta):
        return MultivariateNormal(*self.matrices(self.parts, theta, None)[0])

    def transition(self, theta, x, step):
        c, F, Q, *_ = self.matrices(self.parts, theta, step.u if self.reads_inputs else None)[1]
        return MultivariateNormal(c + F @ x, Q)

    def observation(self, theta, x, step):
        *_, b, H, R = self.matrices(self.parts, theta, step.u if self.reads_inputs else None)[1]
        return MultivariateNormal(b + H @ x, R)


def as_theta(values):
    return type("Theta", (), dict(zip(PARAMS, values, strict=True)))


@attrs.frozen
class Case:
    model: Vague
    length: int = 12
    gaps: tuple = ()
    changes: dict = attrs.Factory(dict)
    inputs: np.ndarray | None = None

    @property
    def params(self):
        return PARAMS | self.changes

    def data(self):
        y = self.model.simulate(self.params | {"sd": 1.0}, self.length, self.inputs, seed=0)
        y = y["observed"].values.reshape(self.length, -1)
        for gap in self.gaps:
            y[gap] = np.nan
        return y

    def oracle(self, y, values, keep=()):
        parts, theta = [*map(exact.exactly, self.model.parts)], as_theta(exact.exactly(values))

        def matrices(t):
            u = None if self.inputs is None else exact.exactly(self.inputs[t])
            return Vague.matrices(parts, theta, u)

        return exact.condition(y, matrices, keep)


def regressor(seen, restart=None):
    """Inputs for REGRESSION, with ``seen`` as the covariate."""
    return np.column_stack([np.arange(len(seen)) == restart, np.ones((len(seen), 2)), seen])


SLOPE = [[1, 1], [0, 1]]
DUMMIES = block_diag(SLOPE, np.vstack([-np.ones(11), np.eye(10, 11)]))
TURNS = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in np.pi / 6 * np.arange(1, 6)]
CORRELATED = [[1, 0.9, -0.3], [0.9, 2, 0.1], [-0.3, 0.1, 0.5]]
CHAIN = [[1, 1, 0], [0, 0.9, 0.3], [0, 0, 0.6]]
TWO_SERIES = [[1, 0, 1], [1, 0.5, -0.7]], [1, 0.2, 2], [[1, 0.5], [0.5, 2]]

LEVEL = Vague([[1]], [1], [2])
TREND = Vague(SLOPE, [1, 0], [4, 1])
SMOOTH = Vague(SLOPE, [1, 0], [0, 1])
SEASONAL = Vague(DUMMIES, np.r_[1, 0, 1, [0] * 10], np.r_[4, 1, 2, [0] * 10])
WAVES = Vague(block_diag(SLOPE, *TURNS, -1), np.r_[[1, 0] * 6, 1], np.r_[4, 1, [0.5] * 11])
REGRESSION = Vague(block_diag(SLOPE, 1), [1, 0, 1], [4, 1, 0], inputs=True)
PAIR = Vague(CHAIN, *TWO_SERIES, vague=CORRELATED)
MIXED = Vague(CHAIN, *TWO_SERIES, vague=np.diag([0, 1, 0]), ordinary=[0, 0, NOISE**2])
CASES = {
    "level": Case(LEVEL),
    "level, late start": Case(LEVEL, 60, [np.s_[:3]]),
    "trend": Case(TREND, 80, [np.s_[:3], 4, 70]),
    "trend, far from zero": Case(TREND, changes={"start": 1e4}),
    "trend, no noise": Case(TREND, changes={"r": 0.0}),
    "trend, straight": Case(TREND, changes={"q": 0.0}),
    "trend, nearly straight": Case(TREND, changes={"q": 1e-30}),
    "trend, one value": Case(TREND, 3, [0, 2]),
    "smooth trend, no noise": Case(SMOOTH, changes={"r": 0.0}),
    "dummies": Case(SEASONAL, 30, [0, 1, 7]),
    "dummies, short": Case(SEASONAL, 6),
    "dummies, one month never seen": Case(SEASONAL, 30, [np.s_[2::12]]),
    "waves": Case(WAVES, 18, [0]),
    "late regressor": Case(REGRESSION, inputs=regressor(np.arange(12) > 7)),
    "one pulse": Case(REGRESSION, inputs=regressor(np.arange(12) == 7)),
    "faint regressor": Case(REGRESSION, inputs=regressor(10.0 ** np.arange(-11, 1))),
    "regressor never seen": Case(REGRESSION, inputs=regressor(np.zeros(12))),
    "regressor like the level": Case(REGRESSION, inputs=regressor(np.full(12, 0.3))),
    "restart": Case(REGRESSION, inputs=regressor(np.sin(np.arange(12)), restart=6)),
    "correlated": Case(PAIR, gaps=[0, (1, 0), (3, 1)]),
    "correlated, no noise": Case(PAIR, changes={"r": 0.0}),
    "constant, vague and ordinary": Case(MIXED, gaps=[(1, 1)]),
    "one vague direction": Case(Vague(CHAIN, *TWO_SERIES, vague=np.outer([1, 2, -4], [1, 2, -4]))),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("sd", [1e8, 30.0])
def test_terms_and_gradient(name, sd):
    case = CASES[name]
    y, params = case.data(), case.params | {"sd": sd}
    estimate, values = Kalman().estimate(case.model, y, params, case.inputs), checks.flat(params)
    terms = np.array(case.oracle(y, values).terms, float)
    np.testing.assert_allclose(estimate.terms, terms, rtol=0, atol=1e-6)
    assert estimate.log_likelihood == pytest.approx(terms.sum(), abs=1e-6)
    gradient = exact.slopes(lambda values: sum(case.oracle(y, values).terms), values)
    units = [sd, 1, NOISE, NOISE, NOISE**2, 1, 1, NOISE**2]
    found = checks.flat(estimate.gradient)
    np.testing.assert_allclose(found * units, gradient * units, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_paths(name):
    """States at four times, and their differences, which can be known where neither state is."""
    case, rng = CASES[name], np.random.default_rng(0)
    y, values = case.data(), checks.flat(case.params)
    times = sorted({0, 1, len(y) // 2, len(y) - 1})
    likelihood = checks.bind(Kalman(), case.model, y, case.inputs)
    draws = np.array([likelihood.sample_path(values, rng)[times].ravel() for _ in range(400)])
    _, mean, covariance = case.oracle(y, values, keep=times)
    mixes = np.eye(len(mean), dtype=int)
    mixes = np.vstack([mixes, mixes - np.roll(mixes, len(mean) // len(times), axis=1)])
    with exact.digits():
        variances = abs((mixes @ covariance * mixes).sum(axis=1)).astype(float)
    errors, rounding = (draws - mean.astype(float)) @ mixes.T, 1e-3 * NOISE
    checks.assert_mean(errors, 0, sigmas=4.5, slack=rounding)
    checks.assert_mean(errors**2, variances, sigmas=5, slack=rounding**2)


@pytest.mark.parametrize("model", [SEASONAL, WAVES], ids=["dummies", "waves"])
def test_against_the_exact_diffuse_filter(model):
    y = Case(model, 100, [0, 1, 40]).data()
    F, H, Q, R, *_ = model.parts
    peer = MLEModel(y, k_states=13, initialization="diffuse", tolerance=0)
    peer["transition"], peer["design"], peer["selection"] = F, H, np.eye(13)
    peer["state_cov"], peer["obs_cov"] = Q * NOISE**2, R * NOISE**2
    diffuse = peer.ssm.loglike() - 13 * np.log(PARAMS["sd"])
    assert Kalman().estimate(model, y, PARAMS).log_likelihood == pytest.approx(diffuse, abs=1e-6)


def test_a_known_gap_between_two_vague_states():
    """The observed state is never vague itself, but is the difference of two that are."""
    F, vague = [[1, 0, 0], [0, 1, 0], [1, -1, 0]], np.outer([1, 1, 0], [1, 1, 0])
    case = Case(Vague(F, [0, 0, 1], [1, 1, 1], vague=vague))
    y = case.data()
    terms = np.array(case.oracle(y, checks.flat(PARAMS)).terms, float)
    np.testing.assert_allclose(Kalman().estimate(case.model, y, PARAMS).terms, terms, atol=1e-4)


def test_series_that_fix_each_other_have_no_density():
    model = Vague(CHAIN, [[1, 0.3, 0.7], [3, 0.9, 2.1]], [1, 1, 1], np.eye(2))
    with pytest.warns(qn.SamplingWarning, match="NaN at time 0"):
        estimate = Kalman().estimate(model, [[1, 3], [2, 6]], PARAMS | {"r": 0.0})
    assert estimate.log_likelihood == -np.inf


def test_a_pass_leaves_nothing_behind():
    case, rng = CASES["late regressor"], np.random.default_rng(0)
    y, values = case.data(), checks.flat(PARAMS)
    likelihood = checks.bind(Kalman(), case.model, y, case.inputs)
    first = likelihood.evaluate(values, rng, True)
    with np.errstate(all="ignore"):
        for index, wild in itertools.product(range(len(values)), [0, 1e-300, 1e150, -1, np.nan]):
            other = np.where(np.arange(len(values)) == index, wild, values)
            likelihood.evaluate(other, rng, True)
            likelihood.sample_path(other, rng)
    again = likelihood.evaluate(values, rng, True)
    assert again.log_likelihood == first.log_likelihood
    assert again.gradient.tolist() == first.gradient.tolist()
