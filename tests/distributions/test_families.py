import attrs
import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.compiler.tracers.batch import over_lanes
from tests.support import checks, oracles, zoo
from tests.support.compiling import compiled, compiled_draws


def truncated(loc, scale, low, high):
    return stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale)


FAMILIES = {
    "Normal": (d.Normal, (0.3, 1.7), stats.norm),
    "TruncatedNormal": (d.TruncatedNormal, (0.5, 1.2, -1.0, 1.5), truncated),
    "far tail": (d.TruncatedNormal, (0.0, 1.0, 40.0, 41.0), truncated),
    "one-sided": (
        lambda m, s: d.TruncatedNormal(m, s, low=0),
        (-0.5, 2.0),
        lambda m, s: truncated(m, s, 0, np.inf),
    ),
    "HalfNormal": (d.HalfNormal, (1.5,), lambda s: stats.halfnorm(scale=s)),
    "LogNormal": (d.LogNormal, (0.4, 0.7), lambda m, s: stats.lognorm(s, scale=np.exp(m))),
    "StudentT": (d.StudentT, (4.5, 0.3, 1.2), stats.t),
    "Uniform": (d.Uniform, (-1.0, 2.5), lambda a, b: stats.uniform(a, b - a)),
    "Beta": (
        d.Beta,
        (2.5, 1.5, -1.0, 2.0),
        lambda a, b, low, high: stats.beta(a, b, low, high - low),
    ),
    "Gamma": (d.Gamma, (2.5, 3.0), lambda a, rate: stats.gamma(a, scale=1 / rate)),
    "InverseGamma": (d.InverseGamma, (2.5, 0.7), lambda a, s: stats.invgamma(a, scale=s)),
    "Exponential": (d.Exponential, (1.7,), lambda rate: stats.expon(scale=1 / rate)),
    "Laplace": (d.Laplace, (0.3, 1.7), stats.laplace),
    "Cauchy": (d.Cauchy, (0.3, 1.7), stats.cauchy),
    "HalfCauchy": (d.HalfCauchy, (1.5,), lambda s: stats.halfcauchy(scale=s)),
    "Bernoulli": (d.Bernoulli, (0.3,), stats.bernoulli),
    "Categorical": (
        lambda a, b: d.Categorical([a, b, 1 - a - b]),
        (0.2, 0.5),
        lambda a, b: stats.rv_discrete(values=([0, 1, 2], [a, b, 1 - a - b])).freeze(),
    ),
    "Poisson": (d.Poisson, (3.7,), stats.poisson),
    "NegativeBinomial": (d.NegativeBinomial, (6.0, 2.5), lambda m, k: stats.nbinom(k, k / (k + m))),
    "Binomial": (lambda p: d.Binomial(12, p), (0.3,), lambda p: stats.binom(12, p)),
}


def log_density(law, x):
    return (
        law.logpmf(x) if hasattr(law, "logpmf") and not hasattr(law.dist, "pdf") else law.logpdf(x)
    )


