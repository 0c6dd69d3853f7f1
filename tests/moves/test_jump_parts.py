"""The parts of the move by jumps, each against an answer that is known."""

import attrs
import numpy as np
import pytest
from qnmh_framework.moves.jumps.local import LocalKernel, root_of
from qnmh_framework.moves.jumps.shares import CHOICES, best_jumps_per_step, escape_chances
from scipy import stats

from qnmh_framework.importance.evidence import FEWEST, WeightRecord, pareto_shape, weigh_evidence
from qnmh_framework.importance.flow import AutoregressiveFlow
from qnmh_framework.importance.flow_fitting import fit_flow
from qnmh_framework.posterior.points import Points
from qnmh_framework.proposals import Memory, QuasiNewton, Tuning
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
    assert efficiency(fit_flow(points, np.ones(3000)).log_density, law) > least
    if law is not GAUSSIAN:
        moments = stats.multivariate_normal(points.mean(axis=0), np.cov(points.T))
        assert efficiency(moments.logpdf, law) < 0.5, "too easy to tell"


def test_the_fit_follows_the_weights():
    wide = stats.multivariate_normal(GAUSSIAN.mean + 0.5, 3 * COVARIANCE)
    points = sample(wide, 6000)
    weights = np.exp(GAUSSIAN.logpdf(points) - wide.logpdf(points))
    fit = fit_flow(points, weights * weights.sum() / (weights @ weights))
    assert efficiency(fit.log_density, GAUSSIAN) > 0.93


def test_points_that_are_worth_few_draws_give_no_bends():
    fit = fit_flow(sample(LAWS["funnel"], 1000), np.full(1000, 0.01))
    assert not fit.slopes[1].any() and not fit.slopes[0, :, 1:].any()


@pytest.mark.parametrize("scales", [[1e-8] * 3, [1e8] * 3, [1e-8, 1e8, 1.0]], ids=str)
def test_the_fit_does_not_depend_on_the_units(scales):
    points, weights = sample(LAWS["funnel"], 1000) + 100, np.ones(1000)
    plain, scaled = (fit_flow(each, weights) for each in (points, points * scales))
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
        assert fit_flow(*DEGENERATE[name]) is None


def test_a_thin_ridge_is_not_taken_for_a_plane():
    law = stats.multivariate_normal([0, 0], [[1, 1 - 1e-9], [1 - 1e-9, 1]])
    fit = fit_flow(sample(law, 2000), np.ones(2000))
    assert efficiency(fit.log_density, law) > 0.9


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.5, 1.2])
def test_the_pareto_shape_of_pareto_samples(shape):
    law, rng, count = stats.genpareto(shape, 7.0, 0.01), np.random.default_rng(0), 400
    found = [pareto_shape(np.sort(law.rvs(count, random_state=rng))) for _ in range(100)]
    checks.assert_mean(found, shape, slack=5 / count)  # the bias falls as one over the count
    assert np.std(found) < 1.5 * (1 + shape) / np.sqrt(count)  # against maximum likelihood's


def test_the_pareto_shape_of_ties():
    assert pareto_shape(np.ones(50)) == 0
    assert pareto_shape(np.append(np.zeros(48), [0.1, 0.9])) == np.inf


def recorded(log_weights, chains=1, pieces=1):
    records = [WeightRecord() for _ in range(chains)]
    for record, own in zip(records, np.array_split(log_weights, chains), strict=True):
        for piece in np.array_split(own, pieces):
            record.add(piece)
    return records


@pytest.mark.parametrize("offset", [0.0, -5000.0, 5000.0])
def test_the_evidence_is_the_mean_weight_however_it_was_gathered(offset):
    log_weights = np.random.default_rng(0).normal(size=3000)
    log_weights[::10] = -np.inf  # an impossible jump still counts
    weights, ranked = np.exp(log_weights), np.sort(np.exp(log_weights))
    found = weigh_evidence(recorded(log_weights + offset, chains=3, pieces=7))
    assert found.log_evidence - offset == pytest.approx(np.log(weights.mean()))
    assert found.standard_error == pytest.approx(weights.std() / weights.mean() / np.sqrt(3000))
    assert found.largest_share == pytest.approx(weights.max() / weights.sum())
    assert found.pareto_shape == pytest.approx(pareto_shape(ranked[-int(3 * 3000**0.5) - 1 :]))


