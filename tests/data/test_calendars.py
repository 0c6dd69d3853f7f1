"""The times after a series. The oracle is the rest of a longer index, as pandas makes it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

from qnmh_framework.data.coordinates import time_coordinates
from qnmh_framework.data.future import future_times, read_future_inputs
from qnmh_framework.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STEPS = 14


def dates(freq, start="2021-01-01", periods=74, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def bare(index):
    """Without its freq."""
    return pd.DatetimeIndex(list(index))


def stored(index):
    """The timeline, by way of a result's coordinates."""
    timeline = read_table(pd.Series(0.0, index), "y").timeline
    data = xr.DataArray(np.zeros(len(index)), time_coordinates(timeline), "time")
    return read_table(data, "y").timeline


TRADING = bare(dates("B", "2024-01-01").delete(10))
YEARS_OF_TRADING = dates("B", "2016-01-04", 1045)
INFERRED = {
    **{freq: dates(freq) for freq in ("D", "3D", "B", "W-WED", "2W", "15min", "250ms", "bh")},
    **{freq: dates(freq) for freq in ("MS", "ME", "BMS", "BME", "QS", "QE-NOV", "BQE", "YE")},
    **{freq: dates(freq) for freq in ("SMS", "SME", "WOM-3FRI", "6MS")},
    "the last Thursday": dates(offsets.LastWeekOfMonth(weekday=3)),
    "a holiday": TRADING,
    "New Year's Day": YEARS_OF_TRADING[YEARS_OF_TRADING.strftime("%m%d") != "0101"].append(
        dates("B", "2020-01-06", 5)
    ),
    "Sunday to Thursday": dates(offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "missing days": dates("D").delete([5, 20, 21, 22, 58]),
    "missing months": dates("ME").delete([5, 58]),
    "the 15th at noon": dates("MS") + pd.Timedelta(days=14, hours=12),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp(2021, 1, 30) + pd.DateOffset(months=k) for k in range(74)]
    ),
    "hourly, spring in the data": dates("h", "2024-03-30", tz="Europe/Berlin"),
    "hourly, spring ahead": dates("h", "2024-03-28 10:00", tz="Europe/Berlin"),
    "hourly, autumn ahead": dates("h", "2024-10-24 10:00", tz="Europe/Berlin"),
    "hourly, ending in the hour that repeats": dates("h", "2024-10-24 15:00", tz="Europe/Berlin"),
    "daily, spring ahead": dates("D", "2024-01-25 09:00", tz="Europe/Berlin"),
    "past 2262": dates("YS", "2200", unit="s"),
}
STATED = {
    "holidays ahead": dates(offsets.CDay(holidays=["2021-01-15", "2021-03-31"])),
    "a federal calendar": dates(offsets.CDay(calendar=USFederalHolidayCalendar()), "2021-04-01"),
    "opening hours": dates(
        offsets.CustomBusinessHour(start="08:30", end="11:30", weekmask="Mon Wed")
    ),
    "Easter": dates(offsets.Easter()),
    "a month and a day": dates(pd.DateOffset(months=1, days=1)),
    "one date": dates("QE", periods=STEPS + 1),
    "hourly, autumn ahead": INFERRED["hourly, autumn ahead"],
    "daily, spring ahead": INFERRED["daily, spring ahead"],
}


def assert_continues(index, past):
    ahead, expected = future_times(stored(past), STEPS), index[-STEPS:]
    np.testing.assert_array_equal(ahead.times, expected.tz_localize(None))
    np.testing.assert_array_equal(
        ahead.instants, expected.tz_convert(None) if expected.tz else expected
    )
    inputs = read_future_inputs(pd.Series(range(STEPS), expected)[::-1], stored(past), STEPS)
    np.testing.assert_array_equal(inputs.times, ahead.times)
    np.testing.assert_array_equal(inputs.values.ravel(), range(STEPS))


@pytest.mark.parametrize("name", INFERRED)
def test_a_calendar_is_told_from_the_dates(name):
    past = bare(INFERRED[name][:-STEPS])
    assert past.freq is None
    assert_continues(INFERRED[name], past)


@pytest.mark.parametrize("name", STATED)
def test_a_stated_frequency_is_kept(name):
    assert_continues(STATED[name], STATED[name][:-STEPS])


