"""The default move: that it is exact, what warm-up decides, and what its weights tell."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
import pytest
from qnmh_framework.moves.jumps import exploration, warmup
from qnmh_framework.moves.jumps.state import JumpsState, Stage
from qnmh_framework.moves.jumps.sweeps import Sweeper
from scipy import special, stats

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import Evaluation, Likelihood
from qnmh_framework.importance.flow import AutoregressiveFlow
from qnmh_framework.importance.mixture import StudentMixture
from qnmh_framework.moves import Chain, Jumps, Points
from tests.results.stored.runs import WAVE, Persistent
from tests.support import checks, oracles, zoo

Y = zoo.CASES["linear"].data(50)[0]


class Shape(NamedTuple):
    """A target in two coordinates, as a map from standard normals and back."""

    from_normals: Callable
    to_normals: Callable
    log_density: Callable


def log_gamma(z):
    return np.log(stats.gamma(2).ppf(special.ndtr(z)))


def from_log_gamma(a):
    return special.ndtri(stats.gamma(2).cdf(np.exp(a)))


GRID = np.linspace(-12, 12, 20_001)
TWO_MODES = 0.3 * special.ndtr((GRID + 2) / 0.5) + 0.7 * special.ndtr(GRID - 2)
SHAPES = {
    "skewed": Shape(
        lambda u, v: (log_gamma(u), log_gamma(u) + log_gamma(v)),
        lambda a, b: (from_log_gamma(a), from_log_gamma(b - a)),
        lambda a, b: 2 * b - np.exp(a) - np.exp(b - a),
    ),
    "funnel": Shape(
        lambda u, v: (u, v * np.exp(u)),
        lambda a, b: (a, b * np.exp(-a)),
        lambda a, b: -0.5 * (a**2 + (b * np.exp(-a)) ** 2) - a,
    ),
    "two modes": Shape(
        lambda u, v: (np.interp(special.ndtr(u), TWO_MODES, GRID), v),
        lambda a, b: (special.ndtri(np.interp(a, GRID, TWO_MODES)), b),
        lambda a, b: (
            np.logaddexp(np.log(0.6) - 2 * (a + 2) ** 2, np.log(0.7) - (a - 2) ** 2 / 2) - b**2 / 2
        ),
    ),
}
FITS = {
    "rough": attrs.evolve(AutoregressiveFlow.standard(2), spread=np.array([1.5, 1.5])),
    "patched": AutoregressiveFlow.standard(2),
    "bad": attrs.evolve(
        AutoregressiveFlow.standard(2),
        centre=np.array([1.5, -1.0]),
        spread=np.array([0.5, 2.0]),
        skew=np.array([-0.6, 0.5]),
    ),
}


PATCHES = StudentMixture(
    shares=np.array([0.2, 0.5]),
    centres=np.array([[-2.0, 0.0], [1.0, 1.0]]),
    roots=np.array([[[0.3, 0.5], [-1.0, 0.2]], [[1.5, 0.0], [1.0, 0.7]]]),
)


def sweeper_in_equilibrium(shape, fit, noise, gradient, count=20_000):
    """Its slots are independent draws of the target, so any fault shows after a few sweeps."""
    rng = np.random.default_rng(1)

    def gradients(positions):
        def at(shift):
            return shape.log_density(*(positions + shift).T)

        return np.column_stack([(at(step) - at(-step)) / 2e-6 for step in 1e-6 * np.eye(2)])

    def evaluate(positions, wanted, bias=-0.5):
        errors = noise * rng.standard_normal(len(positions)) + bias * noise**2
        heights = shape.log_density(*positions.T) + errors
        slopes = gradients(positions) if wanted else np.zeros(positions.shape)
        if gradient == "noisy":
            slopes += rng.standard_normal(slopes.shape)
        return Points(positions, slopes, positions.copy(), heights, heights.copy())

    positions = np.column_stack(shape.from_normals(*rng.standard_normal((2, count))))
    chain = Chain(
        evaluate=None,
        evaluate_batch=evaluate,
        gradients=gradients if gradient == "repeatable" else None,
        size=2,
        noisy=noise > 0,
        rng=rng,
        warmup=0,
    )
    state = JumpsState(
        slots=evaluate(positions, gradient != "none", bias=0.5),  # chains favour lucky estimates
        stale=np.zeros(count, bool),
        covariance=np.eye(2),
        step_size=1.2,
        ceiling=1.0,
        distribution=fit,
        stage=Stage.empty(2),
        pool=np.empty((0, 2)),
        pool_weights=np.empty(0),
        last_moved=np.zeros(count),
    )
    return Sweeper(chain, state, uses_gradient=gradient != "none")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    ("noise", "gradient"), [(0, "repeatable"), (1, "repeatable"), (1, "noisy"), (0, "none")]
)
def test_sweeps_leave_the_target_unchanged(shape, fit, noise, gradient):
    sweeper = sweeper_in_equilibrium(SHAPES[shape], FITS[fit], noise, gradient)
    if fit == "patched":
        sweeper.state.patches = PATCHES
    before = sweeper.state.slots.positions.copy()
    with np.errstate(all="ignore"):
        for turn in range(8):
            sweeper.jump(1 + turn % 2 * 2)
            sweeper.step(np.full(len(before), 1.2))
    slots = sweeper.state.slots
    assert (slots.positions != before).any(axis=1).mean() > 0.7
    u, v = SHAPES[shape].to_normals(*slots.positions.T)
    for values in u, v, (u + v) / np.sqrt(2):
        checks.assert_mean(np.column_stack([values, values**2]), [0, 1])
        assert stats.kstest(values, "norm").pvalue > 1e-4


def test_a_slot_has_no_say_in_the_curvature_of_its_own_half():
    """That would bias a few slots, but by too little to show among the thousands above."""
    proposals = []
    for shift in 0.0, 1.0:
        sweeper = sweeper_in_equilibrium(SHAPES["skewed"], FITS["rough"], 0, "repeatable", count=32)
        sweeper.state.slots.positions[0] += shift
        proposals.append(sweeper.step(np.full(32, 1.2)).proposed)
    changed = (proposals[0] != proposals[1]).any(axis=1)
    assert changed.tolist() == [True] + 15 * [False] + 16 * [True]


@pytest.mark.parametrize(
    ("move", "noise"), [("jumps", 0.0), ("jumps", 1.0), (Jumps(gradient=False), 0.5)]
)
def test_it_passes_the_check_of_a_move(move, noise):
    qn.testing.check_move(move, noise=noise)


class Plane(qn.StateSpaceModel):
    a = qn.parameter(Normal(0, 5))
    b = qn.parameter(Normal(0, 5))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(0, 1)

    def observation(self, theta, x, step):
        return Normal(x, 1)


class TwoModesLikelihood(Likelihood):
    noisy, no_gradient = False, "it is not needed"

    def evaluate(self, values, rng, gradient):
        return Evaluation(SHAPES["two modes"].log_density(*values) + values @ values / 50)


@attrs.frozen
class TwoModes(qn.LikelihoodEstimator):
    def bind(self, problem):
        return TwoModesLikelihood()


def test_a_whole_run_weighs_two_near_modes():
    sampler = qn.Sampler(Plane(), TwoModes(), move=Jumps(gradient=False))
    result = sampler.run([0.0], chains=2, draws=20_000, seed=1)
    left, share = result["a"].values < 0, np.interp(0, GRID, TWO_MODES)
    error = np.sqrt(share * (1 - share) / qn.diagnose(result)["ess"])
    assert abs(left.mean() - share) < 4 * error < 0.05


def persistent_evidence():
    phis = np.linspace(-1, 1, 201)[:-1] + 0.005
    systems = ((0, 1, 0, phi, 0.7**2, 0, 1, 0.5**2) for phi in phis)
    return special.logsumexp(
        [oracles.dense_log_likelihood(WAVE, each) for each in systems], b=1 / 200
    )


@pytest.mark.parametrize("estimator", ["kalman", "bootstrap"])
def test_the_evidence_is_that_of_quadrature(estimator):
    found = qn.Sampler(Persistent(), estimator).run(WAVE, seed=1).attrs
    assert found["log_evidence_error"] < 0.02
    assert abs(found["log_evidence"] - persistent_evidence()) < 4 * found["log_evidence_error"]


def test_a_good_fit_gets_most_sweeps_and_the_result_keeps_its_fields():
    default, plain = (qn.Sampler("lgss", proposal=name).run(Y, seed=1) for name in (None, "qn"))
    assert default.attrs["jump_share"] > 0.7
    assert default.attrs["jump_acceptance"] > 0.6
    assert set(plain.coords) <= set(default.coords)
    assert set(plain.attrs) <= set(default.attrs)
    assert "log_evidence" not in plain.attrs


def spoil_fits(monkeypatch, spoil):
    fit = warmup.fit_flow
    monkeypatch.setattr(warmup, "fit_flow", lambda *given: spoil(fit(*given)))


@pytest.mark.usefixtures("in_this_process")
def test_useless_jumps_get_no_sweeps(monkeypatch):
    """A draw is then worth a sixth less than the plain chain's, and still evaluated in a batch."""
    spoil_fits(monkeypatch, lambda fit: attrs.evolve(fit, centre=fit.centre + 9 * fit.spread))
    default, plain = (
        [qn.Sampler("lgss", proposal=name).run(Y, seed=seed) for seed in range(5)]
        for name in (None, "qn")
    )
    assert all(r.attrs["jump_share"] == 0 and "log_evidence" not in r.attrs for r in default)
    found, usual = (
        np.median([qn.diagnose(r)["inefficiency"] for r in runs]) for runs in (default, plain)
    )
    assert found < 1.5 * usual  # 1.2 times over 15 seeds, and this median's error is 0.09


