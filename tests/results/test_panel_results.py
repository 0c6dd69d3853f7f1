"""What can be done with the result of a panel."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework import distributions as d
from tests.results.stored.runs import HERDS, Herds
from tests.support import checks

pytestmark = pytest.mark.slow

DAY = pd.Timestamp("2024-03-01")
RATES = {"north": 1.0, "south": -2.0, "east": 4.0}
LENGTHS = {"north": range(6), "south": range(2, 5), "east": range(1, 2)}


class Trend(qn.StateSpaceModel):
    state_names = ("level",)
    rate = qn.parameter(RATES, per_unit=True)
    offset = qn.parameter(d.Normal(0, 1e-3), per_unit=True)

    def initial(self, theta):
        return d.Normal(0, 10)

    def transition(self, theta, x, step):
        return d.Normal(x + theta.rate * step.dt + step.u, 1e-3)

    def observation(self, theta, x, step):
        return d.Normal(x + theta.offset, 1e-3)


def by_day(values, days):
    return pd.Series(values, DAY + pd.to_timedelta(list(days), "D"))


Y = pd.concat({unit: by_day(RATES[unit] * np.array(days), days) for unit, days in LENGTHS.items()})


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "result.nc"
    fitted = checks.brief(qn.Sampler(Trend()), Y, inputs=0 * Y)
    fitted.to_netcdf(path)
    assert xr.load_dataset(path).identical(fitted)
    return xr.load_dataset(path)


def assert_rows(found, expected):
    for unit, rows in found.mean(("chain", "draw")).to_pandas().iterrows():
        pd.testing.assert_series_equal(
            rows.dropna(),
            expected[unit],
            check_names=False,
            check_freq=False,
            check_index_type=False,
            atol=0.02,
        )


def test_the_layout(result):
    assert result["offset"].dims == ("chain", "draw", "unit")
    assert result["observed"].dims == result["inputs"].dims == ("unit", "time")
    assert list(qn.summary(result).index) == [f"offset[{unit}]" for unit in RATES]
    assert result.attrs["format_version"] == 2
    assert qn.to_datatree(result)["observed_data"]["has_row"].sum() == len(Y)


def test_smoothing(result):
    assert_rows(qn.smooth(Trend(), result, 1, draws=5)["state"], Y)
    some = qn.smooth(Trend(), result.sel(unit=["east", "north"]), 1, draws=5)["state"]
    assert_rows(some, Y)
    replicas = qn.posterior_predictive(Trend(), result, 1, draws=5)["observed"]
    np.testing.assert_array_equal(replicas.notnull()[0, 0], result["has_row"])


def test_each_unit_goes_on_from_its_own_end(result):
    ahead = {unit: range(days[-1] + 1, days[-1] + 3) for unit, days in LENGTHS.items()}
    wanted = pd.concat(
        {u: by_day(RATES[u] * np.array(days) + [10, 30], days) for u, days in ahead.items()}
    )
    labelled = pd.Series([10.0, 20.0] * 3, wanted.index)
    for steps, inputs in (2, [10, 20]), (2, labelled[::-1]), (wanted.index, labelled):
        assert_rows(qn.forecast(Trend(), result, steps, inputs, 1, draws=5)["observed"], wanted)
    late = qn.forecast(Trend(), result, [DAY + pd.Timedelta(days=8)], [0] * 3, 1, draws=5)
    np.testing.assert_allclose(
        late["state"].mean(("chain", "draw", "time")), [8, -16, 32], atol=0.05
    )
    with pytest.raises(ValueError, match="inputs has nothing for unit 'east'"):
        qn.forecast(Trend(), result, 2, labelled.drop("east"))


def test_plots(result):
    figure = qn.plots.volatility(Trend(), result, states=qn.smooth(Trend(), result, 1, draws=5))
    assert [axes.get_title() for axes in figure.axes[:3]] == [f"unit {unit!r}" for unit in RATES]
    np.testing.assert_allclose(figure.axes[4].lines[0].get_ydata(), Y["south"], atol=0.02)
    (axes,) = qn.plots.overview(result, model=Trend()).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == list(RATES)
    assert len(qn.plots.posterior(result, "offset[east]", model=Trend()).lines) == 2


def test_format_2():
    stored = xr.load_dataset(Path(__file__).parent / "stored" / "result-2.nc")
    assert list(qn.summary(stored).index) == ["usual", "survival[a]", "survival[b]"]
    assert stored["observed"].to_series().dropna().tolist() == HERDS.dropna().tolist()
    assert qn.forecast(Herds(), stored, 2, draws=3)["state"].shape == (2, 3, 2, 4)
