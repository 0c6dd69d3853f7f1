"""Figures of a result. They need matplotlib: ``pip install 'qnmh-framework[plots]'``.

A parameter's ``name`` is as in :func:`~qnmh_framework.summary`, such as ``"phi"`` or ``"beta[0]"``.
"""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from .aliases import Array, Seed
from .data.table import Table, read_table
from .data.timeline import Timeline
from .models import StateSpaceModel
from .models.parameters import Parameters
from .registry import resolve
from .results import mixing
from .results.prediction import observation_band, smooth
from .results.schema import read_result, scalar_draws
from .settings import import_extra, require_count, require_probability, suggest

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["autocorrelation", "overview", "posterior", "trace", "volatility"]


def _subplots(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )


def _axes(ax: Axes | None) -> Axes:
    ax = ax or _subplots(1, 1, (4.5, 3))[1][0, 0]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _draws(result: xr.Dataset, name: str) -> Array:
    draws = scalar_draws(read_result(result))
    if name not in draws:
        raise ValueError(f"The result has no parameter {name!r}. {suggest(name, draws)}")
    return draws[name]


def _prior_density(model: StateSpaceModel | str, name: str, grid: Array) -> Array | None:
    """None for an element of a joint prior, whose marginal is not known."""
    base, _, index = name.rstrip("]").partition("[")
    free = Parameters(resolve("models", StateSpaceModel, model)).free
    if base not in free:
        raise ValueError(f"The model has no free parameter {base!r}. Pass the one that was fitted.")
    prior: Any = free[base].prior
    if not free[base].transform.elementwise:
        return None
    terms = np.array([prior.log_density(np.full(prior.event_shape, x)[()]) for x in grid])
    if terms.shape[1:] != prior.event_shape:
        return None
    place = (
        [int(k) for k in index.split(",")][-len(prior.event_shape) :] if prior.event_shape else []
    )
    return np.exp(terms.T[tuple(reversed(place))])


def posterior(
    result: xr.Dataset,
    name: str,
    *,
    model: StateSpaceModel | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A histogram of one parameter and its mean; with ``model``, its prior as well."""
    draws, axes = _draws(result, name).ravel(), _axes(ax)
    axes.hist(draws, bins=40, density=True, alpha=0.55, label="posterior")
    axes.axvline(draws.mean(), color="0.2", linestyle=":", linewidth=1)
    left, right = axes.get_xlim()
    grid, height = np.linspace(left, right, 200), axes.get_ylim()
    if model is not None and (density := _prior_density(model, name, grid)) is not None:
        axes.plot(grid, density, color="0.35", label="prior")
    axes.set(xlabel=name, ylabel="density", ylim=height)
    return axes


def trace(result: xr.Dataset, name: str, *, ax: Axes | None = None) -> Axes:
    """One parameter against the iteration, a colour for each chain."""
    result, axes = read_result(result), _axes(ax)
    order = np.argsort(result["iteration"].values)
    axes.plot(
        result["iteration"].values[order],
        _draws(result, name)[:, order].T,
        linewidth=0.4,
        alpha=0.7,
    )
    axes.set(xlabel="iteration", ylabel=name)
    return axes


def autocorrelation(
    result: xr.Dataset, name: str, *, lags: int = 60, ax: Axes | None = None
) -> Axes:
    """The autocorrelation within a slot, and with several slots, in iteration order too."""
    result, axes, end = read_result(result), _axes(ax), require_count("lags", lags) + 1
    draws = _draws(result, name)
    if result["slot"].max() > 0:
        ordered = mixing.autocorrelation(draws[:, np.argsort(result["iteration"].values)])
        axes.plot(ordered[:end], color="0.6", linewidth=1, label="by iteration")
    axes.plot(mixing.autocorrelation(draws)[:end], label="by slot")
    if result["slot"].max() > 0:
        axes.legend(frameon=False)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="lag", ylabel=f"autocorrelation of {name}", ylim=(-0.15, 1.05))
    return axes


def overview(result: xr.Dataset, *, model: StateSpaceModel | str | None = None) -> Figure:
    """A row for each parameter: :func:`posterior`, :func:`trace` and :func:`autocorrelation`."""
    names = list(scalar_draws(read_result(result)))
    figure, rows = _subplots(len(names), 3, (10, 2.2 * len(names)))
    for name, (left, middle, right) in zip(names, rows, strict=True):
        posterior(result, name, model=model, ax=left)
        trace(result, name, ax=middle)
        autocorrelation(result, name, ax=right)
    rows[0, 0].legend(frameon=False)
    return figure


def _time_axis(timeline: Timeline) -> tuple[Any, str]:
    """Where to draw each row, and the axis' label. A clock that runs back would fold the lines."""
    if timeline.utc_offsets is None or not timeline.runs_back:
        return timeline.times, ""
    first = timeline.utc_offsets[0]
    return timeline.instants + first, f"time ({datetime.timezone(first.item())})"


def _series_label(data: Table, column: int) -> str:
    if data.columns[column] != column:
        return str(data.columns[column])
    return "observed" + (f" [{column}]" if len(data.columns) > 1 else "")


def volatility(
    model: StateSpaceModel | str,
    result: xr.Dataset,
    *,
    states: xr.Dataset | None = None,
    probability: float = 0.95,
    seed: Seed = None,
) -> Figure:
    """The data inside the band that the smoothed states imply, and below, those states.

    It suits any model. ``states`` is what :func:`~qnmh_framework.smooth` returns, if at hand.
    """
    tail = (1 - require_probability(probability)) / 2
    import_extra("matplotlib.pyplot", "plots")
    states = smooth(model, result, seed) if states is None else states
    data, share = read_table(result["observed"], "y"), f"{100 * probability:g}%"
    observed, (times, time_label) = data.values, _time_axis(data.timeline)
    bands = observation_band(model, result, states, tail, seed)
    paths = states["state"].transpose("chain", "draw", "time", ...).values
    paths = paths.reshape(-1, len(times), paths[0, 0, 0].size)
    series, components = observed.shape[1], paths.shape[2]
    figure, rows = _subplots(series + components, 1, (10, 2.6 * (series + components)), sharex=True)
    for k, axes in enumerate(map(_axes, rows[:series, 0])):
        axes.fill_between(times, *bands[:, :, k], alpha=0.3, linewidth=0, label=f"{share} band")
        axes.plot(times, observed[:, k], ".", color="0.15", markersize=3, label="data")
        axes.set(ylabel=_series_label(data, k))
        axes.legend(frameon=False, ncols=2)
    for k, axes in enumerate(map(_axes, rows[series:, 0])):
        ends = np.quantile(paths[:, :, k], [tail, 1 - tail], axis=0)
        axes.fill_between(
            times, *ends, color="C1", alpha=0.3, linewidth=0, label=f"{share} interval"
        )
        axes.plot(times, paths[:, :, k].mean(axis=0), color="C1", label="mean")
        axes.set(ylabel="state" + (f" [{k}]" if components > 1 else ""))
        axes.legend(frameon=False, ncols=2)
    rows[-1, 0].set(xlabel=time_label)
    return figure
