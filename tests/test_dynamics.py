import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.compiler.tracers.batch import over_lanes
from qnmh_framework.dynamics import discretise, euler_maruyama, exits, runge_kutta, stationary
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman
from tests.support import brought, checks, oracles
from tests.support.compiling import compiled, compiled_draws

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
SYSTEMS = {
    "diagonal": np.diag([-0.5, 0.0, 0.3]),
    "integrators": np.eye(3, k=1),
    "oscillator": np.array([[0.0, 1.0], [-9.0, -0.2]]),
    "stiff": np.array([[-4e4, 1.0], [100.0, -0.1]]),
    "units apart": np.array([[-1.0, 1e7], [-1e-7, -0.5]]),
    "large": RNG.normal(size=(6, 6)) - 2 * np.eye(6),
}


def covariance(size):
    return np.eye(size) + 0.3


def exact_step(A, Q, dt):
    """The covariance solves a linear equation of its own, which no stiffness upsets."""
    n = len(A)
    joint = np.zeros((n * n + 1, n * n + 1))
    joint[:-1, :-1], joint[:-1, -1] = np.kron(A, np.eye(n)) + np.kron(np.eye(n), A), Q.ravel()
    return np.append(linalg.expm(A * dt), linalg.expm(joint * dt)[:-1, -1])


def by_every_route(function, exact, at, rtol):
    """The values with numbers, batches and symbols, and the gradient of a mix of them."""
    wanted = exact(*at)
    weights = np.cos(np.arange(len(wanted))) / (abs(wanted) + 1e-3)
    lanes = np.tile(np.array(at)[:, None], 2)
    batch = over_lanes(lambda _, given: function(*given), [lanes], RNG)[:, 1]
    found = compiled(lambda *a: [weights @ function(*a), *function(*a)], len(at), True)(*at)[:, 0]
    for values in function(*at), batch, found[1 : -len(at)]:
        np.testing.assert_allclose(values, wanted, rtol, 1e-12)
    rises = [weights @ (exact(*at + h) - exact(*at - h)) / 2e-4 for h in 1e-4 * np.eye(len(at))]
    np.testing.assert_allclose(found[-len(at) :], rises, 1e-4, 1e-4)


@pytest.mark.parametrize("name", SYSTEMS)
def test_discretise(name, on_tape):
    A, Q = SYSTEMS[name], covariance(len(SYSTEMS[name]))

    def ours(a, q, dt):
        drift = [[a * entry if entry else 0 for entry in row] for row in A]
        return np.concatenate([each.ravel() for each in discretise(drift, q * Q, dt)])

    by_every_route(ours, lambda a, q, dt: exact_step(a * A, q * Q, dt), (1.1, 0.7, 0.8), 1e-8)
    np.testing.assert_array_equal(discretise(A, Q, 0), [np.eye(len(A)), 0 * Q])
    assert np.isnan(discretise(A, Q, -1)[1]).all()


@pytest.mark.parametrize(
    "A",
    [np.diag([0.5, -0.9]), np.array([[1.5, -0.7], [1, 0]]), SYSTEMS["large"] / 6],
    ids=["diagonal", "companion", "large"],
)
def test_stationary(A, on_tape):
    Q = covariance(len(A))

    def ours(a, q):
        return stationary(
            [[a * entry if entry else 0 for entry in row] for row in A], q * Q
        ).ravel()

    by_every_route(
        ours, lambda a, q: linalg.solve_discrete_lyapunov(a * A, q * Q).ravel(), (1.02, 0.7), 1e-9
    )
    assert np.isnan(stationary(10 * A, Q)).all()


def test_the_edges_of_their_range():
    assert stationary(0.6, 2) == pytest.approx(2 / 0.64)
    assert discretise(-2, 3, 0.5) == pytest.approx((np.exp(-1), 0.75 * -np.expm1(-2)))
    slow = np.array([[1 - 1e-7, 0], [1, 0]])
    assert stationary(slow, np.diag([1, 0]))[0, 0] == pytest.approx(1 / (1 - slow[0, 0] ** 2))
    assert np.isnan(stationary([[1, 1], [0, 0.5]], np.eye(2))).all()
    with pytest.raises(ValueError, match="square matrices of one size"):
        stationary(np.eye(2), [1, 1])


def test_runge_kutta(on_tape):
    def slope(x, rate):
        return [rate * x[0] - x[0] * x[1], x[0] * x[1] - x[1]]

    def exact(rate, dt):
        solved = integrate.solve_ivp(
            lambda _, x: slope(x, rate), (0, dt), [2, 1], rtol=1e-12, atol=1e-12
        )
        return solved.y[:, -1]

    def ours(rate, dt, steps=40):
        return runge_kutta(lambda x: slope(x, rate), [2, 1], dt, steps)

    by_every_route(ours, exact, (1.3, 0.8), 1e-7)
    coarse, fine = (abs(ours(1.3, 0.8, steps) - exact(1.3, 0.8)).max() for steps in (10, 20))
    assert 13 < coarse / fine < 19


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("root", [np.diag([0.5, 2.0]), np.array([[1.0, 0, 0.5], [0.5, 1.0, 0]])])
def test_euler_maruyama(steps, root, on_tape):
    given = root.diagonal() if root.shape == (2, 2) else root
    law, kept = euler_maruyama(lambda x: -x, lambda x: given, [1, 2], 0.8, steps), 1 - 0.8 / steps
    errors = compiled_draws(law.sample, 40_000).T - kept**steps * np.array([1, 2])
    spread = root @ root.T * 0.8 / steps * sum(kept ** (2 * k) for k in range(steps))
    checks.assert_mean(errors, 0)
    checks.assert_mean(errors[:, :, None] * errors[:, None], spread)
    assert isinstance(law, d.Simulator) == (steps > 1)


