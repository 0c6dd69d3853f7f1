"""Times, names and seeds, from the data through a file to every output."""

import importlib.metadata

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from tests.support import checks

# xarray says so when it loads dates before 1678 as cftime's.
pytestmark = pytest.mark.filterwarnings("ignore:Unable to decode time axis")
ENGINES = "scipy", "h5netcdf"
LENGTH, STEPS = 12, 3


class Shifted(qn.StateSpaceModel):
    """Each state is its two observations less the input, almost exactly."""

    scale = qn.parameter(Normal(100, 1))

    def initial(self, theta):
        return Normal(np.zeros(2), theta.scale)

    def transition(self, theta, x, step):
        return Normal(x, theta.scale)

    def observation(self, theta, x, step):
        return Normal(x + step.u[0], 1e-4)


def fit(y, model="lgss", **settings):
    return checks.brief(qn.Sampler(model), y, draws=4, warmup=0, chains=1, **settings)


def reloaded(dataset, engine, folder):
    dataset.to_netcdf(folder / "saved.nc", engine=engine)
    return xr.load_dataset(folder / "saved.nc")


def dates(start, freq, **options):
    return pd.date_range(start, periods=LENGTH + STEPS, freq=freq, **options)


INDEXES = {
    "runs back": dates("2021-11-07 00:10", "25min", tz="America/New_York"),
    "repeats": dates("2024-10-26 22:00", "h", tz="Europe/Berlin"),
    "repeats ahead": dates("2024-10-26 14:00", "h", tz="Europe/Berlin"),
    "text with offsets": dates("2024-03-25", "D", tz="Europe/Berlin").astype(str),
    "holidays": dates("2024-01-01", pd.offsets.CDay(holidays=["2024-01-03", "2024-01-19"])),
    "microseconds": dates("2020-01-01", "86400000001us"),
    "five centuries": dates("1700", "35YS", unit="s"),
    "before 1678": dates("1500", "YS", unit="s"),
    "Unix milliseconds": pd.Index(1_605_744_000_000 + 250 * np.arange(LENGTH + STEPS)),
}


def clock(times):
    """Labels as text to the microsecond, without a zone, whatever their type."""
    return [
        f"{time:.0f}" if isinstance(time, int | float) else str(time).partition("+")[0][:26]
        for time in (x.replace(tzinfo=None) if hasattr(x, "tz") else x for x in times.tolist())
    ]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", INDEXES)
def test_labels_last_through_a_file(name, engine, tmp_path):
    index, rows = INDEXES[name], np.arange(LENGTH)
    y = pd.DataFrame({"gdp": 3.0 * rows, "prix €": -1.0 * rows}, index[:LENGTH])
    inputs = pd.DataFrame({"rate": rows, "spare": 0.0}, index[:LENGTH])
    result = reloaded(fit(y, Shifted(), inputs=inputs[::-1]), engine, tmp_path)

    states = qn.smooth(Shifted(), result, 0)
    np.testing.assert_allclose(states["state"][0, 0], np.outer(rows, [2, -2]), atol=1e-2)
    ahead = qn.forecast(Shifted(), result, STEPS, np.zeros((STEPS, 2)), 0)
    copies, tree = qn.posterior_predictive(Shifted(), result, 0), qn.to_datatree(result)
    for output in result, copies, tree["observed_data"], reloaded(states, engine, tmp_path):
        assert clock(output.indexes["time"]) == clock(index[:LENGTH])
        assert ("utc_offset" in output.coords) == ("utc_offset" in result.coords)
    assert clock(reloaded(ahead, engine, tmp_path).indexes["time"]) == clock(index[LENGTH:])
    for output in ahead, copies, tree["observed_data"]:
        assert output["series"].values.tolist() == ["gdp", "prix €"]


@pytest.mark.parametrize("name", ["runs back", "before 1678"])
def test_a_plot_runs_forward_and_names_its_series(name, tmp_path):
    y = pd.Series(np.arange(15.0), INDEXES[name], name="flow")
    result = reloaded(fit(y), "scipy", tmp_path)
    axes = qn.plots.volatility("lgss", result, seed=0).axes[0]
    x, drawn = axes.lines[0].get_xydata().T
    plt.close("all")
    assert (np.diff(x) > 0).all() and axes.get_ylabel() == "flow"
    np.testing.assert_array_equal(drawn, y)
    assert qn.forecast("lgss", result, 1)["observed"].attrs["long_name"] == "flow"


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", [7, 2**31, 2**53 + 1, 2**63 - 1, 2**100])
def test_any_seed_is_saved_exactly(seed, engine, tmp_path):
    result = fit([0.3, 1.1], seed=seed)
    loaded = reloaded(result, engine, tmp_path)
    assert int(loaded.attrs["seed"]) == seed
    assert loaded.attrs["seed"] == (seed if seed <= 2**53 else str(seed))
    assert loaded.identical(result) and loaded["accepted"].dtype == bool
    assert fit([0.3, 1.1], seed=loaded.attrs["seed"]).equals(result)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_drawn_seed_is_saved_and_repeats_the_run(engine, tmp_path):
    result = fit([0.3, 1.1], seed=np.random.default_rng(0))
    assert fit([0.3, 1.1], seed=reloaded(result, engine, tmp_path).attrs["seed"]).equals(result)


def test_versions_need_no_metadata(monkeypatch):
    def absent(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "distribution", absent)
    assert fit([0.3, 1.1]).attrs["qnmh_framework_version"] == qn.__version__
