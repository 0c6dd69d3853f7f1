"""What that release stored opens whole, and its unfinished runs go on to the right posterior."""

import json
import shutil

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import qnmh_framework as qn
from tests.results.stored.posteriors import posterior
from tests.results.stored.runs_4151322 import DRAWS, FITS, FOLDER, MISREAD, RUNS
from tests.results.test_stored_files import assert_moments

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = "jumps", "hierarchy"


def each_of(names):
    marked = [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in names]
    return pytest.mark.parametrize("name", marked)


def decisions_and_move(name, cut):
    with h5netcdf.File(FOLDER / f"{name}-{cut}.nc") as file:
        chain, decisions = file["chain_0"], json.loads(file.attrs["decisions"])
        assert (json.loads(chain.attrs["state"])["iteration"] < decisions["warmup"]) == (
            cut == "warming"
        )
        return decisions, {*chain["move"].variables}


def test_the_files_hold_what_they_are_named_for():
    found = {name: decisions_and_move(name, "sampling") for name in RUNS}
    arrays = {name: decisions_and_move(name, "warming")[1] for name in RUNS}
    patched = {name for name, (_, move) in found.items() if any("patches." in k for k in move)}
    assert "patches" in patched and "jumps" not in patched
    assert "exploration.jumps" in arrays["patches"] and "stage.jumps" not in arrays["stated"]
    assert found["hierarchy"][0]["pulls"] and not found["hierarchy"][0]["by_unit"]
    assert found["unitwise"][0]["by_unit"]
    assert found["discrete"][0]["estimator"] == "DiscreteFilter"
    assert found["guided"][0]["estimator"] == "GuidedFilter"


@each_of(RUNS)
def test_a_checkpoint_gives_the_result_that_was_stored_with_it(tmp_path, name):
    path = shutil.copy(FOLDER / f"{name}-sampling.nc", tmp_path)
    stored, found = xr.load_dataset(FOLDER / f"{name}-result.nc"), RUNS[name].start(path, DRAWS)
    assert found.equals(stored)
    assert found.attrs.keys() >= stored.attrs.keys()


@each_of(RUNS)
@pytest.mark.parametrize("cut", ["warming", "sampling"])
def test_a_checkpoint_goes_on_to_the_right_posterior(tmp_path, name, cut):
    run, path = RUNS[name], shutil.copy(FOLDER / f"{name}-{cut}.nc", tmp_path)
    result, (parameter, mean, sd) = run.start(path, 6000 // run.chains), posterior(name)
    draws = result[parameter].values.reshape(run.chains, result.sizes["draw"], -1)[..., 0]
    assert_moments(draws[:, result["iteration"].values >= DRAWS], mean, sd)
    if cut == "sampling":
        stored = xr.load_dataset(FOLDER / f"{name}-result.nc").sortby("iteration")
        for key, values in stored.data_vars.items():
            np.testing.assert_array_equal(result.sortby("iteration")[key][:, :DRAWS], values)
    assert run.start(path, result.sizes["draw"]).equals(result)  # now from today's format


@each_of(RUNS)
def test_a_result_serves_the_functions_that_come_after_a_fit(name):
    model, result = RUNS[name].model(), xr.load_dataset(FOLDER / f"{name}-result.nc")
    parameter, mean, sd = posterior(name)
    table = qn.summary(result)
    assert abs(table.filter(like=parameter, axis=0)["mean"].iloc[0] - mean) < sd
    assert qn.diagnose(result)["acceptance_rate"] == result["accepted"].mean()
    steps = qn.filtered(model, result, draws=2, seed=1)
    assert steps["observed"].variable.equals(result["observed"].variable)
    assert (steps["residual"].isnull() == result["observed"].isnull()).all()
    for function in qn.smooth, qn.posterior_predictive:
        found = function(model, result, seed=1, draws=2)
        assert found["time"].variable.equals(result["time"].variable)
        assert np.isfinite(found["state"]).all()
    assert qn.to_datatree(result)["posterior"][parameter].shape == result[parameter].shape


@each_of(FITS)
def test_a_maximum_likelihood_fit_still_gives_its_likelihood(name):
    fit = xr.load_dataset(FOLDER / f"{name}-fit.nc")
    total = qn.filtered(RUNS[name].model(), fit, seed=1)["log_density"].sum()
    assert total == pytest.approx(
        fit.attrs["log_likelihood"], abs=0.3 if name == "guided" else 1e-6
    )
    assert len(qn.summary(fit)) == sum(each[0].size for each in fit.data_vars.values())


@pytest.mark.slow
def test_a_run_that_began_with_misread_limits_resumes_and_says_so(tmp_path):
    path = shutil.copy(FOLDER / "misread-sampling.nc", tmp_path)
    for _ in "the old format", "the new one":
        assert "off their limit" in MISREAD.start(path, DRAWS).attrs["doubts"]
