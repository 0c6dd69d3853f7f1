"""The residuals of one-step predictions: in time, their autocorrelation, and their quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaincinv, ndtri

from ..aliases import Array, Indices
from ..data.layouts import has_times, selected_rows
from ..data.series import read_series
from ..data.table import Table
from ..data.timeline import spell
from ..results.prediction import by_rows
from ..settings import require_count, require_probability
from .canvas import (
    legend_below,
    percent,
    plain_axes,
    series_labels,
    subplots,
    tick_times,
    time_axis,
)
from .literal import as_written, legend_label

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LAGS, FEWEST_LAGS, ROWS_PER_LAG = 30, 5, 4  # by default
MOST_COLOURS = 10  # before they repeat, and no longer tell units apart
BAND: dict[str, Any] = {"color": "0.88", "linewidth": 0, "zorder": 0}


def _mark_infinite(axes: Axes, places: Array, values: Array) -> None:
    """At the upper or the lower edge."""
    for sign, height, marker in (1, 1.0, "^"), (-1, 0.0, "v"):
        if len(at := places[values == sign * np.inf]):
            edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(at, [height] * len(at), marker, color="C3", label="infinite", **edge)


def _in_time(axes: Axes, data: Table, values: Array, limit: float) -> None:
    units = data.units
    times, label = time_axis(units.grid if units else data.timeline)
    times = times[units.places] if units else times
    finite = np.where(np.isinf(values), np.nan, values)
    if units is None or len(units) > MOST_COLOURS:
        axes.plot(times, finite, ".", markersize=3)
    else:
        for k, name in enumerate(units.labels):
            own = units.rows(k)
            axes.plot(times[own], finite[own], ".", markersize=3, label=legend_label(spell(name)))
    _mark_infinite(axes, times, values)
    axes.axhspan(-limit, limit, **BAND)
    axes.axhline(0, color="0.5", linewidth=0.8, zorder=1)
    tick_times(axes, times, 8)
    axes.set(xlabel=label)


def _autocorrelation(axes: Axes, values: Array, owners: Indices, lags: int, limit: float) -> None:
    """A missing residual adds nothing to a sum, so each lag's band follows its number of pairs."""
    seen = np.isfinite(values)
    axes.set(xlabel="lag", ylabel="autocorrelation")
    axes.axhline(0, color="0.5", linewidth=0.8, zorder=1)
    if not lags or not seen.any() or np.ptp(values[seen]) == 0:
        axes.text(0.5, 0.7, "too few residuals", ha="center", transform=axes.transAxes)
        return
    centred = np.where(seen, values - values[seen].mean(), 0.0)
    steps, sums, pairs = np.arange(1, lags + 1), np.zeros(lags), np.zeros(lags)
    for lag in steps:
        paired = seen[lag:] & seen[:-lag] & (owners[lag:] == owners[:-lag])
        sums[lag - 1], pairs[lag - 1] = centred[lag:][paired] @ centred[:-lag][paired], paired.sum()
    found, width = sums / (centred @ centred), limit * np.sqrt(pairs) / seen.sum()
    axes.stairs(width, np.arange(lags + 1) + 0.5, baseline=-width, fill=True, **BAND)
    axes.vlines(steps[pairs > 0], 0, found[pairs > 0], linewidth=1.2)
    axes.plot(steps[pairs > 0], found[pairs > 0], ".", markersize=4)
    axes.use_sticky_edges = False
    axes.locator_params(axis="x", integer=True)


def _quantiles(axes: Axes, values: Array, probability: float) -> None:
    """Infinite residuals keep their ranks. The band is that of each order statistic."""
    ordered = np.sort(values[~np.isnan(values)])
    count, ranks = len(ordered), np.arange(1, len(ordered) + 1)
    expected, finite = ndtri((ranks - 0.5) / max(count, 1)), np.isfinite(ordered)
    tails = np.array([[1 - probability], [1 + probability]]) / 2
    axes.fill_between(expected, *ndtri(betaincinv(ranks, count + 1 - ranks, tails)), **BAND)
    axes.plot(expected[finite], ordered[finite], ".", markersize=3)
    axes.plot(expected, expected, color="0.5", linewidth=0.8, zorder=1)
    _mark_infinite(axes, expected, ordered)
    axes.set(xlabel="standard normal quantile", ylabel="residual")


def residuals(
    filtered: xr.Dataset, *, lags: int | None = None, probability: float = 0.95
) -> Figure:
    """Draw the residuals in time, their autocorrelation, and a normal quantile plot.

    Under the true model, each point lies in its grey band with the given probability. A lag counts
    rows, gaps too, and never pairs two units of a panel, whose residuals are pooled otherwise. An
    infinite residual is a red triangle at the edge, and is left out of the autocorrelation.

    Parameters
    ----------
    filtered
        What :func:`~qnmh_framework.filtered` returned, or a selection from it.
    lags
        The longest lag; by default a quarter of the length, from 5 to 30.
    probability
        The probability of the bands.

    Returns
    -------
    matplotlib.figure.Figure
        A row of three axes for each series.

    Raises
    ------
    TypeError
        If ``filtered`` has no residuals along ``time``.
    ValueError
        If ``lags`` is below 1, or ``probability`` is not between 0 and 1.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> figure = qn.plots.residuals(qn.filtered(model, result))
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['residual', 'autocorrelation', 'residual']
    """
    limit = float(ndtri((1 + require_probability(probability)) / 2))
    if "residual" not in getattr(filtered, "data_vars", ()) or not has_times(filtered):
        raise TypeError(
            "Expected the Dataset that qn.filtered returns, with `residual` along time. Call "
            "plots.residuals(qn.filtered(model, result))."
        )
    filtered = selected_rows(filtered)
    data, _ = read_series(filtered["observed"], None)
    values = by_rows(filtered["residual"].expand_dims(["chain", "draw"]), data)[0]
    owners = data.units.owners if data.units else np.zeros(len(values), int)
    longest = int(np.bincount(owners).max())
    usual = min(MOST_LAGS, max(FEWEST_LAGS, longest // ROWS_PER_LAG))
    lags = min(usual if lags is None else require_count("lags", lags), longest - 1)
    labels = series_labels(data)
    size = 11, 2.5 * len(labels) + 0.5
    figure, rows = subplots(len(labels), 3, size, width_ratios=[2, 1.2, 1])
    for label, own, row in zip(labels, values.T, rows, strict=True):
        left, middle, right = map(plain_axes, row)
        _in_time(left, data, own, limit)
        left.set(ylabel="residual" if label == "observed" else f"residual of {label}")
        _autocorrelation(middle, own, owners, lags, limit)
        _quantiles(right, own, probability)
    rows[0, 0].fill([], [], label=f"{percent(probability)} under the model", **BAND)
    legend_below(figure)
    return as_written(figure)