def draws_by_every_route(distribution, count):
    rng = np.random.default_rng(0)
    yield compiled_draws(distribution.sample, count)
    yield over_lanes(lambda rng, _: distribution.sample(rng), [np.zeros((1, count))], rng)
    yield np.array([np.atleast_1d(distribution.sample(rng)) for _ in range(count // 20)]).T


@pytest.mark.parametrize("name", FAMILIES)
def test_density_and_gradient(name):
    family, arguments, oracle = FAMILIES[name]
    law = oracle(*arguments)
    inside = law.ppf([0.01, 0.3, 0.6, 0.99])
    x = np.concatenate([inside, [-7.0, 0.5, 99.0]])
    np.testing.assert_allclose(family(*arguments).log_density(x), log_density(law, x), 1e-10)
    run = compiled(lambda x, *a: family(*a).log_density(x), 1 + len(arguments), True)
    np.testing.assert_allclose(run(x, *arguments)[0], log_density(law, x), 1e-10)
    slopes = run(inside, *arguments)[1:]
    for slope, h in zip(slopes[1:], 1e-6 * np.eye(len(arguments)), strict=True):
        above, below = (log_density(oracle(*arguments + s), inside) for s in (h, -h))
        np.testing.assert_allclose(slope, (above - below) / 2e-6, 1e-5, 1e-5)
    if not family(*arguments).discrete:
        differences = (law.logpdf(inside + 1e-7) - law.logpdf(inside - 1e-7)) / 2e-7
        np.testing.assert_allclose(slopes[0], differences, 1e-5, 1e-5)
    assert family(*arguments).support == pytest.approx(law.support())


@pytest.mark.parametrize("name", FAMILIES)
def test_draws(name):
    family, arguments, oracle = FAMILIES[name]
    law = oracle(*arguments)
    for (draws,) in draws_by_every_route(family(*arguments), 40_000):
        for edge in law.ppf([0.02, 0.2, 0.5, 0.8, 0.98]):
            checks.assert_mean(draws <= edge, law.cdf(edge))


@pytest.mark.parametrize(
    "invalid",
    [
        *(d.Normal(0, -1), d.TruncatedNormal(0, -1, 0, 2), d.HalfNormal(-1), d.LogNormal(0, -1)),
        *(d.StudentT(-1), d.StudentT(3, 0, -1), d.Uniform(2, 0), d.Beta(-1, 1), d.Gamma(1, -1)),
        *(d.InverseGamma(-1, 1), d.Poisson(-1), d.NegativeBinomial(1, -1), d.Binomial(3, 1.5)),
        d.MultivariateNormal([0, 0], [[1, 2], [2, 1]]),
        *(d.Exponential(-1), d.Laplace(0, -1), d.Cauchy(0, -1), d.HalfCauchy(-1), d.Bernoulli(1.5)),
        *(d.Categorical([0.5, 0.6]), d.Multinomial(2, [1.5, -0.5]), d.Multinomial(1.5, [0.5, 0.5])),
        d.Mixture([0.5, 0.6], [d.Normal(0, 1), d.Normal(1, 1)]),
        d.Censored(d.Normal(0, 1), 1, 0),
    ],
    ids=repr,
)
def test_invalid_arguments_give_nan(invalid):
    for x in 0.0, 1.0:
        assert np.isnan(invalid.log_density(np.full(invalid.event_shape, x)))
    with np.errstate(all="ignore"):
        assert np.isnan(compiled_draws(invalid.sample, 4)).any(axis=0).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_censoring_gives_each_limit_its_tail(name, on_tape):
    family, arguments, oracle = FAMILIES[name]
    law, step = oracle(*arguments), float(family(*arguments).discrete)
    low, middle, high = law.ppf([0.15, 0.5, 0.9])

    def exact(*arguments):
        law = oracle(*arguments)
        between = log_density(law, middle) if low < middle < high else law.logcdf(low)
        return np.array([law.logcdf(low), between, law.logsf(high - step)])

    def ours(x, *arguments):
        return d.Censored(family(*arguments), low, high).log_density(x)

    x = np.array([low, middle if middle < high else low, high])
    value, _, *slopes = compiled(ours, 1 + len(arguments), True)(x, *arguments)
    np.testing.assert_allclose([value, ours(x, *arguments)], [exact(*arguments)] * 2, 1e-10)
    for slope, h in zip(slopes, 1e-6 * np.eye(len(arguments)), strict=True):
        differences = (exact(*arguments + h) - exact(*arguments - h)) / 2e-6
        np.testing.assert_allclose(slope, differences, 1e-5, 1e-5)
    assert ours(np.array([low - 1, high + 1]), *arguments).tolist() == [-np.inf] * 2


@pytest.mark.parametrize(
    ("base", "law", "limits"),
    [
        (lambda s: d.Normal(0, s), stats.norm(), [-200, -30, 0, 9]),
        (lambda s: d.StudentT(3, 0, s), stats.t(3), [-1e6, -2, -1e-9, 0, 0.1, 50]),
        (lambda s: d.StudentT(1e4, 0, s), stats.t(1e4), [-20, -2, 1e-4, 4]),
        (lambda s: d.Gamma(5000, s), stats.gamma(5000), [4000, 4990, 5200]),
        (lambda s: d.Poisson(1000 * s), stats.poisson(1000), [700, 1000, 1100]),
    ],
)
def test_tails_keep_their_digits(base, law, limits, on_tape):
    limits = np.array(limits, float)
    run = compiled(lambda low, s: d.Censored(base(s), low).log_density(low), 2)
    np.testing.assert_allclose(run(limits, 1.0)[0], law.logcdf(limits), 1e-9, 1e-15)


def test_multinomial():
    p, law = [0.2, 0.5, 0.3], stats.multinomial(7, [0.2, 0.5, 0.3])
    ours = d.Multinomial(7, p)
    assert ours.log_density([1, 4, 2]) == pytest.approx(law.logpmf([1, 4, 2]))
    assert ours.log_density([1, 4, 3]) == ours.log_density([1.5, 3.5, 2]) == -np.inf
    assert ours.marginal_log_density([np.nan, 4, np.nan]) == pytest.approx(
        stats.binom.logpmf(4, 7, 0.5)
    )
    assert ours.marginal_log_density([np.nan] * 3) == 0
    run = compiled(lambda a: d.Multinomial(7, [a, 0.5, 0.5 - a]).log_density([1, 4, 2]), 1, True)
    assert run(0.2)[:, 0] == pytest.approx([float(law.logpmf([1, 4, 2])), 1 / 0.2 - 2 / 0.3])
    for draws in draws_by_every_route(ours, 40_000):
        errors = draws.T - law.mean()
        checks.assert_mean(errors, 0)
        checks.assert_mean(errors[:, :, None] * errors[:, None], law.cov())


def test_limits_and_edges():
    assert d.NegativeBinomial(3, 1e15).log_density(4) == pytest.approx(stats.poisson(3).logpmf(4))
    assert d.StudentT(1e15).log_density(1) == pytest.approx(stats.norm.logpdf(1))
    certain = d.Poisson(0), d.Binomial(0, 0.3), d.Binomial(5, 0), d.NegativeBinomial(0, 2)
    assert [each.log_density(0) for each in certain] == pytest.approx([0] * 4)
    assert [each.log_density(1) for each in certain] == [-np.inf] * 4


COVARIANCE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])


def test_multivariate_normal():
    mean, x = np.array([1.0, -1.0, 0.5]), np.array([0.2, 0.4, 1.0])
    ours = d.MultivariateNormal(mean, COVARIANCE)
    assert ours.log_density(x) == pytest.approx(
        stats.multivariate_normal(mean, COVARIANCE).logpdf(x)
    )
    marginal = stats.multivariate_normal(mean[::2], COVARIANCE[::2, ::2]).logpdf(x[::2])
    assert ours.marginal_log_density([0.2, np.nan, 1.0]) == pytest.approx(marginal)
    assert ours.marginal_log_density([np.nan] * 3) == 0
    run = compiled(
        lambda a, s: d.MultivariateNormal(a * mean, s * COVARIANCE).log_density(x), 2, True
    )
    exact = oracles.differences(
        lambda a, s: stats.multivariate_normal(a * mean, s * COVARIANCE).logpdf(x),
        {"a": 0.7, "s": 1.3},
    )
    np.testing.assert_allclose(run(0.7, 1.3)[1:, 0], exact, 1e-7)
    for draws in draws_by_every_route(ours, 40_000):
        errors = draws.T - mean
        checks.assert_mean(errors, 0)
        checks.assert_mean(errors[:, :, None] * errors[:, None], COVARIANCE)


def test_independent():
    ours = d.Independent(d.Poisson(3), d.Normal([0, 1], 2))
    terms = np.array([stats.poisson(3).logpmf(2), *stats.norm([0, 1], 2).logpdf([0.5, 0.7])])
    assert ours.log_density([2, 0.5, 0.7]) == pytest.approx(terms.sum())
    assert ours.marginal_log_density([2, np.nan, 0.7]) == pytest.approx(terms[::2].sum())
    run = compiled(
        lambda r: d.Independent(d.Poisson(r), d.Normal(r, 1)).log_density([2, 0.5]), 1, True
    )
    assert run(3.0)[1, 0] == pytest.approx(2 / 3 - 1 + 0.5 - 3)
    for draws in draws_by_every_route(ours, 40_000):
        checks.assert_mean(draws.T, [3, 0, 1])
        checks.assert_mean(draws[1] * draws[2], 0)


@attrs.frozen
class Laplace(d.Distribution):
    loc: float
    scale: float

    def log_density(self, x):
        return -abs(x - self.loc) / self.scale - np.log(2 * self.scale)

    def sample(self, rng):
        return rng.laplace(self.loc, self.scale)


def test_a_users_distribution_serves_as_prior_and_as_observation():
    class Robust(zoo.Autoregression):
        mu = qn.parameter(Laplace(0, 1))

        def observation(self, theta, x, step):
            return Laplace(x, 0.8)

    y = np.array([0.5, np.nan, -2.0, 1.0])
    exact = oracles.grid_log_likelihood(
        y,
        np.linspace(-8, 8, 1601),
        stats.norm(0.2, np.sqrt(4 / 3)).pdf,
        lambda new, old, t: oracles.normal_density(new, 0.1 + 0.5 * old, 1),
        lambda v, x, t: stats.laplace(x, 0.8).pdf(v),
    )
    for estimator in qn.estimators.BootstrapFilter(particles=50), qn.estimators.GuidedFilter():
        checks.assert_unbiased(estimator, Robust(), y, zoo.AR, exact)
    qn.testing.check_model(Robust())


def test_a_subclass_of_normal_with_another_density_is_not_gaussian():
    class Tempered(d.Normal):
        def log_density(self, x):
            return 0.5 * super().log_density(x)

    model = type(
        "Mine", (zoo.Linear,), {"observation": lambda self, theta, x, step: Tempered(x, 1)}
    )
    with pytest.raises(qn.NotApplicableError, match="observation distribution is not Gaussian"):
        qn.estimators.Kalman().estimate(model(), [0.0], zoo.AR)
