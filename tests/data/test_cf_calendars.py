"""Dates in the calendars of climate models. The oracle is cftime's own arithmetic."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.data.coordinates import time_coordinates
from qnmh_framework.data.future import future_times, read_future_inputs
from qnmh_framework.data.horizon import read_horizon
from qnmh_framework.data.series import read_series
from qnmh_framework.data.table import read_table
from qnmh_framework.distributions import Normal
from tests.support import checks

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:Unable to decode time axis"),
]
CALENDARS = "noleap", "all_leap", "360_day", "julian", "standard", "proleptic_gregorian"
DAY, STEPS = datetime.timedelta(1), 9


def dates(calendar, start, freq="D", periods=30):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)


def middles(calendar, start, freq):
    edges = dates(calendar, start, freq, 31).to_numpy()
    return xr.CFTimeIndex(edges[:-1] + np.diff(edges) / 2)


def series(index):
    return xr.DataArray(np.sin(np.arange(len(index))), {"time": index})


def written(labels):
    return [str(label).replace("T", " ")[:19] for label in labels]


SCHEDULES = {
    "February of a leap year": lambda calendar: dates(calendar, "2004-02-20"),
    "that February ahead": lambda calendar: dates(calendar, "2004-02-05"),
    "a common February ahead": lambda calendar: dates(calendar, "2003-02-05"),
    "a Julian leap day": lambda calendar: dates(calendar, "1900-02-24", "6h"),
    "the reform": lambda calendar: dates(calendar, "1582-09-25"),
    "the reform ahead": lambda calendar: dates(calendar, "1582-09-10"),
    "months of a control run": lambda calendar: dates(calendar, "0001-01-01", "MS"),
    "ends of months": lambda calendar: dates(calendar, "2001-01-01", "ME"),
    "years": lambda calendar: dates(calendar, "2285-01-01", "YS"),
    "middles of months": lambda calendar: middles(calendar, "1850-01-01", "MS"),
    "middles of years": lambda calendar: middles(calendar, "1850-01-01", "YS"),
    "missing days": lambda calendar: dates(calendar, "2004-02-05").delete([3, 9]),
}


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("name", SCHEDULES)
def test_steps_and_the_dates_that_follow(name, calendar):
    index = SCHEDULES[name](calendar)
    past, due = index[:-STEPS], index[-STEPS:]
    table = read_table(series(past)[::-1], "y")
    np.testing.assert_array_equal(table.values.ravel(), series(past))
    horizon = read_horizon(table, STEPS, None, uneven=True)
    steps = np.append(table.timeline.steps(), horizon.steps)
    np.testing.assert_allclose(steps, [gap / DAY for gap in np.diff(index.to_numpy())])
    assert written(horizon.schedule.timeline.labels) == written(due)
    inputs = read_future_inputs(series(due)[::-1], table.timeline, STEPS)
    np.testing.assert_array_equal(inputs.values.ravel(), series(due))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("name", ["a Julian leap day", "the reform", "months of a control run"])
def test_labels_last_through_a_file(name, calendar, engine, tmp_path):
    index = SCHEDULES[name](calendar)
    coordinates = time_coordinates(read_table(series(index[:-STEPS]), "y").timeline)
    xr.Dataset(coords=coordinates).to_netcdf(tmp_path / "saved.nc", engine=engine)
    time = xr.load_dataset(tmp_path / "saved.nc")["time"]
    assert written(time.values) == written(index[:-STEPS])
    again = read_table(xr.zeros_like(time, float), "y").timeline
    assert written(future_times(again, STEPS).labels) == written(index[-STEPS:])


class Clock(qn.StateSpaceModel):
    """The state is the time that has passed."""

    noise = qn.parameter(Normal(100, 1))

    def initial(self, theta):
        return Normal(0, 1e-6)

    def transition(self, theta, x, step):
        return Normal(x + step.dt, 1e-6)

    def observation(self, theta, x, step):
        return Normal(x, theta.noise)


@pytest.mark.slow
@pytest.mark.parametrize("calendar", CALENDARS[:-1])
def test_from_a_run_through_a_file_to_a_forecast(calendar, tmp_path):
    index = dates(calendar, "1900-02-26", periods=9)
    result = checks.brief(qn.Sampler(Clock()), series(index[:6]), draws=4, warmup=0, chains=1)
    result.to_netcdf(tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc")
    paths = qn.smooth(Clock(), result, 1)
    for steps in 3, index[6:], written(index[6:]):
        both = xr.concat([paths["state"], qn.forecast(Clock(), result, steps)["state"]], "time")
        assert written(both["time"].values) == written(index)
        np.testing.assert_allclose(both[0, 0], np.arange(9), atol=1e-4)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_panel(calendar):
    index = dates(calendar, "2004-02-26", periods=8)
    y = xr.DataArray(np.zeros((2, 6)), {"unit": ["a", "b"], "time": index[:6]})
    observed, known = read_series(y, series(index), by_unit=True)
    np.testing.assert_array_equal(known.values.ravel(), np.tile(series(index[:6]), 2))
    horizon = read_horizon(observed, 2, None, uneven=True)
    assert horizon.steps.tolist() == [1] * 4
    assert written(horizon.schedule.timeline.labels) == written(index[6:]) * 2


def test_time_may_be_the_last_dimension_under_any_name():
    y = xr.DataArray(np.zeros((2, 5)), {"k": ["a", "b"], "day": dates("360_day", "2001", "D", 5)})
    assert read_table(y, "y").columns == ["a", "b"]


def test_ordinary_dates_are_matched_as_they_read():
    index = dates("noleap", "2004-02-27", periods=4)
    inputs = pd.Series([1, 2, 3, 4], pd.to_datetime(written(index)))
    assert read_series(series(index), inputs[::-1])[1].values.ravel().tolist() == [1, 2, 3, 4]


def test_a_forecast_for_a_day_that_the_calendar_lacks():
    table = read_table(series(dates("noleap", "2004-02-25", periods=4)), "y")
    with pytest.warns(UserWarning, match="noleap, lacks"):
        horizon = read_horizon(table, ["2004-02-29", "2004-03-01"], None, uneven=True)
    assert horizon.steps.tolist() == [1, 1]


def test_messages_spell_the_dates_of_the_calendar():
    y = series(dates("360_day", "2001-02-28", periods=4))
    with pytest.raises(ValueError, match=r"row 2 \(2001-02-30\)"):
        read_table(y.where(y < 0.9, np.inf), "y")
    with pytest.raises(ValueError, match="after 2001-02-29 comes 2001-03-01, not 2001-02-30"):
        past = read_table(series(dates("360_day", "2001-02-26", periods=4)), "y").timeline
        read_future_inputs(y[3:], past, 1)
