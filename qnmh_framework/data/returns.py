"""From prices to returns."""

from typing import Any

import numpy as np
import pandas as pd

from ..aliases import Array
from .containers import as_narwhals, plain_container
from .coordinates import time_coordinates
from .table import Table, read_table


def _as_pandas(returns: Array, table: Table, prices: pd.Series | pd.DataFrame) -> Any:
    index = table.timeline[1:].to_index() if table.timeline.dated else prices.index[1:]
    index = index.rename(prices.index.name)
    if table.flat:
        return pd.Series(returns, index, name=prices.name)
    return pd.DataFrame(returns, index, prices.columns)


def _as_xarray(returns: Array, table: Table, prices: Any) -> Any:
    import xarray as xr

    series = {} if table.flat else {"series": table.columns}
    coords = time_coordinates(table.timeline[1:]) | series
    return xr.DataArray(returns, coords, dims=["time", *series], name=prices.name)


def _as_given(returns: Array, table: Table, prices: Any) -> Any:
    """A polars or Arrow object if the prices came in one that has names; else the array."""
    frame = as_narwhals(prices)
    if frame is None or not isinstance(table.columns[0], str):
        return returns
    import narwhals as nw

    columns = dict(zip(map(str, table.columns), np.atleast_2d(returns.T), strict=True))
    found = nw.from_dict(columns, backend=nw.get_native_namespace(frame))
    return (found[found.columns[0]] if table.flat else found).to_native()


def log_returns(prices: Any, percent: bool = True) -> Any:
    r"""Turn prices into the returns :math:`100 \log(p_t / p_{t-1})`, oldest first.

    Parameters
    ----------
    prices
        Positive prices, as (time,) or (time, series), in any container that :doc:`/data` lists. A
        missing price makes the two returns beside it missing.
    percent
        Whether to multiply by 100. The built-in volatility models have priors for percent.

    Returns
    -------
    array or table
        One row fewer than ``prices``. An object with labelled rows gives one of its kind, with
        each return under its later label; a time zone is dropped, unless the local clock repeats or
        runs back. A polars or Arrow object with names gives one of its kind too. A Dask object is
        computed first. Anything else gives an array.

    Raises
    ------
    ValueError
        If a price is 0 or less, or if there is only one.

    Examples
    --------
    >>> qn.log_returns([100.0, 101.0, 99.0, np.nan, 102.0]).round(2)
    array([ 1., -2., nan, nan])
    """
    given, prices = prices, plain_container(prices)
    table = read_table(prices, "prices")
    if len(table.values) < 2:
        raise ValueError("A return needs two prices, and prices has only one.")
    table.refuse(table.values <= 0, "A price must be positive; use NaN for a missing one.")
    returns = np.diff(np.log(table.values), axis=0) * (100 if percent else 1)
    returns = returns[:, 0] if table.flat else returns
    if isinstance(prices, pd.Series | pd.DataFrame) and not isinstance(given, np.ndarray):
        found = _as_pandas(returns, table, prices)
        return type(given).from_pandas(found) if hasattr(type(given), "from_pandas") else found
    if hasattr(prices, "dims"):
        return _as_xarray(returns, table, prices)
    return _as_given(returns, table, given)
