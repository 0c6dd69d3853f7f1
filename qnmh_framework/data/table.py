"""One series or several, from any container, as floats in time order."""

import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..aliases import Array
from .dates import LIKE_A_DATE, read_dates, spell

CELL_REMEDIES = (
    (r"-?[1-9]\d{0,2},\d{3}", 'pass thousands="," or decimal="," to read_csv, whichever it is'),
    (r"-?\d{1,3}(,\d{3})+(\.\d*)?", 'pass thousands="," to read_csv'),
    (r"-?\d{1,3}(\.\d{3})+,\d*", 'pass thousands="." and decimal="," to read_csv'),
    (r"-?\d*,\d+([eE][-+]?\d+)?", 'pass decimal="," to read_csv'),
    (r".*[;\t].*", "pass the file's separator to read_csv, as sep=..."),
    (
        r"\D*",
        "if it marks a missing value, pass na_values={cell!r} to read_csv; for a title row, "
        "skiprows=...; for a column of labels, index_col=...",
    ),
)


@attrs.frozen(eq=False)
class Table:
    name: str
    values: Array  # (time, column)
    times: Any  # dates, increasing labels, or positions
    order: Any  # where each row stood in what the user gave
    flat: bool  # it was given without a column axis
    columns: list[Any]

    @property
    def dated(self) -> bool:
        return bool(self.times.dtype.kind == "M")

    @property
    def row_shape(self) -> tuple[int, ...]:
        return () if self.flat else self.values.shape[1:]

    def label(self, row: int) -> str:
        """The row's date or label, if it has one besides its position."""
        label = spell(self.times[row])
        return "" if label == str(row) else label

    def place(self, row: int, column: int = 0) -> str:
        label = self.label(row)
        where = f"row {self.order[row]}{label and f' ({label})'}"
        return where + (f", column {self.columns[column]!r}" if len(self.columns) > 1 else "")

    def columns_like(self, other: "Table") -> Array:
        """The values in the other's order of columns, by name where both have names."""
        mine, theirs = list(map(str, self.columns)), list(map(str, other.columns))
        named = not any(label.isdigit() for label in mine + theirs) and len(mine) > 1
        if len(mine) != len(theirs) or (named and sorted(mine) != sorted(theirs)):
            raise ValueError(f"{self.name} has the columns {mine}, but the fit had {theirs}.")
        return self.values[:, [mine.index(label) for label in theirs]] if named else self.values

    def refuse(self, bad: Any, complaint: str) -> None:
        """Raise an error that names the first cell where ``bad`` holds."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            value = self.values[row, column]
            raise ValueError(f"{self.name} is {value:g} at {self.place(row, column)}. {complaint}")


def _as_pandas(data: Any, name: str) -> Any:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} must be data in memory, not a path. Read it with pd.read_csv.")
    if hasattr(data, "data_vars"):
        raise TypeError(f"{name} is a Dataset. Pick one variable, such as {name}['observed'].")
    if hasattr(data, "dims") and 1 <= data.ndim <= 2:
        dated = [dim for dim in data.dims if dim == "time" or data[dim].dtype.kind == "M"]
        return data.transpose(*dated[:1], ...).to_pandas()
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    if np.ma.isMaskedArray(data):
        data = np.where(np.ma.getmaskarray(data), np.nan, np.ma.getdata(data).astype(object))
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Use NaN for a gap.") from error
    if not 1 <= array.ndim <= 2:
        given = f"has shape {array.shape}" if array.ndim else f"is {data!r}"
        raise ValueError(f"{name} must have shape (time,) or (time, columns), but {given}.")
    return array


def _remedy(cell: Any) -> str:
    if isinstance(cell, str):
        for pattern, remedy in CELL_REMEDIES:
            if re.fullmatch(pattern, cell.strip()):
                return remedy.format(cell=cell)
    if LIKE_A_DATE.search(str(cell)) and not re.search(r"[%$€£]", str(cell)):
        return "if these are the dates, make them the index: pass index_col=... to read_csv"
    return "convert the column to numbers, for instance with converters=... in read_csv"


def _numbers(cells: Any, name: str) -> Array:
    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    values, faults = np.full(cells.shape, np.nan), dict[str, str]()
    for place, cell in np.ndenumerate(pd.DataFrame(cells).astype(object).to_numpy()):
        try:
            values[place] = np.nan if pd.isna(cell) else float(cell)
        except (TypeError, ValueError):
            remedy = _remedy(cell)
            faults.setdefault(remedy, f"{cell!r} in row {place[0]}: {remedy}")
    if faults:
        listed = ". Also ".join(list(faults.values())[:3])
        raise ValueError(f"{name} holds cells that are not numbers. It has {listed}.")
    return values


def read_table(data: Any, name: str) -> Table:
    data = _as_pandas(data, name)
    if not data.size:
        raise ValueError(f"{name} is empty: its shape is {data.shape}. Check how it was selected.")
    length = len(data)
    values = _numbers(np.asarray(data).reshape(length, -1), name)
    times = order = np.arange(length)
    if not isinstance(data, np.ndarray):
        index, dates = data.index, read_dates(data.index, name)
        if dates is not None:
            if not dates.is_unique:
                repeated = dates[dates.duplicated()][0]
                rows = " and ".join(map(str, np.flatnonzero(dates == repeated)[:2]))
                raise ValueError(
                    f"{name} has the date {spell(repeated)} repeated, in rows {rows}. Keep one."
                )
            order = np.argsort(dates.to_numpy())
            times = dates.to_numpy()[order]
        elif index.dtype.kind in "iuf" and index.is_monotonic_increasing and index.is_unique:
            times = np.asarray(index)
    columns = list(getattr(data, "columns", range(values.shape[1])))
    table = Table(name, values[order], times, order, data.ndim == 1, columns)
    table.refuse(np.isinf(table.values), "Mend it, or use NaN if an observation is missing.")
    return table


def read_inputs(inputs: Any, length: int, needed: str) -> Table:
    table = read_table(inputs, "inputs")
    if len(table.values) != length:
        raise ValueError(
            f"inputs has length {len(table.values)}, but needs one row for each of {needed}: "
            f"{length}."
        )
    table.refuse(np.isnan(table.values), "Inputs cannot be NaN (missing): fill them in.")
    return table


def read_series(y: Any, inputs: Any) -> tuple[Table, Table | None]:
    """Read both. Where only one has dates, their rows belong together as given."""
    observed = read_table(y, "y")
    if inputs is None:
        return observed, None
    table = read_inputs(inputs, len(observed.values), "the observations")
    if observed.dated and table.dated:
        for mine, theirs in zip(observed.times, table.times, strict=True):
            if mine != theirs:
                raise ValueError(
                    f"inputs has other dates than y: {spell(theirs)} against {spell(mine)}. "
                    "Align them with inputs.reindex(y.index)."
                )
        return observed, table
    leader = table if table.dated else observed
    aligned = {"times": leader.times, "order": leader.order}
    if leader is table:
        return attrs.evolve(observed, values=observed.values[table.order], **aligned), table
    return observed, attrs.evolve(table, values=table.values[observed.order], **aligned)
