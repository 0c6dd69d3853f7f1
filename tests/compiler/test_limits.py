"""Large models work, and larger ones are refused before the work begins."""

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.compiler.tracers import limits
from qnmh_framework.distributions import MultivariateNormal, Normal, Poisson, Simulator
from qnmh_framework.estimators import BootstrapFilter, Kalman
from tests.support import checks, oracles, zoo

Y = np.array([1.0, 0.0, 2.0, 1.0])


class Wide(qn.StateSpaceModel):
    scale = qn.parameter(Normal(1, 0.1))

    def __init__(self, states, matrix=None):
        self.states, self.matrix = states, matrix

    def initial(self, theta):
        return Normal(np.zeros(self.states), 1)

    def transition(self, theta, x, step):
        if self.matrix is None:
            return Normal(np.roll(x, 1), theta.scale)
        return MultivariateNormal(self.matrix @ x, theta.scale**2 * np.eye(self.states))

    def observation(self, theta, x, step):
        return Normal(x[0] + x[-1], 1)


def dense_log_likelihood(matrix, scale):
    seen, variance, cov = np.zeros(len(matrix)), np.eye(len(matrix)), np.eye(len(Y))
    seen[[0, -1]] = 1
    for t in range(len(Y)):
        across = variance @ seen
        for later in range(t, len(Y)):
            cov[later, t] += seen @ across
            cov[t, later], across = cov[later, t], matrix @ across
        variance = matrix @ variance @ matrix.T + scale**2 * np.eye(len(matrix))
    return stats.multivariate_normal(cov=cov).logpdf(Y)


@pytest.mark.parametrize(("states", "dense"), [(53, True), (200, False)])
@pytest.mark.slow
def test_many_states(states, dense):
    matrix = np.roll(np.eye(states), 1, axis=0)
    if dense:
        matrix = np.random.default_rng(0).normal(size=matrix.shape) / np.sqrt(states)
    found = Kalman().estimate(Wide(states, matrix if dense else None), Y, {"scale": 0.7})
    assert found.log_likelihood == pytest.approx(dense_log_likelihood(matrix, 0.7))
    slope = oracles.differences(lambda scale: dense_log_likelihood(matrix, scale), {"scale": 0.7})
    assert [found.gradient["scale"]] == pytest.approx(slope, rel=1e-5)


def test_too_many_states():
    for action in (
        lambda model: qn.Sampler(model).run(Y),
        lambda model: model.simulate({"scale": 1.0}, 3),
    ):
        with pytest.raises(ValueError, match="2,000 states in the model; the limit is 1,000"):
            action(Wide(2000))


class Endless(zoo.Linear):
    def transition(self, theta, x, step):
        def draw(rng):
            return sum(rng.normal() for _ in range(10**12))

        return Simulator(draw)


def test_a_step_too_long_to_finish_is_cut_short(monkeypatch):
    monkeypatch.setattr(limits, "MOST_OPERATIONS", 1000)
    with pytest.raises(ValueError, match=r"Endless is too large.* 1,000 operations.*sub-steps"):
        qn.Sampler(Endless()).run(Y)


def test_too_many_expressions_leave_the_numpy_path(monkeypatch):
    monkeypatch.setattr(limits, "MOST_EXPRESSIONS", 100)
    with pytest.raises(ValueError, match=r"Wide is too large to compile.*compiled=False"):
        checks.bind(BootstrapFilter(), Wide(30), Y)
    found = BootstrapFilter(compiled=False).estimate(Wide(30), Y, {"scale": 1.0}, gradient=False)
    exact = dense_log_likelihood(np.roll(np.eye(30), 1, axis=0), 1.0)
    assert found.log_likelihood == pytest.approx(exact, abs=0.4)  # its sd is 0.07


def test_a_default_run_passes_over_a_filter_that_is_too_large(monkeypatch):
    class Counts(Wide):
        def observation(self, theta, x, step):
            return Poisson(np.exp(x[0]))

    def too_large(model):
        raise limits.TooLargeError("The model is too large to compile.")

    monkeypatch.setattr("qnmh_framework.estimators.guided.estimator.guided_loops", too_large)
    result = checks.brief(qn.Sampler(Counts(4)), Y, draws=10, warmup=10, chains=1)
    assert result.attrs["estimator"].startswith("BootstrapFilter")


def test_too_long_or_too_wide_data(monkeypatch):
    with pytest.raises(ValueError, match=r"5,000 series in y.*Times are rows"):
        checks.bind(Kalman(), zoo.Linear(), np.zeros((2, 5000)))
    monkeypatch.setattr(limits, "MOST_TIMES", 3)
    with pytest.raises(ValueError, match="4 times in y; the limit is 3"):
        checks.bind(Kalman(), zoo.Linear(), Y)
