import arviz
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import qnmh_framework as qn
from qnmh_framework.diagnostics.mixing import effective_size, r_hat
from qnmh_framework.proposals import QuasiNewton
from tests.support import zoo

Y = zoo.CASES["linear"].data(200)[0]


def autoregression(phi, chains=4, length=20_000):
    return lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(chains, length)))


@pytest.fixture(scope="module")
def result():
    return qn.Sampler("lgss", proposal=QuasiNewton(memory=20, step_size=0.6)).run(
        Y, draws=6010, seed=1
    )


@pytest.mark.parametrize("phi", [0, 0.5, 0.9])
def test_ess_of_an_autoregression(phi):
    draws = autoregression(phi)
    assert effective_size(draws) == pytest.approx(draws.size * (1 - phi) / (1 + phi), rel=0.15)


def test_r_hat_is_arvizs():
    draws = autoregression(0.9, length=500)
    for variant in draws, draws + np.arange(4)[:, None], draws * np.arange(1, 5)[:, None]:
        assert r_hat(variant) == pytest.approx(arviz.rhat(variant), rel=1e-6)


def test_frozen_draws_are_not_flattered():
    assert (effective_size(np.ones((4, 100))), r_hat(np.ones((4, 100)))) == (1, np.inf)
    assert effective_size(np.tile(np.arange(20.0), (1, 100))) <= 20


def test_draws_are_stored_slot_by_slot(result):
    assert np.all(np.diff(result["slot"]) >= 0)
    ordered = result.sortby("iteration")
    np.testing.assert_array_equal(ordered["iteration"], np.arange(6010))
    np.testing.assert_array_equal(ordered["slot"], np.arange(6010) % 20)
    mu = ordered["mu"].values
    np.testing.assert_array_equal(mu[:, 20:] != mu[:, :-20], ordered["accepted"][:, 20:])


def test_the_summary(result):
    table = qn.summary(result, probability=0.9)
    assert list(table.index) == list(result.data_vars) == ["mu", "phi", "sigma_v"]
    np.testing.assert_allclose(table["mean"], result.mean().to_dataarray())
    np.testing.assert_allclose(table["upper"], result.quantile(0.95).to_dataarray())
    theirs = arviz.summary(result, round_to="none")
    np.testing.assert_allclose(table["ess"], theirs["ess_bulk"], rtol=0.1)
    np.testing.assert_allclose(table["mcse"], theirs["mcse_mean"], rtol=0.1)


def test_the_order_of_the_draws_does_not_flatter(result):
    assert qn.summary(result.sortby("iteration")).equals(qn.summary(result))
    assert qn.diagnose(result.isel(chain=0)).equals(qn.diagnose(result.isel(chain=[0])))


def test_the_papers_formula(result):
    draws = result.sortby("iteration").isel(chain=[0])
    sums = []
    for (x,) in draws.to_dataarray().values:
        x = x - x.mean()
        sums.append(1 + 2 * sum(x[k:] @ x[: len(x) - k] / (x @ x) for k in range(501)))
    assert qn.diagnose(draws)["inefficiency_paper"] == pytest.approx(max(sums))


def test_a_stray_slot_and_a_drift_both_show(result):
    assert qn.diagnose(result)[["r_hat", "r_hat_slots"]].max() < 1.05
    stray = result.assign(mu=result["mu"] + 0.5 * (result["slot"] % 2))
    assert qn.diagnose(stray)["r_hat_slots"] > 1.3
    drifting = result.assign(mu=result["mu"] + 1e-4 * result["iteration"])
    assert qn.diagnose(drifting)["r_hat"] > 1.1


def test_the_longest_stall_is_counted_within_a_slot(result):
    stalled = (result["slot"] == 3) & (result["iteration"] >= 4000)
    accepted = xr.ones_like(result["accepted"]) & ~stalled
    assert qn.diagnose(result.assign_coords(accepted=accepted.variable))["longest_stall"] == 101