def test_exits():
    rates, leaving = np.array([0.5, 0.0, 1.5]), -np.expm1(-2 * 0.4)
    law = stats.multinomial(30, [*rates / 2 * leaving, 1 - leaving])
    singly = np.array([exits(RNG, 30, rates, 0.4) for _ in range(2000)])
    for counts in singly, compiled_draws(lambda rng: exits(rng, 30, rates, 0.4), 40_000).T:
        errors = counts - law.mean()[:-1]
        checks.assert_mean(errors, 0)
        checks.assert_mean(errors[:, :, None] * errors[:, None], law.cov()[:-1, :-1])
    assert exits(RNG, 30, [0, 0], 1).tolist() == [0, 0]
    assert exits(RNG, 30, [1e9, 1e9], 1).sum() == exits(RNG, 30, 1e9, 1) == 30
    assert np.isnan(compiled_draws(lambda rng: exits(rng, 30, [-1, 2], 1), 4)).all()


def test_a_stationary_start_keeps_the_kalman_filter():
    statsmodels = pytest.importorskip("statsmodels.api")
    model, y = brought.case("arma", length=60)

    def exact(partial, ma, sigma):
        ar = [partial[0] * (1 - partial[1]), partial[1]]
        return statsmodels.tsa.SARIMAX(y, order=(2, 0, 1), tolerance=0).loglike([*ar, ma, sigma**2])

    params = {"partial": np.array([0.6, -0.3]), "ma": 0.3, "sigma": 1.4}
    found, slopes = Kalman().estimate(model, y, params), oracles.differences(exact, params)
    assert found.log_likelihood == pytest.approx(exact(**params), abs=1e-8)
    np.testing.assert_allclose(checks.flat(found.gradient), slopes, 1e-6)
    batch = checks.bind(Kalman(), model, y).evaluate_batch(
        np.tile(checks.flat(params), (3, 1)), RNG, True
    )
    np.testing.assert_allclose(batch.gradients, [slopes] * 3, 1e-6)


def test_a_prior_may_reach_unstable_systems():
    class Wide(qn.models.LinearGaussian):
        def initial(self, theta):
            return d.Normal(0, np.sqrt(stationary(theta.phi, 1)))

    model = Wide(mu=0.0, phi=d.Uniform(0, 2), sigma_v=1.0)
    result = qn.Sampler(model).run([np.nan], chains=1, seed=1)
    assert not result["invalid"].any()
    checks.assert_posterior(result, {"phi": (0.5, 12**-0.5)})
    assert Kalman().estimate(model, [0.0], {"phi": 1.5}).log_likelihood == -np.inf


class Spring(qn.StateSpaceModel):
    stiffness = qn.parameter(d.Gamma(2, 1))

    def drift(self, theta):
        return np.array([[0, 1], [-theta.stiffness, -0.5]])

    def initial(self, theta):
        return d.Normal(np.zeros(2), 1)

    def transition(self, theta, x, step):
        F, S = discretise(self.drift(theta), np.diag([0, 1.0]), step.dt)
        return d.MultivariateNormal(F @ x, S)

    def observation(self, theta, x, step):
        return d.Normal(x[0], 0.3)


def spring_log_likelihood(y, stiffness):
    A, mean, P, total = np.array([[0, 1], [-stiffness, -0.5]]), np.zeros(2), np.eye(2), 0.0
    for dt, value in zip(np.diff(y.index, prepend=y.index[0]), y, strict=True):
        F, S = exact_step(A, np.diag([0, 1.0]), dt).reshape(2, 2, 2)
        mean, P = F @ mean, F @ P @ F.T + S
        total += stats.norm.logpdf(value, mean[0], np.sqrt(P[0, 0] + 0.09))
        gain = P[0] / (P[0, 0] + 0.09)
        mean, P = mean + gain * (value - mean[0]), P - np.outer(gain, P[0])
    return total


@pytest.mark.parametrize(
    "times", [0.5 * np.arange(6), [0, 0.3, 1.5, 1.6, 3, 3.5]], ids=["even", "uneven"]
)
def test_continuous_time_keeps_the_kalman_filter(times, on_tape):
    y, params = pd.Series([0.3, 0.8, 0.2, -0.1, -0.9, 0.1], times), {"stiffness": 2.0}
    found = Kalman().estimate(Spring(), y, params)
    exact = spring_log_likelihood(y, 2.0)
    slope = oracles.differences(lambda stiffness: spring_log_likelihood(y, stiffness), params)
    assert found.log_likelihood == pytest.approx(exact, abs=1e-9)
    assert found.gradient["stiffness"] == pytest.approx(slope[0], rel=1e-6)
    assert GuidedFilter().estimate(Spring(), y, params).gradient == pytest.approx(found.gradient)
    checks.assert_unbiased(BootstrapFilter(particles=100), Spring(), y, params, exact)


@pytest.mark.parametrize(
    ("call", "ours"),
    [
        (lambda A: linalg.expm(A), "discretise"),
        (lambda A: linalg.solve_discrete_lyapunov(A, A), "stationary"),
    ],
)
def test_the_warning_names_our_function(call, ours):
    model = type(
        "Slow", (Spring,), {"drift": lambda self, t: call(t.stiffness * np.full((2, 2), 0.1))}
    )
    with pytest.warns(qn.TracingWarning, match=f"qn.dynamics.{ours}"):
        assert qn.estimators.Problem(model(), [0.0, 1.0]).traced() is None