def test_the_evidence_and_its_error_for_log_normal_weights():
    rng, sd, count = np.random.default_rng(0), 0.7, 1000
    found = [weigh_evidence(recorded(rng.normal(-3 - sd**2 / 2, sd, count))) for _ in range(200)]
    logs, errors = np.array([(each.log_evidence, each.standard_error) for each in found]).T
    checks.assert_mean(np.exp(logs + 3), 1)
    checks.assert_mean(errors**2 * count, np.expm1(sd**2))
    checks.assert_mean(((logs + 3) / errors) ** 2, 1)
    assert not any(each.misses_mass for each in found)


def test_equal_weights_give_the_evidence_without_error():
    found = weigh_evidence(recorded(np.full(500, -2.0)))
    assert found.log_evidence == pytest.approx(-2)
    assert found.standard_error < 1e-7 and not found.misses_mass


def test_weights_without_a_mean_are_said_to_miss_mass():
    log_weights = 1.3 * np.random.default_rng(0).exponential(size=5000)  # Pareto, of that shape
    assert weigh_evidence(recorded(log_weights)).misses_mass


def test_too_few_weights_or_none_above_zero_give_no_evidence():
    assert weigh_evidence([]) is None
    assert weigh_evidence(recorded(np.zeros(FEWEST - 1))) is None
    assert weigh_evidence(recorded(np.zeros(FEWEST), chains=2)) is not None
    assert weigh_evidence(recorded(np.full(1000, -np.inf))) is None


def points_at(positions, gradients):
    return Points(positions, gradients, positions, *np.zeros((2, len(positions))))


def slots(stiffness):
    """Gradients of a quartic term too, so that the curvature is not simply a precision."""
    offsets = sample(GAUSSIAN, 30) - GAUSSIAN.mean
    return offsets, -stiffness * (offsets @ np.linalg.inv(COVARIANCE) + 0.1 * offsets**3)


def test_a_local_step_has_the_langevin_density():
    """For a Gaussian the curvature is exact. A steep end has a shorter step than a gentle one."""
    rng, offsets = np.random.default_rng(1), sample(GAUSSIAN, 30) - GAUSSIAN.mean
    kernel = LocalKernel.quasi_newton(offsets, -offsets @ np.linalg.inv(COVARIANCE), np.eye(3))
    np.testing.assert_allclose(kernel.root @ kernel.root.T, COVARIANCE)

    def law(points, k):
        gradient = points.gradients[k]
        step = steps[k] * min(1, (np.sqrt(3) + 1.5) / np.sqrt(gradient @ COVARIANCE @ gradient))
        mean = points.positions[k] + step**2 / 2 * COVARIANCE @ gradient
        return stats.multivariate_normal(mean, step**2 * COVARIANCE)

    steps, noise = rng.uniform(0.3, 1.2, 4), rng.normal(size=(4, 3))
    old = points_at(offsets[:4], np.outer([1, 1, 12, 20], [0.2, 0.4, -0.4]))
    new = points_at(kernel.propose(old, steps, noise), np.outer([1, 15, 1, 9], [-0.4, 0.1, 0.3]))
    for k, ratio in enumerate(kernel.log_ratio(old, new, steps, noise)):
        out, back = law(old, k), law(new, k)
        forward = out.logpdf(new.positions[k])
        assert out.logpdf(out.mean) - forward == pytest.approx(noise[k] @ noise[k] / 2)
        assert ratio == pytest.approx(back.logpdf(old.positions[k]) - forward)


