"""The distribution that jumps are drawn from, and its fit, against answers that are known."""

import attrs
import numpy as np
import pytest
from scipy import stats

from qnmh_framework.importance.flow import AutoregressiveFlow
from qnmh_framework.importance.flow_fitting import fit_flow
from qnmh_framework.importance.sample import WeightedSample
from tests.support import checks

COVARIANCE = np.array([[2.0, 1.2, -0.3], [1.2, 1.0, 0.1], [-0.3, 0.1, 0.5]])


def bent(size):
    """No term is at its neutral value, and the order is not that of the coordinates."""
    slopes = np.zeros((2, size, 3, size))
    if size == 2:
        slopes[:, 1, :, 0] = [0.3, -0.2, 0.15], [0.0, 0.2, -0.05]
    return AutoregressiveFlow(
        order=np.arange(size)[::-1],
        centre=np.array([0.5, -1.0])[:size],
        spread=np.array([0.7, 1.8])[:size],
        intercepts=np.array([[0.2, -0.3], [-0.3, 0.25]])[:, :size],
        slopes=slopes,
        skew=np.array([0.4, -0.3])[:size],
        lightness=np.array([0.7, 0.8])[:size],
    )


def masses(distribution, cuts, nodes):
    """Of the boxes between the cuts, by Gauss-Legendre quadrature."""
    size, (points, weights) = len(distribution.order), np.polynomial.legendre.leggauss(nodes)
    halves = np.diff(cuts)[:, None] / 2
    axis, widths = (cuts[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()
    grid, volumes = (np.stack(np.meshgrid(*[a] * size, indexing="ij"), -1) for a in (axis, widths))
    mass = np.exp(distribution.log_density(grid.reshape(-1, size))) * volumes.prod(axis=-1).ravel()
    return mass.reshape([len(halves), nodes] * size).sum(axis=tuple(range(1, 2 * size, 2)))


CUTS = np.sinh(np.linspace(-6.5, 6.5, 41))  # the tails are long


@pytest.mark.parametrize("size", [1, 2])
def test_the_density_of_jumps_integrates_to_one(size):
    assert masses(bent(size), CUTS, 16).sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("size", [1, 2])
def test_jumps_are_drawn_from_their_density(size):
    distribution, count = bent(size), 200_000
    seen, _ = np.histogramdd(distribution.draw(count, np.random.default_rng(0)), [CUTS] * size)
    expected = count * masses(distribution, CUTS, 16)
    large = expected > 10
    seen, expected = (
        np.append(each[large], count - each[large].sum()) for each in (seen, expected)
    )
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def test_draws_and_density_agree_in_any_order_of_three_coordinates():
    """An order of two is its own inverse. The mean weight of any narrower density is 1."""
    rng = np.random.default_rng(0)
    earlier = np.tri(3, k=-1)[:, None, :]
    distribution = attrs.evolve(
        AutoregressiveFlow.standard(3),
        order=np.array([1, 2, 0]),
        centre=np.array([5.0, -5.0, 0.0]),
        spread=np.array([1.0, 2.0, 0.5]),
        slopes=rng.uniform(-0.2, 0.2, (2, 3, 3, 3)) * earlier,
    )
    draws = distribution.draw(50_000, rng)
    narrow = stats.norm([0, 5, -5], [0.25, 0.5, 1]).logpdf(draws).sum(axis=1)
    weights = np.exp(narrow - distribution.log_density(draws))
    assert weights.std() < 4
    checks.assert_mean(weights, 1)


class Funnel:
    """The coordinate that scales the others comes last, so the fit has to find the order."""

    def rvs(self, count, random_state):
        z = random_state.normal(size=(count, 3))
        return np.column_stack([z[:, :2] * np.exp(0.8 * z[:, 2:]), z[:, 2]])

    def logpdf(self, x):
        narrow = stats.norm.logpdf(x[:, :2], 0, np.exp(0.8 * x[:, 2:]))
        return narrow.sum(axis=1) + stats.norm.logpdf(x[:, 2])


class Banana:
    def rvs(self, count, random_state):
        z = random_state.normal(size=(count, 2))
        return np.column_stack([0.5 * z[:, 1] ** 2 + 0.4 * z[:, 0], z[:, 1]])

    def logpdf(self, x):
        return stats.norm.logpdf(x[:, 0], 0.5 * x[:, 1] ** 2, 0.4) + stats.norm.logpdf(x[:, 1])


class Skewed:
    """The log of an exponential variable, as for a scale that may be zero."""

    def rvs(self, count, random_state):
        return stats.gumbel_l.rvs(size=(count, 2), random_state=random_state) * [1, -1]

    def logpdf(self, x):
        return stats.gumbel_l.logpdf(x * [1, -1]).sum(axis=1)


GAUSSIAN = stats.multivariate_normal([1, -2, 3], COVARIANCE)
LAWS = {"Gaussian": GAUSSIAN, "funnel": Funnel(), "banana": Banana(), "skewed": Skewed()}


def fitted(points, weights):
    return fit_flow(WeightedSample(points, np.log(weights)))


def sample(law, count, seed=0):
    return law.rvs(count, random_state=np.random.default_rng(seed))


def efficiency(log_density, law):
    """The effective share of importance draws. Draws of the law itself also find missed mass."""
    points = sample(law, 20_000, seed=1)
    return 1 / np.exp(law.logpdf(points) - log_density(points)).mean()


@pytest.mark.parametrize(
    ("name", "least"), [("Gaussian", 0.93), ("funnel", 0.8), ("banana", 0.8), ("skewed", 0.9)]
)
def test_the_fit_recovers_a_law(name, least):
    law = LAWS[name]
    points = sample(law, 3000)
    assert efficiency(fitted(points, np.ones(3000)).log_density, law) > least
    if law is not GAUSSIAN:
        moments = stats.multivariate_normal(points.mean(axis=0), np.cov(points.T))
        assert efficiency(moments.logpdf, law) < 0.5, "too easy to tell"


def test_the_fit_follows_the_weights():
    wide = stats.multivariate_normal(GAUSSIAN.mean + 0.5, 3 * COVARIANCE)
    points = sample(wide, 6000)
    weights = np.exp(GAUSSIAN.logpdf(points) - wide.logpdf(points))
    fit = fitted(points, weights * weights.sum() / (weights @ weights))
    assert efficiency(fit.log_density, GAUSSIAN) > 0.93


def test_points_that_are_worth_few_draws_give_no_bends():
    fit = fitted(sample(LAWS["funnel"], 1000), np.full(1000, 0.01))
    assert not fit.slopes[1].any() and not fit.slopes[0, :, 1:].any()


@pytest.mark.parametrize("scales", [[1e-8] * 3, [1e8] * 3, [1e-8, 1e8, 1.0]], ids=str)
def test_the_fit_does_not_depend_on_the_units(scales):
    points, weights = sample(LAWS["funnel"], 1000) + 100, np.ones(1000)
    plain, scaled = (fitted(each, weights) for each in (points, points * scales))
    found = scaled.log_density(points * scales) + np.log(scales).sum()
    np.testing.assert_allclose(found, plain.log_density(points), atol=1e-6)


def spoilt(column):
    points = sample(GAUSSIAN, 200)
    points[:, 2] = column(points)
    return points, np.ones(200)


DEGENERATE = {
    "a constant zero": spoilt(lambda x: 0.0),
    "a constant that rounds": spoilt(lambda x: 0.1),
    "a plane": spoilt(lambda x: x[:, 0] - 2 * x[:, 1]),
    "a NaN": spoilt(lambda x: np.append(np.nan, x[1:, 2])),
    "an infinity": spoilt(lambda x: np.append(np.inf, x[1:, 2])),
    "one point repeated": (np.tile([0.1, 0.7, 1.3], (200, 1)), np.ones(200)),
    "three points repeated": (np.tile(sample(GAUSSIAN, 3), (50, 1)), np.ones(150)),
    "too few points": (sample(GAUSSIAN, 3), np.ones(3)),
    "too little weight": (sample(GAUSSIAN, 200), np.full(200, 0.01)),
    "no weight": (sample(GAUSSIAN, 200), np.zeros(200)),
    "all weight on one point": (sample(GAUSSIAN, 200), 50 * np.eye(200)[0]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_points_that_do_not_span_every_direction_give_no_fit(name):
    with np.errstate(all="ignore"):
        assert fitted(*DEGENERATE[name]) is None


def test_a_thin_ridge_is_not_taken_for_a_plane():
    law = stats.multivariate_normal([0, 0], [[1, 1 - 1e-9], [1 - 1e-9, 1]])
    fit = fitted(sample(law, 2000), np.ones(2000))
    assert efficiency(fit.log_density, law) > 0.9
