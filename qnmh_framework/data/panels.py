"""Reading a panel: several series, whose rows are labelled by (unit, time)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from .categories import stored_categories
from .containers import Contents, unpack
from .coordinates import SERIES_NAME, read_labels, read_time_coordinates
from .dates import plain_labels, read_dates
from .layouts import ROW, ROW_UNIT, as_long
from .levels import is_time_first, warn_of_lookalikes
from .long_tables import split_labels
from .matching import is_default
from .table import Table, arrange
from .timeline import Rows, Timeline
from .units import HAS_ROW, UNIT, Units, spell_unit

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen(eq=False)
class _Labelled:
    """Rows as given, with the unit and the time of each."""

    contents: Contents
    units: pd.Index
    times: Timeline


def is_panel(data: Any, *, by_unit: bool = False) -> bool:
    """``by_unit`` lets a dimension or a column ``unit`` mean units, where it could mean values."""
    if not hasattr(type(data), "dims"):
        return split_labels(data, in_columns=by_unit) is not None
    if hasattr(data, "data_vars"):
        return False
    on_grid = UNIT in data.dims and "time" in data.dims
    return _is_our_panel(data) or (on_grid and (by_unit or data.ndim == 3))


def _is_our_panel(data: Any) -> bool:
    """Whether this package has labelled it, as the data of a result or of a simulation."""
    dims = data.dims if hasattr(type(data), "dims") else ()
    return ROW in dims or (UNIT in dims and "time" in dims and HAS_ROW in data.coords)


def _read_times(labels: pd.Index, name: str) -> Timeline | None:
    """Each distinct label is read once, in the order in which they first appear."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    distinct = plain_labels(distinct)
    if distinct.dtype.kind in "iuf":
        return Timeline(np.asarray(distinct))[codes]
    dates = read_dates(distinct, name)
    return None if dates is None else dates[codes]


def _from_table(data: Any, name: str) -> _Labelled:
    split = split_labels(data, in_columns=True)
    assert split is not None
    index, values = split
    if index.nlevels != 2:
        raise ValueError(
            f"{name} has an index of {index.nlevels} levels, and a panel needs two: (unit, time). "
            "Join those that name the unit into one, or drop the others."
        )
    if is_time_first(index, name):
        index = index.swaplevel()
    units, labels = index.get_level_values(0), index.get_level_values(1)
    for what, level in ("unit", units), ("time", labels):
        if level.hasnans:
            raise ValueError(f"{name} has no {what} in row {np.argmax(level.isna())}. Drop it.")
    times = _read_times(labels, name)
    if times is None:
        raise ValueError(
            f"The index of {name} must be (unit, time), with numbers or dates as times, but its "
            f"first row is {index[0]}. If the time comes first, call swaplevel(); divide "
            "durations by the model's unit of time."
        )
    return _Labelled(unpack(values, name), units, times)


def _from_xarray(data: xr.DataArray, name: str) -> _Labelled:
    rows = as_long(data).transpose(ROW, ...)
    if rows.ndim == 1:
        table = pd.Series(rows.values, name=rows.attrs.get(SERIES_NAME, rows.name))
    else:
        table = pd.DataFrame(rows.values, columns=read_labels(rows[rows.dims[1]].to_index()))
    time = rows["time"]
    times = read_time_coordinates(time, name) or _read_times(time.to_index(), name)
    if times is None:
        raise ValueError(f"The coordinate `time` of {name} must hold numbers or dates.")
    contents = unpack(table, name)
    categories = stored_categories(rows.attrs, len(contents.columns))
    contents = attrs.evolve(contents, categories=categories)
    return _Labelled(contents, rows[ROW_UNIT].to_index(), times)