@pytest.mark.usefixtures("in_this_process")
def test_a_fit_that_misses_mass_warns_and_the_draws_are_right(monkeypatch):
    table = qn.summary(qn.Sampler("lgss", proposal="qn").run(Y, seed=1))
    spoil_fits(monkeypatch, lambda fit: attrs.evolve(fit, spread=0.2 * fit.spread))
    monkeypatch.setattr(warmup, "best_jumps_per_step", lambda *_: 1)
    monkeypatch.setattr(exploration, "POOR_ACCEPTANCE", 0.0)  # or patches would mend the fit
    with pytest.warns(qn.SamplingWarning, match="jumps miss some of the posterior"):
        result = qn.Sampler("lgss").run(Y, seed=1)
    checks.assert_posterior(result, {k: (row["mean"], row["sd"]) for k, row in table.iterrows()})


@pytest.mark.parametrize(("warmup", "draws"), [(0, 1), (1, 33), (45, 7), (333, 101)])
def test_any_counts_are_kept_to(warmup, draws):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.SamplingWarning)
        result = qn.Sampler("lgss").run(Y, warmup=warmup, draws=draws, chains=1, seed=1)
    assert (result.attrs["warmup"], result.sizes["draw"]) == (warmup, draws)
    assert np.isfinite(result["lp"]).all()
