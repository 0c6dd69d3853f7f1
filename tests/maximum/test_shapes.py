"""Peaks that are long, flat or cut off by a boundary."""

import warnings

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Beta,
    Dirichlet,
    Gamma,
    HalfNormal,
    InverseWishart,
    LKJCorrelation,
    LogNormal,
    MultivariateNormal,
    Normal,
    Ordered,
    Uniform,
)
from qnmh_framework.posterior.posterior import Posterior
from tests.maximum.test_maximum import WithoutGradient
from tests.support import brought, maxima
from tests.support.maxima import statistic

pytestmark = pytest.mark.slow

N = 48
ROW, ERRORS = np.arange(N, dtype=float), np.random.default_rng(3).normal(size=N)
Y = ROW / 20 - 1 + 0.6 * ERRORS
WEEKS, YEARS, GROUPS = 2011 + ROW / 52, 1970 + ROW, np.eye(3)[np.arange(N) % 3]
WIDE, POSITIVE = Normal(0, 3), Gamma(3, 3)


def regression(mean, noise=lambda theta: theta.sd, **priors):
    """Its state only adds a variance of 0.01."""
    members = {
        name: qn.parameter(*prior) if isinstance(prior, tuple) else qn.parameter(prior)
        for name, prior in ({"sd": HalfNormal(1)} | priors).items()
    }
    members["initial"] = lambda self, theta: Normal(0, 0.1)
    members["transition"] = lambda self, theta, x, step: Normal(0 * x, 0.1)
    members["observation"] = lambda self, theta, x, step: Normal(
        x + mean(theta, step.u), noise(theta)
    )
    return type("Regression", (qn.StateSpaceModel,), members)()


def linear(columns, slope=WIDE):
    return regression(lambda theta, u: theta.a + theta.b @ u, a=WIDE, b=(slope, (columns,)))


