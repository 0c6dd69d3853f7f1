"""The driver, with a kernel and a target that it does not know."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.chains.chain import chain_on
from qnmh_framework.estimators import Problem
from qnmh_framework.moves import Ensemble, Jumps, TransitionKernel
from qnmh_framework.moves.adaptation import window_ends
from qnmh_framework.optimise.modes import own_mode
from qnmh_framework.optimise.objective import Objective
from qnmh_framework.optimise.start import FoundStart
from qnmh_framework.posterior.posterior import Posterior
from qnmh_framework.posterior.prior import Prior
from qnmh_framework.testing.funnel import WIDTH, Funnel, FunnelEstimator
from tests.support import checks


@attrs.define
class Widths:
    values: np.ndarray
    windows: int = 0


@attrs.frozen(kw_only=True)
class Box(TransitionKernel):
    shift: float = 0.0

    state_class: ClassVar[type] = Widths

    def start(self, slots, scales):
        return Widths(scales)

    def sweep(self, slots, state):
        rows = np.arange(len(slots))
        steps = slots.chain.rng.uniform(-2, 2, (len(rows), slots.size)) + self.shift
        slots.accept(
            rows, slots.evaluate(rows, slots.current(rows).positions + state.values * steps)
        )

    def learn(self, slots, state, window):
        state.values, state.windows = window.visits.std(axis=0), state.windows + 1

    def attributes(self, states):
        return {"windows": states[0].windows}


@pytest.mark.parametrize("others", [[], ["local", "independence"]])
def test_a_new_kernel_is_exact_and_can_be_resumed(others):
    qn.testing.check_move(Ensemble([Box(), *others]), noise=0.5)


def test_a_biased_kernel_fails_that_check():
    with pytest.raises(AssertionError, match="leaves the target"):
        qn.testing.check_move(Ensemble([Box(shift=0.3)]))


def test_a_kernel_learns_in_each_window_and_keeps_its_state_in_a_checkpoint(tmp_path):
    def run(**settings):
        sampler = qn.Sampler(Funnel(), FunnelEstimator(noise=0.0), move=Ensemble([Box()]))
        return checks.brief(sampler, [0.0], warmup=2048, **settings)

    run(draws=64, checkpoint=tmp_path / "run.nc")
    resumed = run(draws=200, checkpoint=tmp_path / "run.nc")
    assert resumed.equals(run(draws=200)) and resumed.attrs["windows"] == 6


@pytest.mark.parametrize("sweeps", [2, 3, 7, 24, 47, 1000])
def test_the_windows_cover_warm_up(sweeps):
    ends = window_ends(sweeps)
    assert max(ends) == sweeps and ends[sweeps] == 1 and np.diff(list(ends)).min() >= 2


def test_an_ensemble_needs_a_local_kernel():
    with pytest.raises(ValueError, match=r"Add LocalStep"):
        Ensemble(["independence"])


class Frozen:
    """A target of its own: the posterior with its likelihood to the power 0."""

    noisy = False

    def __init__(self, posterior):
        self.prior, self.likelihood, self.size = posterior.prior, posterior.likelihood, 2
        self.posterior, self.focus, self.explain = posterior, posterior.focus, posterior.explain

    def evaluate(self, position, rng, gradient):
        return self.evaluate_batch(position[None], rng, gradient).point(0)

    def evaluate_batch(self, positions, rng, gradient):
        points = self.posterior.evaluate_batch(positions, rng, False)
        points.log_targets = points.log_targets - points.log_likelihoods
        points.gradients = self.gradients(positions, rng)
        return points

    def gradients(self, positions, rng):
        return np.column_stack([2 - np.exp(positions[:, 0]), -positions[:, 1] / WIDTH**2])


def test_the_search_and_the_default_move_take_any_target():
    problem, rng, move = Problem(Funnel(), [0.0]), np.random.default_rng(1), Jumps()
    likelihood = FunnelEstimator(noise=0.0).bind(problem)
    target = Frozen(Posterior(problem, Prior(problem.parameters), likelihood))
    objective, free = Objective(target, rng, batches=True), np.full(2, np.nan)
    chain, values = chain_on(target, rng, uses_gradient=True, warmup=1600), []
    with np.errstate(all="ignore"):
        start = FoundStart(objective, own_mode(objective, free, np.zeros(2)), free, True)
        steps = move.steps(chain, move.start(chain, start))
        while chain.iteration < 30_000:
            draws = next(steps)
            values += [] if chain.warming else [draws.points.values]
            chain.iteration += len(draws)
    tau, v = np.vstack(values)[::11].T
    assert stats.kstest(tau, stats.gamma(2).cdf).pvalue > 1e-3
    assert stats.kstest(v, stats.norm(0, WIDTH).cdf).pvalue > 1e-3
