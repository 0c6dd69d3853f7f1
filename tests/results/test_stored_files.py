"""The files in ``stored`` were written by released versions. Never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from tests.support import checks, zoo

STORED = Path(__file__).parent / "stored"
RETURNS = pd.Series([0.3, -1.2, np.nan, 2.0, -0.4], pd.date_range("2020-01-06", periods=5))


@pytest.mark.parametrize("name", ["leverage", "three states", "Poisson"])
@pytest.mark.parametrize("proposal", ["qn", "pmh0"])
def test_a_result_round_trips(name, proposal, tmp_path):
    case = zoo.CASES[name]
    y, u = case.data(6)
    y = pd.DataFrame(y, pd.date_range("2020", periods=6)).add_prefix("series ")
    result = checks.brief(qn.Sampler(case.model, proposal=proposal), y, inputs=u)
    result.to_netcdf(tmp_path / "result.nc")
    loaded = xr.load_dataset(tmp_path / "result.nc")
    assert loaded.identical(result)
    assert qn.diagnose(loaded).equals(qn.diagnose(result))
    assert qn.smooth(case.model, loaded, 0, draws=2).equals(
        qn.smooth(case.model, result, 0, draws=2)
    )


def test_format_1():
    result = xr.load_dataset(STORED / "result-1.nc")
    assert qn.diagnose(result)["acceptance_rate"] == result["accepted"].mean()
    assert qn.forecast("sv-leverage", result, 2, draws=3)["state"].shape == (2, 3, 2)


def test_checkpoint_format_1(tmp_path):
    path = shutil.copy(STORED / "checkpoint-1.nc", tmp_path)
    settings = {"checkpoint": path, "draws": 40}
    stored = xr.load_dataset(STORED / "result-1.nc")
    assert checks.brief(qn.Sampler("sv-leverage"), RETURNS, **settings).equals(stored)
    longer = checks.brief(qn.Sampler("sv-leverage"), RETURNS, **settings | {"draws": 80})
    np.testing.assert_array_equal(
        longer.sortby("iteration")["rho"][:, :40], stored.sortby("iteration")["rho"]
    )


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        qn.summary(xr.load_dataset(STORED / "result-1.nc").assign_attrs(format_version=99))
