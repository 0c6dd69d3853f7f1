"""Each of SciPy's laws, through the adapter, against itself."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.distributions.from_scipy import as_distribution
from qnmh_framework.distributions.tails import log_tail

pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "ignore::scipy.integrate.IntegrationWarning"
)
needs_classes = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="an older SciPy")

QUICK = {"vonmises", "vonmises_line", "wrapcauchy", "gamma", "weibull_max", "binom", "skellam"}
# SciPy integrates numerically for each value of these, so they are asked for few.
DEAR = {"studentized_range", "levy_stable", "kstwo", "ksone"}
LEVELS = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
DRAWS = 40


def cases(table):
    return [
        pytest.param(name, shapes, id=name, marks=() if name in QUICK else pytest.mark.slow)
        for name, shapes in table
        if isinstance(name, str)
    ]


def draws_of(law, count=DRAWS):
    rng = np.random.default_rng(0)
    drawn = np.array([law.sample(rng) for _ in range(count)])
    assert drawn.shape == (count, *law.event_shape)
    assert np.all((law.support[0] <= drawn) & (drawn <= law.support[1]))
    return drawn


def mass(law, cuts):
    """Between the first cut and the last, by Gauss's rule on each piece."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    halves = np.diff(cuts)[:, None] / 2
    points = cuts[:-1, None] + halves * (1 + nodes)
    return np.sum(np.exp(law.log_density(points.ravel())) * (halves * weights).ravel())


def check_continuous(theirs, quantiles, *, dear=False):
    ours = as_distribution(theirs, "It")
    assert not ours.discrete
    assert ours.log_density(quantiles) == pytest.approx(theirs.logpdf(quantiles))
    ends = np.array(ours.support)
    assert theirs.cdf(ends) == pytest.approx([0, 1], abs=1e-9)
    for beyond in (ends + np.array([-0.5, 0.5]))[np.isfinite(ends)]:
        assert ours.log_density(beyond) == -np.inf
    assert stats.kstest(draws_of(ours, 3 if dear else DRAWS), theirs.cdf).pvalue > 1e-4
    if dear:
        return
    below, above = (np.exp(log_tail(ours, quantiles, upper=side)) for side in (False, True))
    assert below == pytest.approx(LEVELS, abs=1e-6)
    assert above == pytest.approx(1 - LEVELS, rel=1e-3)  # SciPy may take it by quadrature
    # With its share beyond the outer quantiles, and none that repeats farther out, this is all.
    assert mass(ours, quantiles) + 2 * LEVELS[0] == pytest.approx(1, abs=0.02)
    far = quantiles[[0, -1]] + np.array([-1e6, 1e6]) * np.ptp(quantiles)
    assert not np.any(np.exp(ours.log_density(far)) * abs(far) > LEVELS[0])


def check_discrete(theirs, values, *, whole=True):
    ours = as_distribution(theirs, "It")
    assert ours.discrete == whole
    masses = np.exp(ours.log_density(values))
    assert masses == pytest.approx(theirs.pmf(values))
    inside = (ours.support[0] <= values) & (values <= ours.support[1])
    assert masses[inside].sum() == pytest.approx(1, abs=1e-3)
    between = values[np.argmax(masses)] + 0.25
    assert ours.log_density(between) == -np.inf
    below = np.exp(log_tail(ours, between, upper=False))
    assert below == pytest.approx(masses[values < between].sum(), abs=1e-3)
    drawn = draws_of(ours)
    assert np.all(theirs.pmf(drawn) > 0)
    assert abs(np.mean(drawn < between) - below) < 2 / np.sqrt(DRAWS)  # 4 errors or more
    # Beside a probability, a density counts for nothing.
    mixed = d.Mixture([0.5, 0.5], [theirs, d.Normal(0, 100)])
    assert np.exp(mixed.log_density(drawn[0])) == pytest.approx(theirs.pmf(drawn[0]) / 2)
    with pytest.raises(ValueError, match="continuous density"):
        qn.parameter(theirs)


@pytest.mark.parametrize(("name", "shapes"), cases(distcont))
def test_a_frozen_continuous_law(name, shapes):
    family, dear = getattr(stats, name), name in DEAR
    standard = family.median(*shapes)[None] if dear else family.ppf(LEVELS, *shapes)
    for loc, scale in (0, 0.5), (4, 2.5):
        check_continuous(family(*shapes, loc, scale), loc + scale * standard, dear=dear)


