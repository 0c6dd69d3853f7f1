"""Categories and CF calendars, from a run through a file to the later calls."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from tests.support import checks

pytestmark = pytest.mark.slow
CELLS = pd.Categorical(["mid", "low", "high", "mid"], ["low", "mid", "high"])


class Coded(qn.StateSpaceModel):
    """The state is the input."""

    noise = qn.parameter(Normal(100, 1))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(step.u, 1e-6)

    def observation(self, theta, x, step):
        return Normal(x, theta.noise)


def fit(model, y, folder, **settings):
    result = checks.brief(qn.Sampler(model), y, draws=4, warmup=0, chains=1, **settings)
    result.to_netcdf(folder / "result.nc", engine="scipy")
    return xr.load_dataset(folder / "result.nc")


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(4), pd.MultiIndex.from_product([["a", "b"], [0, 1]])]
)
def test_later_inputs_get_the_codes_of_the_fit(index, tmp_path):
    result = fit(Coded(), pd.Series(0.0, index), tmp_path, inputs=pd.Series(CELLS, index))
    ahead = qn.forecast(Coded(), result, 2, pd.Categorical(["high", "mid"]), seed=1)
    np.testing.assert_allclose(ahead["state"].values.reshape(-1, 2)[0], [2, 1], atol=1e-4)
    inputs = pd.Series("high", index, dtype="category")
    paths = qn.smooth(Coded(), result, 1, y=pd.Series(0.0, index), inputs=inputs)
    np.testing.assert_allclose(paths["state"].isel(time=-1), 2, atol=1e-4)


def test_plots_of_a_year_of_360_days(tmp_path):
    days = xr.date_range("2001-02-22", periods=12, calendar="360_day")
    y = xr.DataArray(np.sin(np.arange(12.0)), {"time": days})
    result = fit("lgss", y[:8], tmp_path)
    ahead = qn.forecast("lgss", result, 4, seed=1)
    assert ahead.indexes["time"].equals(days[8:])
    qn.plots.forecast(result, ahead, actual=y[8:])
    x, drawn = qn.plots.volatility("lgss", result, seed=0).axes[0].lines[0].get_xydata().T
    plt.close("all")
    assert (np.diff(x) > 0).all()
    np.testing.assert_array_equal(drawn, y[:8])


def test_a_simulated_panel_keeps_the_calendar():
    class Levels(Coded):
        level = qn.parameter(Normal(0, 1), per_unit=True)

        def transition(self, theta, x, step):
            return Normal(x + theta.level * step.dt, 1e-6)

    days = xr.date_range("2001-02-28", periods=4, calendar="360_day")
    drawn = Levels().simulate({"noise": 1.0, "level": [1.0, 2.0]}, days, seed=1)
    assert drawn.indexes["time"].equals(days)
    np.testing.assert_allclose(drawn["state"].diff("time"), [[1] * 3, [2] * 3], atol=1e-4)


def test_a_panel_on_dask():
    y = xr.DataArray(np.arange(6.0).reshape(2, 3, 1), {"unit": ["a", "b"]}, ["unit", "time", "k"])
    found = (qn.estimators.Problem("lgss", each).rows for each in (y, y.chunk(unit=1)))
    np.testing.assert_array_equal(*found)
