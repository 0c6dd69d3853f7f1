"""Taking apart arrays, and the containers of pandas, xarray, polars, Arrow and Dask."""

from __future__ import annotations

import datetime
import sys
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..aliases import Array
from ..errors import warn
from .categories import Categories, stored_categories, with_codes
from .cells import read_numbers, unmasked
from .cf_calendars import is_cftime
from .coordinates import SERIES_NAME, read_labels, read_time_coordinates
from .dates import like_row_numbers, plain_labels, read_dates
from .misreads import signs_of_misreading
from .remedies import DURATION_REMEDY, DURATIONS, SEPARATOR_REMEDY
from .timeline import Timeline

if TYPE_CHECKING:
    import narwhals as nw
    import xarray as xr

INPUTS = "inputs"  # only they may be categories; in y such a column is more likely a stray


@attrs.frozen(eq=False)
class Contents:
    """What a container holds, with its rows as given."""

    name: str
    values: Array  # (row, column)
    flat: bool  # it has no column axis
    columns: list[Hashable]  # their names, or else their positions
    labels: pd.Index | None = None  # of the rows
    known_dates: Timeline | None = None  # where the container tells more than its labels do
    categories: list[Categories] = attrs.field(factory=list)  # of each column, or of none

    def dates(self) -> Timeline | None:
        """The date of each row, or None if the rows have none."""
        if self.known_dates is not None or self.labels is None:
            return self.known_dates
        return read_dates(self.labels, self.name)


def _from_cells(cells: NDArray[Any], name: str, columns: list[Hashable] | None = None) -> Contents:
    if not cells.size:
        unsplit = f" If a file's rows were not split, {SEPARATOR_REMEDY}." if len(cells) else ""
        raise ValueError(
            f"{name} is empty: its shape is {cells.shape}. Check how it was selected.{unsplit}"
        )
    values = read_numbers(cells.reshape(len(cells), -1), name)
    return Contents(name, values, cells.ndim == 1, columns or list(range(values.shape[1])))


def _from_array(data: Any, name: str) -> Contents:
    try:
        cells = np.asarray(unmasked(data))
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Use NaN for a gap.") from error
    if not 1 <= cells.ndim <= 2:
        given = f"has shape {cells.shape}" if cells.ndim else f"is {data!r}"
        raise ValueError(f"{name} must have shape (time,) or (time, columns), but {given}.")
    return _from_cells(cells, name)


def _from_pandas(data: pd.Series | pd.DataFrame, name: str) -> Contents:
    if isinstance(data, pd.DataFrame):
        columns = list(data.columns)
    else:
        columns = [] if data.name is None else [data.name]
    cells, categories = np.asarray(data), list[Categories]()
    if name == INPUTS and cells.dtype == object:
        table, categories = with_codes(pd.DataFrame(data))
        cells = np.asarray(table).reshape(cells.shape)
    contents = _from_cells(cells, name, columns)
    return attrs.evolve(contents, labels=plain_labels(data.index), categories=categories)


