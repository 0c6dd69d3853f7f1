"""`filtered` with many draws: how they are averaged, and when their particles are too few."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.distributions import LogNormal, Normal
from qnmh_framework.estimators.kalman import estimator as kalman
from qnmh_framework.results import filtering
from tests.results.test_filtering import by_statsmodels, with_gaps
from tests.support import checks, oracles, zoo

pytestmark = pytest.mark.slow


class Walk(qn.StateSpaceModel):
    sd = qn.parameter(LogNormal(-1, 0.1))

    def initial(self, theta):
        return Normal(0, 0.5)

    def transition(self, theta, x, step):
        return Normal(x, 0.2)

    def observation(self, theta, x, step):
        return Normal(x, theta.sd)


class Disguised(Walk):
    """The same law, which Kalman does not recognise."""

    def observation(self, theta, x, step):
        return Normal(np.maximum(x, -99), theta.sd)


Y = Walk().simulate({"sd": 0.37}, 25, seed=2)["observed"].values


def with_leap(size):
    return Y + size * (np.arange(25) >= 18)


def as_panel(*series):
    return pd.concat(map(pd.Series, series), keys=["p", "q"], names=["unit", "time"])


@pytest.fixture(scope="module")
def result():
    return checks.brief(qn.Sampler(Disguised()), Y)


@pytest.mark.parametrize("draws", [1, 10, None])
def test_a_collapse_is_named_however_many_draws_share_it(result, draws):
    qn.filtered(Disguised(), result, draws=draws, seed=1)  # a warning would be an error
    with pytest.warns(qn.SamplingWarning, match="At time 18 only a few particles"):
        qn.filtered(Disguised(), result, with_leap(5), draws=draws, seed=1)


def test_a_collapse_in_one_unit_is_named():
    result = checks.brief(qn.Sampler(Disguised()), as_panel(Y, Y))
    with pytest.warns(qn.SamplingWarning, match="unit 'q'.* only a few particles"):
        qn.filtered(Disguised(), result, as_panel(Y, with_leap(5)), draws=10, seed=1)


def test_a_slow_state_that_falls_behind_is_named_though_no_weight_is_large():
    class Slow(Disguised):
        def transition(self, theta, x, step):
            return Normal(x, 0.01)

    y = 0.37 * np.random.default_rng(0).normal(size=200)
    slow = checks.brief(qn.Sampler(Slow()), y)
    qn.filtered(Slow(), slow, draws=10, particles=500, seed=1)
    with pytest.warns(qn.SamplingWarning, match=r"At time 1\d\d only a few particles"):
        qn.filtered(Slow(), slow, y + 0.7 * (np.arange(200) > 120), draws=10, particles=500, seed=1)


def test_more_particles_mend_it(result):
    y, two = with_leap(1.5), result.isel(draw=[0])
    with pytest.warns(qn.SamplingWarning, match="more `particles`"):
        qn.filtered(Disguised(), two, y, particles=50, seed=1)
    found = qn.filtered(Disguised(), two, y, particles=100_000, seed=1)
    exact = [qn.filtered(Walk(), {"sd": sd}, y) for sd in two["sd"].values.ravel()]
    misses = found["state_mean"] - sum(each["state_mean"] for each in exact) / 2
    assert (abs(misses) < 0.25 * found["state_sd"]).all()


@pytest.mark.parametrize("name", zoo.LINEAR_CASES)
@pytest.mark.parametrize("window", [0, 100])
def test_kalmans_windows_join_up(name, window, monkeypatch):
    monkeypatch.setattr(kalman, "WINDOW", window)
    case, (y, _) = zoo.CASES[name], with_gaps(name)
    found = qn.filtered(case.model, case.params, y)
    for key, right in by_statsmodels(y, *oracles.SYSTEMS[name](**case.params)).items():
        np.testing.assert_allclose(found[key], right.reshape(found[key].shape), 1e-8, 1e-8)


def test_a_state_that_is_still_vague_after_a_window_keeps_its_digits(monkeypatch):
    class Vague(Walk):
        def initial(self, theta):
            return Normal(0, 1e9)

    monkeypatch.setattr(kalman, "WINDOW", 8)
    found = qn.filtered(Vague(), {"sd": 0.5}, [*[np.nan] * 5, 3.0, np.nan])
    np.testing.assert_allclose(found["state_sd"][-2:] ** 2, [0.25, 0.29])


def test_blocks_keep_the_digits_of_a_state_far_from_zero(result, monkeypatch):
    class Far(Walk):
        def initial(self, theta):
            return Normal(1e8, 0.5)

    values = result["sd"].values[:, :3].ravel()
    each = xr.concat([qn.filtered(Walk(), {"sd": sd}, Y) for sd in values], "draw")
    monkeypatch.setattr(filtering, "VECTORS_AT_ONCE", 4)
    few = checks.brief(qn.Sampler(Far()), Y + 1e8).isel(draw=slice(3))
    few["sd"].values[:] = values.reshape(2, 3)
    variances = (each["state_sd"] ** 2).mean("draw") + each["state_mean"].var("draw")
    np.testing.assert_allclose(qn.filtered(Far(), few)["state_sd"] ** 2, variances, 1e-6)


def test_a_draw_that_one_unit_rules_out_counts_only_in_the_densities():
    class Shrinking(Walk):
        def observation(self, theta, x, step):
            return Normal(x, theta.sd - step.u[0])

    two = checks.brief(qn.Sampler(Shrinking()), as_panel(Y, Y), inputs=0 * as_panel(Y, Y))
    two = two.isel(chain=[0], draw=[0, 1])
    two["sd"].values[:] = [[0.6, 0.3]]
    y, u = as_panel(Y, Y), as_panel(0 * Y, 0.4 * (np.arange(25) == 10))
    found, right = (qn.filtered(Shrinking(), given, y, u) for given in (two, {"sd": 0.6}))
    xr.testing.assert_allclose(found.drop_vars("log_density"), right.drop_vars("log_density"))
    np.testing.assert_allclose(
        found["log_density"][1, 10:], right["log_density"][1, 10:] - np.log(2)
    )


def test_memory_does_not_grow_with_the_draws(monkeypatch):
    monkeypatch.setattr(filtering, "NUMBERS_AT_ONCE", 1)
    result, peaks = checks.brief(qn.Sampler(Walk()), Y), []
    for draws in 1, 2, 40:  # the first compiles
        tracemalloc.start()
        qn.filtered(Walk(), result, np.tile(Y, 200), draws=draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]
