"""When the rows of a series were observed."""

import datetime
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cf_calendars import CfCalendar, Dates, is_cftime, nearest_dates

Durations = NDArray[np.timedelta64]
Rows = NDArray[np.intp]
NO_TIME, DAY = np.timedelta64(0, "s"), np.timedelta64(1, "D")


@attrs.frozen(eq=False)
class Timeline:
    """A time for each row. Dates are as the local clock shows them, so they can run back."""

    times: NDArray[Any]  # dates, increasing numbers, or positions
    utc_offsets: Durations | None = None  # how far the local clock is ahead of UTC
    zone: str | None = None  # its name in the IANA database, which tells future offsets too
    frequency: pd.DateOffset | None = None  # as the user's index stated it
    no_steps: str | None = None  # why the user's labels give no `step.dt`, as sentences
    calendar: CfCalendar | None = None  # if it is not NumPy's, whose nearest dates `times` holds
    calendar_instants: Dates | None = None  # the dates themselves, in that calendar

    @classmethod
    def of(cls, index: pd.DatetimeIndex) -> Self:
        """The dates of a pandas index, with its zone and its frequency."""
        frequency = -index.freq if index.freq is not None and index.freq.n < 0 else index.freq
        if index.tz is None:
            return cls(index.to_numpy(), frequency=frequency)
        local, utc = index.tz_localize(None).to_numpy(), index.tz_convert(None).to_numpy()
        return cls(local, (local - utc).astype("m8[s]"), zone_name(index.tz), frequency)

    @classmethod
    def in_calendar(cls, calendar: CfCalendar, instants: Dates) -> Self:
        """The dates of a CF calendar."""
        times = nearest_dates(list(calendar.labels(instants)))
        return cls(times, calendar=calendar, calendar_instants=instants)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Rows | slice) -> Self:
        offsets = None if self.utc_offsets is None else self.utc_offsets[rows]
        own = None if self.calendar_instants is None else self.calendar_instants[rows]
        return attrs.evolve(
            self, times=self.times[rows], utc_offsets=offsets, calendar_instants=own
        )

    @property
    def dated(self) -> bool:
        """Whether the times are dates, and not numbers."""
        return self.times.dtype.kind == "M"

    @property
    def instants(self) -> NDArray[Any]:
        """The times on a clock that never changes: UTC, if the offsets are known."""
        if self.calendar_instants is not None:
            return self.calendar_instants
        return self.times if self.utc_offsets is None else self.times - self.utc_offsets

    @property
    def labels(self) -> NDArray[Any]:
        """The times as the user knows them: cftime's dates, in a calendar that is not NumPy's."""
        return self.times if self.calendar is None else self.calendar.labels(self.instants)

    @property
    def runs_back(self) -> bool:
        """Whether the local clock alone would put the rows in another order, or repeat."""
        return bool((self.times[1:] <= self.times[:-1]).any())

    def steps(self) -> NDArray[np.float64]:
        """From each row to the next: in days for dates, and else in the numbers' own unit."""
        if self.dated:
            return np.diff(self.instants) / DAY
        return (
            np.diff(self.times.astype(np.int64 if self.times.dtype.kind in "iu" else float)) * 1.0
        )

    def spell(self, row: int) -> str:
        """The row's time for a message, with its offset from UTC if it has one."""
        if self.utc_offsets is None:
            return spell(self[np.array([row])].labels[0])
        return f"{spell(self.times[row])} {datetime.timezone(self.utc_offsets[row].item())}"

    def at_instants(self, instants: Dates) -> Timeline:
        """Later instants on this clock. Without a zone's name, the last offset holds."""
        if self.calendar is not None:
            return Timeline.in_calendar(self.calendar, instants)
        if self.utc_offsets is None:
            return Timeline(instants)
        if self.zone:
            return Timeline.of(pd.DatetimeIndex(instants, tz="UTC").tz_convert(self.zone))
        offsets = np.full(len(instants), self.utc_offsets[-1])
        return Timeline(instants + offsets, offsets)

    def at_local_times(self, times: Dates) -> Timeline:
        """Later readings of this clock. One that it shows twice is taken the first time.

        They stay in NumPy's calendar if this one lacks any of their days.
        """
        if self.calendar is not None and (own := self.calendar.reading_as(times)) is not None:
            return self.at_instants(own)
        if self.utc_offsets is None:
            return Timeline(times)
        if not self.zone:
            return Timeline(times, np.full(len(times), self.utc_offsets[-1]))
        first = np.ones(len(times), bool)
        aware = pd.DatetimeIndex(times).tz_localize(self.zone, first, nonexistent="shift_forward")
        return attrs.evolve(Timeline.of(aware), times=times)

    def to_index(self) -> pd.Index:
        """The local dates, with their zone only where their order needs it."""
        if self.calendar is not None:
            import xarray as xr

            return xr.CFTimeIndex(self.labels)
        if self.utc_offsets is None or not self.runs_back:
            try:
                return pd.DatetimeIndex(self.times, freq=self.frequency)
            except ValueError:  # the frequency skips a date, or counted hours in UTC
                return pd.DatetimeIndex(self.times)
        if self.zone:
            return pd.DatetimeIndex(self.instants, tz="UTC").tz_convert(self.zone)
        zones = map(datetime.timezone, self.utc_offsets.tolist())
        dates = zip(self.times, zones, strict=True)
        return pd.Index([pd.Timestamp(time, tz=zone) for time, zone in dates], dtype=object)


def joined_times(parts: Sequence[Timeline]) -> Timeline:
    """One after another. All are on one clock; if their calendars differ, NumPy's is taken."""
    offsets = [part.utc_offsets for part in parts if part.utc_offsets is not None]
    calendar = parts[0].calendar if len({part.calendar for part in parts}) == 1 else None
    return attrs.evolve(
        parts[0],
        times=np.concatenate([part.times for part in parts]),
        utc_offsets=np.concatenate(offsets) if offsets else None,
        calendar=calendar,
        calendar_instants=np.concatenate([part.instants for part in parts]) if calendar else None,
    )


def zone_name(zone: datetime.tzinfo | None) -> str | None:
    """zoneinfo calls it ``key`` and pytz ``zone``. A fixed offset has none."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def in_unit(dates: Dates, unit: np.dtype[Any] | str) -> Dates:
    """The dates in another unit, unless that would round them or overflow."""
    whole_days = dates.astype("M8[D]")
    converted = dates.astype(unit)
    in_range = np.array_equal(converted.astype("M8[D]"), whole_days)
    return converted if in_range and np.array_equal(converted, dates) else dates


def spell(label: object) -> str:
    """A label for a message: a date without its midnight."""
    if isinstance(label, np.datetime64 | datetime.datetime):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label).removesuffix(" 00:00:00") if is_cftime(label) else str(label)
