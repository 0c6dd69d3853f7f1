"""``discretise`` over long gaps and many turns, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.compiler.graph import walk
from qnmh_framework.compiler.tracers.batch import over_lanes
from qnmh_framework.dynamics import discretise
from qnmh_framework.estimators import Kalman, Problem

pytestmark = pytest.mark.filterwarnings("error")

NOISE, TURN = np.array([[1.3, 0.3], [0.3, 0.8]]), np.array([[0.0, 1.0], [-1.0, 0.0]])
STABLE = {
    "coupled": [[-2.0, 0.7], [0.4, -3.0]],
    "stiff": [[-1e9, 1.0], [100.0, -0.1]],
    "defective": [[0.0, 1.0], [-1.0, -2.0]],
    "ringing": [[-1e-4, 3.0], [-3.0, -1e-4]],
}


def spiral(rate, damping, dt):
    """The exact step under noise of unit covariance."""
    F = np.exp(-damping * dt) * (np.cos(rate * dt) * np.eye(2) + np.sin(rate * dt) * TURN)
    return F, np.eye(2) * (-np.expm1(-2 * damping * dt) / (2 * damping) if damping else dt)


@pytest.mark.parametrize("name", STABLE)
@pytest.mark.parametrize("dt", [1e7, 3e15, 1e200])
def test_a_stable_system_forgets_its_past(name, dt):
    F, S = discretise(STABLE[name], NOISE, dt)
    np.testing.assert_allclose(F, 0, atol=1e-14)
    np.testing.assert_allclose(S, linalg.solve_continuous_lyapunov(STABLE[name], -NOISE), 1e-6)


@pytest.mark.parametrize("damping", [0.0, 1e-7, -1e-7])
@pytest.mark.parametrize("dt", [1e-100, 1e-8, 3e3, 2.5e5, 2e6 * np.pi, 5e7])
def test_many_turns(damping, dt):
    found = discretise(2 * TURN - damping * np.eye(2), np.eye(2), dt)
    for ours, exact in zip(found, spiral(2, damping, dt), strict=True):
        np.testing.assert_allclose(ours, exact, atol=1e-6 * abs(exact).max())


@pytest.mark.parametrize("dt", [1e7, 1e13, 1e40])
def test_singular_systems_keep_what_lasts(dt):
    rates = np.array([[-0.7, 0.7], [0.1, -0.1]])
    np.testing.assert_allclose(discretise(rates, 0 * NOISE, dt)[0], [[1 / 8, 7 / 8]] * 2, 1e-9)
    exchange = np.array([[1.0, -1.0], [-1.0, 1.0]])  # which leaves the total alone
    np.testing.assert_allclose(discretise(rates.T, exchange, dt)[1], exchange / 1.6, 1e-8)
    F, S = discretise([[0, 1], [0, -0.5]], np.diag([0, 1.0]), dt)  # a position, and its speed
    np.testing.assert_allclose(F, [[1, 2], [0, 0]], 1e-9, 1e-14)
    np.testing.assert_allclose(S, [[4 * dt - 12, 2], [2, 1]], 1e-9)


def test_each_lane_of_a_batch_takes_its_own_step():
    steps = np.array([[0.0, 0.4, 3e6, 1e12, 1e30]])
    A = 2 * TURN - 1e-6 * np.eye(2)
    found = over_lanes(
        lambda _, dt: discretise(A, np.eye(2), dt[0]), [steps], np.random.default_rng(0)
    )
    exact = [np.ravel(spiral(2, 1e-6, dt)) for dt in steps[0]]
    np.testing.assert_allclose(found.T, exact, 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("A", "dt"),
    [(TURN, 1e13), (TURN, 1e40), ([[0.3, 0.3], [-0.3, -0.3 + 1e-17]], 1e8), (NOISE, 1e4)],
    ids=["endless turns", "more", "cancelling", "overflow"],
)
def test_what_rounding_spoils_is_nan_with_a_warning(A, dt):
    with pytest.warns(RuntimeWarning, match="discretise"):
        assert np.isnan(discretise(A, NOISE, dt)).all()


class Spiral(qn.StateSpaceModel):
    rate = qn.parameter(d.LogNormal(0, 1))
    damping = qn.parameter(d.HalfNormal(1))

    def initial(self, theta):
        return d.Normal(np.zeros(2), 1)

    def transition(self, theta, x, step):
        F, S = discretise(theta.rate * TURN - theta.damping * np.eye(2), np.eye(2), step.dt)
        return d.MultivariateNormal(F @ x, S)

    def observation(self, theta, x, step):
        return d.Normal(x[0], 0.3)


def across(gap):
    return pd.Series([0.3, 0.8, -0.2, 0.5], [0, 0.5, 0.5 + gap, 1.5 + gap])


def spiral_log_likelihood(y, rate, damping):
    mean, P, total = np.zeros(2), np.eye(2), 0.0
    for dt, value in zip(np.diff(y.index, prepend=0), y, strict=True):
        F, S = spiral(rate, damping, dt)
        mean, P = F @ mean, F @ P @ F.T + S
        total += stats.norm.logpdf(value, mean[0], np.sqrt(P[0, 0] + 0.09))
        gain = P[0] / (P[0, 0] + 0.09)
        mean, P = mean + gain * (value - mean[0]), P - np.outer(gain, P[0])
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("gap", "rate"), [(1e7, 2.0), (1e14, 2.0), (2.0, 2e4)])
def test_a_compiled_model_and_its_gradient(gap, rate):
    y, params = across(gap), {"rate": rate, "damping": 0.4}
    found = Kalman().estimate(Spiral(), y, params)
    assert found.log_likelihood == pytest.approx(spiral_log_likelihood(y, **params), abs=1e-8)
    for name, value in params.items():
        up, down = (spiral_log_likelihood(y, **params | {name: value + h}) for h in (1e-4, -1e-4))
        assert found.gradient[name] == pytest.approx((up - down) / 2e-4, rel=1e-5)


@pytest.mark.slow
def test_an_estimator_names_discretise_and_its_advice_works():
    with pytest.warns(qn.SamplingWarning, match="time 2.*discretise.*Add damping"):
        Kalman().estimate(Spiral(), across(1e14), {"rate": 2.0, "damping": 0.0})
    y, params = across(2.0), {"rate": 3e6, "damping": 0.4}
    found = Kalman().estimate(Spiral(rate=d.LogNormal(15, 1)), y, params)
    assert found.log_likelihood == pytest.approx(spiral_log_likelihood(y, **params), abs=1e-6)


def test_only_a_long_gap_costs_more():
    def operations(gap):
        law = Problem(Spiral(), across(gap)).traced().transition
        return len(list(walk([*law.mean, *law.covariance])))

    assert operations(2.0) == operations(30.0) < 1500 < operations(1e7)