def read_panel(data: Any, name: str) -> Table:
    """The units come in the order in which they first appear, each with its oldest row first."""
    given = (_from_xarray if hasattr(type(data), "dims") else _from_table)(data, name)
    owners, labels = pd.factorize(given.units)
    instants = given.times.instants
    order = np.lexsort((instants, owners))
    first, second = order[:-1], order[1:]
    repeats = np.flatnonzero(
        (owners[first] == owners[second]) & (instants[first] == instants[second])
    )
    if len(repeats):
        one, other = first[repeats[0]], second[repeats[0]]
        raise ValueError(
            f"{name} has a (unit, time) repeated: {spell_unit(labels[owners[one]])} at time "
            f"{given.times.spell(one)}, in rows {one} and {other}. Keep one, or average them."
        )
    if not _is_our_panel(data):
        warn_of_lookalikes(labels, name)
    units = Units.of(plain_labels(labels).rename(UNIT), np.bincount(owners), given.times[order])
    return arrange(given.contents, order, given.times[order], units)


def _places(wanted: Timeline, given: Timeline) -> Rows:
    """Where each wanted time is among the given ones, which are distinct; -1 if nowhere."""
    if wanted.dated != given.dated:
        return np.full(len(wanted), -1)
    zoned = wanted.utc_offsets is not None and given.utc_offsets is not None
    ours, theirs = (pd.Index(each.instants if zoned else each.times) for each in (wanted, given))
    return theirs.get_indexer(ours)


def unit_numbers(wanted: pd.Index, given: pd.Index, name: str) -> Rows:
    """Where each wanted unit is among the given ones. A file may have made text of a label."""
    numbers = given.get_indexer(wanted)
    if (numbers < 0).any():
        numbers = given.map(str).get_indexer(wanted.map(str))
    if (numbers < 0).any():
        raise ValueError(
            f"{name} has nothing for {spell_unit(wanted[np.argmin(numbers)])}. Add that unit to "
            f"{name}, or leave it out of the data."
        )
    return numbers


def _rows_by_unit(observed: Table, units: Units, own: Table) -> Rows:
    assert own.units is not None
    rows = []
    for k, number in enumerate(unit_numbers(units.labels, own.units.labels, own.name)):
        theirs = own.units.rows(number)
        places = _places(observed.timeline[units.rows(k)], own.timeline[theirs])
        rows.append(np.where(places < 0, -1, places + theirs.start))
    return np.concatenate(rows)


def _rows_by_time(observed: Table, units: Units, contents: Contents) -> Rows:
    """For inputs that name no units: they stand beside y's rows, or all units share them."""
    labels, length = contents.labels, len(contents.values)
    if labels is not None and not is_default(labels):
        times = _read_times(labels, contents.name)
        if times is not None and labels.is_unique:
            return _places(observed.timeline, times)
    if length == len(units.grid) and (len(units) == 1 or length < len(observed.values)):
        return units.places
    if length == len(observed.values) and length != len(units.grid):
        return observed.order
    if length == len(observed.values):
        raise ValueError(
            "inputs has no labels, and could have a row for each row of y or for each time. Give "
            "it y's index."
        )
    raise ValueError(
        f"inputs has length {length}, but needs one row for each of y's {len(observed.values)} "
        f"rows, or for each of its {len(units.grid)} times. Give it the index (unit, time)."
    )


def read_panel_inputs(inputs: Any, observed: Table) -> Table:
    """A row for each of the panel's. Any others are left out."""
    assert observed.units is not None
    if is_panel(inputs, by_unit=True):
        own = read_panel(inputs, "inputs")
        rows = _rows_by_unit(observed, observed.units, own)
    else:
        contents = unpack(inputs, "inputs")
        positions = np.arange(len(contents.values))
        own = arrange(contents, positions, Timeline(positions))
        rows = _rows_by_time(observed, observed.units, contents)
    if (rows < 0).any():
        raise ValueError(
            f"inputs has no row for {observed.label(int(np.argmin(rows)))}. Align it with "
            "inputs.reindex(y.index)."
        )
    found = attrs.evolve(own, values=own.values[rows], order=own.order[rows])
    return attrs.evolve(found, timeline=observed.timeline, units=observed.units)
