"""Priors that read earlier parameters, and the recovery of every prior with no data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.compiler import loops
from qnmh_framework.diagnostics.mixing import effective_size
from qnmh_framework.models.parameters import Parameters
from qnmh_framework.posterior.prior import Prior
from tests.support.declaring import declare

pytestmark = pytest.mark.slow

LINKS = np.array([[1.0, 0.6], [0.6, 2.0]])
# Each with its density given m and s
DEPENDENT = {
    "Normal": (lambda t: d.Normal(t.m, t.s), lambda m, s: stats.norm(m, s)),
    "SciPy": (lambda t: stats.t(4, t.m, t.s), lambda m, s: stats.t(4, m, s)),
    "LogNormal": (lambda t: d.LogNormal(t.m, t.s), lambda m, s: stats.lognorm(s, scale=np.exp(m))),
    "Gamma": (lambda t: d.Gamma(2 + t.s, t.s), lambda m, s: stats.gamma(2 + s, scale=1 / s)),
    "Beta": (lambda t: d.Beta(1 + t.s, 2), lambda m, s: stats.beta(1 + s, 2)),
    "ends": (lambda t: d.Uniform(t.m, t.m + t.s), stats.uniform),
    "truncated": (lambda t: d.TruncatedNormal(t.m, t.s, low=t.m), stats.halfnorm),
    "joint": (
        lambda t: d.MultivariateNormal([t.m, 0], t.s * LINKS),
        lambda m, s: stats.multivariate_normal([m, 0], s * LINKS),
    ),
    "shares": (lambda t: d.Dirichlet([1 + t.s, 2]), lambda m, s: stats.dirichlet([1 + s, 2])),
}


def hierarchy(rule, shape=(2,), **options):
    return declare(
        m=qn.parameter(d.Normal(0, 1)),
        s=qn.parameter(d.LogNormal(0, 0.5)),
        effect=qn.parameter(rule, shape, **options),
    )


@pytest.fixture(scope="module", params=DEPENDENT)
def dependent(request):
    rule, oracle = DEPENDENT[request.param]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "MOST_LINES", 0)
        return Prior(Parameters(hierarchy(rule))), oracle


@settings(max_examples=10)
@given(st.data())
def test_any_pseudo_data_give_the_density_of_the_values_times_the_determinant(dependent, data):
    prior, oracle = dependent
    z, precisions, centres = data.draw(arrays(float, (3, prior.size), elements=st.floats(-1, 1)))
    prior = prior.with_pseudo_data([10 * abs(precisions), centres])
    found, steps = prior.evaluate(z), 1e-5 * np.eye(len(z))
    above, below = (prior.evaluate_batch(z + h) for h in (steps, -steps))
    jacobian, (m, s, *effect) = (above.values - below.values) / 2e-5, found.values
    exact = (
        stats.norm.logpdf(m) + stats.lognorm.logpdf(s, 0.5) + np.sum(oracle(m, s).logpdf(effect))
    )
    assert found.log_density == pytest.approx(exact + np.linalg.slogdet(jacobian[:, : len(z)])[1])
    np.testing.assert_allclose(
        found.gradient, (above.log_densities - below.log_densities) / 2e-5, atol=1e-5
    )
    np.testing.assert_allclose(found.pull_back(found.values), jacobian @ found.values, 1e-5, 1e-5)
    np.testing.assert_allclose(prior.position(found.values), z, atol=1e-9)
    np.testing.assert_allclose(prior.position(above.values.T).T, z + steps, atol=1e-9)


def assert_uniform(shares):
    """Draws on (chain, draw) that a distribution function has mapped."""
    for level in 0.05, 0.3, 0.7, 0.95:
        below = (shares <= level) * 1.0
        size = min(effective_size(below + 1e-9 * shares), shares.size)
        assert abs(below.mean() - level) < 4.5 * np.sqrt(level * (1 - level) / size)
        assert size > 500


SCALE = np.array([[2.0, 0.6], [0.6, 1.0]])
RECOVERED = {
    "families": (
        {
            "a": d.Exponential(2), "b": d.Cauchy(1, 2), "c": d.HalfCauchy(3), "e": d.Laplace(1, 2),
            "f": d.Mixture([0.3, 0.7], [d.Normal(0, 1), d.Normal(1, 2)]),
            "g": stats.weibull_min(1.5), "h": stats.gamma(3, scale=2),
        },
        lambda r: [
            stats.expon.cdf(r.a, scale=0.5), stats.cauchy.cdf(r.b, 1, 2),
            stats.halfcauchy.cdf(r.c, scale=3), stats.laplace.cdf(r.e, 1, 2),
            0.3 * stats.norm.cdf(r.f) + 0.7 * stats.norm.cdf(r.f, 1, 2),
            stats.weibull_min.cdf(r.g, 1.5), stats.gamma.cdf(r.h, 3, scale=2),
        ],
    ),
    "tied": (
        {
            "a": d.Dirichlet([0.7, 2, 3]), "b": d.LKJCorrelation(3, 2),
            "c": d.InverseWishart(5, SCALE), "e": d.Ordered(d.Gamma(2, 1), 3),
        },
        lambda r: [
            *(stats.beta.cdf(r.a[..., k], a, 5.7 - a) for k, a in enumerate([0.7, 2, 3])),
            *(stats.beta.cdf(r.b[..., i, j], 2.5, 2.5, -1, 2) for i, j in [(1, 0), (2, 0), (1, 2)]),
            stats.invgamma.cdf(r.c[..., 1, 1], 2, scale=0.5),
            stats.chi2.cdf(np.linalg.inv(r.c)[..., 0, 0] / np.linalg.inv(SCALE)[0, 0], 5),
            *(stats.beta.cdf(stats.gamma.cdf(r.e[..., k], 2), k + 1, 3 - k) for k in range(3)),
        ],
    ),
    "funnel": (
        {
            "m": d.Normal(0, 5), "s": d.HalfCauchy(1),
            "a": lambda t: d.Normal(t.m * np.ones(3), t.s), "b": lambda t: d.Uniform(0, t.s),
        },
        lambda r: [
            stats.norm.cdf(r.m, 0, 5), stats.halfcauchy.cdf(r.s),
            stats.norm.cdf(r.a[..., 1], r.m, r.s), (r.b / r.s).values,
        ],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", RECOVERED)
def test_with_no_data_the_prior_comes_back(name):
    priors, shares = RECOVERED[name]
    model = declare(**{key: qn.parameter(prior) for key, prior in priors.items()})
    result = qn.Sampler(model).run([np.nan], seed=1)
    for each in shares(result):
        assert_uniform(each)
    assert abs(result.attrs["log_evidence"]) < 4 * result.attrs["log_evidence_error"]


def test_a_prior_may_read_its_own_units_values(on_tape):
    model = declare(
        slope=qn.parameter(d.Normal(0, 1)),
        dose=qn.parameter({"b": 10.0, "a": -10.0}, per_unit=True),
        effect=qn.parameter(lambda t: d.Normal(t.slope * t.dose, 0.1), per_unit=True),
    )
    index = pd.MultiIndex.from_product([["a", "b"], range(2)])
    drawn = qn.prior_predictive(model, index, seed=1, draws=200)
    errors = drawn["effect"].values[0] - np.outer(drawn["slope"], [-10, 10])
    assert 0.08 < errors.std() < 0.12


def test_a_units_fixed_value_may_pick_its_group(on_tape):
    model = declare(
        means=qn.parameter(d.Normal(0, 1), shape=2),
        group=qn.parameter([1, 0, 1], per_unit=True),
        effect=qn.parameter(lambda t: d.Normal(t.means[t.group], 0.1), per_unit=True),
    )
    prior = Prior(Parameters(model, pd.RangeIndex(3)))
    assert prior.evaluate(np.array([2.0, 5, 0, 0, 1])).values == pytest.approx([2, 5, 5, 2, 5.1])


def test_a_subclass_may_put_a_new_parameter_above_an_inherited_one():
    class Pooled(qn.models.LinearGaussian):
        centre = qn.parameter(d.Normal(0, 1))
        mu = qn.parameter(lambda theta: d.Normal(theta.centre, 1))

    assert list(Parameters(Pooled()).free) == ["phi", "sigma_v", "centre", "mu"]
    assert list(Parameters(Pooled(mu=0.0, centre=1.0)).free) == ["phi", "sigma_v"]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"a": lambda t: d.Normal(t.b, 1), "b": d.Normal(0, 1)},
            "a reads b, which is not declared before",
        ),
        ({"a": lambda t: d.Normal(t.a, 1)}, "cannot read itself"),
        ({"mean": d.Normal(0, 1), "a": lambda t: d.Normal(t.maen, 1)}, "Did you mean 'mean'"),
        ({"b": d.Normal(0, 1), "a": lambda t: 2 * t.b}, "prior of a must be a distribution"),
        ({"b": d.Gamma(1, 1), "a": lambda t: d.Poisson(t.b)}, "a: .* continuous"),
    ],
)
def test_mistakes(members, message):
    with pytest.raises((AttributeError, TypeError, ValueError), match=message):
        qn.Sampler(declare(**{name: qn.parameter(prior) for name, prior in members.items()}))


def test_a_shared_prior_cannot_read_a_units_parameter():
    own = qn.parameter(d.Normal(0, 1), per_unit=True)
    with pytest.raises(ValueError, match="per_unit=True"):
        qn.Sampler(declare(own=own, shared=qn.parameter(lambda t: d.Normal(t.own, 1))))
