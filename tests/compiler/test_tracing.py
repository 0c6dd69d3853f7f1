"""What a model may contain, and what happens when it contains something else."""

import math
import re

import numba
import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.compiler.source import namespace as namespace_of_source
from qnmh_framework.distributions import Independent, MultivariateNormal, Normal, Simulator
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman
from qnmh_framework.native.jit import OPTIONS
from tests.support import checks, oracles, zoo

Y = np.array([0.4, -0.9, np.nan, 1.3, 0.2])


class Threshold(zoo.Linear):
    def transition(self, theta, x, step):
        if x > 0:
            return Normal(theta.mu + theta.phi * x, theta.sigma_v)
        return Normal(theta.mu, theta.sigma_v)


class WithMath(zoo.Linear):
    def transition(self, theta, x, step):
        return Normal(theta.mu + theta.phi * (x + math.fabs(x)) / 2, theta.sigma_v)


class WithScipy(zoo.Linear):
    def transition(self, theta, x, step):
        return Normal(theta.mu + theta.phi * x * stats.uniform.cdf(1e12 * x), theta.sigma_v)


def threshold_log_likelihood(mu, phi, sigma_v):
    return oracles.grid_log_likelihood(
        Y,
        np.linspace(-8, 8, 801),
        lambda x: oracles.normal_density(x, mu, sigma_v / np.sqrt(1 - phi**2)),
        lambda new, old, t: oracles.normal_density(new, mu + phi * np.maximum(old, 0), sigma_v),
        lambda y, x, t: oracles.normal_density(y, x, 0.5),
    )


@pytest.mark.parametrize(
    ("model", "line", "remedy"),
    [
        (Threshold(), "if x > 0:", "np.where"),
        (WithMath(), "math.fabs", "NumPy"),
        (WithScipy(), "stats.uniform", "NumPy"),
    ],
)
def test_one_warning_names_the_line_and_the_remedy(model, line, remedy):
    with pytest.warns(qn.TracingWarning) as caught:
        estimate = BootstrapFilter(particles=200).estimate(model, Y, zoo.AR, gradient=False)
    (message,) = (str(warning.message) for warning in caught)
    assert re.search(rf"test_tracing.py, line \d+: .*{re.escape(line)}.*{remedy}", message)
    assert estimate.log_likelihood == pytest.approx(threshold_log_likelihood(**zoo.AR), abs=0.7)


@pytest.mark.filterwarnings("ignore::qnmh_framework.TracingWarning")
@pytest.mark.parametrize(("model", "particles"), [(Threshold(), 1000), (WithMath(), 40)])
def test_the_numpy_path_is_unbiased_and_has_gradients(model, particles):
    estimator, exact = BootstrapFilter(particles=particles), threshold_log_likelihood(**zoo.AR)
    checks.assert_unbiased(estimator, model, Y, zoo.AR, exact, count=100)
    scores = checks.passes(estimator, model, Y, zoo.AR, 25, gradient=True)
    checks.assert_mean(
        scores, oracles.differences(threshold_log_likelihood, zoo.AR), slack=4 / particles
    )


def test_a_whole_run_warns_once():
    with pytest.warns(qn.TracingWarning) as caught:
        result = checks.brief(qn.Sampler(Threshold()), Y[:2], draws=20, warmup=20, chains=1)
    assert len(caught) == 1
    assert result.attrs["proposal"].startswith("QuasiNewton")


def test_a_simulator_with_its_own_generator_is_called_for_each_particle():
    outside = np.random.default_rng(0)

    class Outside(zoo.Linear):
        def transition(self, theta, x, step):
            mean = theta.mu + theta.phi * (x - theta.mu)
            return Simulator(lambda rng: mean + theta.sigma_v * outside.normal())

    with pytest.warns(qn.TracingWarning, match="randomness must come from"):
        estimates = checks.passes(BootstrapFilter(particles=300), Outside(), Y, zoo.AR, 10)
    exact = oracles.dense_log_likelihood(Y, oracles.linear_system(**zoo.AR))
    assert abs(estimates - exact).max() < 0.7  # one draw shared by all would be far noisier


