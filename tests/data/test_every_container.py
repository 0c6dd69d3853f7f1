"""One table in every container has one likelihood, a dense Gaussian's, and one set of labels."""

import warnings
from collections import deque

import cftime
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.data.series import read_series
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import Kalman, Problem
from qnmh_framework.models.labels import data_coordinates

FILL = -999.0


class Walk(qn.StateSpaceModel):
    """Each series reads a random walk, plus an input of its own where that is known."""

    speed = qn.parameter(Normal(1, 0.1))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(x, theta.speed * np.sqrt(step.dt))

    def observation(self, theta, x, step):
        return Normal(x + np.where(np.isnan(step.u), 0, step.u), 0.5)


def dense(y, u, elapsed):
    times, errors = np.repeat(elapsed, y.shape[1]), (y - np.nan_to_num(u)).ravel()
    seen = ~np.isnan(errors)
    covariance = 1 + np.minimum.outer(times, times) + 0.25 * np.eye(len(times))
    return stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(errors[seen])


def masked(values, dtype=float):
    return np.ma.masked_equal(np.nan_to_num(values, nan=FILL).astype(dtype), FILL)


def records(frame):
    plain = frame.fillna(FILL).to_records(index=False).view(np.ndarray)
    return np.ma.array(plain, mask=list(frame.isna().itertuples(index=False, name=None)))


def in_dask(frame):
    with warnings.catch_warnings(action="ignore"):
        return dd.from_pandas(frame, npartitions=2, sort=False)


def in_xarray(frame):
    return xr.DataArray(frame.to_numpy(), {"time": frame.index.to_numpy(), "k": list(frame)})


def arrow(frame):
    return pa.table({name: pa.array(frame[name].to_numpy(), from_pandas=True) for name in frame})


def polars(frame):
    return pl.DataFrame({name: frame[name].to_numpy() for name in frame}, nan_to_null=True)


BARE = {
    "array": lambda values: values,
    "float32": lambda values: values.astype(np.float32),
    "list": lambda values: values.tolist(),
    "tuple with None": lambda values: tuple(np.where(np.isnan(values), None, values).tolist()),
    "masked": masked,
    "masked whole numbers": lambda values: masked(values, int),
    "list of masked rows": lambda values: list(masked(values)),
    "tuple of masked whole rows": lambda values: tuple(masked(values, int)),
    "deque of masked rows": lambda values: deque(masked(values)),
    "masked cells": lambda values: [list(row) if row.ndim else row for row in masked(values)],
    "Dask array": lambda values: da.from_array(values, chunks=2),
    "masked Dask array": lambda values: da.from_array(masked(values), chunks=2, asarray=False),
    "bare DataArray": xr.DataArray,
}
NAMED = {
    "records": lambda frame: frame.to_records(index=False),
    "masked records": records,
    "polars": polars,
    "lazy polars": lambda frame: polars(frame).lazy(),
    "Arrow": arrow,
    "Arrow batch": lambda frame: arrow(frame).to_batches()[0],
    "Dask partitions": lambda frame: dd.concat(
        [in_dask(part.reset_index(drop=True)) for part in (frame[:2], frame[2:])]
    ),
}
LABELLED = {
    "pandas": lambda frame: frame,
    "nullable floats": lambda frame: frame.astype("Float64"),
    "nullable whole numbers": lambda frame: frame.astype("Int64"),
    "Arrow dtypes": lambda frame: frame.astype("float64[pyarrow]"),
    "objects": lambda frame: frame.astype(object),
    "categories that are numbers": lambda frame: frame.astype("category"),
    "Arrow from pandas": pa.Table.from_pandas,
    "Arrow batch from pandas": pa.RecordBatch.from_pandas,
    "Dask frame": in_dask,
    "xarray": in_xarray,
    "xarray, time last": lambda frame: in_xarray(frame).T,
    "xarray on Dask": lambda frame: in_xarray(frame).chunk(time=2),
}
INDEXES = {
    "categories": pd.CategoricalIndex,
    "ordered categories": lambda index: pd.CategoricalIndex(index, index[::-1], ordered=True),
    "object labels": lambda index: index.astype(object),
    "Arrow labels": lambda index: pd.Index(pd.arrays.ArrowExtensionArray(pa.array(index))),
    "Arrow dictionary": lambda index: pd.Index(
        pd.arrays.ArrowExtensionArray(pa.array(index).dictionary_encode())
    ),
}
OF_NUMBERS = {"nullable labels": lambda index: pd.Index(pd.array(index.to_numpy()))}
OF_DATES = {
    "text": lambda index: index.strftime("%d %b %Y"),
    "categories of text": lambda index: pd.CategoricalIndex(index.strftime("%d %b %Y")),
    "periods": lambda index: index.to_period("D"),
    "categories of periods": lambda index: pd.CategoricalIndex(index.to_period("D")),
    "date objects": lambda index: pd.Index(index.date),
    "cftime": lambda index: xr.CFTimeIndex(
        [cftime.DatetimeGregorian(x.year, x.month, x.day) for x in index]
    ),
}


