"""Dates in an index of any kind, and the order that they give the rows."""

import calendar
import contextlib
import datetime

import attrs
import numpy as np
import pandas as pd

from .cells import DURATION_REMEDY
from .spellings import LIKE_A_DATE, read_text
from .timeline import NO_TIME, Rows, Timeline, spell, zone_name

FIRST_YEAR, LAST_YEAR = 1500, 2200  # numbers outside these are not taken for years
PERIODS_TO_INFER_FROM = 8  # over a week, to tell working days from all days
AUTUMN_MONTHS = 3, 4, 9, 10, 11  # when clocks go back, in the south and in the north
NIGHT_HOURS = 23, 0, 1, 2, 3
HOUR = np.timedelta64(1, "h")


@attrs.frozen(eq=False)
class NumberedDates:
    """Dates that are written as whole numbers."""

    spelling: str  # a format for strftime
    dates: pd.DatetimeIndex


def like_years(labels: pd.Index) -> bool:
    """Whether all the labels are numbers that could be years."""
    return labels.dtype.kind in "iuf" and FIRST_YEAR <= labels.min() <= labels.max() <= LAST_YEAR


def numbered_dates(labels: pd.Index) -> NumberedDates | None:
    """Read labels such as 202103 or 20210315."""
    if labels.dtype.kind not in "iuf" or labels.hasnans:
        return None
    for spelling, scale in ("%Y%m", 100), ("%Y%m%d", 10_000):
        if like_years(labels / scale) and (labels == labels.astype(int)).all():
            dates = pd.to_datetime(labels.astype(int).astype(str), format=spelling, errors="coerce")
            return None if dates.hasnans else NumberedDates(spelling, dates)
    return None


def _read_periods(index: pd.PeriodIndex) -> Timeline:
    """A period stands for its start."""
    starts = pd.period_range(index.min(), periods=PERIODS_TO_INFER_FROM, freq=index.freq)
    frequency = pd.DatetimeIndex(starts.to_timestamp().to_numpy(), freq="infer").freq
    return Timeline(index.to_timestamp().to_numpy(), frequency=frequency)


def _read_objects(labels: list[datetime.date], name: str) -> Timeline:
    zones = [getattr(label, "tzinfo", None) for label in labels]
    if not any(zones):
        return Timeline(pd.DatetimeIndex(labels).to_numpy())
    if None in zones:
        raise ValueError(
            f"{name} has no time zone in row {zones.index(None)}, though other dates do. "
            "Give all of them one, or none."
        )
    stamps = [pd.Timestamp(label) for label in labels]
    local = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps]).to_numpy()
    offsets = np.array([stamp.utcoffset() for stamp in stamps], "m8[s]")
    names = set(map(zone_name, zones))
    return Timeline(local, offsets, names.pop() if len(names) == 1 else None)


def is_cftime(label: object) -> bool:
    """xarray loads dates outside 1678 to 2262, or in a climate model's calendar, as cftime's."""
    return hasattr(label, "calendar") and hasattr(label, "isoformat")


def _read_cftime(index: pd.Index) -> Timeline | None:
    """None if they have a day that NumPy lacks, such as 30 February."""
    with contextlib.suppress(ValueError):
        return Timeline(np.array([label.isoformat() for label in index], "M8[us]"))
    return None


def read_dates(index: pd.Index, name: str) -> Timeline | None:
    """The date of each row as given, or None if the labels are not dates."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has an index of several levels. Keep one, with the dates.")
    if index.dtype.kind in "iufbm":
        return None
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        labels, dated = [], True
    else:
        labels = index.dropna().tolist()
        kinds = datetime.date | np.datetime64
        dated = bool(labels) and all(isinstance(label, kinds) for label in labels)
    if dated and index.hasnans:
        raise ValueError(f"{name} has no date in row {np.argmax(index.isna())}. Drop that row.")
    if isinstance(index, pd.PeriodIndex):
        return _read_periods(index)
    if isinstance(index, pd.DatetimeIndex):
        return Timeline.of(index)
    if dated:
        return _read_objects(labels, name)
    if all(map(is_cftime, index)):
        return _read_cftime(index)
    if any(isinstance(label, str) and LIKE_A_DATE.search(label) for label in labels):
        return read_text([str(label).strip() for label in index], name)
    return None


def _clock_change(timeline: Timeline) -> int | None:
    """The row where dates without a zone leave their order, if only as autumn's clocks do."""
    dates = timeline.times
    steps = np.diff(dates) * (1 if dates[0] < dates[-1] else -1)
    back = np.flatnonzero(steps <= NO_TIME)
    if timeline.utc_offsets is not None or not 0 < 2 * len(back) < len(steps):
        return None
    when = pd.DatetimeIndex(dates[back + 1])
    at_night = (when.day_of_week >= calendar.SATURDAY) & when.hour.isin(NIGHT_HOURS)
    slight = (steps[back] > -HOUR) & (np.median(abs(steps)) <= HOUR)
    like_a_change = at_night & slight & when.month.isin(AUTUMN_MONTHS)
    return int(back[0]) + 1 if like_a_change.all() and when.year.is_unique else None


def time_order(timeline: Timeline, name: str) -> Rows:
    """The rows by instant, oldest first."""
    if (row := _clock_change(timeline)) is not None:
        raise ValueError(
            f"The dates of {name} are repeated or run back at {spell(timeline.times[row])}, in row "
            f"{row}, as when clocks change. Give them their zone, with tz_localize(zone, "
            "ambiguous='infer'). If no clock changed, sort the rows and keep one for each date."
        )
    instants = timeline.instants
    order = np.argsort(instants, kind="stable")
    repeats = np.flatnonzero(np.diff(instants[order]) == NO_TIME)
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"{name} has the date {spell(timeline.times[first])} repeated, in rows {first} and "
            f"{second}. Keep one."
        )
    return order


def _no_steps(labels: pd.Index) -> str:
    if labels.dtype.kind == "m":
        return f"the rows are labelled by durations. To use them, {DURATION_REMEDY}."
    if labels.dtype.kind not in "iuf":
        return (
            f"the rows' labels, such as {labels[0]!r}, are neither numbers nor dates. Label them "
            "with their times, or drop the labels for steps of 1."
        )
    if labels.hasnans:
        return f"row {np.argmax(labels.isna())} has no time. Drop that row."
    row = int(np.argmax(np.asarray(labels[1:]) <= np.asarray(labels[:-1]))) + 1
    how = "is repeated" if labels[row] == labels[row - 1] else "runs backwards"
    return (
        f"time {how} in row {row}, where {labels[row]} follows {labels[row - 1]}. Times must "
        "increase: sort the rows with sort_index(), and keep one for each time."
    )


def numbers_or_positions(labels: pd.Index | None, length: int) -> Timeline:
    """The times of rows that have no dates."""
    if labels is not None and labels.dtype.kind in "iuf" and not labels.hasnans:
        numbers = Timeline(np.asarray(labels))
        if not numbers.runs_back:
            return numbers
    return Timeline(np.arange(length), no_steps=None if labels is None else _no_steps(labels))