def test_a_simulator_that_branches_on_its_draws():
    class Rejecting(zoo.Linear):
        def transition(self, theta, x, step):
            def draw(rng):
                while (size := rng.normal()) < 0:
                    pass
                return theta.mu + theta.phi * (x - theta.mu) + rng.choice([-1, 1]) * size

            return Simulator(draw)

    exact = oracles.dense_log_likelihood(Y, oracles.linear_system(**zoo.AR))
    with pytest.warns(qn.TracingWarning):
        checks.assert_unbiased(BootstrapFilter(particles=50), Rejecting(), Y, zoo.AR, exact, 60)


def filled(self, theta, x, step):
    mean = np.zeros(2)
    mean[0], mean[1] = x[0] + x[1], x[1]
    return Normal(mean, theta.scales)


def in_place(self, theta, x, step):
    x[0] += x[1]
    return Independent(Normal(x[0], theta.scales[0]), Normal(x[1], theta.scales[1]))


def typed(self, theta, x, step):
    mean = np.array([x.sum(), x[-1]], dtype=float)
    return MultivariateNormal(mean, np.diag(theta.scales) @ np.diag(theta.scales).T)


def stacked(self, theta, x, step):
    return Normal(
        np.concatenate([[np.dot([1, 1], x)], x[1:]]),
        np.sqrt(np.array([s * s for s in theta.scales])),
    )


@pytest.mark.parametrize("transition", [filled, in_place, typed, stacked])
def test_ways_to_write_a_vector(transition):
    model, params = (
        type("Trend", (zoo.LocalTrend,), {"transition": transition})(),
        zoo.CASES["local trend"].params,
    )
    exact = oracles.dense_log_likelihood(Y, oracles.SYSTEMS["local trend"](**params))
    assert Kalman().estimate(model, Y, params).log_likelihood == pytest.approx(exact)
    plain = BootstrapFilter(particles=500, compiled=False).estimate(
        model, Y, params, gradient=False
    )
    assert plain.log_likelihood == pytest.approx(exact, abs=1.5)


@pytest.mark.parametrize(
    ("method", "body", "error", "message"),
    [
        ("transition", lambda theta, x: x, TypeError, "must return one distribution"),
        ("observation", lambda theta, x: None, TypeError, "must return one distribution"),
        (
            "transition",
            lambda theta, x: stats.norm(0, 1),
            TypeError,
            "qnmh_framework.distributions",
        ),
        ("transition", lambda theta, x: [Normal(x, 1)] * 2, TypeError, "Independent"),
        (
            "transition",
            lambda theta, x: Normal([x, x], 1),
            ValueError,
            r"shape \(2,\), but initial",
        ),
        ("observation", lambda theta, x: Normal([x, x], 1), ValueError, "each observation has"),
        (
            "observation",
            lambda theta, x: Normal(x[1], 1),
            ValueError,
            r"line \d+.*x has shape \(\)",
        ),
        (
            "observation",
            lambda theta, x: Normal(x, theta.sigma),
            TypeError,
            "Did you mean 'sigma_v'",
        ),
        ("observation", lambda theta, x: Normal(x, "1"), TypeError, "Expected a number"),
        ("observation", lambda theta, x: MultivariateNormal([x], 1), ValueError, r"\(n, n\)"),
    ],
)
def test_mistakes_are_reported_in_the_users_terms(method, body, error, message):
    model = type("Mine", (zoo.Linear,), {method: lambda self, theta, x, step: body(theta, x)})()
    with pytest.raises(error, match=f"Mine.{method}.*{message}"):
        qn.Sampler(model).run(Y)


def test_generated_source_holds_none_of_the_users_names():
    source = GuidedFilter().source(zoo.Leverage(), Y) + BootstrapFilter().source(zoo.Leverage(), Y)
    assert "for i in range(n):" in source
    assert not re.search("sigma_v|rho|Leverage", source)


@pytest.mark.parametrize("name", ["leverage", "negative binomial", "Student-t", "pendulum"])
def test_generated_loops_vectorise(name):
    case = zoo.CASES[name]
    for estimator in BootstrapFilter(), GuidedFilter():
        for source in estimator.source(case.model, *case.data(5)).split("\n\n"):
            function, arguments = re.match(r"def (\w+)\((.*)\)", source.strip()).groups()
            if "move" in function or ("expand" in function and name != "pendulum"):
                namespace = namespace_of_source()
                exec(source, namespace)
                pointers = [numba.types.CPointer(numba.float64)] * (arguments.count(",") - 1)
                signature = numba.void(numba.int64, numba.int64, *pointers)
                code = numba.cfunc(signature, **OPTIONS)(namespace[function]).inspect_llvm()
                assert "vector.body" in code, function
