"""A forecast as a fan, after the last of the data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..aliases import Array, Data
from ..data.layouts import has_times, selected_rows
from ..data.series import read_series
from ..data.table import Table
from ..data.timeline import Timeline, joined_times
from ..data.units import spell_unit
from ..errors import warn
from ..results.prediction import by_rows
from ..results.subset import fitted_data
from ..settings import import_extra, require_count, require_probability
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
from .held_out import read_actual
from .literal import as_written

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHORTEST_HISTORY, HISTORY_PER_STEP = 40, 4
SAME_DATA = "Pass the result that qn.forecast was given, and its y if it had one."


def _read_past(result: xr.Dataset, y: Data) -> Table:
    if "observed" not in getattr(result, "coords", ()):
        raise TypeError(
            "The first argument must be the result that Sampler.run returned, which holds the "
            "data. Call plots.forecast(result, qn.forecast(model, result, steps))."
        )
    fitted, _ = fitted_data(result)
    if y is None:
        return fitted
    new, _ = read_series(y, None, by_unit=fitted.units is not None)
    return attrs.evolve(new, values=new.columns_like(fitted), columns=fitted.columns)


def _read_ahead(ahead: xr.Dataset) -> tuple[Table, Array]:
    """The forecast's times and units, and its draws as (draw, row, series)."""
    drawn = "observed" in getattr(ahead, "data_vars", ()) and {"chain", "draw"} <= set(ahead.dims)
    if not (drawn and has_times(ahead)):
        raise TypeError(
            "ahead must be the Dataset that qn.forecast returns, with `observed` on (chain, draw, "
            "time). To select from it, give lists, which keep the dimensions."
        )
    ahead = selected_rows(ahead)
    one = ahead["observed"].isel(chain=0, draw=0, drop=True)
    schedule, _ = read_series(one.copy(data=np.zeros(one.shape)), None)
    return schedule, by_rows(ahead["observed"], schedule)


def _matching_units(past: Table, future: Table) -> list[int]:
    """For each unit of the forecast, its number in the data."""
    if (past.units is None) != (future.units is None):
        raise ValueError(f"Only one of the forecast and the data is a panel. {SAME_DATA}")
    if past.units is None or future.units is None:
        return [0]
    numbers = {str(label): k for k, label in enumerate(past.units.labels)}
    for label in future.units.labels:
        if str(label) not in numbers:
            raise ValueError(f"The data lack the forecast's {spell_unit(label)}. {SAME_DATA}")
    return [numbers[str(label)] for label in future.units.labels]


def _matching_series(past: Table, future: Table) -> list[int]:
    """For each series of the forecast, its column in the data."""
    names, wanted = series_labels(past), series_labels(future)
    if len(set(names)) == len(names) and set(wanted) <= set(names):
        return [names.index(name) for name in wanted]
    if len(names) != len(wanted):
        raise ValueError(f"The forecast has the series {wanted}, and the data {names}. {SAME_DATA}")
    return list(range(len(names)))


def _common_times(past: Timeline, future: Timeline) -> tuple[Any, str]:
    """Where to draw the rows of both, and the axis' label."""
    if past.dated == future.dated and future.instants[0] > past.instants[-1]:
        return time_axis(joined_times([past, future]))
    rows = np.arange(len(past) + len(future))
    # Where the data have no calendar, the forecast counts on from their length.
    if future.dated > past.dated or (
        not future.dated and np.array_equal(future.times, rows[len(past) :])
    ):
        return rows, "row"
    raise ValueError(
        f"The forecast starts at {future.spell(0)}, which does not follow the data's end, "
        f"{past.spell(len(past) - 1)}. {SAME_DATA}"
    )


def _draw_fan(axes: Axes, times: Any, draws: Array, probabilities: Sequence[float]) -> None:
    """``draws`` is (draw, time). The widest interval comes first."""

    def quantiles(*shares: float) -> Array:
        # Without interpolation, counts stay whole, and an infinite draw gives no NaN.
        return np.nanquantile(draws, shares, axis=0, method="inverted_cdf")

    blues = import_extra("matplotlib", "plots").colormaps["Blues"]
    for k, probability in enumerate(probabilities):
        ends = quantiles((1 - probability) / 2, (1 + probability) / 2)
        style = {"color": blues(0.2 + 0.45 * k / len(probabilities)), "label": percent(probability)}
        if len(times) == 1:  # an area would have no width
            axes.vlines(times, *ends, linewidth=8, **style)
        else:
            axes.fill_between(times, *ends, linewidth=0, **style)
    marker = "o" if len(times) == 1 else ""
    axes.plot(times, quantiles(0.5)[0], color=blues(0.95), marker=marker, ms=3, label="median")