@pytest.mark.slow  # it compiles the proposal's routines
@pytest.mark.parametrize("stiffness", [1.0, 1e-3, 1e3], ids=["usual", "too flat", "too sharp"])
def test_local_steps_are_those_of_the_quasi_newton_proposal(stiffness):
    """The gradients run from gentle to so steep that the step and then the drift are capped."""
    rng, others, count = np.random.default_rng(1), slots(stiffness), 24
    ours = LocalKernel.quasi_newton(*others, fallback=np.eye(3))
    steepness = np.logspace(-1, 4, count)[:, None]
    old = points_at(rng.normal(size=(count, 3)), steepness * rng.normal(size=(count, 3)))
    steps, noise = rng.uniform(0.3, 1.2, count), rng.normal(size=(count, 3))
    ends = ours.propose(old, steps, noise)
    new = points_at(ends, rng.permutation(steepness) * rng.normal(size=(count, 3)))
    ratios, centres = ours.log_ratio(old, new, steps, noise), ours.propose(old, steps, 0 * noise)
    assert not ours.corrected
    for k, step in enumerate(steps):
        theirs = QuasiNewton().kernel(Memory(*others, np.arange(30.0)), Tuning(step, None))
        start = old.positions[k], old.gradients[k]
        forward = theirs.log_density(ends[k], *start)
        back = theirs.log_density(old.positions[k], ends[k], new.gradients[k])
        assert ratios[k] == pytest.approx(back - forward, rel=1e-7)
        # The two roots differ by a rotation, which keeps the length of the noise.
        drop = theirs.log_density(centres[k], *start) - forward
        assert drop == pytest.approx(noise[k] @ noise[k] / 2, rel=1e-7)


def test_without_gradients_a_local_step_is_a_random_walk():
    rng, kernel = np.random.default_rng(0), LocalKernel(root_of(COVARIANCE))
    old, steps = points_at(rng.normal(size=(3, 3)), np.zeros((3, 3))), np.full(3, 0.7)
    new = points_at(kernel.propose(old, steps, np.eye(3)), old.gradients)
    moves = new.positions - old.positions
    np.testing.assert_allclose(moves.T @ moves, 0.7**2 * COVARIANCE)
    np.testing.assert_array_equal(kernel.log_ratio(old, new, steps, np.eye(3)), 0)


def test_the_root_of_a_covariance_whose_scales_differ_widely():
    scales = np.array([1e-8, 1.0, 1e8])
    root = root_of(COVARIANCE * np.outer(scales, scales)) / scales[:, None]
    np.testing.assert_allclose(root @ root.T, COVARIANCE)


@pytest.mark.parametrize("fault", ["a constant", "a plane", "an infinite gradient"])
def test_slots_that_give_no_curvature_leave_the_fallback(fault):
    (positions, gradients), fallback = slots(1.0), 2 * np.eye(3)
    if fault == "an infinite gradient":
        gradients[0, 0] = np.inf
    else:
        positions[:, 2] = 0.0 if fault == "a constant" else positions[:, 0] + positions[:, 1]
    with np.errstate(all="ignore"):
        kernel = LocalKernel.quasi_newton(positions, gradients, fallback)
    assert kernel.corrected and kernel.root is fallback


def test_the_chance_of_escape_is_the_mean_acceptance_probability():
    rng = np.random.default_rng(0)
    at_slots, of_jumps = rng.normal(1, 2, 20), np.append(rng.normal(0, 2, 50), -np.inf)
    expected = np.minimum(1, np.exp(of_jumps - at_slots[:, None])).mean(axis=1)
    np.testing.assert_allclose(escape_chances(at_slots - 5000, of_jumps - 5000), expected)


@pytest.mark.parametrize("defers", [False, True])
@pytest.mark.parametrize("progress", [0.02, 0.3])
def test_useless_jumps_get_no_sweeps_and_perfect_ones_the_most(progress, defers):
    at_slots = np.zeros(32)
    for useless in -30.0, -np.inf:
        assert best_jumps_per_step(at_slots, np.full(200, useless), progress, defers) == 0
    assert best_jumps_per_step(at_slots, np.zeros(200), progress, defers) == max(CHOICES)


def test_a_few_slots_where_jumps_stick_call_for_more_local_steps():
    """The mean acceptance rate, of 7 in 8, would not show it."""
    at_slots = np.append(np.zeros(28), np.full(4, 30.0))
    assert 0 < best_jumps_per_step(at_slots, np.zeros(200), 0.1, False) < max(CHOICES)
