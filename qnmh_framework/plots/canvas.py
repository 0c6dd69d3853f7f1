"""Axes, their layout and their labels, which all figures share."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.table import Table
from ..data.timeline import Timeline
from ..settings import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_UNITS, UNITS_ACROSS = 12, 4  # of a panel, where each unit has axes of its own
LEGEND_ACROSS = 7


def subplots(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )


def plain_axes(ax: Axes | None) -> Axes:
    ax = ax or subplots(1, 1, (4.5, 3))[1][0, 0]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def time_axis(timeline: Timeline) -> tuple[Any, str]:
    """Where to draw each row, and the axis' label. A clock that runs back would fold the lines."""
    if timeline.utc_offsets is None or not timeline.runs_back:
        return timeline.times, ""
    first = timeline.utc_offsets[0]
    return timeline.instants + first, f"time ({datetime.timezone(first.item())})"


def tick_times(axes: Axes, times: Any, most: int) -> None:
    """Dates are spelt briefly, and whole numbers get no ticks between them."""
    if times.dtype.kind == "M":
        dates = import_extra("matplotlib.dates", "plots")
        locator = dates.AutoDateLocator(minticks=2, maxticks=most)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif times.dtype.kind in "iu":
        axes.locator_params(axis="x", integer=True, nbins=most)


def series_labels(data: Table) -> list[str]:
    unnamed = "observed [{}]" if len(data.columns) > 1 else "observed"
    return [unnamed.format(k) if name == k else str(name) for k, name in enumerate(data.columns)]


def _unit_title(label: object) -> str:
    """Unlike a message, it escapes no character."""
    quote = "" if not isinstance(label, str) else '"' if "'" in label else "'"
    return f"unit {quote}{label}{quote}"


def unit_columns(
    data: Table, units: Sequence[int], labels: Sequence[str], *, share_time: bool = True
) -> tuple[Figure, list[Any]]:
    """A column of labelled axes for one series, or for each of these units, wrapped into rows."""
    height, count = len(labels), len(units)
    across, down = min(count, UNITS_ACROSS), -(-count // UNITS_ACROSS)
    size = (10, 2.6 * height) if data.units is None else (11, 1.9 * down * height + 0.6)
    figure, grid = subplots(down * height, across, size, sharex=share_time)
    columns = [column for block in np.split(grid, down) for column in block.T]
    for unused in columns[count:]:
        for axes in unused:
            axes.remove()
    columns = [list(map(plain_axes, column)) for column in columns[:count]]
    for unit, column in zip(units, columns, strict=True):
        if data.units is not None:
            column[0].set_title(_unit_title(data.units.labels[unit]), fontsize="medium")
        for axes in [] if share_time else column[:-1]:
            axes.sharex(column[-1])
            axes.tick_params(axis="x", labelbottom=False)
    for column in columns[-across:]:
        column[-1].tick_params(axis="x", labelbottom=True)
    for column in columns[::UNITS_ACROSS]:
        for axes, text in zip(column, labels, strict=True):
            axes.set(ylabel=text)
    return figure, columns


def _legend_entries(all_axes: Sequence[Axes]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for axes in all_axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    return entries


def legend_above(column: Sequence[Axes]) -> None:
    """One for a column of axes, over its top, where it hides nothing."""
    entries = _legend_entries(column)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    column[0].legend(entries.values(), entries, ncols=LEGEND_ACROSS, frameon=False, **place)


def legend_below(figure: Figure) -> None:
    """One for all axes, and outside them, where it hides nothing."""
    entries = _legend_entries(figure.axes)
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=LEGEND_ACROSS, frameon=False
    )


def note_units(figure: Figure, shown: int, count: int) -> None:
    if count > shown:
        figure.suptitle(f"The first {shown} of {count} units")
