import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

from qnmh_framework.distributions import Normal, StudentT
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter
from qnmh_framework.models import LeverageVolatility
from tests.support import checks, oracles, reference, zoo

FILTERS = pytest.mark.parametrize(
    "estimator",
    [BootstrapFilter(particles=200), GuidedFilter(particles=9)],
    ids=["bootstrap", "guided"],
)
RETURNS = zoo.CASES["leverage"].data(40)[0]
RETURNS[[0, 11, 12, 39]] = np.nan


@pytest.mark.parametrize("name", zoo.LINEAR_CASES[::2])
def test_bootstrap_is_unbiased_for_linear_models(name):
    case = zoo.CASES[name]
    y, _ = case.data(12)
    y.reshape(12, -1)[3:5, 0] = np.nan
    exact = oracles.dense_log_likelihood(y, oracles.SYSTEMS[name](**case.params))
    checks.assert_unbiased(BootstrapFilter(particles=500), case.model, y, case.params, exact, 2000)


@FILTERS
def test_unbiased_for_leverage_with_gaps(estimator):
    exact = oracles.leverage_log_likelihood(RETURNS, **zoo.LEVERAGE)
    checks.assert_unbiased(estimator, LeverageVolatility(), RETURNS, zoo.LEVERAGE, exact, 5000)


@pytest.mark.parametrize("kind", [BootstrapFilter, GuidedFilter])
@pytest.mark.parametrize(("particles", "length"), [(1, 1), (1, 3), (2, 3), (7, 1), (7, 5)])
def test_few_particles_and_short_series(kind, particles, length):
    y = RETURNS[1 : 1 + length]
    exact = oracles.leverage_log_likelihood(y, **zoo.LEVERAGE)
    checks.assert_unbiased(kind(particles=particles), zoo.Leverage(), y, zoo.LEVERAGE, exact, 5000)


@pytest.mark.parametrize("compiled", [True, False])
def test_as_many_particles_as_states(compiled):
    y, params = [[0.5, 1.0]], zoo.CASES["three states"].params
    exact = oracles.dense_log_likelihood(y, oracles.three_state_system(**params))
    checks.assert_unbiased(
        BootstrapFilter(particles=3, compiled=compiled), zoo.ThreeStates(), y, params, exact
    )


def test_guided_resamples_at_some_times_only_and_stays_unbiased():
    params = zoo.LEVERAGE | {"sigma_v": 1.3, "phi": 0.5}
    ess = GuidedFilter(particles=16).estimate(LeverageVolatility(), RETURNS, params).particle_ess
    assert 0 < np.mean(ess < 8) < 0.5
    exact = oracles.leverage_log_likelihood(RETURNS, **params)
    checks.assert_unbiased(
        GuidedFilter(particles=16), LeverageVolatility(), RETURNS, params, exact, 8000
    )


@FILTERS
@pytest.mark.parametrize(
    ("observation", "density"),
    [
        (lambda x: StudentT(2, x, 0.5), lambda y, x, t: stats.t(2, x, 0.5).pdf(y)),
        (lambda x: Normal(x**2, 1), lambda y, x, t: stats.norm(x**2, 1).pdf(y)),
        (
            lambda x: Normal(np.sqrt(abs(x - 0.2)), 2),
            lambda y, x, t: stats.norm(np.sqrt(abs(x - 0.2)), 2).pdf(y),
        ),
    ],
    ids=["not log-concave", "two modes", "no derivative where the search starts"],
)
def test_unbiased_where_a_guide_is_poor(estimator, observation, density):
    model = type(
        "Hard", (zoo.Autoregression,), {"observation": lambda s, theta, x, step: observation(x)}
    )
    y = np.array([0.3, 3.0, 0.1, 1.5])
    exact = oracles.autoregressive_log_likelihood(y, density, **zoo.AR)
    checks.assert_unbiased(estimator, model(), y, zoo.AR, exact, 5000)


@FILTERS
def test_unbiased_with_inputs_and_a_non_linear_mean(estimator):
    case = zoo.CASES["controlled"]
    y, u = case.data(10)
    exact = oracles.grid_log_likelihood(
        y,
        np.linspace(-12, 12, 500),
        stats.norm.pdf,
        lambda new, x, t: oracles.normal_density(
            new, x / 2 + 2 * x / (1 + x**2) + u[t] + np.cos(1.2 * t), 0.6
        ),
        lambda y, x, t: oracles.normal_density(y, x + x**2 / 20, 0.7),
    )
    checks.assert_unbiased(estimator, case.model, y, case.params, exact, 3000, u)


@FILTERS
def test_unbiased_for_counts(estimator):
    y, _ = zoo.CASES["binomial"].data(15)
    exact = oracles.autoregressive_log_likelihood(
        y, lambda y, x, t: stats.binom.pmf(y, 10, expit(x)), **zoo.AR
    )
    checks.assert_unbiased(estimator, zoo.Detected(), y, zoo.AR, exact, 2000)


