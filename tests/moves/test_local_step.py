"""A proposal as the local step of a default run."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.moves import Jumps, LocalStep
from qnmh_framework.proposals import GaussianKernel, Kernel, Memory, QuasiNewton, Tuning
from qnmh_framework.proposals.gaussian import draw_rows, log_densities
from qnmh_framework.testing.funnel import Funnel, FunnelEstimator
from tests.results.stored.runs import HERD, Herd
from tests.support import checks, zoo
from tests.support.shapes import SHAPES, assert_in_equilibrium, slots_in_equilibrium

Y = zoo.CASES["linear"].data(50)[0]
COVARIANCE = np.array([[2.0, 1.2, -0.3], [1.2, 1.0, 0.1], [-0.3, 0.1, 0.5]])
CALLS = []


@attrs.frozen(kw_only=True)
class Fisher(qn.HessianApproximator):
    def approximate(self, points, gradients):
        CALLS.append(self)
        return np.cov(gradients.T)


class Lopsided(Kernel):
    """It goes further up than down, so the chain is wrong unless its density is used."""

    def __init__(self, scales):
        self.scales = scales

    def draw(self, position, gradient, rng):
        return position + self.scales * rng.gumbel(size=len(position))

    def log_density(self, end, position, gradient):
        z = (end - position) / self.scales
        return -(z + np.exp(-z)).sum()


@attrs.frozen(kw_only=True)
class Uphill(qn.Proposal):
    uses_gradient: ClassVar[bool] = False

    def kernel(self, others, tuning):
        CALLS.append(self)
        return Lopsided(tuning.step_size * np.sqrt(tuning.covariance.diagonal()))


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("stated", [{"hessian": Fisher()}, {"move": Jumps(proposal=Uphill())}])
def test_a_users_component_drives_a_default_run(stated):
    CALLS.clear()
    result = qn.Sampler("lgss", **stated).run(Y, seed=1)
    share, sweeps = result.attrs["jump_share"], result["lp"].size / result.attrs["memory"]
    assert share > 0.5 and len(CALLS) > (1 - share) * sweeps
    assert type(CALLS[0]).__name__ in result.attrs["proposal"]
    table = qn.summary(qn.Sampler("lgss").run(Y, seed=2, draws=20_000))
    checks.assert_posterior(result, {k: (row["mean"], row["sd"]) for k, row in table.iterrows()})


def test_stating_the_default_changes_no_draw():
    stated = {}, {"hessian": "geometric-mean"}, {"move": Jumps(proposal="qn")}
    first, *others = (checks.brief(qn.Sampler("lgss", **each), Y) for each in stated)
    assert all(first.equals(other) for other in others)


@pytest.mark.parametrize("noise", [0.0, 0.7])
@pytest.mark.parametrize(
    "proposal", [Uphill(), *(QuasiNewton(hessian=h) for h in (Fisher(), "damped-lbfgs", "sr1"))]
)
def test_it_is_exact_with_any_proposal(proposal, noise):
    slots, step = slots_in_equilibrium(SHAPES["skewed"], noise, "noisy", 3000), LocalStep(proposal)
    state, before = step.start(slots, np.ones(2)), slots.state.slots.positions.copy()
    with np.errstate(all="ignore"):
        for _ in range(12):
            step.sweep(slots, state)
    assert (slots.state.slots.positions != before).any(axis=1).mean() > 0.7
    assert_in_equilibrium(SHAPES["skewed"], slots)


def test_a_slot_has_no_say_in_the_curvature_of_its_own_half():
    """That would bias a few slots, but by too little to show among thousands."""
    proposals = []
    for shift in 0.0, 1.0:
        slots, seen = slots_in_equilibrium(SHAPES["skewed"], 0, "repeatable", count=32), []
        slots.state.slots.positions[0] += shift
        slots.accept = lambda rows, new, log_ratio, seen=seen: seen.append(new.positions)
        LocalStep().sweep(slots, LocalStep().start(slots, np.ones(2)))
        proposals.append(np.vstack(seen))
    changed = (proposals[0] != proposals[1]).any(axis=1)
    assert changed.tolist() == [True] + 15 * [False] + 16 * [True]


def test_rows_have_the_langevin_density():
    """For a Gaussian the curvature is exact. A steep end has a shorter step than a gentle one."""
    rng = np.random.default_rng(1)
    points = rng.multivariate_normal(np.zeros(3), COVARIANCE, 30)
    others = Memory(points, -points @ np.linalg.inv(COVARIANCE), np.arange(30.0))
    kernel = QuasiNewton().kernel(others, Tuning(0.8, None))

    def law(position, gradient):
        step = 0.8 * min(1, (np.sqrt(3) + 1.5) / np.sqrt(gradient @ COVARIANCE @ gradient))
        mean = position + step**2 / 2 * COVARIANCE @ gradient
        return stats.multivariate_normal(mean, step**2 * COVARIANCE)

    here = points[:4], np.outer([1, 1, 12, 20], [0.2, 0.4, -0.4])
    ends, slopes = draw_rows(kernel, *here, rng), np.outer([1, 15, 1, 9], [-0.4, 0.1, 0.3])
    ratios = log_densities(kernel, here[0], ends, slopes) - log_densities(kernel, ends, *here)
    for ratio, start, slope, end, its_slope in zip(ratios, *here, ends, slopes, strict=True):
        back, forward = law(end, its_slope).logpdf(start), law(start, slope).logpdf(end)
        assert ratio == pytest.approx(back - forward)


def test_a_subclass_of_the_gaussian_kernel_keeps_its_own_methods():
    class Still(GaussianKernel):
        def draw(self, position, gradient, rng):
            return position

    points = np.ones((4, 3))
    assert (draw_rows(Still(COVARIANCE, 1.0), points, points, None) == points).all()


def test_a_hessian_also_serves_the_plain_chain():
    result = checks.brief(qn.Sampler("lgss", proposal="qn", hessian="sr1"), Y)
    assert result.attrs["move"].startswith("Metropolis(proposal=QuasiNewton(")
    assert "hessian=SR1(" in result.attrs["proposal"]


@pytest.mark.parametrize(
    "stated",
    [
        {"proposal": "pmh1"},
        {"proposal": QuasiNewton(hessian="bfgs")},
        {"move": Jumps(gradient=False)},
        {"move": qn.moves.Ensemble(["local"])},
    ],
)
def test_a_hessian_that_would_be_ignored_is_refused(stated):
    with pytest.raises(ValueError, match="has no place for it"):
        qn.Sampler("lgss", hessian="sr1", **stated)


def test_a_hessian_that_has_no_gradients_to_work_with_is_said_to_be_idle():
    with pytest.warns(UserWarning, match=r"no gradient.* So SR1\(.*\) plays no part"):
        checks.brief(qn.Sampler(Herd(), hessian="sr1"), HERD)
    with pytest.raises(qn.NotApplicableError, match="needs gradients"):
        qn.Sampler(Herd(), move=Jumps(proposal="pmh1")).run(HERD)


def test_a_checkpoint_is_tied_to_its_hessian(tmp_path):
    def run(**stated):
        sampler = qn.Sampler(Funnel(), FunnelEstimator(noise=0.0), **stated)
        return checks.brief(sampler, [0.0], checkpoint=tmp_path / "run.nc")

    assert run(hessian="sr1").equals(run(hessian="sr1"))
    for other in None, "bfgs":
        with pytest.raises(ValueError, match="hessian differs"):
            run(hessian=other)
