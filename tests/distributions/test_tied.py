"""The constrained priors, and SciPy's."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.distributions.from_scipy import InSciPy
from qnmh_framework.models.parameters import Parameters
from qnmh_framework.posterior.prior import Prior
from tests.support import checks, zoo
from tests.support.brought import NoisyVar, Regimes
from tests.support.declaring import declare

SCALE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])
ROWS = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, 4.0]])
UNLIKE = stats.norm([-1, 0.5], [1, 2])


def lkj(x, eta):
    """Theorem 5 of Lewandowski, Kurowicka and Joe, which is not how the package normalises."""
    n = len(x)
    mass = math.prod(
        math.pi ** (k / 2) * math.gamma(eta + (n - 1 - k) / 2) / math.gamma(eta + (n - 1) / 2)
        for k in range(1, n)
    )
    return (eta - 1) * np.linalg.slogdet(x)[1] - math.log(mass)


# Each with its density, and the elements that this is a density of
TIED = {
    "Dirichlet": (d.Dirichlet([2, 0.7, 3, 1]), stats.dirichlet([2, 0.7, 3, 1]).logpdf, np.s_[:-1]),
    "rows": (
        d.Dirichlet(ROWS),
        lambda x: sum(map(stats.dirichlet.logpdf, x, ROWS, strict=True)),
        np.s_[:, :-1],
    ),
    "LKJ": (d.LKJCorrelation(4, 1.7), lambda x: lkj(x, 1.7), np.tril_indices(4, -1)),
    "InverseWishart": (
        d.InverseWishart(7, SCALE),
        stats.invwishart(7, SCALE).logpdf,
        np.tril_indices(3),
    ),
    "Ordered": (
        d.Ordered(d.Normal(1, 2), 3),
        lambda x: stats.norm.logpdf(x, 1, 2).sum() + np.log(6),
        ...,
    ),
    "positive": (
        d.Ordered(d.Gamma(2, 1), 3),
        lambda x: stats.gamma.logpdf(x, 2).sum() + np.log(6),
        ...,
    ),
    "negative": (
        d.Ordered(d.TruncatedNormal(0, 1, high=0), 2),
        lambda x: stats.halfnorm.logpdf(-x).sum() + np.log(2),
        ...,
    ),
    "interval": (d.Ordered(d.Uniform(0, 2), 2), lambda x: np.log(2 / 4), ...),
    "unlike": (
        d.Ordered(d.Normal([-1, 0.5], [1, 2])),
        lambda x: UNLIKE.logpdf(x).sum() - stats.norm.logcdf(1.5 / np.sqrt(5)),
        ...,
    ),
}


@pytest.mark.parametrize("name", TIED)
@settings(max_examples=30)
@given(st.data())
def test_transforms_round_trip_and_have_their_determinant(name, data):
    prior, oracle, free = TIED[name]
    transform, reach = prior.transform, 1.0 if isinstance(prior, d.Ordered) else 2.0
    z = data.draw(arrays(float, transform.size, elements=st.floats(-reach, reach)))
    value = transform.constrain(z)
    np.testing.assert_allclose(transform.unconstrain(value), z, atol=1e-8)
    steps = 1e-5 * np.eye(len(z))
    rises = [(transform.constrain(z + h) - transform.constrain(z - h))[free].ravel() for h in steps]
    found = np.linalg.slogdet(np.array(rises) / 2e-5)[1]
    assert transform.log_determinant(z) == pytest.approx(found, abs=1e-4)
    assert prior.log_density(value) == pytest.approx(oracle(value), rel=1e-7, abs=1e-5)


@pytest.mark.parametrize("name", TIED)
def test_the_compiled_prior_and_its_gradient(name, on_tape):
    prior, oracle, _ = TIED[name]
    compiled, transform = Prior(Parameters(declare(value=qn.parameter(prior)))), prior.transform
    z = np.cos(np.arange(transform.size))

    def exact(z):
        return oracle(transform.constrain(z)) + transform.log_determinant(z)

    found, steps = compiled.evaluate(z), 1e-6 * np.eye(len(z))
    assert found.log_density == pytest.approx(exact(z), abs=1e-5)
    np.testing.assert_allclose(
        found.gradient, [(exact(z + h) - exact(z - h)) / 2e-6 for h in steps], atol=1e-6
    )


def test_draws():
    rng = np.random.default_rng(0)

    def draws(name):
        return np.array([TIED[name][0].sample(rng) for _ in range(2000)])

    checks.assert_mean(draws("rows"), ROWS / ROWS.sum(axis=1, keepdims=True))
    checks.assert_mean(draws("LKJ") ** 2, np.where(np.eye(4), 1, 1 / (2 * 1.7 + 3)))
    checks.assert_mean(np.linalg.inv(draws("InverseWishart")), 7 * np.linalg.inv(SCALE))
    checks.assert_mean(draws("Ordered"), 1 + 2 * np.array([-1.5, 0, 1.5]) / np.sqrt(np.pi))
    gap = stats.truncnorm(-1.5 / np.sqrt(5), np.inf, 1.5, np.sqrt(5))
    checks.assert_mean(np.diff(draws("unlike")), gap.mean())
    assert d.Dirichlet([1e-4] * 3).sample(rng).sum() == pytest.approx(1)


def test_a_value_that_breaks_the_tie_has_no_density():
    assert d.Dirichlet([1, 1]).log_density([0.5, 0.6]) == -np.inf
    assert d.Ordered(d.Normal(0, 1), 2).log_density([1, 0]) == -np.inf
    for matrix in [[1, 2], [2, 1]], [[1, 0.5], [0.2, 1]]:
        assert d.InverseWishart(3, np.eye(2)).log_density(matrix) == -np.inf
        assert d.LKJCorrelation(2, 2).log_density(matrix) == -np.inf


FROZEN = {
    **{f"ours: {law.dist.name}": law for law in (
        stats.norm(1, 2), stats.t(4, scale=2), stats.cauchy(1, 2), stats.laplace(1, 2),
        stats.uniform(1, 2), stats.beta(2, 3, -1, 2), stats.truncnorm(-1, np.inf, 1, 2),
        stats.halfnorm(1, 2), stats.halfcauchy(scale=2), stats.expon(scale=2),
        stats.gamma(a=3, scale=2), stats.chi2(3), stats.invgamma(3, scale=2),
        stats.lognorm(0.5, scale=2),
    )},
    "theirs: weibull": stats.weibull_min(1.5, scale=2),
    "theirs: shifted": stats.gamma(3, loc=1),
    "theirs: vector": stats.gumbel_r([0, 1], 2),
}  # fmt: skip


@pytest.mark.parametrize("name", FROZEN)
def test_a_frozen_distribution_is_a_prior(name, on_tape):
    law, model = FROZEN[name], declare(value=qn.parameter(FROZEN[name]))
    assert isinstance(model.value.prior, InSciPy) == name.startswith("theirs")
    prior = Prior(Parameters(model))

    def exact(z):
        value, above, below = (prior.evaluate(z + h).values for h in (0, 1e-4, -1e-4))
        return np.sum(law.logpdf(value) + np.log(abs(above - below) / 2e-4))

    z = np.full(prior.size, 0.4)
    assert prior.evaluate(z).log_density == pytest.approx(exact(z))
    slope = (exact(z + 1e-4) - exact(z - 1e-4)) / 2e-4
    assert prior.evaluate(z).gradient.sum() == pytest.approx(slope, abs=1e-5)


def test_scipys_joint_distributions():
    for law in (
        stats.dirichlet([2, 3]),
        stats.invwishart(5, SCALE),
        stats.multivariate_normal(cov=SCALE),
    ):
        ours = qn.parameter(law).prior
        value = ours.sample(np.random.default_rng(0))
        assert ours.log_density(value) == pytest.approx(law.logpdf(value))


OFF = [[0.5, 0.6, 0.1]] * 3
INDEFINITE = [[1, 2], [2, 1]]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Regimes(moves=OFF), "moves must lie on the simplex.*sums to 1.2"),
        (lambda: Regimes().simulate({"moves": OFF, "means": [0, 1, 2]}, 5), "moves .* simplex"),
        (lambda: qn.Sampler(Regimes()).run([0.0], initial={"moves": OFF}), "moves .* simplex"),
        (lambda: Regimes(means=[2, 1, 0]), "means must be in increasing order"),
        (lambda: NoisyVar(Q=INDEFINITE), "Q must be .* not positive definite"),
        (lambda: NoisyVar(Q=[[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: qn.parameter(d.InverseWishart(4, INDEFINITE)), "scale .* not positive definite"),
        (lambda: qn.parameter(d.InverseWishart(1, np.eye(2))), "df .* above 1"),
        (lambda: qn.parameter(d.Dirichlet([1, 0])), "concentration .* positive"),
        (lambda: qn.parameter(d.LKJCorrelation(2, 0)), "eta .* positive"),
        (lambda: qn.parameter(d.Dirichlet(np.ones(3)), shape=(3, 2)), "does not fit"),
        (lambda: qn.parameter(d.Ordered(d.Normal(0, 1))), "needs a length"),
        (lambda: qn.parameter(d.Ordered(d.Normal([9, 0], 1))), "in order only once"),
        (lambda: qn.parameter(stats.norm), "must be frozen"),
        (lambda: qn.parameter(stats.norm(0, -1)), "invalid"),
        (lambda: qn.parameter(stats.geom(0.5)), "continuous"),
        (lambda: qn.parameter(stats.wishart(4, np.eye(2))), "support is not known"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (d.Categorical([0.5, 0.6]), "p of Categorical must lie on the simplex"),
        (
            d.MultivariateNormal([0, 0], INDEFINITE),
            "cov of MultivariateNormal .* not positive definite",
        ),
    ],
    ids=["simplex", "definite"],
)
def test_an_invalid_argument_in_a_method_is_named(law, message):
    model = type("Wrong", (zoo.Linear,), {"observation": lambda *_: law})()
    with pytest.warns(qn.SamplingWarning, match=message):
        model.simulate(zoo.AR, 3, seed=1)
    with pytest.raises(ValueError, match=message):
        qn.Sampler(model, qn.estimators.BootstrapFilter(particles=4)).run(
            np.ones((3, *law.event_shape))
        )