def containers(frame, kind):
    """Each as (what it is, the container, its columns' names)."""
    names = list(frame)
    for name, make in LABELLED.items():
        yield name, make(frame), names
    own = OF_DATES if kind == "dates" else OF_NUMBERS
    for name, make in (INDEXES | own).items():
        relabelled = frame.set_axis(make(frame.index))
        yield name, relabelled[::-1] if kind == "dates" else relabelled, names
    if len(names) == 1:
        yield "Series", frame["a"], names
        yield "Dask series", in_dask(frame)["a"], names
    if kind == "positions":
        for name, make in NAMED.items():
            yield name, make(frame), names
        values = frame.to_numpy()
        for name, make in BARE.items():
            for shaped in [values, values[:, 0]] if len(names) == 1 else [values]:
                yield name, make(shaped), list(range(len(names)))


@st.composite
def tables(draw, kind):
    rows, series = draw(st.integers(3, 5)), draw(st.integers(1, 2))
    cells = st.sampled_from([np.nan, -2.0, 0.0, 1.0, 3.0])
    size = {"min_size": 2 * rows * series, "max_size": 2 * rows * series}
    y, u = np.reshape(draw(st.lists(cells, **size)), (2, rows, series))
    y[0, 0] = 1.0
    elapsed = np.cumsum([0, *draw(st.lists(st.integers(1, 40), min_size=4, max_size=4))])[:rows]
    index = {
        "positions": pd.RangeIndex(rows),
        "range": pd.RangeIndex(1990, 1990 + rows * elapsed[1], elapsed[1]),
        "whole numbers": pd.Index(2**60 + 1 + elapsed),
        "fractions": pd.Index(elapsed / 4 - 1),
        "dates": pd.Timestamp("2020-02-20") + pd.to_timedelta(elapsed, "D"),
    }[kind]
    elapsed = np.asarray(elapsed if kind == "dates" else index - index[0], float)
    return pd.DataFrame(y, index, list("ab")[:series]), u, elapsed


def assert_all_agree(table, kind):
    y, u, elapsed = table
    exact = dense(y.to_numpy(), u, elapsed)
    inputs = containers(pd.DataFrame(u, y.index, y.columns), kind)
    for (name, own, columns), (_, known, _) in zip(containers(y, kind), inputs, strict=True):
        found = Kalman().estimate(Walk(), own, {"speed": 1.0}, known).log_likelihood
        assert found == pytest.approx(exact), name
        problem = Problem(Walk(), own, known)
        labels = data_coordinates(problem.observed, problem.inputs)
        assert list(pd.Index(labels["time"].values)) == list(y.index), name
        assert problem.observed.columns == problem.inputs.columns == columns, name


KINDS = "positions", "range", "whole numbers", "fractions", "dates"


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4, phases=[Phase.generate])  # shrinking would take minutes
@given(data=st.data())
def test_every_container_gives_the_same_likelihood_and_labels(kind, data):
    assert_all_agree(data.draw(tables(kind)), kind)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, phases=[Phase.generate])
@given(data=st.data())
def test_every_container_is_read_alike(kind, data):
    y, _, _ = data.draw(tables(kind))
    for name, own, _ in containers(y, kind):
        for table in read_series(own, own):
            np.testing.assert_array_equal(table.values, y, name)
            assert list(pd.Index(table.times)) == list(y.index), name


def test_masked_rows_as_the_inputs_of_a_panel():
    y = pd.Series(0.0, pd.MultiIndex.from_product([["a", "b"], [0, 1]]))
    _, known = read_series(y, list(masked(np.array([[4.0, np.nan], [np.nan, 5.0]]))))
    np.testing.assert_array_equal(known.values, [[4, np.nan], [np.nan, 5]] * 2)


def test_a_range_that_no_longer_fits_an_arrow_table_is_no_label():
    table = pa.Table.from_pandas(pd.DataFrame({"y": [1.0, 2.0, 3.0]}, pd.RangeIndex(10, 40, 10)))
    assert read_series(table.slice(1), None)[0].times.tolist() == [0, 1]


@pytest.mark.parametrize("make", [pa.Table.from_pandas, in_dask])
@pytest.mark.parametrize("index", [pd.RangeIndex(10, 40, 10), pd.date_range("2020", periods=3)])
def test_returns_keep_the_labels(make, index):
    returns = qn.log_returns(make(pd.DataFrame({"p": np.exp([0.0, 0.01, 0.03])}, index)))
    table, _ = read_series(returns, None)
    np.testing.assert_allclose(table.values.ravel(), [1, 2])
    assert list(pd.Index(table.times)) == list(index[1:])
