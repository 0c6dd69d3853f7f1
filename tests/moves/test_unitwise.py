"""The move for large panels, on posteriors that are skewed and known in closed form."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.diagnostics.mixing import effective_size
from qnmh_framework.runtime import execution
from tests.support import brought, checks
from tests.support.priors import POSITIVE, Own

pytestmark = pytest.mark.slow

UNITS = 18
COUNTS = pd.Series(
    np.random.default_rng(0).negative_binomial(2, 0.4, 2 * UNITS) * 1.0,
    pd.MultiIndex.from_product([range(UNITS), range(2)]),
)
TOTALS = COUNTS.groupby(level=0).sum().to_numpy()


class Rates(qn.StateSpaceModel):
    scale = qn.parameter(d.Gamma(2, 1))
    rate = qn.parameter(lambda theta: d.Gamma(1.5, theta.scale), per_unit=True)

    def initial(self, theta):
        return d.Constant(0)

    def transition(self, theta, x, step):
        return d.Constant(0)

    def observation(self, theta, x, step):
        return d.Poisson(theta.rate)


def assert_mean(draws, expected):
    size = effective_size(draws)
    assert size > 500
    assert abs(draws.mean() - expected) < 4.5 * draws.std() / np.sqrt(size)


def test_skewed_units_and_their_shared_parameter(in_this_process):
    result, grid = qn.Sampler(Rates()).run(COUNTS, chains=2, seed=1), np.linspace(1e-3, 4, 4000)
    assert result.attrs["move"].startswith("UnitWise")
    logs = stats.gamma.logpdf(grid, 2) + 1.5 * UNITS * np.log(grid)
    masses = special.softmax(logs - (1.5 * UNITS + TOTALS.sum()) * np.log(grid + 2))
    for power in 1, 2:
        assert_mean(result["scale"].values ** power, masses @ grid**power)
    # Given the scale, a rate is a gamma variate, so this is uniform.
    shares = stats.gamma.cdf(result["rate"] * (result["scale"] + 2), 1.5 + TOTALS)
    for level in 0.03, 0.5, 0.97:
        assert_mean(np.mean(shares < level, axis=2) + 1e-9 * shares[..., 0], level)
    rates = result["rate"].values[0, -1]
    exact = stats.poisson.logpmf(COUNTS, np.repeat(rates, 2)).sum()
    assert result["log_likelihood_estimate"].values[0, -1] == pytest.approx(exact)


def test_one_unit_outside_its_prior_does_not_hold_the_others_back(in_this_process):
    def draw(rng):
        return stats.expon.ppf(rng.uniform(0, stats.expon.cdf(2)))

    capped = Own(lambda x: np.where(x < 2, -x, -np.inf), draw, POSITIVE)
    result = qn.Sampler(Rates(scale=1.0, rate=capped)).run(COUNTS, chains=2, seed=1)
    shares = stats.gamma.cdf(3 * result["rate"], 1 + TOTALS) / stats.gamma.cdf(6, 1 + TOTALS)
    for level in 0.05, 0.5, 0.95:
        assert_mean(np.mean(shares < level, axis=2) + 1e-9 * shares[..., 0], level)


def test_a_run_resumes_bit_for_bit(tmp_path, monkeypatch, short_segments):
    def run(**settings):
        return checks.brief(qn.Sampler(Rates()), COUNTS, warmup=500, draws=200, **settings)

    whole, advance = run(executor=ThreadPoolExecutor(2)), execution.advance
    for stop in 200, 550:

        def stopping(plan, number, state, *rest, stop=stop):
            if state and state.iteration > stop:
                raise KeyboardInterrupt
            return advance(plan, number, state, *rest)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(execution, "advance", stopping)
            run(checkpoint=tmp_path / "run.nc")
    assert run(checkpoint=tmp_path / "run.nc").equals(whole)
    with pytest.raises(ValueError, match="a prior differs"):
        other = Rates(rate=lambda theta: d.Gamma(1.6, theta.scale))
        checks.brief(qn.Sampler(other), COUNTS, warmup=500, checkpoint=tmp_path / "run.nc")


def test_a_stated_move_and_a_stated_start_are_kept():
    model, y = brought.case("growth", units=20, lengths=(3, 3))
    start = {"typical": 0.3, "spread": 0.2, "rate": np.linspace(0, 1, 20), "noise": 0.3}
    walk = qn.proposals.RandomWalk(step_size=1e-9, covariance=np.eye(23))
    result = checks.brief(qn.Sampler(model, None, walk), y, initial=start, warmup=0, draws=4)
    np.testing.assert_allclose(result["rate"][0, 0], start["rate"], atol=1e-6)
    partly = checks.brief(qn.Sampler(model, move="jumps"), y, initial={"rate": 0.3})
    assert partly.attrs["move"].startswith("Jumps")


def test_the_particles_are_tuned_for_the_sum_over_the_units():
    model, efforts = brought.Growth(typical=0.3, spread=0.2, rate=0.3), []
    for units in 5, 40:
        y = brought.growth(np.random.default_rng(0), units, (15, 15), spread=0)
        result = checks.brief(qn.Sampler(model, "bootstrap"), y, warmup=32, draws=32, chains=1)
        tuned = qn.estimators.BootstrapFilter(particles=int(result.attrs["particles"]))
        assert 0.5 < checks.passes(tuned, model, y, {"noise": 0.3}, 60).std() < 1.5
        efforts.append(tuned.particles)
    assert efforts[1] > 3 * efforts[0]


def test_a_hessian_serves_the_shared_parameters_or_is_said_to_be_idle():
    model, y = brought.case("growth", units=20, lengths=(3, 3))
    result = checks.brief(qn.Sampler(model, hessian="sr1"), y)
    assert result.attrs["move"].startswith("UnitWise") and "SR1(" in result.attrs["proposal"]
    noisy = qn.Sampler(model, qn.estimators.BootstrapFilter(particles=50), hessian="sr1")
    with pytest.warns(UserWarning, match=r"SR1.* plays no part.* gradients are noisy"):
        assert checks.brief(noisy, y).attrs["proposal"].startswith("RandomWalk")
