"""The smoothed states, and the data inside the band that they imply."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..aliases import Array, Data, Seed
from ..data.layouts import ROW_UNIT, as_long, has_units, selected_rows
from ..data.panels import unit_numbers
from ..data.table import Table
from ..data.units import HAS_ROW, UNIT
from ..models import StateSpaceModel
from ..models.labels import COMPONENT, data_coordinates
from ..results.prediction import by_rows, observation_band, smooth
from ..results.schema import DATA, read_result
from ..results.subset import fitted_data, problem_of
from ..settings import import_extra, require_probability, suggest
from .canvas import (
    MOST_UNITS,
    legend_below,
    note_units,
    percent,
    series_labels,
    tick_times,
    time_axis,
    unit_columns,
)
from .literal import as_written

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _with_data(
    model: StateSpaceModel | str, result: xr.Dataset, y: Data, inputs: Data
) -> xr.Dataset:
    """The same draws, holding other data."""
    problem = problem_of(model, result, y, inputs)
    bare = result.drop_vars([*DATA, HAS_ROW, ROW_UNIT], errors="ignore")
    units = problem.observed.units
    if any(UNIT in each.dims for each in bare.data_vars.values()):
        if units is None:
            raise ValueError("The fit has parameters for each unit. Index y by (unit, time).")
        bare = bare.isel({UNIT: unit_numbers(units.labels, bare.indexes[UNIT], "the fit")})
    if UNIT in bare.dims:
        bare = bare.drop_vars(UNIT)
    return bare.assign_coords(data_coordinates(problem.observed, problem.inputs))


def _row_times(labelled: xr.Dataset) -> dict[object, Array]:
    """Of each unit, or of the one series."""
    if not has_units(labelled):
        return {None: labelled["time"].values}
    rows = as_long(selected_rows(labelled)[HAS_ROW if HAS_ROW in labelled.coords else ROW_UNIT])
    by_unit = pd.Series(rows["time"].values).groupby(rows[ROW_UNIT].values, sort=False)
    return {unit: times.to_numpy() for unit, times in by_unit}


def _require_paths_of(result: xr.Dataset, states: xr.Dataset) -> None:
    if "state" not in getattr(states, "data_vars", ()) or not {"chain", "draw"} <= set(states.dims):
        raise TypeError(
            "states must be the Dataset that qn.smooth returns, with `state` on (chain, draw, "
            "time). Leave it out to have it drawn."
        )
    if not all(np.isin(states[axis], result[axis]).all() for axis in ("chain", "draw")):
        raise ValueError("states has draws that the result lacks. Smooth this very result.")
    theirs = _row_times(states)
    for unit, times in _row_times(result).items():
        if not (unit in theirs and np.array_equal(times, theirs[unit])):
            raise ValueError(
                "states is for other times or units than the data. If qn.smooth was given y and "
                "inputs, pass the same ones here; if it was given some units, select those."
            )


def _require_whole_state(states: xr.Dataset, names: Sequence[str], count: int) -> None:
    """The band needs every component, in the model's order."""
    theirs = np.atleast_1d(states[COMPONENT]).tolist() if COMPONENT in states.coords else []
    reordered = theirs != list(names) and set(theirs) == set(names)
    if states.sizes.get(COMPONENT, 1) != count or reordered:
        raise ValueError(
            "states must have all the components of the model's state, in their order. Pass it "
            "whole, and choose what to draw with components=."
        )


def _position(component: object, names: Sequence[str], count: int) -> int:
    if isinstance(component, str):
        if component in names:
            return names.index(component)
        hint = (
            suggest(component, names) if names else "The model has no state_names: use positions."
        )
        raise ValueError(f"The state has no component {str(component)!r}. {hint}")
    if isinstance(component, bool) or not isinstance(component, Integral):
        raise TypeError(f"components must be names or positions, not {component!r}.")
    if not -count <= int(component) < count:
        raise ValueError(
            f"The state has no component {component}. Its positions run from 0 to {count - 1}."
        )
    return int(component) % count


def _chosen(components: Any, names: Sequence[str], count: int) -> list[int]:
    """Their positions, each once."""
    if components is None:
        return list(range(count))
    given = np.atleast_1d(np.asarray(components, dtype=object))
    if not len(given):
        raise ValueError("components is empty. Name some, or leave it out to draw them all.")
    return list(dict.fromkeys(_position(each, names, count) for each in given))


def _state_labels(states: xr.Dataset, count: int) -> list[str]:
    if COMPONENT in states.coords:
        return list(map(str, np.atleast_1d(states[COMPONENT].values)))
    return [f"state [{k}]" for k in range(count)] if count > 1 else ["state"]


def _draw_band(axes: Axes, times: Array, ends: Array, colour: str, label: str) -> None:
    if len(times) == 1:  # an area would have no width
        axes.vlines(times, *ends, color=colour, alpha=0.3, linewidth=6)
    else:
        axes.fill_between(times, *ends, color=colour, alpha=0.3, linewidth=0, label=label)


