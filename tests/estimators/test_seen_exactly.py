"""A discrete state that is observed without error, in whole or in part."""

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Categorical,
    Constant,
    Dirichlet,
    HalfNormal,
    Independent,
    Normal,
    Poisson,
)
from qnmh_framework.estimators import BootstrapFilter, DiscreteFilter
from tests.support import checks

MOVES = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.4, 0.1, 0.5]])
Y = np.array([0, 1, 1, np.nan, 2, 0, 0, 2, 1, 2])


def chain(observation):
    class Chain(qn.StateSpaceModel):
        moves = qn.parameter(Dirichlet(np.ones(3)), shape=(3, 3))

        def initial(self, theta):
            return Categorical(np.ones(3) / 3)

        def transition(self, theta, x, step):
            return Categorical(theta.moves[x])

        def observation(self, theta, x, step):
            return observation(x)

    return Chain()


def forward(chances):
    mass = np.ones(3) / 3 * chances[0]
    for own in chances[1:]:
        mass = mass @ MOVES * own
    return np.log(mass.sum())


def matches(y, values):
    return (y[:, None] == values) | np.isnan(y[:, None])


def test_the_state_a_group_of_states_or_one_series_of_two():
    other, group = np.linspace(-1, 2, 10), Y // 2
    cases = [
        (Constant, Y, matches(Y, [0, 1, 2])),
        (lambda x: Constant(x // 2), group, matches(group, [0, 0, 1])),
        (
            lambda x: Independent(Constant(x // 2), Normal(x, 1)),
            np.column_stack([group, other]),
            matches(group, [0, 0, 1]) * stats.norm.pdf(other[:, None], [0, 1, 2]),
        ),
    ]
    for observation, y, chances in cases:
        found = DiscreteFilter().estimate(chain(observation), y, {"moves": MOVES})
        assert found.log_likelihood == pytest.approx(forward(chances))


@pytest.mark.slow
def test_the_posterior_is_the_conjugate_one_and_what_follows_it_works():
    model, y = chain(Constant), np.tile(Y[~np.isnan(Y)], 4)
    counts = np.ones((3, 3))
    np.add.at(counts, (y[:-1].astype(int), y[1:].astype(int)), 1)
    result = qn.Sampler(model).run(y, seed=1)
    means = result["moves"].mean(["chain", "draw"])
    np.testing.assert_allclose(means, counts / counts.sum(axis=1, keepdims=True), atol=0.01)
    assert (qn.smooth(model, result, 1, draws=2)["state"] == y).all()
    steps = qn.filtered(model, {"moves": MOVES}, y, seed=1)
    np.testing.assert_allclose(steps["predicted_mean"][1:], (MOVES @ [0, 1, 2])[y[:-1].astype(int)])
    np.testing.assert_allclose(steps["state_mean"], y)
    assert np.isfinite(steps["residual"]).all()


@pytest.mark.slow
def test_counts_with_no_upper_limit_get_particles():
    class Births(qn.StateSpaceModel):
        rate = qn.parameter(HalfNormal(1))

        def initial(self, theta):
            return Poisson(theta.rate)

        def transition(self, theta, x, step):
            return Poisson(theta.rate + x / 2)

        def observation(self, theta, x, step):
            return Constant(x)

    y = np.array([1, 2, 0, 1])
    exact = stats.poisson.logpmf(y, 1.2 + np.append(0, y[:-1]) / 2).sum()
    checks.assert_unbiased(BootstrapFilter(particles=100), Births(), y, {"rate": 1.2}, exact)


def test_a_continuous_state_still_needs_noise():
    class Exact(qn.models.StochasticVolatility):
        def observation(self, theta, x, step):
            return Constant(np.exp(x))

    with pytest.raises(qn.NotApplicableError, match="Give it some noise"):
        qn.Sampler(Exact(), "bootstrap").run([1.0, 2.0])
