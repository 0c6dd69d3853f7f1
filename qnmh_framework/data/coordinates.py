"""Labels as xarray coordinates that survive a file.

netCDF has no time zones, and its version 3, which SciPy writes, has no 64-bit integers.
"""

from __future__ import annotations

import contextlib
import datetime
import json
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..settings import LARGEST_STORED_INTEGER
from .dates import read_dates
from .timeline import NO_TIME, Timeline, spell

if TYPE_CHECKING:
    import xarray as xr

UTC_OFFSET = "utc_offset"  # a coordinate along time, in seconds
ZONE, FREQUENCY = "time_zone", "frequency"  # attributes of time
GREGORIAN = "proleptic_gregorian"  # CF's name for NumPy's calendar
SERIES_NAME = "long_name"  # an attribute of a lone series; xarray's plots show it
UNITS: dict[str, np.timedelta64] = {
    "days": np.timedelta64(1, "D"),
    "hours": np.timedelta64(1, "h"),
    "minutes": np.timedelta64(1, "m"),
    "seconds": np.timedelta64(1, "s"),
    "milliseconds": np.timedelta64(1, "ms"),
    "microseconds": np.timedelta64(1, "us"),
    "nanoseconds": np.timedelta64(1, "ns"),
}


def _write_frequency(frequency: pd.DateOffset, since: np.datetime64) -> str | None:
    """Its class and arguments as JSON; pandas' name for it leaves out holidays and hours."""
    settings = {"kind": type(frequency).__name__, "n": frequency.n}
    for key, value in frequency.kwds.items():
        if key == "holidays":
            settings[key] = [str(day) for day in value if day >= since.astype("M8[D]")]
        elif key in ("start", "end"):
            settings[key] = [time.strftime("%H:%M") for time in value]
        elif key != "calendar" and value != datetime.timedelta(0):
            settings[key] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    with contextlib.suppress(TypeError):  # the dates themselves must then tell
        return json.dumps(settings)
    return None


def _read_frequency(text: str) -> pd.DateOffset | None:
    """None if this version of pandas does not know it."""
    with contextlib.suppress(AttributeError, KeyError, TypeError, ValueError):
        settings = json.loads(text)
        kind = getattr(pd.offsets, settings.pop("kind"))
        if issubclass(kind, pd.offsets.BaseOffset):
            return kind(**settings)
    return None


def _number_encoding(numbers: NDArray[Any]) -> dict[str, str]:
    """Large whole numbers go as floats, which netCDF3 holds too, unless that would round them."""
    if numbers.dtype.kind not in "iu":
        return {}
    small = max(-int(numbers.min()), int(numbers.max())) <= LARGEST_STORED_INTEGER
    if small:
        return {}
    exact = numbers.astype(float).tolist() == numbers.tolist()  # NumPy would compare floats
    return {"dtype": "float64" if exact else numbers.dtype.name}


def _date_encoding(timeline: Timeline) -> dict[str, str]:
    """Count in the largest unit that is exact, from the middle, to keep the counts small."""
    calendar = timeline.calendar
    dates = timeline.instants if calendar else timeline.times
    days = dates.astype("M8[D]")
    origin = days.min() + (days.max() - days.min()) // 2
    elapsed = dates - origin
    unit = next(unit for unit, length in UNITS.items() if (elapsed % length == NO_TIME).all())
    since = spell(calendar.labels(np.array([origin]))[0]) if calendar else origin
    name = calendar.name if calendar else GREGORIAN
    encoding = {"units": f"{unit} since {since}", "calendar": name}
    return encoding | _number_encoding(elapsed // UNITS[unit])


def _time_variable(timeline: Timeline) -> xr.Variable:
    import xarray as xr

    if not timeline.dated:
        return xr.Variable("time", timeline.times, encoding=_number_encoding(timeline.times))
    dates = timeline.labels if timeline.calendar else timeline.times
    return xr.Variable("time", dates, encoding=_date_encoding(timeline))


def read_labels(labels: pd.Index) -> pd.Index:
    """The names of columns, of which a file gives large whole numbers back as floats."""
    if labels.dtype.kind != "f" or not all(float(label).is_integer() for label in labels):
        return labels
    large = any(abs(labels) > LARGEST_STORED_INTEGER)
    return pd.Index(list(map(int, labels)), name=labels.name) if large else labels


def time_coordinates(timeline: Timeline) -> dict[str, xr.Variable]:
    """The coordinate ``time``, and the offsets from UTC if there are any."""
    import xarray as xr

    time, times = _time_variable(timeline), timeline.times
    if timeline.zone:
        time.attrs[ZONE] = timeline.zone
    if timeline.frequency is not None and (text := _write_frequency(timeline.frequency, times[0])):
        time.attrs[FREQUENCY] = text
    if timeline.utc_offsets is None:
        return {"time": time}
    return {"time": time, UTC_OFFSET: xr.Variable("time", timeline.utc_offsets.astype(np.int32))}


def read_time_coordinates(time: xr.DataArray, name: str) -> Timeline | None:
    """Undo :func:`time_coordinates`. None if it added nothing to these labels."""
    if UTC_OFFSET not in time.coords and FREQUENCY not in time.attrs:
        return None
    timeline = read_dates(time.to_index(), name)
    if timeline is None:
        return None
    if UTC_OFFSET in time.coords and timeline.utc_offsets is None:
        offsets = np.broadcast_to(time[UTC_OFFSET].values, time.shape).astype("m8[s]")
        timeline = attrs.evolve(timeline, utc_offsets=offsets, zone=time.attrs.get(ZONE))
    return attrs.evolve(timeline, frequency=_read_frequency(time.attrs.get(FREQUENCY, "")))


def column_coordinate(axis: str, columns: list[Hashable]) -> xr.Variable:
    """The names of the columns, as whole numbers if all are, and else as text."""
    import xarray as xr

    numbered = all(isinstance(label, int) for label in columns)
    labels = np.asarray(pd.Index(columns if numbered else []))
    if labels.dtype == object:  # as it is beyond 64 bits, too
        labels = np.array(list(map(str, columns)))
    return xr.Variable(axis, labels, encoding=_number_encoding(labels))


def series_attributes(columns: list[Hashable]) -> dict[str, str]:
    """A lone series has no axis to carry its name."""
    return {SERIES_NAME: str(columns[0])} if len(columns) == 1 and columns != [0] else {}
