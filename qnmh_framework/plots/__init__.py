"""Figures of a result. They need matplotlib: ``pip install 'qnmh-framework[plots]'``.

A parameter's ``name`` is as in :func:`~qnmh_framework.summary`, such as ``"phi"`` or ``"beta[0]"``.
"""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import Array, Seed
from ..data.series import read_series
from ..data.table import Table
from ..data.timeline import Timeline, spell
from ..data.units import UNIT, spell_unit
from ..models import StateSpaceModel
from ..models.declaration import declared
from ..models.labels import COMPONENT
from ..registry import resolve
from ..results import mixing
from ..results.prediction import by_rows, observation_band, smooth
from ..results.schema import constant_elements, read_result, scalar_draws
from ..settings import import_extra, require_count, require_probability, suggest

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["autocorrelation", "overview", "posterior", "trace", "volatility"]

MOST_UNITS, UNITS_ACROSS = 12, 4  # of a panel, whose states are drawn
MOST_TICKS = 60  # for the labels of units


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
    """None for an element of a joint or a dependent prior, whose marginal is not known."""
    base, _, index = name.rstrip("]").partition("[")
    free = declared(resolve("models", StateSpaceModel, model)).get(base)
    if free is None or free.value is not None:
        raise ValueError(f"The model has no free parameter {base!r}. Pass the one that was fitted.")
    prior: Any = free.prior
    if free.rule or not free.transform.elementwise:
        return None
    terms = np.array([prior.log_density(np.full(prior.event_shape, x)[()]) for x in grid])
    if terms.shape[1:] != prior.event_shape:
        return None
    place = (
        [int(k) for k in index.split(",")[-len(prior.event_shape) :]] if prior.event_shape else []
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


def _by_unit(draws: xr.DataArray, axes: Axes) -> None:
    """Each unit's median, inside its central 50% and 95% intervals."""
    ends = np.quantile(draws.values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=(0, 1))
    ends, places = ends.reshape(*ends.shape[:2], -1), np.arange(draws.sizes[UNIT])
    elements = list(np.ndindex(draws.shape[3:]))
    for k, index in enumerate(elements):
        at, (lowest, low, median, high, highest) = places + 0.6 * k / len(elements), ends[:, :, k]
        axes.vlines(at, lowest, highest, color=f"C{k}", linewidth=0.8)
        axes.vlines(at, low, high, color=f"C{k}", linewidth=2.5, label=f"{draws.name}{list(index)}")
        axes.plot(at, median, ".", color="0.15", markersize=3)
    ticks = places[:: -(-len(places) // MOST_TICKS)]
    labels = list(map(spell, draws[UNIT].values[ticks]))
    axes.set_xticks(ticks, labels, rotation=90 * (len(ticks) > MOST_UNITS), fontsize="small")
    axes.set(xlabel="unit", ylabel=f"{draws.name} (50%, 95%)")
    if len(elements) > 1:
        axes.legend(frameon=False, ncols=len(elements))


def overview(result: xr.Dataset, *, model: StateSpaceModel | str | None = None) -> Figure:
    """A row for each parameter: :func:`posterior`, :func:`trace` and :func:`autocorrelation`.

    One that each unit of a panel has for itself gets one row, with an interval for each unit.
    """
    result = read_result(result)
    per_unit = [name for name, each in result.data_vars.items() if UNIT in each.dims]
    shared = scalar_draws(result.drop_vars(per_unit))
    names = [name for name in shared if name not in constant_elements(shared)]
    count = len(names) + len(per_unit)
    figure, rows = _subplots(count, 3, (10, 2.2 * count))
    for name, (left, middle, right) in zip(names, rows, strict=False):
        posterior(result, name, model=model, ax=left)
        trace(result, name, ax=middle)
        autocorrelation(result, name, ax=right)
    for k, variable in enumerate(per_unit, len(names)):
        whole_row = figure.add_subplot(rows[k, 0].get_gridspec()[k, :])
        _by_unit(result[variable].transpose("chain", "draw", UNIT, ...), _axes(whole_row))
        for axes in rows[k]:
            axes.remove()
    if names:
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


def _state_labels(states: xr.Dataset, count: int) -> list[str]:
    if COMPONENT in states.coords:
        return list(map(str, np.atleast_1d(states[COMPONENT].values)))
    return [f"state [{k}]" for k in range(count)] if count > 1 else ["state"]


def _draw_series(
    column: Sequence[Axes], data: Table, bands: Array, paths: Array, probability: float
) -> None:
    """An axes for each series, and then for each component of the state."""
    (times, time_label), series = _time_axis(data.timeline), data.values.shape[1]
    tail, share = (1 - probability) / 2, f"{100 * probability:g}%"
    for k, axes in enumerate(map(_axes, column[:series])):
        axes.fill_between(times, *bands[:, :, k], alpha=0.3, linewidth=0, label=f"{share} band")
        axes.plot(times, data.values[:, k], ".", color="0.15", markersize=3, label="data")
    for k, axes in enumerate(map(_axes, column[series:])):
        ends = np.quantile(paths[:, :, k], [tail, 1 - tail], axis=0)
        axes.fill_between(
            times, *ends, color="C1", alpha=0.3, linewidth=0, label=f"{share} interval"
        )
        axes.plot(times, paths[:, :, k].mean(axis=0), color="C1", label="mean")
    column[-1].set(xlabel=time_label)


def _unit_columns(count: int, height: int, *, dated: bool) -> tuple[Figure, list[Any]]:
    """A column of axes for each unit, wrapped into rows."""
    across, down = min(count, UNITS_ACROSS), -(-count // UNITS_ACROSS)
    figure, grid = _subplots(down * height, across, (11, 1.9 * down * height), sharex=True)
    columns = [column for block in np.split(grid, down) for column in block.T]
    for unused in columns[count:]:
        for axes in unused:
            axes.remove()
    for column in columns[max(count - across, 0) : count]:
        column[-1].tick_params(axis="x", labelbottom=True)
    if dated:
        dates = import_extra("matplotlib.dates", "plots")
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        grid[0, 0].xaxis.set_major_locator(locator)
        grid[0, 0].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return figure, columns[:count]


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
    Of a panel it shows the first twelve units; choose others with ``result.sel(unit=[...])``.
    """
    tail = (1 - require_probability(probability)) / 2
    import_extra("matplotlib.pyplot", "plots")
    all_units = read_result(result).sizes.get(UNIT, 0)
    if all_units > MOST_UNITS:
        result = result.isel({UNIT: slice(MOST_UNITS)})
    states = smooth(model, result, seed) if states is None else states
    data, _ = read_series(result["observed"], None)
    bands, paths = (
        observation_band(model, result, states, tail, seed),
        by_rows(states["state"], data),
    )
    labels = [_series_label(data, k) for k in range(data.values.shape[1])]
    labels += _state_labels(states, paths.shape[2])
    if (units := data.units) is None:
        figure, grid = _subplots(len(labels), 1, (10, 2.6 * len(labels)), sharex=True)
        columns = [grid[:, 0]]
        _draw_series(columns[0], data, bands, paths, probability)
    else:
        figure, columns = _unit_columns(len(units), len(labels), dated=data.timeline.dated)
        for k, column in enumerate(columns):
            own = units.rows(k)
            _draw_series(column, data.of_unit(k), bands[:, own], paths[:, own], probability)
            column[0].set_title(spell_unit(units.labels[k]), fontsize="medium")
        if all_units > len(units):
            figure.suptitle(f"The first {len(units)} of {all_units} units")
    for column in columns[::UNITS_ACROSS]:
        for axes, text in zip(column, labels, strict=True):
            axes.set(ylabel=text)
    for axes in columns[0]:
        axes.legend(frameon=False, ncols=2, fontsize="x-small" if units else None)
    return figure
