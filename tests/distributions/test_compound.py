"""Mixtures and censoring, alone and as observations under each filter."""

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.estimators import BootstrapFilter, DiscreteFilter, GuidedFilter, TabulatedFilter
from qnmh_framework.testing.distribution import check_distribution
from tests.support import checks, oracles
from tests.support.compiling import compiled

pytestmark = pytest.mark.slow

NORMAL = stats.norm(0.5, 2)
MIXED = {
    "two densities": (
        lambda w: d.Mixture([w, 1 - w], [d.Normal(0.5, 2), d.Gamma(2, 1)]),
        lambda w, x: w * NORMAL.pdf(x) + (1 - w) * stats.gamma.pdf(x, 2),
    ),
    "zero-inflated counts": (
        lambda w: d.Mixture([w, 1 - w], [d.Constant(0), d.Poisson(2)]),
        lambda w, x: w * (x == 0) + (1 - w) * stats.poisson.pmf(x, 2),
    ),
    "a constant beside a density": (
        lambda w: d.Mixture([w, 1 - w], [d.Constant(0), d.Normal(0.5, 2)]),
        lambda w, x: np.where(x == 0, w, (1 - w) * NORMAL.pdf(x)),
    ),
    "one part censored": (
        lambda w: d.Mixture([w, 1 - w], [d.Censored(d.Normal(0.5, 2), 0), d.Normal(0.5, 2)]),
        lambda w, x: np.where(x == 0, w * NORMAL.cdf(0), (1 - w * (x < 0)) * NORMAL.pdf(x)),
    ),
    "all censored": (
        lambda w: d.Censored(d.Mixture([w, 1 - w], [d.Constant(3), d.Normal(0.5, 2)]), high=3),
        lambda w, x: np.where(x == 3, w + (1 - w) * NORMAL.sf(3), (1 - w) * NORMAL.pdf(x)),
    ),
}


@pytest.mark.parametrize("name", MIXED)
def test_density_gradient_and_draws(name, on_tape):
    (mixed, oracle), x = MIXED[name], np.array([-1.0, 0.0, 0.7, 3.0])
    value, _, slope = compiled(lambda x, w: mixed(w).log_density(x), 2, True)(x, 0.3)
    np.testing.assert_allclose(np.exp(value), oracle(0.3, x), 1e-12)
    np.testing.assert_allclose([mixed(0.3).log_density(each) for each in x], value, 1e-12)
    inside = oracle(0.3, x) > 0
    rise = np.log(oracle(0.300001, x[inside]) / oracle(0.299999, x[inside])) / 2e-6
    np.testing.assert_allclose(slope[inside], rise, 1e-6)
    assert mixed(0.3).marginal_log_density(np.nan) == 0
    with np.errstate(all="ignore"):
        check_distribution(mixed(0.3), name, np.random.default_rng(0))


def test_a_vector_comes_whole_from_one_component():
    ours = d.Mixture([0.3, 0.7], [d.Normal([0, 0], 1), d.Normal([4, 4], 1)])
    densities = stats.norm.pdf([[1, 3], [-3, -1]])
    assert ours.log_density([1, 3]) == pytest.approx(np.log([0.3, 0.7] @ densities.prod(axis=1)))
    assert ours.marginal_log_density([1, np.nan]) == pytest.approx(
        np.log([0.3, 0.7] @ densities[:, 0])
    )
    rng = np.random.default_rng(0)
    checks.assert_mean([ours.sample(rng).prod() for _ in range(2000)], 0.7 * 16)


OBSERVED = {
    "mixture": (
        lambda x: d.Mixture([0.8, 0.2], [d.Normal(x, 0.5), d.StudentT(3, x, 2)]),
        lambda y, x: 0.8 * stats.norm.pdf(y, x, 0.5) + 0.2 * stats.t.pdf(y, 3, x, 2),
    ),
    "censored": (
        lambda x: d.Censored(d.Normal(x, 0.5), 0, 2),
        lambda y, x: {0: stats.norm.cdf, 2: stats.norm.sf}.get(y, stats.norm.pdf)(y, x, 0.5),
    ),
}
Y = np.array([0.4, 0.0, 0.0, np.nan, 1.1, 2.0, 2.0, 0.9])