@pytest.mark.parametrize(("name", "shapes"), cases(distdiscrete))
def test_a_frozen_discrete_law(name, shapes):
    for loc in 0, -3, 0.5:
        theirs = getattr(stats, name)(*shapes, loc=loc)
        check_discrete(theirs, loc + np.arange(-100.0, 300), whole=loc % 1 == 0)


def test_laws_that_are_built_from_data():
    for values in [0, 1, 4], [0, 0.5, 4]:
        listed = stats.rv_discrete(values=(values, [0.2, 0.5, 0.3]))()
        check_discrete(listed, np.arange(-1, 6, 0.5), whole=values[1] == 1)
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]))(loc=2)
    check_continuous(histogram, histogram.ppf(LEVELS))


def test_students_law_with_no_tails_is_gaussian():
    check_continuous(stats.t(np.inf, 1, 2), stats.norm(1, 2).ppf(LEVELS))


CLASSES = {
    "standard": lambda x: stats.Normal(),
    "normal": lambda x: x,
    "uniform": lambda x: stats.Uniform(a=1, b=3),
    "shifted": lambda x: 2 * x + 1,
    "mirrored": lambda x: 1 - 2 * stats.Uniform(a=1, b=3),
    "truncated": lambda x: stats.truncate(x, 0, 3),
    "exp": lambda x: stats.exp(x / 4),
    "log": lambda x: stats.log(stats.Uniform(a=0, b=2)),
    "abs": lambda x: stats.abs(x),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / stats.Uniform(a=1, b=3),
    "order": lambda x: stats.order_statistic(x, r=2, n=5),
    "mixture": lambda x: stats.Mixture([x, x + 3], weights=[0.3, 0.7]),
}


@needs_classes
@pytest.mark.slow
@pytest.mark.parametrize("name", CLASSES)
def test_a_law_of_the_newer_interface(name):
    theirs = CLASSES[name](stats.Normal(mu=1, sigma=2))
    check_continuous(theirs, theirs.icdf(LEVELS))


@needs_classes
def test_the_newer_binomial():
    check_discrete(stats.Binomial(n=12, p=0.4), np.arange(-2.0, 20))


@needs_classes
@pytest.mark.parametrize(("name", "shapes"), cases([*distcont, *distdiscrete]))
def test_a_law_that_is_made_for_the_newer_interface(name, shapes):
    family = getattr(stats, name)
    try:
        made = stats.make_distribution(family)
    except NotImplementedError:
        return
    names = (family.shapes or "").replace(",", " ").split()
    theirs = made(**dict(zip(names, shapes, strict=True)))
    if isinstance(family, stats.rv_discrete):
        check_discrete(theirs, np.arange(-100.0, 300))
    elif name not in DEAR:
        check_continuous(theirs, family.ppf(LEVELS, *shapes))


COVARIANCE = np.array([[2, 0.6], [0.6, 1]])


@pytest.mark.parametrize(
    "theirs",
    [
        stats.multivariate_normal([1, -2], COVARIANCE),
        stats.dirichlet([2, 3, 5]),
        stats.invwishart(12, COVARIANCE),
    ],
)
def test_a_joint_law(theirs):
    ours = as_distribution(theirs, "It")
    drawn = draws_of(ours, 400)
    assert [ours.log_density(x) for x in drawn[:5]] == pytest.approx(
        [theirs.logpdf(x) for x in drawn[:5]]
    )
    mean = theirs.mean() if callable(theirs.mean) else theirs.mean
    assert np.all(abs(drawn.mean(axis=0) - mean) < 4 * stats.sem(drawn))


def test_a_circular_law_has_one_turn_about_its_centre():
    law = as_distribution(stats.vonmises([1, 4], loc=[3, -10]), "It")
    assert np.array(law.support) == pytest.approx(np.add.outer([-np.pi, np.pi], [3, -10]))
    draws_of(law)


def test_an_observed_angle_counts_on_any_turn():
    law = d.Mixture([0.9, 0.1], [stats.vonmises(2, loc=3), d.Uniform(-np.pi, np.pi)])
    right = 0.9 * stats.vonmises(2).pdf(2 * np.pi - 6) + 0.1 / (2 * np.pi)
    assert np.exp(law.marginal_log_density(-3.0)) == pytest.approx(right)