def forecast(
    result: xr.Dataset,
    ahead: xr.Dataset,
    *,
    y: Data = None,
    actual: Data = None,
    history: int | None = None,
    probabilities: Sequence[float] = (0.5, 0.8, 0.95),
) -> Figure:
    """Draw the last of the data, and then the forecast's median inside its central intervals.

    Of a panel it shows the first twelve units; choose others with ``ahead.sel(unit=[...])``.

    Parameters
    ----------
    result
        The result that the forecast came from, which holds the data.
    ahead
        What :func:`qnmh_framework.forecast` returned.
    y
        The newer data, if the forecast went on from those.
    actual
        What was observed later, to draw over the forecast as red dots, in any container that ``y``
        may have. Rows that are labelled by dates or numbers are matched to the forecast's times,
        and those at other times are left out, so you may pass the whole series. Rows without such
        labels are taken in order, from the forecast's first time. If the data had no calendar to
        continue, the rows after the data's end are taken in order. Named columns are matched by
        name. For a panel, index it by (unit, time); units and times may be missing.
    history
        How many rows of the data to show; by default four for each step ahead, and at least 40.
    probabilities
        The probabilities of the intervals.

    Returns
    -------
    matplotlib.figure.Figure
        It has axes for each series, and in a panel for each unit.

    Raises
    ------
    TypeError
        If ``result`` is not a result, or ``ahead`` is not a forecast.
    ValueError
        If the forecast does not follow these data, or a probability is not between 0 and 1. Also
        if ``actual`` has none of the forecast's times, lacks one of its series, or has no labels
        and more rows than the forecast.

    Warns
    -----
    SamplingWarning
        If some forecasts hold NaN. Those values are left out.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y[:190], seed=1)
    >>> ahead = qn.forecast(model, result, 10, seed=1)
    >>> figure = qn.plots.forecast(result, ahead, actual=y[190:])
    >>> [text.get_text() for text in figure.legends[0].texts]
    ['data', '95%', '80%', '50%', 'median', 'actual']
    """
    widths = sorted({require_probability(p) for p in np.ravel(probabilities)}, reverse=True)
    history = None if history is None else require_count("history", history, least=0)
    past, (future, draws) = _read_past(result, y), _read_ahead(ahead)
    units, series = _matching_units(past, future), _matching_series(past, future)
    if broken := int(np.isnan(draws).any(axis=(1, 2)).sum()):
        warn(f"{broken} of {len(draws)} forecasts hold NaN. The fan leaves those values out.")
    parts = []
    for k, unit in enumerate(units[:MOST_UNITS]):
        own = future.units.rows(k) if future.units else slice(None)
        seen = past.of_unit(unit) if past.units else past
        parts.append((seen, own, *_common_times(seen.timeline, future.timeline[own])))
    later = None if actual is None else read_actual(actual, past, future, series)
    labels = [series_labels(past)[k] for k in series]
    figure, columns = unit_columns(past, units[:MOST_UNITS], labels, share_time=False)
    for column, (seen, own, times, time_label) in zip(columns, parts, strict=True):
        drawn = draws[:, own]
        end, usual = len(seen.values), max(SHORTEST_HISTORY, HISTORY_PER_STEP * drawn.shape[1])
        shown = slice(max(end - (usual if history is None else history), 0), end)
        for k, axes in enumerate(column):
            values = seen.values[shown, series[k]]
            axes.plot(times[shown], values, ".-", color="0.15", ms=3, linewidth=0.6, label="data")
            _draw_fan(axes, times[end:], drawn[:, :, k], widths)
            if later is not None:
                axes.plot(times[end:], later[own, k], ".", color="C3", ms=4, label="actual")
        tick_times(column[-1], times, 5 if past.units else 10)
        column[-1].set(xlabel=time_label)
    legend_below(figure)
    note_units(figure, len(columns), len(units))
    return as_written(figure)