def observed_as(observe, initial, transition):
    methods = {
        "phi": qn.parameter(d.Uniform(0, 1)),
        "initial": lambda self, theta: initial,
        "transition": lambda self, theta, x, step: transition(theta.phi, x),
        "observation": lambda self, theta, x, step: observe(x),
    }
    return type("Observed", (qn.StateSpaceModel,), methods)()


@pytest.mark.parametrize("name", OBSERVED)
@pytest.mark.parametrize(
    ("estimator", "growth"),
    [
        (BootstrapFilter(particles=200), 0.0),
        pytest.param(BootstrapFilter(particles=200, compiled=False), 0.0, marks=pytest.mark.slow),
        (GuidedFilter(), 0.0),
        pytest.param(TabulatedFilter(), 0.2, marks=pytest.mark.slow),
    ],
    ids=["bootstrap", "NumPy", "guided", "tabulated"],
)
def test_particle_filters_are_unbiased(name, estimator, growth):
    observe, density = OBSERVED[name]

    def spread(x):
        return np.sqrt(0.5 + growth * x * x) if growth else np.sqrt(0.5)

    model = observed_as(observe, d.Normal(0, 1), lambda phi, x: d.Normal(phi * x, spread(x)))
    exact = oracles.grid_log_likelihood(
        Y,
        np.linspace(-14, 14, 701),
        stats.norm.pdf,
        lambda new, old, t: oracles.normal_density(new, 0.7 * old, spread(old)),
        lambda y, x, t: density(y, x),
    )
    checks.assert_unbiased(estimator, model, Y, {"phi": 0.7}, exact, count=300)


@pytest.mark.parametrize("name", OBSERVED)
def test_the_discrete_filter_is_exact(name):
    observe, density = OBSERVED[name]
    model = observed_as(
        observe, d.Bernoulli(0.5), lambda phi, x: d.Bernoulli(np.where(x == 1, phi, 1 - phi))
    )
    masses = np.array([0.5, 0.5])
    for y in Y:
        masses = (
            masses * (1 if np.isnan(y) else density(y, np.arange(2))) @ [[0.7, 0.3], [0.3, 0.7]]
        )
    found = DiscreteFilter().estimate(model, Y, {"phi": 0.7})
    assert found.log_likelihood == pytest.approx(np.log(masses.sum()))


def test_atoms_that_would_be_counted_as_densities_are_refused():
    def move(phi, x):
        return d.Normal(phi * x, 1)

    clipped = observed_as(lambda x: d.Normal(x, 1), d.Censored(d.Normal(0, 1), 0), move)
    with pytest.raises(qn.NotApplicableError, match="first state"):
        GuidedFilter().estimate(clipped, Y, {"phi": 0.7})
    sometimes_exact = observed_as(
        lambda x: d.Mixture([0.5, 0.5], [d.Constant(x), d.Normal(x, 1)]), d.Normal(0, 1), move
    )
    with pytest.raises(qn.NotApplicableError, match="density for the observation"):
        BootstrapFilter().estimate(sometimes_exact, Y, {"phi": 0.7})
    with pytest.raises(ValueError, match="cannot be a prior"):
        qn.parameter(d.Censored(d.Normal(0, 1), 0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.Mixture([1.0], [d.Normal(0, 1)] * 2), "one weight for each of its 2"),
        (lambda: d.Mixture([0.5] * 2, [d.Normal(0, 1), d.Normal([0, 0], 1)]), "one shape"),
        (lambda: d.Mixture([0.5] * 2, [d.Normal(0, 1), 0]), "must be a distribution"),
        (lambda: d.Censored(d.MultivariateNormal([0, 0], np.eye(2)), 0), "log_cdf"),
        (lambda: d.Censored(d.Normal(0, 1), [0, 1]), "limits of Censored have shape"),
        (lambda: d.Categorical(0.3), "for each category"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