@pytest.mark.parametrize("freq", ["Y", "Q-MAR", "M", "2M", "W", "D", "h"])
@pytest.mark.parametrize("rows", [slice(1), slice(None, None, 2)], ids=["one", "every other"])
def test_periods(freq, rows):
    periods = pd.period_range("2001-01-01", periods=40, freq=freq)[:: rows.step]
    known = rows.stop or len(periods) - STEPS
    ahead = future_times(stored(periods[:known]), STEPS)
    np.testing.assert_array_equal(ahead.times, periods[known : known + STEPS].to_timestamp())


@pytest.mark.parametrize(
    ("labels", "within"),
    [
        (np.arange(40), 0),
        (np.delete(np.arange(1900, 2100, 5), 3), 0),
        (np.arange(100, 120, dtype=np.int8), 0),
        (1990 + np.arange(60) / 12, 1e-9),
        (np.round(1990 + np.arange(60) / 12, 2), 0.01),
        (dates("MS").strftime("%Y%m").astype(int), 0),
        (dates("B").strftime("%Y%m%d").astype(int), 0),
    ],
)
def test_numbers(labels, within):
    ahead = future_times(stored(labels[:-STEPS]), STEPS)
    np.testing.assert_allclose(ahead.times, labels[-STEPS:], rtol=0, atol=within)


def test_text_with_offsets_goes_on_with_the_last_one():
    index = dates("h", "2024-10-26", tz="Europe/Berlin")
    assert_continues(index, index[:-STEPS].astype(str))


IRREGULAR = pd.Timestamp("2020") + pd.to_timedelta(np.cumsum([1, 4, 2, 9, 3, 1, 6, 2]), "D")


@pytest.mark.parametrize("index", [IRREGULAR, IRREGULAR[:2], pd.Index([0.1, 0.5, 0.6, 1.7])])
def test_irregular_times_warn(index):
    with pytest.warns(UserWarning, match="no calendar"):
        assert future_times(stored(index), 2).times.tolist() == [len(index), len(index) + 1]


DAILY, ANNUAL = dates("D", "2020-01-01", 60), pd.Index(range(1990, 2020))


@pytest.mark.parametrize(
    ("past", "future"),
    [
        (dates("B", "2024-01-01", 64), ["2024-04-02", "2024-04-03"]),  # over Easter
        (bare(dates("D", "2024-01-01", 5)), ["2024-01-08", "2024-01-09"]),  # one working week
        (IRREGULAR, ["2020-02-03", "2020-02-04"]),
        (ANNUAL, [2020, 2021]),
        (pd.period_range("1990", "2019", freq="Y"), [2020, 2021]),
    ],
)
def test_inputs_that_follow_the_data(past, future):
    inputs = pd.Series([1, 2], future)[::-1]
    assert read_future_inputs(inputs, stored(past), 2).values.ravel().tolist() == [1, 2]


@pytest.mark.parametrize(
    ("past", "future", "message"),
    [
        (DAILY, ["2020-02-29", "2020-03-01"], "the data end on 2020-02-29"),
        (DAILY, ["2020-03-02", "2020-03-03"], "comes 2020-03-02, not 2020-03-01"),
        (DAILY, ["2020-03-01", "2020-03-05"], "comes 2020-03-05, not 2020-03-02"),
        (DAILY, ["2020-03-01", "2020-03-01 01:00"], "do not follow"),
        (TRADING, ["2024-06-03", "2024-06-04"], "do not follow"),
        (IRREGULAR, ["2021-01-01", "2021-01-02"], "do not follow"),
        (ANNUAL, [2018, 2019], "steps from 2020 to 2021"),
        (ANNUAL, ["2025", "2026"], "steps from 2020 to 2021"),
    ],
)
def test_inputs_that_do_not(past, future, message):
    with pytest.raises(ValueError, match=f"{message}.*to_numpy"):
        read_future_inputs(pd.Series([1, 2], future), stored(past), 2)


def test_numbered_inputs_label_irregular_steps_and_warn_if_they_do_not_follow():
    ahead = read_future_inputs(pd.Series([1, 2], [2.0, 2.7]), stored([0.1, 0.5, 0.6, 1.7]), 2)
    assert ahead.times.tolist() == [2.0, 2.7]
    with pytest.warns(UserWarning, match="start at 103.*after 107"):
        ahead = read_future_inputs(pd.Series([1, 2], [103, 104]), stored(range(100, 108)), 2)
    assert ahead.times.tolist() == [108, 109]