def _draw_series(
    column: Sequence[Axes], data: Table, bands: Array, paths: Array, probability: float
) -> None:
    """An axes for each series, and then for each component of the state."""
    (times, time_label), series = time_axis(data.timeline), data.values.shape[1]
    tail, share = (1 - probability) / 2, percent(probability)
    for k, axes in enumerate(column[:series]):
        _draw_band(axes, times, bands[:, :, k], "C0", f"{share} band")
        axes.plot(times, data.values[:, k], ".", color="0.15", markersize=3, label="data")
    for k, axes in enumerate(column[series:]):
        ends = np.quantile(paths[:, :, k], [tail, 1 - tail], axis=0)
        _draw_band(axes, times, ends, "C1", f"{share} interval")
        marker = "_" if len(times) == 1 else ""
        axes.plot(times, paths[:, :, k].mean(axis=0), color="C1", marker=marker, label="mean")
    column[-1].set(xlabel=time_label)


def states(
    model: StateSpaceModel | str,
    result: xr.Dataset,
    *,
    states: xr.Dataset | None = None,
    components: Sequence[str | int] | str | int | None = None,
    probability: float = 0.95,
    seed: Seed = None,
    y: Data = None,
    inputs: Data = None,
) -> Figure:
    """Draw the data inside the band that the smoothed states imply, and below, those states.

    The band is where a new observation at that time would fall, given the smoothed state. Of a
    panel it shows the first twelve units; choose others with ``result.sel(unit=[...])``.

    Parameters
    ----------
    model
        The model that was fitted.
    result
        What :meth:`Sampler.run` returned.
    states
        What :func:`~qnmh_framework.smooth` returned, if it is at hand. Otherwise paths are drawn.
    components
        The components of the state to draw, in this order; by default all of them. Give one or a
        list, each as a name from the model's ``state_names`` or as a position, counted as in a
        Python list. The band around the data always comes from the whole state.
    probability
        The probability of the band, and of the states' intervals.
    seed
        The seed for the paths and the band.
    y
        Newer or other data, to show in place of the fit's. ``states`` must then be for those.
    inputs
        The inputs that belong to ``y``.

    Returns
    -------
    matplotlib.figure.Figure
        It has axes for each series, and then for each chosen component of the state.

    Raises
    ------
    TypeError
        If ``states`` is not what ``smooth`` returns, or a component is not a name or a position.
    ValueError
        If ``states`` is for another result or other times, or lacks some components; if
        ``components`` is empty or has an unknown one; or if the model is not the one that was
        fitted.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> figure = qn.plots.states(model, result, seed=1)
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['observed', 'state']

    Of a larger state, ``components=["level", "slope"]`` or ``components=[0, 1]`` would draw two.
    """
    tail = (1 - require_probability(probability)) / 2
    import_extra("matplotlib.pyplot", "plots")
    result = read_result(result)
    if y is not None or inputs is not None:
        result = _with_data(model, result, y, inputs)
    all_units = result.sizes.get(UNIT, 0)
    if all_units > MOST_UNITS:
        result = result.isel({UNIT: slice(MOST_UNITS)})
    traits = problem_of(model, result, None, None).traits
    names, count = traits.state_names, traits.calls.states
    chosen = _chosen(components, names, count)
    if states is None:
        states = smooth(model, result, seed)
    else:
        _require_paths_of(result, states)
        _require_whole_state(states, names, count)
    data, _ = fitted_data(result)
    bands = observation_band(model, result, states, tail, seed)
    paths, units = by_rows(states["state"], data)[:, :, chosen], data.units
    labels = series_labels(data) + [_state_labels(states, count)[k] for k in chosen]
    figure, columns = unit_columns(data, range(len(units) if units else 1), labels)
    for k, column in enumerate(columns):
        own, table = (units.rows(k), data.of_unit(k)) if units else (slice(None), data)
        _draw_series(column, table, bands[:, own], paths[:, own], probability)
    tick_times(columns[0][0], data.times, 5 if units else 10)
    legend_below(figure)
    note_units(figure, len(columns), all_units)
    return as_written(figure)


_states = states  # inside `volatility`, an argument has that name


def volatility(
    model: StateSpaceModel | str,
    result: xr.Dataset,
    *,
    states: xr.Dataset | None = None,
    probability: float = 0.95,
    seed: Seed = None,
) -> Figure:
    """Draw the figure of :func:`states`, under the name that suits a volatility model.

    For such a model, it shows the returns inside their band, above the smoothed log-variance.

    Parameters
    ----------
    model
        The model that was fitted.
    result
        What :meth:`Sampler.run` returned.
    states
        What :func:`~qnmh_framework.smooth` returned, if it is at hand. Otherwise paths are drawn.
    probability
        The probability of the band, and of the states' intervals.
    seed
        The seed for the paths and the band.

    Returns
    -------
    matplotlib.figure.Figure
        It has axes for each series, and then for each component of the state.

    Raises
    ------
    TypeError, ValueError
        As in :func:`states`.

    Examples
    --------
    >>> model = qn.models.StochasticVolatility()
    >>> y = model.simulate({"mu": 0.0, "phi": 0.95, "sigma_v": 0.2}, 100, seed=1)["observed"]
    >>> result = qn.Sampler(model).run(y, draws=1000, seed=1)
    >>> figure = qn.plots.volatility(model, result, seed=1)
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['observed', 'state']
    """
    return _states(model, result, states=states, probability=probability, seed=seed)