def fitted(*arguments, **settings):
    """The fit, its warnings in one text, and the count in its AIC."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = qn.maximum_likelihood(*arguments, **settings)
    count = fit.attrs["aic"] / 2 + fit.attrs["log_likelihood"]
    return fit, " ".join(str(each.message) for each in caught), round(count, 6)


def assert_last_slope_is_ols(fit, tame, tolerance):
    """``tame`` spans the same columns, and has the same last slope."""
    from statsmodels.api import OLS, add_constant

    scales = tame.std(axis=0)
    ols = OLS(Y, add_constant((tame - tame.mean(axis=0)) / scales)).fit()
    error = ols.bse[-1] * np.sqrt(ols.df_resid / N) / scales[-1]
    estimate, found, _ = fit["b"].values[:, -1]
    assert abs(estimate - ols.params[-1] / scales[-1]) < tolerance * error
    assert found == pytest.approx(error, rel=tolerance)
    assert fit.attrs["log_likelihood"] == pytest.approx(ols.llf, abs=tolerance)


WOBBLE = 1e-6 * np.cos(ROW)
COVARIATES = {
    "decimal years": ([WEEKS], [WEEKS]),
    "epoch seconds": ([1.7e9 + ROW], [ROW]),
    "tiny units": ([1e-9 * ROW], [1e-9 * ROW]),
    "a cubic": ([YEARS, YEARS**2, YEARS**3], [ROW, ROW**2, ROW**3]),
    "a close pair": ([ROW, ROW + WOBBLE], [ROW, WOBBLE]),
}


@pytest.mark.parametrize("name", COVARIATES)
def test_an_affine_change_of_the_covariates_changes_nothing(name):
    wild, tame = map(np.transpose, COVARIATES[name])
    for seed in range(2):
        fit, said, count = fitted(linear(wild.shape[1]), Y, wild, seed=seed)
        assert_last_slope_is_ols(fit, tame, 1e-3)
        assert (said, count) == ("", wild.shape[1] + 2)


@pytest.mark.parametrize(
    ("slope", "estimator", "tolerance"),
    [
        (HalfNormal(1), None, 1e-3),
        (Uniform(-50, 50), None, 1e-3),
        (WIDE, WithoutGradient(), 1e-3),
        (HalfNormal(1), "guided", 0.05),
    ],
    ids=["positive", "bounded", "no gradient", "noisy"],
)
def test_nor_does_it_with_bounds_or_another_estimator(slope, estimator, tolerance):
    fit, said, _ = fitted(linear(1, slope), Y, WEEKS[:, None], seed=1, estimator=estimator)
    assert_last_slope_is_ols(fit, WEEKS[:, None], tolerance)
    assert not said


def test_a_tiny_value_on_a_long_bent_ridge_is_neither_flat_nor_at_its_bound():
    model = regression(
        lambda theta, u: theta.a * np.exp(theta.b * u[0]), a=LogNormal(0, 3), b=Normal(0, 0.01)
    )
    y = np.exp(ROW / 40) + 0.3 * ERRORS
    (near, *_), (far, said, _) = (fitted(model, y, u, seed=1) for u in (ROW, YEARS))
    np.testing.assert_allclose(far["b"], near["b"], rtol=5e-3)
    assert not said


RIDGES = {  # the mean, and the priors of the two that it confounds
    "a sum": (lambda t, u: t.a + t.b + t.c * u[0], WIDE),
    "a product": (lambda t, u: t.c + t.a * t.b * u[0], POSITIVE),
    "a parabola": (lambda t, u: t.c + (t.a + t.b**2) * u[0], POSITIVE),
}


@pytest.mark.parametrize("name", RIDGES)
@pytest.mark.parametrize(
    ("origin", "estimator"), [(0, None), (2011, None), (0, "guided")], ids=["near", "far", "noisy"]
)
def test_a_flat_ridge_is_infinite_and_spares_the_rest(name, origin, estimator):
    (mean, prior), u = RIDGES[name], (ROW[:, None] - N / 2) / 52 + origin
    plain = qn.maximum_likelihood(linear(1), Y, u, seed=0)
    right = plain["b" if name == "a sum" else "a"].values[1].item()
    for seed in range(1 if estimator or origin else 3):
        model = regression(mean, a=prior, b=prior, c=WIDE)
        fit, said, count = fitted(model, Y, u, seed=seed, estimator=estimator)
        assert "flat in a direction that changes a, b," in said
        assert (fit["a"][1], fit["b"][1], count) == (np.inf, np.inf, 3)
        assert fit["c"][1] == pytest.approx(right, rel=0.08 if estimator else 1e-3)


@pytest.mark.parametrize("prior", [POSITIVE, LogNormal(-4, 5)])
def test_a_bent_ridge_beside_a_boundary_is_flat_wherever_the_search_meets_it(prior):
    model = regression(
        lambda t, u: t.c * u[0], lambda t: t.sd + t.b**2, sd=prior, b=prior, c=Uniform(-1, 0)
    )
    for seed in range(8):
        fit, said, count = fitted(model, Y, ROW, seed=seed)
        np.testing.assert_array_equal(statistic(fit, "standard_error"), [np.inf, np.inf, np.nan])
        assert "boundary of c." in said and count == 2


def test_noise_does_not_make_a_weak_bent_peak_flat():
    class Blurred(qn.models.LinearGaussian):
        blur = qn.parameter(HalfNormal(1))

        def observation(self, theta, x, step):
            return Normal(x, theta.blur)

    y = (
        Blurred()
        .simulate({"blur": 0.5, "mu": 0.0, "phi": 0.6, "sigma_v": 1.0}, 80, seed=0)["observed"]
        .values
    )
    exact, noisy = (fitted(Blurred(), y, seed=1, estimator=each) for each in (None, "guided"))
    assert exact[1:] == noisy[1:] == ("", 4)


def of_groups(prior, means, **settings):
    """The errors of three means, in that of one group's average."""
    model = regression(lambda theta, u: theta.m @ u, m=(prior, (3,)))
    fit, said, count = fitted(model, GROUPS @ means + 0.2 * ERRORS, GROUPS, seed=1, **settings)
    assert "boundary of m." in said and "flat" not in said
    return fit["m"].values[1] / np.sqrt((fit["sd"].values[0] ** 2 + 0.01) / (N / 3)), count


