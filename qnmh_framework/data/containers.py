"""Taking apart arrays, and the containers of pandas, xarray, polars and Arrow."""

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
from .cells import DURATION_REMEDY, DURATIONS, read_numbers
from .coordinates import SERIES_NAME, read_time_coordinates
from .dates import read_dates
from .timeline import Timeline

if TYPE_CHECKING:
    import narwhals as nw
    import xarray as xr


@attrs.frozen(eq=False)
class Contents:
    """What a container holds, with its rows as given."""

    name: str
    values: Array  # (row, column)
    flat: bool  # it has no column axis
    columns: list[Hashable]  # their names, or else their positions
    labels: pd.Index | None = None  # of the rows
    known_dates: Timeline | None = None  # where the container tells more than its labels do

    def dates(self) -> Timeline | None:
        """The date of each row, or None if the rows have none."""
        if self.known_dates is not None or self.labels is None:
            return self.known_dates
        return read_dates(self.labels, self.name)


def _from_cells(cells: NDArray[Any], name: str, columns: list[Hashable] | None = None) -> Contents:
    if not cells.size:
        raise ValueError(f"{name} is empty: its shape is {cells.shape}. Check how it was selected.")
    values = read_numbers(cells.reshape(len(cells), -1), name)
    return Contents(name, values, cells.ndim == 1, columns or list(range(values.shape[1])))


def _from_array(data: Any, name: str) -> Contents:
    if np.ma.isMaskedArray(data):
        cells = np.ma.getdata(data)
        if cells.dtype.kind not in "mM":  # as objects, their nanoseconds would become numbers
            data = np.where(np.ma.getmaskarray(data), np.nan, cells.astype(object))
    try:
        cells = np.asarray(data)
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
    labels = data.index.infer_objects() if data.index.nlevels == 1 else data.index
    return attrs.evolve(_from_cells(np.asarray(data), name, columns), labels=labels)


def _from_xarray(data: xr.DataArray, name: str) -> Contents:
    dated = [dim for dim in data.dims if dim == "time" or data[dim].dtype.kind == "M"]
    data = data.transpose(*dated[:1], ...)
    table = data.to_pandas()
    if isinstance(table, pd.Series):
        table.name = data.attrs.get(SERIES_NAME, data.name)
    contents = _from_pandas(table, name)
    if data.dims[0] not in data.coords:
        return attrs.evolve(contents, labels=None)
    return attrs.evolve(contents, known_dates=read_time_coordinates(data[data.dims[0]], name))


def _typed_column(column: nw.Series[Any], name: str) -> NDArray[Any]:
    """NumPy would turn a date or a duration beside numbers into a number."""
    import narwhals as nw

    if column.dtype.is_numeric():
        return column.cast(nw.Float64()).to_numpy()
    cells = column.to_list()
    cell = next((cell for cell in cells if cell is not None), None)
    if isinstance(cell, DURATIONS):
        kind, remedy = "durations", f"To use it, {DURATION_REMEDY}"
    elif isinstance(cell, datetime.date | datetime.time):
        kind = "dates or times"
        remedy = f"Drop it, or label the rows by it: .to_pandas().set_index({column.name!r})"
    elif isinstance(cell, str | bytes):
        kind, remedy = f"text, such as {cell!r}", "Drop it, or cast it to numbers"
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
        return _from_cells(cells, name, [data.name] if data.name and cells.ndim == 1 else None)
    columns = [_typed_column(data[column], name) for column in data.columns]
    if any(column.ndim > 1 for column in columns):
        raise ValueError(f"{name} has a column of lists. Give each series a column of its own.")
    return _from_cells(np.array(columns).T, name, list(data.columns))


def _plain_container(data: Any) -> Any:
    """Convert those whose names or labels would be lost on the way through narwhals or NumPy."""
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame(data)
    arrow = sys.modules.get("pyarrow")
    if arrow is None or not isinstance(data, arrow.Table | arrow.RecordBatch):
        return data
    # A table that pandas made keeps the index as a column, which is no series.
    index = (data.schema.pandas_metadata or {}).get("index_columns", [])
    return data.to_pandas() if any(x in data.schema.names for x in index) else arrow.table(data)


def unpack(data: Any, name: str) -> Contents:
    """Take any supported container apart. ``name`` is what messages call it."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} must be data in memory, not a path. Read it with pd.read_csv.")
    data = _plain_container(data)
    if isinstance(data, pd.Series | pd.DataFrame):
        return _from_pandas(data, name)
    if hasattr(data, "data_vars"):
        raise TypeError(f"{name} is a Dataset. Pick one variable, such as {name}['observed'].")
    if hasattr(data, "dims") and 1 <= data.ndim <= 2:
        return _from_xarray(data, name)
    if (frame := as_narwhals(data)) is not None:
        return _from_narwhals(frame, name)
    return _from_array(data, name)
