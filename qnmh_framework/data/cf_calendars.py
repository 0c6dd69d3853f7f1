"""The calendars of the CF conventions, such as a climate model's year of 360 days.

A date of such a calendar is held as an *instant*: the NumPy date that lies as long after
1 January 1970 as it does. Differences of instants are then elapsed times.
"""

import datetime
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]

EPOCH, MICROSECONDS = np.datetime64("1970-01-01", "us"), "microseconds since 1970-01-01"
REFORM = 1582, 10, 15  # the standard calendar is Julian before that day
MONTH = np.timedelta64(1, "M")
MINUTE, MOST_EXTRA_MINUTES = np.timedelta64(1, "m"), 2 * 24 * 60  # 29 and 30 February


def is_cftime(label: object) -> bool:
    """xarray loads dates outside 1678 to 2262, or in a climate model's calendar, as cftime's."""
    return hasattr(label, "calendar") and hasattr(label, "isoformat")


def _months(labels: Sequence[Any]) -> Dates:
    return np.array([12 * (label.year - 1970) + label.month - 1 for label in labels], "M8[M]")


def nearest_dates(labels: Sequence[Any]) -> Dates:
    """The NumPy dates that read the same. A day that NumPy lacks goes in its month's last minute.

    So the dates keep their order and stay distinct, for a plot or a match with other dates.
    """
    months = _months(labels)
    since = [
        datetime.timedelta(x.day - 1, x.second, x.microsecond, minutes=x.minute, hours=x.hour)
        for x in labels
    ]
    dates, ends = months + np.array(since, "m8[us]"), (months + MONTH).astype("M8[us]")
    return np.where(dates < ends, dates, ends - MINUTE + (dates - ends) // MOST_EXTRA_MINUTES)


class Months:
    """Where the months begin, in NumPy's own calendar."""

    def month_of(self, dates: Dates) -> Dates:
        return dates.astype("M8[M]")

    def first_day(self, months: Dates) -> Dates:
        return months.astype("M8[D]")


@attrs.frozen
class CfCalendar(Months):
    """A calendar that is not NumPy's. Its methods take and give instants."""

    name: str
    has_year_zero: bool

    @classmethod
    def of(cls, label: Any) -> Self | None:
        """That of cftime dates from this one on, or None if NumPy's holds them all."""
        reformed = label.calendar == "standard" and (label.year, label.month, label.day) >= REFORM
        if reformed or label.calendar in ("proleptic_gregorian", ""):
            return None
        return cls(label.calendar, label.has_year_zero)

    def instants(self, labels: Sequence[Any]) -> Dates:
        """Those of cftime dates."""
        epoch = self._label(1970, 1, 1)
        return EPOCH + np.array([label - epoch for label in labels], "m8[us]")

    def labels(self, instants: Dates) -> NDArray[Any]:
        """As cftime dates."""
        import cftime

        counts = (instants - EPOCH).astype("m8[us]").astype(np.int64)
        return cftime.num2date(counts, MICROSECONDS, self.name, has_year_zero=self.has_year_zero)

    def reading_as(self, dates: Dates) -> Dates | None:
        """The instants whose labels read as these NumPy dates do; None if a day is lacking."""
        months, days = dates.astype("M8[M]"), dates.astype("M8[D]")
        try:
            return self._days(months, (days - months).astype(int) + 1) + (dates - days)
        except ValueError:
            return None

    def month_of(self, dates: Dates) -> Dates:
        days, rows = np.unique(dates.astype("M8[D]"), return_inverse=True)
        return _months(list(self.labels(days)))[rows].reshape(dates.shape)

    def first_day(self, months: Dates) -> Dates:
        distinct, rows = np.unique(months, return_inverse=True)
        return self._days(distinct, np.ones(len(distinct), int))[rows].reshape(months.shape)

    def _days(self, months: Dates, days: NDArray[np.int_]) -> Dates:
        pairs = zip(months.astype(int).tolist(), days.tolist(), strict=True)
        labels = [self._label(1970 + month // 12, month % 12 + 1, day) for month, day in pairs]
        return self.instants(labels).astype("M8[D]")

    def _label(self, year: int, month: int, day: int) -> Any:
        import cftime

        year = year if self.has_year_zero else year or 1  # 1 BC is followed by AD 1
        return cftime.datetime(
            year, month, day, calendar=self.name, has_year_zero=self.has_year_zero
        )
