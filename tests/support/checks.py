"""Comparisons that allow for Monte Carlo error, and small conveniences."""

import warnings

import numpy as np

import qnmh_framework as qn


def assert_mean(draws, expected, sigmas=4, slack=0.0):
    """For independent draws along the first axis."""
    draws = np.asarray(draws)
    miss, error = abs(draws.mean(axis=0) - expected), draws.std(axis=0) / np.sqrt(len(draws))
    assert np.all(miss <= sigmas * error + slack + 1e-9), f"off by {miss}, standard error {error}"


def assert_posterior(result, reference, mean_within=0.1, sd_within=0.1):
    """``reference`` maps names to (mean, sd); the tolerances are in posterior sds."""
    table = qn.summary(result)
    for name, (mean, sd) in reference.items():
        assert abs(table.loc[name, "mean"] - mean) < mean_within * sd, table
        assert abs(table.loc[name, "sd"] / sd - 1) < sd_within, table


def bind(estimator, model, y, inputs=None):
    return estimator.bind(qn.estimators.Problem(model, y, inputs))


def flat(params):
    return np.hstack([np.ravel(value) for value in params.values()]).astype(float)


def passes(estimator, model, y, params, count, inputs=None, gradient=False, seed=0):
    """Repeated estimates of the log-likelihood, or of its gradient."""
    likelihood, rng = bind(estimator, model, y, inputs), np.random.default_rng(seed)
    found = (likelihood.evaluate(flat(params), rng, gradient) for _ in range(count))
    return np.array([each.gradient if gradient else each.log_likelihood for each in found])


def assert_unbiased(estimator, model, y, params, exact, count=600, inputs=None):
    ratios = np.exp(passes(estimator, model, y, params, count, inputs) - exact)
    assert ratios.std() < 0.1 * np.sqrt(count), "too noisy to tell"
    assert_mean(ratios, 1.0, slack=1e-6)


def brief(sampler, y, **settings):
    """A run too short to be trusted, which it would say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.SamplingWarning)
        return sampler.run(y, **{"draws": 100, "warmup": 100, "chains": 2, "seed": 1} | settings)
