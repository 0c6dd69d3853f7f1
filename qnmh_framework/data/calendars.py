"""The rule that a series' times follow, and the times that come next."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cf_calendars import MONTH, Months
from .dates import numbered_dates
from .timeline import DAY, Dates, Durations, Timeline, in_unit

Rule = Callable[[Dates], Dates]  # from dates to the date after each
Week = str | NDArray[np.bool_]  # which days count, from Monday, as NumPy's `weekmask` takes them

LEAST_SHARE = 0.7  # of the steps must follow a rule; a holiday a month spoils far fewer
FEWEST_DATES = 3  # one step fits many rules
FEWEST_REPEATS = 2  # what was seen once is no pattern
ROUNDING = 0.15  # of a step: months as years with two decimals are 0.08 or 0.09 apart
MOST_DAYS_A_MONTH, LONGEST_MONTH = 4, 31
WORKING_WEEK, WHOLE_WEEK = "1111100", "1111111"


@attrs.frozen(eq=False)
class Calendar:
    """A rule, with how well a series follows it."""

    after: Rule
    share: float  # of the series' steps that follow it
    by_instant: bool = False  # it counts elapsed time, whatever the local clock does

    def extend(self, past: Timeline, steps: int) -> Timeline:
        """The ``steps`` dates after the last of ``past``."""
        # Nanoseconds would overflow in 2262.
        dates = [in_unit((past.instants if self.by_instant else past.times)[-1:], "M8[us]")]
        for _ in range(steps):
            dates.append(self.after(dates[-1]))
        ahead = in_unit(np.concatenate(dates[1:]), past.times.dtype)
        found = past.at_instants(ahead) if self.by_instant else past.at_local_times(ahead)
        return attrs.evolve(found, frequency=past.frequency)


def _commonest(values: NDArray[Any]) -> Any:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[np.argmax(counts)]


def _days(dates: Dates) -> Dates:
    return dates.astype("M8[D]")


def _day_of(year: Months, months: Dates, day: int | NDArray[np.int_]) -> Dates:
    """That day of each month, or its last if it is shorter."""
    return np.minimum(
        year.first_day(months) + (day - 1) * DAY, year.first_day(months + MONTH) - DAY
    )


def _day_numbers(year: Months, dates: Dates) -> NDArray[np.int_]:
    return (_days(dates) - year.first_day(year.month_of(dates))).astype(int) + 1


def _even_steps(dates: Dates) -> Rule:
    step = _commonest(np.diff(dates))
    return lambda dates: dates + step


def _monthly_rules(year: Months, dates: Dates) -> Iterator[Rule]:
    """Once every so many months: on a day's number, a working day near it, or a weekday."""
    stride = _commonest(np.diff(year.month_of(dates)))
    if not stride:
        return
    clock, days = _commonest(dates - _days(dates)), _day_numbers(year, dates)
    weekday = np.arange(7) == _commonest(pd.DatetimeIndex(dates).day_of_week)

    def after(day: int, roll: Literal["forward", "backward"], week: Week, dates: Dates) -> Dates:
        chosen = _day_of(year, year.month_of(dates) + stride, day)
        return np.busday_offset(chosen, 0, roll, weekmask=week) + clock

    for week in WHOLE_WEEK, WORKING_WEEK:
        for day in LONGEST_MONTH, 1, _commonest(days), int(days.max()):
            yield partial(after, day, "backward" if day > 1 else "forward", week)
            yield partial(after, day, "forward" if day < LONGEST_MONTH else "backward", week)
    yield partial(after, _commonest((days - 1) // 7) * 7 + 1, "forward", weekday)
    yield partial(after, LONGEST_MONTH, "backward", weekday)


def _middles(year: Months, dates: Dates) -> Iterator[Rule]:
    """Halfway through each month, season or year, where climate data label a mean."""
    stride = _commonest(np.diff(year.month_of(dates)))

    def after(dates: Dates) -> Dates:
        first = year.month_of(dates) + stride - stride // 2
        start, end = (year.first_day(month).astype("M8[h]") for month in (first, first + stride))
        return (start + (end - start) // 2).astype(dates.dtype)

    if stride:
        yield after


def _days_of_the_month(year: Months, dates: Dates) -> Iterator[Rule]:
    """A few times a month, such as on the 15th and the last day."""
    clock, last = _commonest(dates - _days(dates)), _day_numbers(year, _days(dates) + DAY) == 1
    days = np.unique(np.where(last, LONGEST_MONTH, _day_numbers(year, dates)))

    def after(dates: Dates) -> Dates:
        months = year.month_of(dates)[:, None]
        choices = (
            np.hstack([_day_of(year, months, days), _day_of(year, months + MONTH, days)]) + clock
        )
        return choices[np.arange(len(dates)), np.argmax(choices > dates[:, None], axis=1)]

    if len(days) <= min(MOST_DAYS_A_MONTH, len(dates) / FEWEST_REPEATS):
        yield after


def _yearly_holidays(
    year: Months, dates: Dates, week: Week
) -> Callable[[Dates], NDArray[np.bool_]]:
    """Tell the days of the year, such as 1 January, that the series skips every time."""

    def of_the_year(days: Dates) -> NDArray[np.int_]:
        months = year.month_of(days)
        return months.astype(int) % 12 * LONGEST_MONTH + (days - year.first_day(months)).astype(int)

    span = np.arange(_days(dates).min(), _days(dates).max())
    due, seen = (
        np.bincount(of_the_year(days), minlength=12 * LONGEST_MONTH)
        for days in (span[np.is_busday(span, week)], _days(dates))
    )
    skipped = (due >= FEWEST_REPEATS) & (seen == 0)
    return lambda days: skipped[of_the_year(days)]


def _weekly_rule(year: Months, dates: Dates, week: Week, clocks: Durations) -> Rule:
    is_holiday = _yearly_holidays(year, dates, week)

    def after(dates: Dates) -> Dates:
        days = _days(dates)
        place = np.searchsorted(clocks, dates - days, side="right")
        moving = place == len(clocks)
        for _ in range(len(WHOLE_WEEK)):  # a longer closure is no holiday
            days = np.where(moving, np.busday_offset(days, 1, "backward", weekmask=week), days)
            if not (moving := moving & is_holiday(days)).any():
                break
        return days + clocks[place % len(clocks)]

    return after


def _weekly_rules(year: Months, dates: Dates) -> Iterator[Rule]:
    """On some days of the week, at some times of day: trading days, or opening hours."""
    clocks, counts = np.unique(dates - _days(dates), return_counts=True)
    clocks = clocks[counts >= max(FEWEST_REPEATS, counts.max() / 2)]
    if not len(clocks):
        return
    yield _weekly_rule(year, dates, WORKING_WEEK, clocks)
    yield _weekly_rule(year, dates, WHOLE_WEEK, clocks)
    counts = np.bincount(pd.DatetimeIndex(np.unique(_days(dates))).day_of_week, minlength=7)
    if counts.max() >= FEWEST_REPEATS:
        yield _weekly_rule(year, dates, counts > counts.max() / 2, clocks)


def _scored(rule: Rule, dates: Dates, by_instant: bool = False) -> Calendar:
    return Calendar(rule, float(np.mean(rule(dates[:-1]) == dates[1:])), by_instant)


def _stated(past: Timeline) -> Calendar | None:
    """The index's own frequency, unless the rows have since been thinned."""
    frequency = past.frequency
    if frequency is None:
        return None

    def after(dates: Dates) -> Dates:
        return np.array([(pd.Timestamp(date) + frequency).to_datetime64() for date in dates])

    # In pandas 2 a day is a Tick too.
    elapsed = isinstance(frequency, pd.offsets.Tick) and not isinstance(frequency, pd.offsets.Day)
    last = (past.instants if elapsed else past.times)[-2:]
    return Calendar(after, 1.0, elapsed) if (after(last[:-1]) == last[1:]).all() else None


def find_calendars(past: Timeline) -> list[Calendar]:
    """The calendars that fit the dates best, the likeliest first; none if they are irregular."""
    if stated := _stated(past):
        return [stated]
    if len(past) < FEWEST_DATES:
        return []
    instants, year = in_unit(past.instants, "M8[us]"), past.calendar or Months()
    dates = instants if past.calendar else in_unit(past.times, "M8[us]")
    rules = [*_monthly_rules(year, dates), _even_steps(dates), *_weekly_rules(year, dates)]
    rules += [*_days_of_the_month(year, dates), *_middles(year, dates)]
    found = [_scored(rule, dates, past.calendar is not None) for rule in rules]
    within_a_day = _commonest(np.diff(instants)) < DAY
    found.insert(0 if within_a_day else len(found), _scored(_even_steps(instants), instants, True))
    best = max(LEAST_SHARE, *(calendar.share for calendar in found))
    return [calendar for calendar in found if calendar.share == best]


def _continue_numbers(times: NDArray[Any], steps: int) -> Timeline | None:
    if numbered := numbered_dates(pd.Index(times)):
        ahead = continue_times(Timeline(numbered.dates.to_numpy()), steps)
        if ahead is not None:
            texts = pd.DatetimeIndex(ahead.times).strftime(numbered.spelling)
            return Timeline(texts.astype(int).to_numpy())
    if len(times) == 1:
        return Timeline(np.arange(1, steps + 1)) if times[0] == 0 else None
    gaps, counts = np.diff(times), np.arange(1, steps + 1)
    if (times == np.round(times)).all():
        step = _commonest(gaps).item()
        regular = gaps == step
    else:
        usual = np.quantile(gaps, 0.5, method="lower")
        regular = abs(gaps - usual) <= ROUNDING * usual
        step = gaps[regular].mean(dtype=float)
    last = np.array(times[-1].item())  # in a wide type, which is unsigned only if it must be
    ahead = last + (step * counts).astype(last.dtype)
    return Timeline(ahead) if regular.mean() >= LEAST_SHARE else None


def continue_times(past: Timeline, steps: int) -> Timeline | None:
    """The next ``steps`` times, or None if they cannot be told."""
    if not past.dated:
        return _continue_numbers(past.times, steps)
    calendars = find_calendars(past)
    return calendars[0].extend(past, steps) if calendars else None
