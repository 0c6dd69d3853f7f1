"""A sound sampler passes simulation-based calibration, and planted faults do not."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import loky
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.estimators import Evaluation, Kalman, Likelihood
from qnmh_framework.testing import CalibrationError, check_calibration, ranks

pytestmark = pytest.mark.slow

MODEL = qn.models.LinearGaussian(phi=0.5, sigma_v=1.0)
BRIEF = {"replicates": 30, "draws": 300, "warmup": 100}
FEWEST = BRIEF | {"replicates": 20}


@attrs.frozen(kw_only=True)
class Faulty(qn.LikelihoodEstimator):
    """Kalman's likelihood to a power, at shifted values, and only for data that start low."""

    power: float = 1.0
    shift: float = 0.0
    highest_start: float = np.inf

    def bind(self, problem):
        if problem.y[0, 0] > self.highest_start:
            raise ValueError("It starts too high.")
        inner, outer = Kalman().bind(problem), self

        class Wrong(Likelihood):
            noisy = False

            def evaluate(self, values, rng, gradient):
                found = inner.evaluate(values + outer.shift, rng, gradient)
                slope = outer.power * found.gradient if gradient else None
                return Evaluation(outer.power * found.log_likelihood, slope)

        return Wrong()


@pytest.fixture(scope="module")
def report():
    return check_calibration(qn.Sampler(MODEL), 20, **BRIEF)


def test_a_sound_sampler_passes(report):
    assert report.ranks.shape == (30, 1)
    assert report.p_values["mu"] > 0.01
    assert not report.lost
    assert str(report).startswith("30 of 30 replicates have ranks")


def test_runs_that_warn_keep_their_ranks():
    found = check_calibration(qn.Sampler(MODEL), 20, **FEWEST | {"draws": 80})
    assert len(found.warned) == len(found.ranks) == 20
    assert "20 warned, and are counted. The first: This run cannot be trusted" in str(found)


def test_the_plot_counts_the_ranks(report):
    (axes,) = report.plot().axes
    heights = [bar.get_height() for bar in axes.containers[0]]
    np.testing.assert_array_equal(heights, np.bincount(report.ranks["mu"] // 4, minlength=10))
    plt.close("all")
    with pytest.raises(ValueError, match="Did you mean 'mu'"):
        report.plot(["mu_"])


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ({"power": 10.0}, "is too narrow"),
        ({"shift": 0.6}, "lies too low"),
        pytest.param({"power": 0.1}, "is too wide", marks=pytest.mark.slow),
    ],
)
def test_a_wrong_likelihood_fails(fault, finding):
    settings = BRIEF | {"replicates": 100} if finding == "is too wide" else FEWEST
    with pytest.raises(AssertionError, match=f"that of mu {finding}") as caught:
        check_calibration(qn.Sampler(MODEL, Faulty(**fault)), 200, **settings)
    assert caught.value.report.p_values["mu"] < 0.001


class Level(qn.StateSpaceModel):
    level = qn.parameter(d.Normal(0, 1))

    def initial(self, theta):
        return d.Normal(0, 0.3)

    def transition(self, theta, x, step):
        return d.Normal(0.5 * x, 0.3)

    def observation(self, theta, x, step):
        return d.Normal(x + theta.level, 1)


def test_draws_that_disagree_with_the_density_fail():
    class Lopsided(d.Distribution):
        def __init__(self, mean):
            self.mean = mean

        def log_density(self, x):
            return d.Normal(self.mean, 1).log_density(x)

        def sample(self, rng):
            return d.Normal(self.mean + 0.7, 1).sample(rng)

    class Disagreeing(Level):
        def observation(self, theta, x, step):
            return Lopsided(x + theta.level)

    with pytest.raises(CalibrationError, match="that of level lies too high"):
        check_calibration(qn.Sampler(Disagreeing(), "bootstrap"), 20, **FEWEST)


def test_failed_runs_are_counted_and_bias_no_rank():
    with pytest.warns(qn.SamplingWarning, match="left out.*It starts too high"):
        found = check_calibration(qn.Sampler(MODEL, Faulty(highest_start=1.2)), 5, **BRIEF)
    assert sorted([*found.ranks.index, *found.lost]) == list(range(30))


def test_a_check_of_nothing_does_not_pass():
    with pytest.raises(CalibrationError, match=r"(?s)Too few.*20 are left out") as caught:
        check_calibration(qn.Sampler(MODEL, Faulty(highest_start=-np.inf)), 5, **FEWEST)
    with pytest.raises(ValueError, match="No replicate has ranks"):
        caught.value.report.plot()


def test_data_that_overflow_are_counted():
    class Cliff(Level):
        def observation(self, theta, x, step):
            return d.Normal(x + theta.level + np.where(theta.level > 1, np.inf, 0), 1)

    with pytest.warns(qn.SamplingWarning, match="overflow"):
        found = check_calibration(qn.Sampler(Cliff()), 10, **BRIEF | {"replicates": 60})
    assert stats.binomtest(len(found.lost), 60, stats.norm.sf(1)).pvalue > 0.01


def test_a_panel_with_inputs_on_processes():
    class Slopes(Level):
        slope = qn.parameter(d.Normal(0, 1), per_unit=True)

        def observation(self, theta, x, step):
            return d.Normal(x + theta.level + theta.slope * step.u, 1)

    u = pd.Series(np.sin(np.arange(8)), pd.date_range("2020", periods=8))
    inputs = pd.concat({"b": u, "a": u[2:]})
    settings = {"inputs": inputs, "replicates": 20, "draws": 500, "warmup": 300}
    here = check_calibration(qn.Sampler(Slopes()), inputs.index, **settings)
    assert list(here.ranks) == ["level", "slope[b]", "slope[a]"]
    for make in loky.ProcessPoolExecutor, ThreadPoolExecutor:
        with make(2) as pool:
            there = check_calibration(qn.Sampler(Slopes()), inputs.index, executor=pool, **settings)
        pd.testing.assert_frame_equal(here.ranks, there.ranks)
        assert here.warned == there.warned


def test_ties_fall_at_random():
    rng = np.random.default_rng(0)
    found = [ranks.rank(rng.integers(2), rng.integers(2, size=100), rng) for _ in range(4000)]
    assert stats.chisquare(np.bincount(found, minlength=40)).pvalue > 0.01


def test_p_values_are_uniform_for_uniform_ranks():
    samples = np.random.default_rng(0).integers(40, size=(2000, 50))
    assert stats.kstest([ranks.p_value(each) for each in samples], "uniform").pvalue > 0.01


def test_mistakes():
    with pytest.raises(TypeError, match=r"qn\.Sampler\(model\)"):
        check_calibration(MODEL, 10)
    with pytest.raises(ValueError, match="replicates must be at least 20"):
        check_calibration(qn.Sampler(MODEL), 10, replicates=5)
    with pytest.raises(ValueError, match="draws must be at least 39"):
        check_calibration(qn.Sampler(MODEL), 10, draws=5)
    with pytest.raises(qn.NotApplicableError):
        check_calibration(qn.Sampler("sv", "kalman"), 10)
