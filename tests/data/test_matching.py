"""Which row and column of the inputs a model sees beside each observation."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.data.series import read_series
from qnmh_framework.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VALUES, SHUFFLE = np.arange(5.0), [3, 0, 4, 1, 2]
YEARS = pd.period_range("1998", periods=5, freq="Y")
HOURS = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
DAYS = pd.date_range("2024-07-13", periods=5)


def assert_paired(y, inputs):
    observed, known = read_series(y, inputs)
    np.testing.assert_array_equal(observed.values.ravel(), VALUES)
    np.testing.assert_array_equal(known.values.ravel(), VALUES)


@pytest.mark.parametrize(
    ("of_y", "of_inputs"),
    [
        *[(labels, labels) for labels in (YEARS.year, list("edcba"), [7, 3, 9, 1, 5], HOURS)],
        *[(labels, labels) for labels in (YEARS.astype(str), DAYS.strftime("%d/%m/%y"))],
        (pd.to_timedelta(VALUES, "h"), pd.to_timedelta(VALUES, "h")),
        (1990 + VALUES / 12, np.round(1990 + VALUES / 12, 3)),
        (YEARS, YEARS.year),
        (YEARS.year, YEARS),
        (DAYS, DAYS.strftime("%Y%m%d").astype(int)),
        (HOURS, HOURS.tz_convert("UTC")),
        (HOURS.astype(str), HOURS),
        (DAYS.tz_localize("Asia/Tokyo"), DAYS),
        (DAYS.tz_localize("Asia/Tokyo"), DAYS.tz_localize("UTC")),
    ],
)
def test_the_same_labels_are_matched(of_y, of_inputs):
    assert_paired(pd.Series(VALUES, of_y), pd.Series(VALUES, of_inputs).iloc[SHUFFLE])


def test_xarray_is_matched_too():
    y = xr.DataArray(VALUES, {"year": YEARS.year})
    assert_paired(y, y[SHUFFLE])
    assert_paired(y, xr.DataArray(VALUES))


@pytest.mark.parametrize(
    ("of_y", "of_inputs"),
    [
        (YEARS.year, None),
        (None, YEARS.year),
        (range(1, 6), None),
        (list("edcba"), range(1, 6)),
        (DAYS, range(10, 15)),
        (list("aabbb"), list("aabbb")),
    ],
)
def test_labels_that_tell_nothing_leave_the_rows_as_they_stand(of_y, of_inputs):
    assert_paired(pd.Series(VALUES, of_y), pd.Series(VALUES, of_inputs))


def test_a_pairing_that_may_surprise_is_announced():
    with pytest.warns(UserWarning, match="same row numbers"):
        assert_paired(pd.Series(VALUES), pd.Series(VALUES).iloc[SHUFFLE])
    with pytest.warns(UserWarning, match="share none"):
        assert_paired(pd.Series(VALUES, YEARS.year), pd.Series(VALUES, range(1, 6)))


@pytest.mark.parametrize(
    ("of_y", "of_inputs", "message"),
    [
        (YEARS.year, YEARS.year + 1, "1999 against 1998"),
        (YEARS.year, YEARS.year - 50, "1948 against 1998"),
        (YEARS, YEARS.year + 1, "1999 against 1998"),
        (list("abcde"), list("abcdf"), "f against e"),
        (list("aabbb"), list("bbbaa"), "b against a"),
        (HOURS, HOURS + pd.Timedelta(hours=1), r"01:00:00 UTC\+02:00 against"),
    ],
)
def test_labels_that_conflict_are_refused(of_y, of_inputs, message):
    with pytest.raises(ValueError, match=f"{message}.*reindex"):
        read_series(pd.Series(VALUES, of_y), pd.Series(VALUES, of_inputs))


def records(columns):
    return pd.DataFrame(columns).to_records(index=False)


@pytest.mark.parametrize("labels", [DAYS, YEARS.year.rename("year")])
def test_an_arrow_table_from_pandas_keeps_its_index(labels):
    y = pd.DataFrame({"y": VALUES}, labels)
    assert_paired(y, pa.Table.from_pandas(y.iloc[SHUFFLE]))


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch, records]
)
def test_columns_are_matched_by_name(frame):
    fit = read_table(frame({"a": [1, None], "b": [True, False], "c": [0.5, np.nan]}), "y")
    np.testing.assert_array_equal(fit.values, [[1, 1, 0.5], [np.nan, 0, np.nan]])
    later = read_table(frame({"c": [3], "a": [1], "b": [2]}), "inputs")
    np.testing.assert_array_equal(later.columns_like(fit), [[1, 2, 3]])
    with pytest.raises(ValueError, match="but the fit had"):
        read_table(frame({"c": [3], "a": [1], "z": [2]}), "inputs").columns_like(fit)


def test_columns_with_numbers_or_twins_for_names():
    def table(columns):
        return read_table(pd.DataFrame([[1, 2]], columns=columns), "inputs")

    assert table([20, 10]).columns_like(table([10, 20])).tolist() == [[2, 1]]
    assert table(["a", "a"]).columns_like(table(["a", "a"])).tolist() == [[1, 2]]
    assert table(None).columns_like(table([1, 0])).tolist() == [[1, 2]]


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (datetime.date(2020, 1, 1), "dates.*set_index"),
        (datetime.datetime(2020, 1, 1, 12), "dates"),
        (datetime.time(12), "times"),
        (datetime.timedelta(1), "durations.*divide"),
        ("1.5", "text"),
    ],
)
def test_a_typed_column_is_not_taken_for_numbers(frame, cell, message):
    data = frame({"y": [1.0, 2.0], "odd": [None, cell]})
    for part in data, data["odd"]:
        with pytest.raises(ValueError, match=message):
            read_table(part, "y")


def test_durations_need_a_unit():
    steps = np.array([1, 2], "m8[ns]")
    for given in steps, pd.Series(steps), np.ma.array(steps), [1.0, steps[0]]:
        with pytest.raises(ValueError, match="divide durations"):
            read_table(given, "inputs")


def test_returns_keep_the_names_of_polars_and_arrow():
    prices = {"a": [1.0, np.e], "b": [np.e, 1.0]}
    assert qn.log_returns(pl.DataFrame(prices)).to_dicts() == [{"a": 100, "b": -100}]
    assert qn.log_returns(pa.table(prices)).to_pylist() == [{"a": 100, "b": -100}]
    assert qn.log_returns(pl.DataFrame(prices)["b"]).name == "b"
