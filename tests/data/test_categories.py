"""A categorical input is its codes, and they mean the same in every later call."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from qnmh_framework.data.categories import category_attributes
from qnmh_framework.data.series import read_series
from qnmh_framework.data.table import read_table

CELLS, LEVELS = ["mid", "low", None, "high"], ["low", "mid", "high"]
STATED, SORTED = [1, 0, np.nan, 2], [2, 1, np.nan, 0]
COLUMN = pd.Series(pd.Categorical(CELLS, LEVELS))


def read(inputs):
    return read_table(inputs, "inputs")


@pytest.mark.parametrize(
    ("inputs", "codes"),
    [
        (COLUMN, STATED),
        (COLUMN.array, STATED),
        (COLUMN.cat.as_ordered(), STATED),
        (pd.Series(CELLS, dtype="category"), SORTED),
        (pd.DataFrame({"dose": 0.5, "class": COLUMN}), STATED),
        (pa.Table.from_pandas(COLUMN.to_frame("class")), STATED),
        (pl.Series(CELLS, dtype=pl.Enum(LEVELS)), STATED),
        (pl.DataFrame({"class": pl.Series(CELLS, dtype=pl.Categorical)}), SORTED),
        (pd.cut(pd.Series([1.5, 0.5, 9, 2.5]), [0, 1, 2, 3]), STATED),
        (pd.Series([20, 10, None, 5], dtype="category"), [20, 10, np.nan, 5]),
        (pd.Series(["20", "10", None, "5"], dtype="category"), [20, 10, np.nan, 5]),
    ],
)
def test_names_give_codes_and_numbers_themselves(inputs, codes):
    np.testing.assert_array_equal(read(inputs).values[:, -1], codes)


def test_the_users_table_is_left_alone():
    frame = COLUMN.to_frame("class")
    read(frame)
    assert frame["class"].equals(COLUMN)


def test_in_a_panel():
    index = pd.MultiIndex.from_product([["a", "b"], [0, 1]])
    _, known = read_series(pd.Series(0.0, index), COLUMN.set_axis(index)[::-1])
    np.testing.assert_array_equal(known.values.ravel(), STATED)


def test_later_inputs_get_the_codes_of_the_fit():
    fitted = read(pd.DataFrame({"dose": 0.5, "class": COLUMN}))
    attributes = category_attributes(fitted.categories)
    stored = read(
        xr.DataArray(fitted.values, {"time": range(4), "k": fitted.columns}, attrs=attributes)
    )
    later = read(pd.DataFrame({"class": pd.Categorical(["high", "mid"]), "dose": [1, 0]}))
    for fit in fitted, stored:
        assert later.columns_like(fit).tolist() == [[1, 2], [0, 1]]
    assert read([[1, 2]]).columns_like(fitted).tolist() == [[1, 2]]


def test_codes_that_would_mean_something_else_are_refused():
    with pytest.raises(ValueError, match="'top', but the fit had only"):
        read(pd.Categorical(["low", "top"])).columns_like(read(COLUMN))
    with pytest.raises(ValueError, match="where the fit had numbers"):
        read(pd.Categorical(["mid"])).columns_like(read([0, 1]))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("inputs", pd.Series(["female", "male", "male"])),
        ("inputs", pd.Series(["female", "missing", "male"])),
        ("inputs", pd.Series(["site1", "site2", "site1"])),
        ("inputs", pd.Series(["+", "-", "+"])),
        ("inputs", pd.Series(["3", "A", "B", "1"], dtype="category")),
        ("y", pd.Series(["wet", "dry", "wet"], dtype="category")),
    ],
)
def test_other_text_is_to_be_numbered_and_never_erased(name, column):
    with pytest.raises(ValueError, match=r"\.map\({category: number}\)") as refusal:
        read_table(column, name)
    assert "na_values" not in str(refusal.value)
    numbers = {category: 10 * k for k, category in enumerate(column.unique())}
    found = read_table(column.map(numbers), name).values.ravel()
    assert found.tolist() == [numbers[cell] for cell in column]
