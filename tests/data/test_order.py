"""Rows go by instant, and never move on a doubtful reading of their dates."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import qnmh_framework as qn

DAYS = pd.date_range("2020-11-15", periods=90)
MONTHS = pd.date_range("1955", "2020", freq="MS")
HOURS = pd.date_range("2021-03-14", periods=60, freq="h")
AUTUMN = pd.date_range("2021-11-07 03:00", periods=16, freq="25min", tz="UTC").tz_convert(
    "America/New_York"
)
REPEATING = pd.date_range("2024-10-26 22:00", periods=9, freq="h", tz="Europe/Berlin")


def rising(labels):
    """Prices whose returns are all 1 if the rows stay in this order."""
    return pd.Series(np.exp(np.arange(len(labels)) / 100), labels)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("dates", "spelling"),
    [
        (MONTHS, "%d-%b-%y"),
        (MONTHS[:100], "%d-%b-%y"),
        (MONTHS[167:169], "%b %d, %y"),
        (MONTHS, "%b-%y"),
        (DAYS, "%d%b%y"),
        (MONTHS, "%YM%m"),
        (MONTHS, "%m/%Y"),
        (MONTHS, "%Y%m"),
        (MONTHS[::12], "%Y"),
        (DAYS, "%a %d/%m/%Y"),
        (DAYS, "%H:%M %d/%m/%Y"),
        (DAYS, "%H:%M %a %d %B %Y"),
        (DAYS, "%A, %B %dth %Y"),
        (DAYS[1::7], "%G-W%V"),
        (HOURS, "%m/%d/%Y %I:%M %p"),
        (HOURS, "%d.%m.%Y %H:%M:%S CET"),
        (HOURS, "%Y%m%dT%H%M%S"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_a_spelling_is_read_alike_in_every_row(dates, spelling, direction):
    returns = qn.log_returns(rising(dates.strftime(spelling))[::direction])
    np.testing.assert_allclose(returns, 1)
    np.testing.assert_array_equal(returns.index, dates[1:])


@pytest.mark.parametrize("spelling", ["%m-%d", "%d/%m", "%b %d", "%d %b %H:%M"])
def test_dates_without_a_year_are_only_labels(spelling):
    returns = qn.log_returns(rising(DAYS.strftime(spelling)))
    np.testing.assert_allclose(returns, 1)
    assert list(returns.index) == list(DAYS[1:].strftime(spelling))


@given(
    start=st.dates(pd.Timestamp("1930").date(), pd.Timestamp("2030").date()),
    gaps=st.lists(st.integers(1, 500), min_size=1, max_size=5),
    fields=st.permutations(["day", "month", "year"]),
    month=st.sampled_from(["%m", "%b"]),
    year=st.sampled_from(["%Y", "%y", ""]),
    separator=st.sampled_from("/-. "),
)
def test_rows_in_time_order_stay_so_or_are_refused(start, gaps, fields, month, year, separator):
    codes = {"day": "%d", "month": month, "year": year}
    spelling = separator.join(filter(None, map(codes.get, fields)))
    dates = pd.Timestamp(start) + pd.to_timedelta(np.cumsum([0, *gaps]), unit="D")
    in_use = fields[1] != "year" and fields != ["year", "day", "month"]
    if in_use or not year:
        with contextlib.suppress(ValueError):
            np.testing.assert_allclose(qn.log_returns(rising(dates.strftime(spelling))), 1)


@pytest.mark.parametrize("index", [AUTUMN, REPEATING], ids=["runs back", "repeats"])
@pytest.mark.parametrize(
    "form",
    [
        lambda index: index,
        lambda index: index.astype(str),
        lambda index: index.strftime("%a, %d %b %Y %H:%M:%S %z"),
        lambda index: pd.Index([pd.Timestamp(str(each)) for each in index], dtype=object),
    ],
    ids=["zone", "ISO text", "other text", "objects"],
)
def test_a_clock_that_goes_back(index, form):
    prices = rising(form(index)).sample(frac=1, random_state=0)
    returns = qn.log_returns(prices)
    np.testing.assert_allclose(returns, 1)
    y = qn.estimators.Problem("lgss", returns.cumsum()[::-1]).y
    np.testing.assert_allclose(y.ravel(), np.arange(1, len(index)))
    assert list(map(str, returns.index)) == list(map(str, index[1:]))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (AUTUMN.tz_localize(None), "as when clocks change.*tz_localize"),
        (REPEATING.tz_localize(None), "as when clocks change"),
        (AUTUMN.strftime("%Y-%m-%d %H:%M %Z"), "abbreviation of a time zone"),
        (HOURS[33:40].strftime("%d/%m/%Y %I:%M"), "AM or PM"),
        (["20-12-31", "21-01-13"], "year are ambiguous"),
        (["2007", "1903", "1950"], "need not be a date"),
        (["1990.1", "1990.11", "1990.12", "1990.2"], "fraction of the year"),
        (["2020-01-01 10:00", "2020-01-01 10:30Z"], "row 0, which has no offset"),
        (["2020-01-01 10:00+01:00", "2020-01-01 10:30"], "row 1, which has no offset"),
        ([pd.Timestamp("2020", tz="UTC"), pd.Timestamp("2021")], "no time zone in row 1"),
    ],
)
def test_a_doubtful_order_is_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        qn.log_returns(rising(labels))


@pytest.mark.parametrize("labels", [[2021, 2020, 2019], [20210301, 20210226, 20210225]])
def test_numbers_keep_their_order_and_say_so(labels):
    with pytest.warns(UserWarning, match="sort_index"):
        returns = qn.log_returns(rising(labels))
    np.testing.assert_allclose(returns, 1)
    assert list(returns.index) == labels[1:]


@pytest.mark.parametrize("calendar", ["noleap", "all_leap", "360_day", "julian", "standard"])
def test_the_calendars_of_climate_models(calendar):
    days = xr.date_range("2003-02-26", periods=7, calendar=calendar, use_cftime=True)
    returns = qn.log_returns(rising(days)[::-1])
    np.testing.assert_allclose(returns, 1)
    assert list(map(str, returns.index)) == list(map(str, days[1:]))
