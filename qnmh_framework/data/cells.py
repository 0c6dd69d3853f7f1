"""From cells to numbers. A mask is a gap."""

from collections import deque
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..aliases import Array
from .remedies import describe_faults

SEQUENCES = list, tuple, deque


def unmasked(data: Any, depth: int = 2) -> Any:
    """With NaN under each mask, in a list's rows and cells too, where NumPy would drop it."""
    if isinstance(data, np.ma.MaskedArray):
        cells, masked = np.ma.getdata(data), np.ma.getmaskarray(data)
        if cells.dtype.kind in "mM":  # as objects, their nanoseconds would become numbers
            return cells
        return np.where(
            masked, np.nan, cells.astype(float if cells.dtype.kind in "biuf" else object)
        )
    if depth and isinstance(data, SEQUENCES):
        kinds = set(map(type, data))
        if any(issubclass(kind, (np.ma.MaskedArray, *SEQUENCES)) for kind in kinds):
            return [unmasked(part, depth - 1) for part in data]
    return data


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        return float(cell.replace("\N{MINUS SIGN}", "-"))
    if cell is np.ma.masked or pd.isna(cell):
        return np.nan
    if isinstance(cell, np.datetime64 | np.timedelta64):  # float() would count its nanoseconds
        raise TypeError
    return float(cell)


def read_numbers(cells: NDArray[Any], name: str) -> Array:
    """``cells`` is (row, column)."""
    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    cells = pd.DataFrame(cells).astype(object).to_numpy()
    values, bad = np.full(cells.shape, np.nan), np.zeros(cells.shape, bool)
    for place, cell in np.ndenumerate(cells):
        try:
            values[place] = _number(cell)
        except TypeError, ValueError:
            bad[place] = True
    if bad.any():
        faults = describe_faults(cells, values, bad)
        raise ValueError(f"{name} holds cells that are not numbers. It has {faults}.")
    return values
