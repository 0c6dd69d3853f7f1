"""From prices to returns."""

from typing import Any

import numpy as np
import pandas as pd

from .table import read_table


def log_returns(prices: Any, percent: bool = True) -> Any:
    r"""Return :math:`100 \log(p_t / p_{t-1})`, oldest first; without the 100 if not ``percent``.

    A pandas or xarray object gives one of its kind, with each return under its later date.
    Anything else gives an array. A missing price makes the two returns beside it missing.
    """
    table = read_table(prices, "prices")
    if len(table.values) < 2:
        raise ValueError("A return needs two prices, and prices has only one.")
    table.refuse(table.values <= 0, "A price must be positive; use NaN for a missing one.")
    returns = np.diff(np.log(table.values), axis=0) * (100 if percent else 1)
    returns = returns[:, 0] if table.flat else returns
    if hasattr(prices, "dims"):
        import xarray as xr

        coords = {"time": table.times[1:]} | ({} if table.flat else {"series": table.columns})
        return xr.DataArray(returns, coords, dims=list(coords), name=prices.name)
    if not isinstance(prices, pd.Series | pd.DataFrame):
        return returns
    index = pd.Index(table.times[1:], name=prices.index.name)
    if table.flat:
        return pd.Series(returns, index, name=prices.name)
    return pd.DataFrame(returns, index, prices.columns)