@pytest.mark.parametrize("place", range(3))
def test_a_share_of_0_or_1_has_no_error_wherever_it_stands(place):
    shares = Dirichlet(np.ones(3))
    for estimator, tolerance in (None, 1e-3), ("guided", 0.08):
        errors, count = of_groups(shares, np.roll([-0.3, 0.5, 0.5], place), estimator=estimator)
        np.testing.assert_allclose(errors, np.roll([np.nan, 0.5**0.5, 0.5**0.5], place), tolerance)
        assert count == 3
    errors, count = of_groups(shares, np.roll([1.5, -0.3, -0.3], place))
    assert np.isnan(errors).all() and count == 3


@pytest.mark.parametrize(
    ("base", "means", "right"),
    [
        (WIDE, [0, 2, 1.5], [1, np.nan, np.nan]),
        (WIDE, [0.5, 0, 2], [np.nan, np.nan, 1]),
        (HalfNormal(3), [-0.5, 1, 2], [np.nan, 1, 1]),
        (Beta(2, 2), [0.2, 0.6, 1.5], [1, 1, np.nan]),
    ],
)
def test_ordered_values_that_tie_or_reach_an_end_have_no_error(base, means, right):
    errors, count = of_groups(Ordered(base), means)
    np.testing.assert_allclose(errors, right, 2e-3)
    assert count == 4


@pytest.mark.parametrize("prior", [LKJCorrelation(2, 1), InverseWishart(4, np.eye(2))])
def test_a_singular_matrix_has_no_errors(prior):
    class Pair(qn.StateSpaceModel):
        shocks, level = qn.parameter(prior), qn.parameter(WIDE)

        def initial(self, theta):
            return MultivariateNormal(np.zeros(2), theta.shocks)

        def transition(self, theta, x, step):
            return MultivariateNormal(0 * x, theta.shocks)

        def observation(self, theta, x, step):
            return Normal(x + theta.level, 0.5)

    fit, said, _ = fitted(Pair(), np.transpose([ERRORS, ERRORS]), seed=1)
    constant = 0.0 if isinstance(prior, LKJCorrelation) else np.nan
    np.testing.assert_array_equal(fit["shocks"][1], [[constant, np.nan], [np.nan, constant]])
    variance = fit["shocks"].values[0, 0, 0] + 0.25 / 2  # of the two series' average
    assert fit["level"][1] == pytest.approx(np.sqrt(variance / N), rel=1e-3)
    assert "boundary of shocks." in said


@pytest.mark.parametrize("estimator", [None, "guided"])
def test_the_only_parameter_may_be_at_a_boundary_or_be_idle(estimator):
    for sd, error, count in (lambda t: 5 + t.sd, np.nan, 1), (lambda t: 1.0, np.inf, 0):
        fit, _, found = fitted(regression(lambda t, u: 0, sd), Y, ROW, seed=1, estimator=estimator)
        np.testing.assert_array_equal([fit["sd"][1], found], [error, count])


@pytest.mark.parametrize("estimator", [None, "guided"])
def test_the_aic_leaves_out_a_hierarchys_own_parameters(estimator):
    fit, said, count = fitted(*brought.case("growth", units=3), seed=1, estimator=estimator)
    assert count == 4  # three rates and the noise
    assert "changes typical, spread," in said
    assert np.isfinite(fit["rate"][1]).all()


@pytest.mark.parametrize(("name", "before"), [("Nile", 162), ("ARMA", 291)])
def test_an_ordinary_fit_takes_few_evaluations(name, before, monkeypatch):
    counts, one, many = [], Posterior.evaluate, Posterior.evaluate_batch
    monkeypatch.setattr(Posterior, "evaluate", lambda *given: counts.append(1) or one(*given))
    monkeypatch.setattr(
        Posterior, "evaluate_batch", lambda *given: counts.append(len(given[1])) or many(*given)
    )
    maxima.TWINS[name]().ours(seed=0)
    assert sum(counts) < 1.1 * before  # rounding may lengthen a line search