def _holds_dates(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "M" or any(map(is_cftime, coordinate.values[:1]))


def _from_xarray(data: xr.DataArray, name: str) -> Contents:
    dated = [dim for dim in data.dims if dim == "time" or _holds_dates(data[dim])]
    data = data.transpose(*dated[:1], ...)
    table = data.to_pandas()
    if isinstance(table, pd.Series):
        table.name = data.attrs.get(SERIES_NAME, data.name)
    else:
        table.columns = read_labels(table.columns)
    contents = _from_pandas(table, name)
    if stored := stored_categories(data.attrs, len(contents.columns)):
        contents = attrs.evolve(contents, categories=stored)
    if data.dims[0] not in data.coords:
        return attrs.evolve(contents, labels=None)
    return attrs.evolve(contents, known_dates=read_time_coordinates(data[data.dims[0]], name))


def _categorical(column: nw.Series[Any]) -> pd.Categorical:
    """The order of polars' own Categorical is an accident, so its categories are sorted."""
    import narwhals as nw

    native = column.to_native()
    if column.implementation is nw.Implementation.PYARROW:
        return pd.Categorical(native.to_pandas())
    stated = native.dtype.categories.to_list() if column.dtype == nw.Enum else None
    return pd.Categorical(column.to_list(), stated)


def _typed_column(column: nw.Series[Any], name: str) -> NDArray[Any] | pd.Categorical:
    """NumPy would turn a date or a duration beside numbers into a number."""
    import narwhals as nw

    if column.dtype.is_numeric():
        return column.cast(nw.Float64()).to_numpy()
    if name == INPUTS and column.dtype in (nw.Categorical, nw.Enum):
        return _categorical(column)
    cells = column.to_list()
    cell = next((cell for cell in cells if cell is not None), None)
    if isinstance(cell, DURATIONS):
        kind, remedy = "durations", f"To use it, call .to_pandas() and {DURATION_REMEDY}"
    elif isinstance(cell, datetime.date | datetime.time):
        kind = "dates or times"
        remedy = f"Drop it, or label the rows by it: .to_pandas().set_index({column.name!r})"
    elif isinstance(cell, str | bytes):
        kind = f"text, such as {cell!r}"
        remedy = "Drop it, cast it to numbers, or replace each category by a number"
    else:
        return np.array(cells, dtype=object)
    raise ValueError(f"The column {column.name!r} of {name} holds {kind}, not numbers. {remedy}.")


def as_narwhals(data: object) -> nw.DataFrame[Any] | nw.Series[Any] | None:
    """A frame or a column of polars, Arrow or the like, behind one interface."""
    if isinstance(data, np.ndarray | list | tuple):
        return None
    import narwhals as nw

    found: object = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        return found.collect()
    return found if isinstance(found, nw.DataFrame | nw.Series) else None


def _from_narwhals(data: nw.DataFrame[Any] | nw.Series[Any], name: str) -> Contents:
    import narwhals as nw

    if isinstance(data, nw.Series):
        cells = _typed_column(data, name)
        if cells.ndim > 1:
            return _from_cells(cells, name)
        table = pd.Series(cells, name=data.name or None)
    else:
        columns = {column: _typed_column(data[column], name) for column in data.columns}
        if any(column.ndim > 1 for column in columns.values()):
            raise ValueError(f"{name} has a column of lists. Give each series a column of its own.")
        table = pd.DataFrame(columns)
    return attrs.evolve(_from_pandas(table, name), labels=None)


def _keeps_an_index(table: Any) -> bool:
    """Whether pandas made this Arrow table, and put labels in a column or, as a range, beside."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, str):
            if index in table.schema.names:
                return True
        elif (index["start"], index["step"]) != (0, 1):
            return len(range(index["start"], index["stop"], index["step"])) == table.num_rows
    return False


def _computed(collection: Any) -> Any:
    """Dask numbers the rows of each partition from 0, unless it was given an index."""
    data = collection.compute()
    stacked = isinstance(data, pd.Series | pd.DataFrame) and like_row_numbers(data.index)
    return data.reset_index(drop=True) if stacked and not data.index.is_unique else data


def plain_container(data: Any) -> Any:
    """Convert those whose names, labels or masks narwhals or NumPy would lose."""
    if hasattr(type(data), "__dask_graph__") and not hasattr(type(data), "dims"):
        data = _computed(data)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame({field: unmasked(data[field]) for field in data.dtype.names})
    arrow = sys.modules.get("pyarrow")
    if arrow is None or not isinstance(data, arrow.Table | arrow.RecordBatch):
        return data
    return data.to_pandas() if _keeps_an_index(data) else arrow.table(data)


def unpack(data: Any, name: str) -> Contents:
    """Take any supported container apart. ``name`` is what messages call it."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} must be data in memory, not a path. Read it with pd.read_csv.")
    data = plain_container(data)
    if isinstance(data, pd.Categorical):
        return attrs.evolve(_from_pandas(pd.Series(data), name), labels=None)
    if isinstance(data, pd.Series | pd.DataFrame):
        contents = _from_pandas(data, name)
        for sign in signs_of_misreading(contents.values, contents.columns, data.index):
            warn(f"{name} {sign}", UserWarning)
        return contents
    if hasattr(data, "data_vars"):
        raise TypeError(f"{name} is a Dataset. Pick one variable, such as {name}['observed'].")
    if hasattr(data, "dims") and 1 <= data.ndim <= 2:
        return _from_xarray(data, name)
    if (frame := as_narwhals(data)) is not None:
        return _from_narwhals(frame, name)
    return _from_array(data, name)
