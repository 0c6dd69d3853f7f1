"""From cells to numbers, with a remedy for each cell that is not one."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..aliases import Array
from .spellings import LIKE_A_DATE

DURATIONS = datetime.timedelta | np.timedelta64
TEXT_REMEDIES = (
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
DURATION_REMEDY = "divide durations by the model's unit of time, such as np.timedelta64(1, 'D')"
MOST_FAULTS_LISTED = 3


def _remedy(cell: object) -> str:
    if isinstance(cell, DURATIONS):
        return DURATION_REMEDY
    if isinstance(cell, str):
        for pattern, remedy in TEXT_REMEDIES:
            if re.fullmatch(pattern, cell.strip()):
                return remedy.format(cell=cell)
    if LIKE_A_DATE.search(str(cell)) and not re.search(r"[%$€£]", str(cell)):
        return (
            "if these are the dates, make them the index, with set_index or by passing "
            "index_col=... to read_csv"
        )
    return "convert the column to numbers, for instance with converters=... in read_csv"


def _number(cell: Any) -> float:
    if pd.isna(cell):
        return np.nan
    if isinstance(cell, np.datetime64 | np.timedelta64):  # float() would count its nanoseconds
        raise TypeError
    return float(cell)


def read_numbers(cells: NDArray[Any], name: str) -> Array:
    """``cells`` is (row, column)."""
    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    values, faults = np.full(cells.shape, np.nan), dict[str, str]()
    for (row, column), cell in np.ndenumerate(pd.DataFrame(cells).astype(object).to_numpy()):
        try:
            values[row, column] = _number(cell)
        except (TypeError, ValueError):
            remedy = _remedy(cell)
            faults.setdefault(remedy, f"{cell!r} in row {row}: {remedy}")
    if faults:
        listed = ". Also ".join(list(faults.values())[:MOST_FAULTS_LISTED])
        raise ValueError(f"{name} holds cells that are not numbers. It has {listed}.")
    return values
