"""Dates in an index of any kind, and the order that they give the rows."""

import calendar
import datetime
from typing import Any

import attrs
import numpy as np
import pandas as pd

from .cf_calendars import CfCalendar, is_cftime, nearest_dates
from .remedies import DURATION_REMEDY
from .spellings import LIKE_A_DATE, read_text
from .timeline import NO_TIME, Rows, Timeline, spell, zone_name

FIRST_YEAR, LAST_YEAR = 1500, 2200  # numbers outside these are not taken for years
PERIODS_TO_INFER_FROM = 8  # over a week, to tell working days from all days
AUTUMN_MONTHS = 3, 4, 9, 10, 11  # when clocks go back, in the south and in the north
NIGHT_HOURS = 23, 0, 1, 2, 3
HOUR = np.timedelta64(1, "h")
NAMES_OF_TIME = "date", "datetime", "time", "timestamp", "unix"  # of serial dates and the like
REPLICATES = (
    "If such rows are readings of one state, give each replicate a column, as "
    "y.set_axis([y.index, y.groupby(level=0).cumcount()]).unstack() does, and observe them all. "
    "If they are of different units, index them by (unit, time)."
)
IN_TURN = "To take the rows as one step each, as they stand, call reset_index(drop=True)."


@attrs.frozen(eq=False)
class NumberedDates:
    """Dates that are written as whole numbers."""

    spelling: str  # a format for strftime
    dates: pd.DatetimeIndex


def like_years(labels: pd.Index) -> bool:
    """Whether all the labels are numbers that could be years."""
    return labels.dtype.kind in "iuf" and FIRST_YEAR <= labels.min() <= labels.max() <= LAST_YEAR


def like_row_numbers(labels: pd.Index) -> bool:
    """Whether they are those of tables that were stacked, each numbered from 0 by pandas."""
    if labels.dtype.kind not in "iu" or labels.hasnans or labels.name is not None:
        return False
    later, steps = np.asarray(labels[1:]), np.diff(np.asarray(labels))
    usual = (steps == 1) | (later == 0)  # the rest may follow rows that were dropped
    return bool(labels.min() == 0 and usual[steps == 0].all() and 2 * usual.sum() > len(usual))


def numbered_dates(labels: pd.Index) -> NumberedDates | None:
    """Read labels such as 202103 or 20210315."""
    if labels.dtype.kind not in "iuf" or labels.hasnans:
        return None
    for spelling, scale in ("%Y%m", 100), ("%Y%m%d", 10_000):
        if like_years(labels / scale) and (labels == labels.astype(int)).all():
            dates = pd.to_datetime(labels.astype(int).astype(str), format=spelling, errors="coerce")
            return None if dates.hasnans else NumberedDates(spelling, dates)
    return None


def like_dates(labels: pd.Index) -> bool:
    """Whether they are numbers such as 2021 or 20210315."""
    return like_years(labels) or numbered_dates(labels) is not None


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


def _read_cftime(labels: list[Any]) -> Timeline:
    """Dates of several calendars have no common time, and are taken as they read."""
    times = nearest_dates(labels)
    alike = len({(label.calendar, label.has_year_zero) for label in labels}) == 1
    if alike and (own := CfCalendar.of(labels[np.argmin(times)])):
        return Timeline(times, calendar=own, calendar_instants=own.instants(labels))
    return Timeline(times)


def plain_labels(index: pd.Index) -> pd.Index:
    """Categories and boxed numbers as the values that they stand for."""
    if isinstance(index, pd.MultiIndex):
        return index
    if isinstance(index, pd.CategoricalIndex) and not index.hasnans:
        index = index.categories.take(index.codes).rename(index.name)
    elif isinstance(index, pd.CategoricalIndex) or str(index.dtype).startswith("dictionary"):
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    return index.infer_objects()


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
        return _read_cftime(labels)
    if any(isinstance(label, str) and LIKE_A_DATE.search(label) for label in labels):
        return read_text(["" if pd.isna(label) else str(label).strip() for label in index], name)
    return None


def _clock_change(timeline: Timeline) -> int | None:
    """The row where dates without a zone leave their order, if only as autumn's clocks do."""
    dates = timeline.times
    steps = np.diff(dates) * (1 if dates[0] < dates[-1] else -1)
    back = np.flatnonzero(steps <= NO_TIME)
    if timeline.utc_offsets is not None or timeline.calendar or not 0 < 2 * len(back) < len(steps):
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
            f"The dates of {name} are repeated or run back at {timeline.spell(row)}, in row "
            f"{row}, as when clocks change. Give them their zone: with the oldest row first, "
            "make the index pd.to_datetime(index).tz_localize(zone, ambiguous='infer'). If no "
            "clock changed, sort the rows and keep one for each date."
        )
    instants = timeline.instants
    order = np.argsort(instants, kind="stable")
    repeats = np.flatnonzero(np.diff(instants[order]) == NO_TIME)
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"{name} has the date {spell(timeline.labels[first])} repeated, in rows {first} and "
            f"{second}. If a row was copied, keep one. {REPLICATES}"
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
    if labels.is_unique:
        remedy = "Times must increase: sort the rows with sort_index()."
    else:  # sorting would shuffle stacked tables together
        remedy = IN_TURN if like_row_numbers(labels) else f"{REPLICATES} {IN_TURN}"
    return f"time {how} in row {row}, where {labels[row]} follows {labels[row - 1]}. {remedy}"


def doubt_about_numbers(labels: pd.Index, name: str) -> str | None:
    """Why rows with these labels, which are no dates, may not be the steps that they stand as."""
    if labels.dtype.kind not in "iufm" or like_row_numbers(labels):
        return None
    if (repeats := labels.duplicated() & labels.notna()).any():
        row = int(np.argmax(repeats))
        return (
            f"{name} has the time {labels[row]} repeated, in row {row}, but each row is a step of "
            f"its own, and the state moves between them. {REPLICATES} {IN_TURN}"
        )
    timed = like_dates(labels) or str(labels.name).lower() in NAMES_OF_TIME
    if timed and not labels.dropna().is_monotonic_increasing:
        return (
            f"The labels of {name} look like years, dates or times, and are not oldest first. Such "
            "labels never reorder the rows: call sort_index() if they should."
        )
    return None


def numbers_or_positions(labels: pd.Index | None, length: int) -> Timeline:
    """The times of rows that have no dates."""
    if labels is not None and labels.dtype.kind in "iuf" and not labels.hasnans:
        numbers = Timeline(np.asarray(labels))
        if not numbers.runs_back:
            return numbers
    return Timeline(np.arange(length), no_steps=None if labels is None else _no_steps(labels))
