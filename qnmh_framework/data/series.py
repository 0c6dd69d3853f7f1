"""Observations with their inputs: one series, a panel, or only the times of either."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..settings import require_count
from .containers import plain_container, unpack
from .long_tables import split_labels
from .panels import is_panel, read_panel, read_panel_inputs
from .table import Table, align, in_time_order, read_table, unpack_inputs
from .timeline import Timeline, joined_times
from .units import UNIT, Units

MOST_TIMES = 500_000_000  # 4 GB


def read_series(y: Any, inputs: Any, *, by_unit: bool = False) -> tuple[Table, Table | None]:
    """Read both. Rows belong together by label where both have labels, and else as given.

    ``by_unit`` says that the model has parameters for each unit.
    """
    if isinstance(y, Table):  # both have been read
        return y, inputs
    y, inputs = plain_container(y), plain_container(inputs)  # Dask computes each once
    if is_panel(y, by_unit=by_unit) or split_labels(y, in_columns=True):
        observed = read_panel(y, "y")
        return observed, None if inputs is None else read_panel_inputs(inputs, observed)
    if inputs is None:
        return read_table(y, "y"), None
    if is_panel(inputs):
        raise ValueError("inputs is indexed by (unit, time), but y is not. Give y that index too.")
    contents = unpack(y, "y")
    return align(contents, unpack_inputs(inputs, len(contents.values), "the observations"))


def is_times(given: object) -> bool:
    """Whether it is some times, where their number could also be given."""
    return isinstance(given, pd.Index | list | range) or np.ndim(given) == 1  # type: ignore[arg-type]


def blank_at(times: Any) -> pd.Series:
    """A series with nothing observed."""
    return pd.Series(np.nan, times if isinstance(times, pd.Index) else pd.Index(np.asarray(times)))


def _blank_like(table: Table) -> Table:
    blank = np.full((len(table.values), 1), np.nan)
    return attrs.evolve(table, name="y", values=blank, flat=True, columns=[0])


def _for_each(table: Table, labels: pd.Index) -> Table:
    times = joined_times([table.timeline] * len(labels))
    return attrs.evolve(
        table,
        values=np.tile(table.values, (len(labels), 1)),
        order=np.tile(table.order, len(labels)),
        timeline=times,
        units=Units.of(labels.rename(UNIT), [len(table.values)] * len(labels), times),
    )


def _by_length(length: int, inputs: Any) -> tuple[Table, Table | None]:
    if inputs is None:
        positions = np.arange(length)
        blank = np.full((length, 1), np.nan)
        return Table("y", blank, Timeline(positions), positions, flat=True, columns=[0]), None
    if not is_panel(inputs):
        contents = unpack_inputs(inputs, length, "the times")
        known = in_time_order(contents, contents.dates())
        return _blank_like(known), known
    known = read_panel(inputs, "inputs")
    assert known.units is not None
    if length not in (longest := np.diff(known.units.edges).max(), len(known.values)):
        raise ValueError(
            f"The length is {length}, but the longest unit of inputs has {longest} rows. Pass "
            "inputs.index as the length."
        )
    return _blank_like(known), known


def read_schedule(length: Any, inputs: Any, units: pd.Index | None) -> tuple[Table, Table | None]:
    """As :func:`read_series`, for a simulation: ``length`` is a number, or the times themselves.

    Unless those or the inputs name units, each of the ``units`` gets the same rows.
    """
    if is_times(length):
        blank, known = read_series(blank_at(length), inputs)
        if blank.timeline.no_steps:
            raise ValueError(f"The times cannot be used: {blank.timeline.no_steps}")
    else:
        blank, known = _by_length(require_count("length", length, most=MOST_TIMES), inputs)
    if units is None or blank.units is not None:
        return blank, known
    return _for_each(blank, units), known and _for_each(known, units)