def test_guided_agrees_with_bootstrap_for_a_non_linear_vector_state():
    case = zoo.CASES["pendulum"]
    y, _ = case.data(30)
    precise = checks.passes(BootstrapFilter(particles=50_000), case.model, y, case.params, 8)
    ratios = np.exp(
        checks.passes(GuidedFilter(particles=8), case.model, y, case.params, 2000) - precise.mean()
    )
    checks.assert_mean(ratios, 1, slack=4 * precise.std() / np.sqrt(8))


@pytest.mark.parametrize("name", zoo.CASES)
def test_the_compiled_and_numpy_scores_agree(name):
    case = zoo.CASES[name]
    y, u = case.data(5)
    filters = [BootstrapFilter(particles=2000, lag=2, compiled=c) for c in (True, False)]
    gradient = checks.bind(filters[0], case.model, y, u).no_gradient is None
    assert gradient == (name not in ("AR(2)", "SIR"))
    fast, plain = (
        checks.passes(f, case.model, y, case.params, n, u, gradient)
        for f, n in zip(filters, (200, 8), strict=True)
    )
    assert np.all(
        abs(plain.mean(axis=0) - fast.mean(axis=0)) < 4.5 * fast.std(axis=0) / np.sqrt(8) + 1e-6
    )


def test_the_mean_score_nears_the_gradient_as_lag_and_particles_grow():
    exact = oracles.differences(
        lambda **p: oracles.leverage_log_likelihood(RETURNS, **p), zoo.LEVERAGE
    )
    misses = []
    for particles, lag in (20, 1), (200, 3), (4000, 100):
        scores = checks.passes(
            BootstrapFilter(particles=particles, lag=lag),
            LeverageVolatility(),
            RETURNS,
            zoo.LEVERAGE,
            400,
            gradient=True,
        )
        misses.append(np.linalg.norm(scores.mean(axis=0) - exact))
    assert misses == sorted(misses, reverse=True)
    checks.assert_mean(scores, exact, slack=0.01)


def test_the_guided_gradient_is_that_of_laplaces_approximation():
    y = RETURNS[1:9]

    def laplace(mu, phi, sigma_v, rho):
        def cost(x):
            means = np.append(
                mu, mu + phi * (x[:-1] - mu) + rho * sigma_v * np.exp(-x[:-1] / 2) * y[:-1]
            )
            scales = sigma_v * np.sqrt([1 / (1 - phi**2), *[1 - rho**2] * 7])
            return np.sum(
                0.5 * ((x - means) / scales) ** 2 + np.log(scales) + 0.5 * (x + y**2 * np.exp(-x))
            )

        def slope(x):
            return np.array([cost(x + 1e-20j * e).imag * 1e20 for e in np.eye(8)])

        mode = optimize.root(slope, np.full(8, mu), tol=1e-13).x
        hessian = [(slope(mode + h) - slope(mode - h)) / 2e-4 for h in 1e-4 * np.eye(8)]
        return -cost(mode) - 0.5 * np.linalg.slogdet(hessian)[1]

    first, second = checks.passes(GuidedFilter(), zoo.Leverage(), y, zoo.LEVERAGE, 2, gradient=True)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first, oracles.differences(laplace, zoo.LEVERAGE, 1e-4), atol=0.01)


@pytest.mark.parametrize(
    "estimator",
    [BootstrapFilter(particles=4000), GuidedFilter(particles=200)],
    ids=["bootstrap", "guided"],
)
@pytest.mark.parametrize(
    ("model", "series", "params", "exact"),
    [
        (LeverageVolatility(), reference.bitcoin, zoo.LEVERAGE, -1651.022784),
        (zoo.Sterling(), reference.sterling, reference.STERLING, -918.732534),
        (
            LeverageVolatility(),
            reference.spy,
            {k: v for k, (v, _) in reference.SPY.items()},
            11812.081687,
        ),
        (zoo.Polio(), reference.polio, zoo.POLIO, -248.255014),
    ],
    ids=["Bitcoin", "sterling", "spy", "polio"],
)
def test_real_series(estimator, model, series, params, exact):
    inputs = zoo.seasons(168) if "beta" in params else None
    estimates = checks.passes(estimator, model, series(), params, 25, inputs)
    checks.assert_mean(estimates + estimates.var() / 2, exact)  # the log of a log-normal's mean
    assert estimates.std() < 1.5


def test_the_score_on_bitcoin():
    scores = checks.passes(
        BootstrapFilter(particles=5000, lag=25),
        "sv-leverage",
        reference.bitcoin(),
        zoo.LEVERAGE,
        30,
        gradient=True,
    )
    checks.assert_mean(scores, [12.4689, 135.1737, 25.8575, 53.3644], slack=0.5)


def test_a_guide_is_defensive_only_where_the_density_is_not_log_concave():
    cases = {name: case for name, case in zoo.CASES.items() if name != "SIR"}
    defensive = [
        n for n, c in cases.items() if checks.bind(GuidedFilter(), c.model, *c.data(9)).defensive
    ]
    assert defensive == ["controlled", "pendulum"]
