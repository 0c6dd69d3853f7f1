"""Readings that storage has moved off a limit, and readings on the edge of a support."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.estimators import Problem

NOISE = np.random.default_rng(3).normal(size=60)


def observing(law, prior=None, **others):
    """A model whose state changes nothing, unless the law reads it."""
    members = {
        "k": qn.parameter(prior or d.LogNormal(0.5, 1)),
        **others,
        "initial": lambda self, theta: d.Bernoulli(0.5),
        "transition": lambda self, theta, x, step: d.Bernoulli(0.5),
        "observation": lambda self, theta, x, step: law(theta, x, step),
    }
    return type("Gauge", (qn.StateSpaceModel,), members)()


def estimate(model, y, inputs=None, k=1.3):
    found = qn.estimators.BootstrapFilter(particles=4).estimate(
        model, y, {"k": k}, inputs=inputs, seed=1
    )
    return found.log_likelihood


def read(model, y, inputs=None):
    problem = Problem(model, y, inputs)
    return problem.rows[:, problem.calls.fields.y].squeeze()


def between(low, high, centre=0.0):
    return observing(lambda theta, x, step: d.Censored(d.Normal(centre, theta.k), low, high))


def tobit(y, low, high):
    law = stats.norm(0, 1.3)
    inside = np.where(y == high, law.logsf(high), law.logpdf(y))
    return np.where(y == low, law.logcdf(low), inside).sum()


def widened(y, kind):
    return np.asarray(y).astype(kind).astype(float)


@pytest.mark.parametrize("kind", [np.float32, np.float16])
@pytest.mark.parametrize(("low", "high"), [(0.1, 0.7), (-0.7, -0.1), (-0.1, 0.3), (-1 / 3, 0.6)])
def test_readings_return_to_their_limits(kind, low, high):
    y = NOISE.clip(low, high)
    right = np.where((y == low) | (y == high), y, widened(y, kind))
    for stored in y.astype(kind), widened(y, kind):
        assert np.array_equal(read(between(low, high), stored), right)


@pytest.mark.slow
def test_the_likelihood_is_that_of_the_exact_readings():
    y = NOISE.clip(0.1, 0.7)
    found = estimate(between(0.1, 0.7), y.astype(np.float32))
    assert found == pytest.approx(tobit(y, 0.1, 0.7), abs=1e-5)


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_limits_that_are_inputs_whichever_was_rounded(kind):
    model = observing(lambda theta, x, step: d.Censored(d.Normal(0, theta.k), low=step.u))
    limits = np.linspace(-0.9, 0.9, len(NOISE))
    y = np.maximum(NOISE, limits)
    for readings, given in (widened(y, kind), limits), (y, widened(limits, kind)):
        assert np.array_equal(read(model, readings, given) == given, y == limits)


def test_each_unit_has_its_own_limit():
    limits = {"a": 0.1, "b": 0.7}
    model = observing(
        lambda theta, x, step: d.Censored(d.Normal(0, theta.k), low=theta.limit),
        limit=qn.parameter(limits, per_unit=True),
    )
    own = np.repeat([0.1, 0.7], 30)
    index = pd.MultiIndex.from_product([list(limits), range(30)])
    y = pd.Series(np.maximum(NOISE, own), index, dtype=np.float32)
    assert np.array_equal(read(model, y) == own, own > NOISE)


def test_atoms_and_limits_inside_a_vector_with_gaps():
    def law(theta, x, step):
        stuck = d.Mixture([0.2, 0.8], [d.Constant(0.3), d.Normal(x, theta.k)])
        return d.Independent(stuck, d.Censored(d.Normal([x, x], 1), high=[0.1, np.inf]))

    y = np.array([[0.3, 0.1, 0.5], [np.nan, -1, 2], [0.25, 0.1, np.nan]])
    assert np.array_equal(read(observing(law), y.astype(np.float32)), y, equal_nan=True)


def test_rounded_readings_that_were_then_transformed():
    y = np.maximum(np.exp(NOISE), 0.7).astype(np.float32)
    for logs in np.log(y), np.log(y.astype(float)):
        found = read(between(np.log(0.7), None), logs)
        assert np.array_equal(found == np.log(0.7), np.exp(NOISE) < 0.7)


def test_float16_with_few_digits_to_show_for_it():
    y = np.minimum(500 + 20 * NOISE, 500.3)
    found = read(between(None, 500.3, 500), y.astype(np.float16))
    assert np.all(found[y == 500.3] == 500.3)


@pytest.mark.parametrize(
    ("low", "high", "y"),
    [
        (None, 5001, [12, 5000, 5000, 300]),
        (0.9999, None, [1, 1, 2, 40]),
        (1 - 1e-9, None, [1, 1, 2, 3000]),
        (0.1, None, [0.1, 0.1 + 1e-9, 0.4, 2]),
        (0, None, [1e-9, 1e-9, 0.4, 2]),
        (1e9, None, [1e9 + 0.3, 1e9 + 2.1, 1e9 + 7]),
        (None, 2047, [2046.9, 2046.7, 1500.2]),
    ],
)
def test_readings_that_are_only_near_a_limit_stay(low, high, y):
    assert np.array_equal(read(between(low, high), y), y)


@pytest.mark.slow
def test_a_result_keeps_the_readings_as_given():
    y = NOISE.clip(0.1).astype(np.float32)
    fit = qn.maximum_likelihood(between(0.1, None), y, seed=1)
    assert np.array_equal(fit["observed"].values.ravel(), y)


def gamma(theta, x, step):
    return d.Gamma(theta.k, 1)


def mixed(first, second):
    return d.Mixture([0.3, 0.7], [first, second])


ZEROS = np.where(np.isin(np.arange(60), [7, 30]), 0.0, stats.gamma(2).ppf(stats.norm.cdf(NOISE)))
EDGES = {
    "gamma": (gamma, 0),
    "a shape from the state": (lambda theta, x, step: d.Gamma(0.5 + x, theta.k), 0),
    "a fixed shape below 1": (lambda theta, x, step: d.Gamma(0.5, theta.k), 0),
    "a fixed shape above 1": (lambda theta, x, step: d.Gamma(2, theta.k), 0),
    "beta at 0": (lambda theta, x, step: d.Beta(theta.k, 2), 0),
    "beta at 1": (lambda theta, x, step: d.Beta(0.3 * theta.k, 0.7 * theta.k), 1),
    "beta to an input": (lambda theta, x, step: d.Beta(2, theta.k, high=step.u), 3),
    "log-normal": (lambda theta, x, step: d.LogNormal(x, theta.k), 0),
    "inverse gamma": (lambda theta, x, step: d.InverseGamma(theta.k, 1), 0),
    "mixed": (lambda theta, x, step: mixed(d.Normal(0, 1), d.Gamma(20 * theta.k, 1)), 0),
    "inflated elsewhere": (lambda theta, x, step: mixed(d.Constant(0), d.Beta(2, theta.k)), 1),
    "censored above": (lambda theta, x, step: d.Censored(d.Gamma(theta.k, 1), high=5), 0),
    "SciPy's": (lambda theta, x, step: mixed(d.Normal(0, 1), stats.weibull_min(theta.k)), 0),
}


@pytest.mark.parametrize("name", EDGES)
def test_a_reading_on_an_edge_is_named(name):
    law, edge = EDGES[name]
    y = pd.Series([0.4, 0.2, edge, np.nan, 0.6], pd.date_range("2020-01-01", periods=5))
    with pytest.warns(qn.SamplingWarning, match=rf"observation {edge} at row 2 \(2020-01-03\) is"):
        Problem(observing(law), y, np.arange(1.0, 6))


def test_the_column_at_fault_is_named():
    model = observing(lambda theta, x, step: d.Independent(d.Gamma([1, theta.k], 1), d.Poisson(2)))
    y = pd.DataFrame({"wait": [0, 1, 0], "rain": [2, 1, 0], "count": [0, 0, np.nan]})
    with pytest.warns(qn.SamplingWarning, match="at row 2, column 'rain'"):
        Problem(model, y)


def test_a_law_that_only_some_rows_have():
    model = observing(lambda theta, x, step: d.Gamma(theta.k, 1) if step.u else d.Normal(0, 1))
    with pytest.warns(qn.SamplingWarning, match="observation 0 at row 3 is"):
        Problem(model, [0, 0.5, 0.2, 0, 2], [0, 0, 0, 1, 1])


def test_the_unit_at_fault_is_named():
    model = observing(
        lambda theta, x, step: d.Gamma(theta.form, theta.k),
        form=qn.parameter({"a": 1.0, "b": 0.5}, per_unit=True),
    )
    y = pd.Series([0, 1, 2, 0], pd.MultiIndex.from_product([["a", "b"], range(2)]))
    with pytest.warns(qn.SamplingWarning, match="at row 3 .*b"):
        Problem(model, y)


@pytest.mark.parametrize(
    "law",
    [
        lambda theta, x, step: d.Exponential(theta.k),
        lambda theta, x, step: d.Gamma(1, theta.k),
        lambda theta, x, step: d.Gamma(1 + x, theta.k),
        lambda theta, x, step: d.Beta(1, theta.k),
        lambda theta, x, step: d.HalfNormal(theta.k),
        lambda theta, x, step: d.Uniform(x, x + theta.k),
        lambda theta, x, step: d.Censored(d.Normal(x, theta.k), low=0),
        lambda theta, x, step: mixed(d.Constant(0), d.Gamma(theta.k, 1)),
        lambda theta, x, step: mixed(d.Poisson(1), d.LogNormal(0, theta.k)),
        lambda theta, x, step: mixed(d.Exponential(1), d.Gamma(2, theta.k)),
    ],
)
def test_an_edge_with_a_finite_density_passes(law):
    Problem(observing(law), [0.4, 0, 0.7, 0])


def test_shares_with_a_zero_and_their_remedy():
    model = observing(lambda theta, x, step: d.Dirichlet(theta.k * np.ones(3)))
    y = np.array([[0.2, 0.3, 0.5], [0.4, 0, 0.6]])
    with pytest.warns(qn.SamplingWarning, match="row 1, column 1 .* half the least share"):
        Problem(model, y)
    y[1, 1] = 0.005
    y /= y.sum(axis=1, keepdims=True)
    assert estimate(model, y) == pytest.approx(stats.dirichlet([1.3] * 3).logpdf(y.T).sum())


@pytest.mark.parametrize(
    "call",
    [
        lambda model: qn.Sampler(model).run(ZEROS, seed=1),
        lambda model: qn.maximum_likelihood(model, ZEROS, seed=1),
        lambda model: qn.filtered(model, {"k": 2.0}, ZEROS, seed=1),
        lambda model: estimate(model, ZEROS),
    ],
)
def test_every_entry_point_names_it(call):
    with pytest.raises(qn.SamplingWarning, match="observation 0 at row 7, like 1 more,"):
        call(observing(gamma))


@pytest.mark.slow
@pytest.mark.parametrize("remedy", ["Censored", "Mixture", "NaN"])
def test_the_remedies_give_the_right_posterior(remedy):
    with pytest.warns(qn.SamplingWarning, match=remedy):
        Problem(observing(gamma), ZEROS)
    law, y = {
        "Censored": (lambda *given: d.Censored(gamma(*given), low=0.01), ZEROS.clip(0.01)),
        "Mixture": (lambda *given: mixed(d.Constant(0), gamma(*given)), ZEROS),
        "NaN": (gamma, np.where(ZEROS == 0, np.nan, ZEROS)),
    }[remedy]
    grid = np.linspace(0.5, 5, 1000)
    logs = stats.gamma.logpdf(ZEROS[ZEROS > 0, None], grid).sum(axis=0)
    logs += stats.lognorm(1, scale=np.exp(0.5)).logpdf(grid)
    logs += 2 * stats.gamma.logcdf(0.01, grid) * (remedy == "Censored")
    result = qn.Sampler(observing(law)).run(y, seed=1, chains=1, draws=2000)
    error = result["k"].values.std() / np.sqrt(qn.summary(result)["ess"].min())
    right = np.average(grid, weights=np.exp(logs - logs.max()))
    assert result["k"].values.mean() == pytest.approx(right, abs=4 * error)


@pytest.mark.filterwarnings("ignore:The observation 0")
def test_an_infinite_density_is_not_laid_to_the_state():
    with pytest.raises(ValueError, match=r"time 7.* 0\.0 has an infinite density"):
        qn.Sampler(observing(gamma, d.Uniform(0.1, 0.9))).run(ZEROS, seed=1, chains=1)
