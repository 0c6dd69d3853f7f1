"""The first part of a result's data, from which a predictive score learns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..aliases import Flags
from ..data.layouts import ROW, ROW_UNIT
from ..data.units import HAS_ROW, UNIT

if TYPE_CHECKING:
    import xarray as xr


def _early_rows(seen: Flags, owners: np.ndarray, share: float) -> Flags:
    by_unit = pd.Series(seen).groupby(owners, sort=False)
    wanted = np.maximum(np.ceil(share * by_unit.transform("sum")), 1)
    return (by_unit.cumsum() - seen < wanted).to_numpy()


def early_part(result: xr.Dataset, share: float) -> xr.Dataset:
    """The result with each unit's data cut, after that share of its observed times."""
    observed = result["observed"].variable
    seen = ~observed.isnull().all(set(observed.dims) - {UNIT, "time", ROW})
    if ROW in seen.dims:
        return result.isel({ROW: _early_rows(seen.values, result[ROW_UNIT].values, share)})
    seen = seen.transpose(..., "time")
    owners = np.arange(seen.size) // seen.sizes["time"]
    early = seen.copy(data=_early_rows(seen.values.ravel(), owners, share).reshape(seen.shape))
    if HAS_ROW not in result.coords:
        return result.isel(time=early.values)
    return result.assign_coords({HAS_ROW: result[HAS_ROW].variable & early})
