"""Data and simulated series in the form in which ArviZ compares them.

It goes cell by cell, takes a NaN for a value, and knows counts only by their dtype.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..data.layouts import ROW, ROW_UNIT, as_long, has_units
from ..data.units import HAS_ROW, UNIT

if TYPE_CHECKING:
    import xarray as xr

LANES = "chain", "draw"
OBSERVATION = "observation"  # the dimension of the observed cells, where they make no rectangle
LARGEST_COUNT = 2.0**63


def _is_ragged(values: xr.DataArray) -> bool:
    return ROW in values.dims or (HAS_ROW in values.coords and not values[HAS_ROW].all())


def in_one_layout(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """If any is a ragged panel, all panels become their rows."""
    if not any(map(_is_ragged, arrays.values())):
        return arrays
    return {name: as_long(each) if has_units(each) else each for name, each in arrays.items()}


def _at_cells(values: xr.DataArray, seen: xr.Variable) -> xr.DataArray:
    """The dimensions stay if dropping whole times, units or series removes every gap."""
    import xarray as xr

    kept = {axis: seen.any(set(seen.dims) - {axis}).values for axis in seen.dims}
    if ROW not in seen.dims and seen.isel(kept).all():
        return values.isel(kept)
    places = zip(seen.dims, np.nonzero(seen.values), strict=True)
    cells = values.isel({axis: xr.Variable(OBSERVATION, own) for axis, own in places})
    cells = cells.rename({ROW_UNIT: UNIT}) if ROW_UNIT in cells.coords else cells
    return cells.assign_coords({OBSERVATION: np.arange(cells.sizes[OBSERVATION])})


def without_gaps(values: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    """Only the cells where the data have a value. A simulation of another shape keeps its own."""
    import xarray as xr

    sizes = {axis: size for axis, size in values.sizes.items() if axis not in LANES}
    if sizes == dict(observed.sizes) and observed.notnull().any():
        return _at_cells(values, observed.notnull().variable)
    return _at_cells(values, xr.Variable(list(sizes), np.ones(list(sizes.values()), bool)))


def with_counts(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """As integers, if all hold only whole numbers. One with a NaN or an overflow stays as it is."""
    if any((np.floor(each.values) < each.values).any() for each in arrays.values()):
        return arrays
    return {
        name: each.astype(np.int64) if (abs(each.values) < LARGEST_COUNT).all() else each
        for name, each in arrays.items()
    }
