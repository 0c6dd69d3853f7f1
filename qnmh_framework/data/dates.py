"""Dates in an index, however they are spelt."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

NUMERIC_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)(.*)")
LIKE_A_DATE = re.compile(r"\d+[./-]\d+|\d{4}|\d+\W+[^\W\d]{3,}\W+\d+")
REMEDY = "Convert them with pd.to_datetime(index, format=...)."


def read_dates(index: Any, name: str) -> Any:
    """Return a DatetimeIndex without a time zone, or None if the labels are not dates."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has an index of several levels. Keep one, with the dates.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        if index.dtype.kind in "iufb":
            return None
        labels = [label for label in index if not pd.isna(label)]
        if labels and all(isinstance(label, datetime.date | np.datetime64) for label in labels):
            index = pd.DatetimeIndex(list(index))
        elif any(isinstance(label, str) and LIKE_A_DATE.search(label) for label in labels):
            index = _parse(pd.Index([str(label).strip() for label in index]), name)
        else:
            return None
    if index.hasnans:
        raise ValueError(f"{name} has no date in row {np.argmax(index.isna())}. Drop that row.")
    if index.tz is not None:  # netCDF has no time zones; clock changes repeat local times
        local = index.tz_localize(None)
        index = local if local.is_unique else index.tz_convert(None)
    return index


def _convert(texts: Any, spelling: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(texts, format=spelling, errors="coerce", utc=True).tz_convert(None)


def _numeric_readings(parts: list[Any]) -> list[Any]:
    """Day first and month first. The year comes last."""

    def full(year: str) -> int:
        return int(year) if len(year) == 4 else int(year) + (1900 if int(year) > 68 else 2000)

    def rewritten(part: Any, month: int, day: int) -> str:
        valid = part and int(part[month]) <= 12
        return f"{full(part[3])}-{part[month]:0>2}-{part[day]:0>2}{part[4]}" if valid else ""

    orders = (2, 1), (1, 2)
    return [_convert([rewritten(part, *order) for part in parts], "mixed") for order in orders]


def _parse(texts: Any, name: str) -> Any:
    parts = [NUMERIC_DATE.fullmatch(text) for text in texts]
    if any(parts):
        readings = _numeric_readings(parts)
    else:
        readings = [_convert(texts, "ISO8601")]
        if readings[0].hasnans:
            readings.append(_convert(texts, "mixed").where(texts.str.contains(LIKE_A_DATE)))
    whole = [dates for dates in readings if not dates.hasnans]
    if not whole:
        row = int(np.argmax(min(readings, key=lambda dates: dates.isna().sum()).isna()))
        raise ValueError(
            f"{name} has the label {texts[row]!r} in row {row}, which cannot be read as a date. "
            f"Drop the row if it is a title or a footnote. Otherwise: {REMEDY}"
        )
    if any(not whole[0].equals(dates) for dates in whole[1:]):
        raise ValueError(
            f"The dates of {name} are ambiguous: in {texts[0]!r} either the day or the month "
            f"may come first. {REMEDY} Or pass parse_dates and dayfirst to read_csv."
        )
    in_order = whole[0].is_monotonic_increasing or whole[0].is_monotonic_decreasing
    if parts[0] and len(parts[0][3]) == 2 and not in_order:
        raise ValueError(f"The place of the year in {texts[0]!r} is ambiguous. {REMEDY}")
    return whole[0]


def spell(label: Any) -> str:
    """A label for a message: a date without its midnight."""
    if isinstance(label, np.datetime64 | datetime.datetime):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)


def continue_times(times: Any, steps: int) -> Any:
    """The labels of the next ``steps`` times if the spacing is regular, else their positions."""
    if times.dtype.kind == "M":
        frequency = pd.DatetimeIndex(times, freq="infer").freq
        if frequency is not None:
            return pd.date_range(times[-1], periods=steps + 1, freq=frequency)[1:].to_numpy()
    elif len(gaps := np.unique(np.diff(times))) == 1:
        return times[-1] + gaps[0] * np.arange(1, steps + 1)
    return len(times) + np.arange(steps)
