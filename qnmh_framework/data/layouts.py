"""The two ways in which xarray holds a panel, and the way back from either to its rows.

The *grid* has the dimensions ``unit`` and ``time``, and flags the cells that are rows. The *long*
layout has one dimension of rows, with each one's unit and time as coordinates.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..aliases import Array
from .coordinates import time_coordinates
from .timeline import Rows
from .units import HAS_ROW, UNIT, Units, unit_coordinate

if TYPE_CHECKING:
    import xarray as xr


# The long layout's dimension, and a coordinate along it. No parameter's name has a hyphen.
ROW, ROW_UNIT = "panel-row", "row-unit"
LARGEST_SPARSE_GRID = 500_000  # cells; the default 1,000 paths on it take 4 GB
MOST_CELLS_PER_ROW = 10


def is_long(units: Units) -> bool:
    """The rule that chooses the layout: long if the grid would be both large and mostly empty."""
    cells = len(units) * len(units.grid)
    return cells > max(LARGEST_SPARSE_GRID, MOST_CELLS_PER_ROW * len(units.places))


def panel_coordinates(units: Units) -> dict[str, xr.Variable]:
    """The labels of the units and the times, and what tells whose each row is."""
    import xarray as xr

    labels, times = unit_coordinate(units.labels), time_coordinates(units.grid)
    if is_long(units):
        places, owners = xr.Variable(ROW, units.places), xr.Variable(ROW, units.owners)
        by_row = {name: each[places] for name, each in times.items()}
        return {UNIT: labels, **by_row, ROW_UNIT: labels[owners]}
    has_row = np.zeros((len(units), len(units.grid)), bool)
    has_row[units.owners, units.places] = True
    return {UNIT: labels, **times, HAS_ROW: xr.Variable((UNIT, "time"), has_row)}


def on_grid(units: Units, values: Array) -> Array:
    """From (..., row, column) to (..., unit, time, column), with NaN where there is no row."""
    found = np.full((*values.shape[:-2], len(units), len(units.grid), values.shape[-1]), np.nan)
    found[..., units.owners, units.places, :] = values
    return found


def has_units(data: xr.DataArray | xr.Dataset) -> bool:
    """Whether something that this package has labelled is a panel, in either layout."""
    return ROW in data.dims or UNIT in data.dims


def has_times(data: xr.DataArray | xr.Dataset) -> bool:
    """Whether it runs over time, as a series or as a panel."""
    return ROW in data.dims or "time" in data.dims


def rows_of_units(data: xr.DataArray | xr.Dataset, labels: pd.Index) -> Rows:
    """The places in a long layout of these units' rows, one unit after another."""
    owners = labels.get_indexer(data[ROW_UNIT].values)
    return np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]


def selected_rows[Labelled: ("xr.DataArray", "xr.Dataset")](data: Labelled) -> Labelled:
    """Without the rows that ``sel(unit=...)`` leaves behind in a long layout."""
    if ROW not in data.dims or UNIT not in data.coords:
        return data
    return data.isel({ROW: rows_of_units(data, pd.Index(np.ravel(data[UNIT])).unique())})


def as_long(data: xr.DataArray) -> xr.DataArray:
    """A panel in either layout as its rows, with ``time`` and ``ROW_UNIT`` along them."""
    import xarray as xr

    if ROW in data.dims:
        return selected_rows(data).drop_vars(UNIT, errors="ignore")
    has_row = data[HAS_ROW].transpose(UNIT, "time") if HAS_ROW in data.coords else True
    units, times = np.nonzero(np.broadcast_to(has_row, (data.sizes[UNIT], data.sizes["time"])))
    labelled = data.assign_coords({axis: data[axis].variable for axis in (UNIT, "time")})
    rows = labelled.isel({UNIT: xr.Variable(ROW, units), "time": xr.Variable(ROW, times)})
    return rows.rename({UNIT: ROW_UNIT})


def selectable(data: xr.Dataset) -> xr.Dataset:
    """Let ``sel(unit=...)`` choose a long layout's rows, if no variable needs that dimension."""
    if ROW not in data.dims or UNIT in data.drop_vars(UNIT).dims:
        return data
    from .unit_index import UnitIndex

    by_row = data.drop_vars(UNIT).assign_coords({UNIT: data[ROW_UNIT].variable})
    return by_row.set_xindex(UNIT, UnitIndex)
