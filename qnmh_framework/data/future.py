"""The times and the inputs of a forecast, which must follow on from the data."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..errors import warn
from .calendars import Calendar, continue_times, find_calendars
from .containers import Contents
from .dates import like_dates, numbers_or_positions, time_order
from .matching import by_instant, dates_like, is_default, rows_by_label
from .table import Table, arrange, unpack_inputs
from .timeline import DAY, NO_TIME, Dates, Rows, Timeline, in_unit, spell

LONGEST_HOLIDAY = 6 * DAY  # from the last working day before Christmas or Easter to the next
IRREGULAR_SLACK = 3  # without a calendar, a step may be this many times the longest so far
AS_THEY_STAND = "To take the rows as the next steps whatever their labels, pass inputs.to_numpy()."


def future_times(past: Timeline, steps: int) -> Timeline:
    """The next ``steps`` times; with a warning, positions if the times cannot be continued."""
    ahead = continue_times(past, steps)
    if ahead is None:
        warn(
            "The times of the data follow no calendar or even spacing that can be told, so the "
            f"forecast's time counts rows, from {len(past)}. Label it with "
            "assign_coords(time=...), or give the data's index a freq.",
            UserWarning,
        )
        return Timeline(len(past) + np.arange(steps))
    return ahead


@attrs.frozen
class _StepRange:
    """The shortest and the longest step that may depart from the calendar."""

    shortest: np.timedelta64
    longest: np.timedelta64


def _plausible_steps(past: Timeline, calendars: list[Calendar]) -> _StepRange:
    gaps = np.diff(past.instants)
    if not calendars:
        return _StepRange(NO_TIME, IRREGULAR_SLACK * gaps.max())
    longest = NO_TIME if calendars[0].share == 1 else gaps.max()
    if gaps.min() <= DAY and np.is_busday(past.times.astype("M8[D]")).all() and gaps.max() > DAY:
        longest = max(longest, LONGEST_HOLIDAY)
    return _StepRange(gaps.min() / 2, longest)


def _joined(past: Dates, ahead: Dates) -> Dates:
    """The last date and the coming ones. Nanoseconds would overflow in 2262."""
    return np.concatenate([in_unit(past[-1:], "M8[us]"), in_unit(ahead, "M8[us]")])


def _require_to_follow(past: Timeline, ahead: Timeline) -> None:
    """``ahead`` is on the same clock."""
    if past.calendar != ahead.calendar:
        past = Timeline(past.times)
    times, instants = _joined(past.times, ahead.times), _joined(past.instants, ahead.instants)
    gaps, calendars = np.diff(instants), find_calendars(past)
    if gaps[0] <= NO_TIME:
        raise ValueError(
            f"inputs starts on {ahead.spell(0)}, but the data end on {past.spell(-1)}, and a "
            f"forecast needs the dates that follow. {AS_THEY_STAND}"
        )
    fits = np.full(len(ahead), len(past) == 1 and not calendars)
    for calendar in calendars:
        dates = instants if calendar.by_instant else times
        fits |= calendar.after(dates[:-1]) == dates[1:]
    if len(past) > 1:
        plausible = _plausible_steps(past, calendars)
        fits |= (plausible.shortest <= gaps) & (gaps <= plausible.longest)
    if not fits.all():
        row = int(np.argmin(fits))
        due = calendars[0].extend(ahead[:row] if row else past, 1) if calendars else None
        before = ahead[row - 1 : row] if row else past[-1:]
        raise ValueError(
            f"The dates of inputs do not follow the data: after {spell(before.labels[0])} comes "
            f"{spell(ahead.labels[row])}{f', not {spell(due.labels[0])}' if due else ''}. A "
            f"forecast takes one step for each row, and skips none. {AS_THEY_STAND}"
        )


def on_the_clock_of(past: Timeline, ahead: Timeline) -> Timeline:
    if not by_instant(past, ahead):
        found = past.at_local_times(ahead.times)
        if past.calendar and not found.calendar:
            warn(
                f"The forecast has a day that the data's calendar, {past.calendar.name}, lacks. "
                "Its steps are measured in the ordinary calendar. Give its dates in the data's, "
                f"as xr.date_range(..., calendar={past.calendar.name!r}) makes them.",
                UserWarning,
            )
        return found
    # Without a zone's name, the inputs know more about a coming clock change than the data do.
    return past.at_instants(ahead.instants) if past.zone else ahead


def _dated_inputs(contents: Contents, dates: Timeline, past: Timeline) -> Table:
    order = time_order(dates, contents.name)
    ahead = dates[order]
    if past.dated:
        ahead = on_the_clock_of(past, ahead)
        _require_to_follow(past, ahead)
    elif (years := dates_like(ahead, pd.Index(past.times))) is not None:
        _rows_due(continue_times(past, len(ahead)), years)
    return arrange(contents, order, ahead)


def _rows_due(ahead: Timeline | None, labels: pd.Index | None) -> Rows | None:
    """The row of the inputs for each step, or None if their labels do not tell."""
    if ahead is None or labels is None:
        return None
    due = dates_like(ahead, labels) if ahead.dated else pd.Index(ahead.times)
    if due is None:
        return None
    rows = rows_by_label(due, labels)
    if rows is None and like_dates(due) and like_dates(labels):
        raise ValueError(
            f"The labels of inputs do not follow the data: they run from {labels.min()} to "
            f"{labels.max()}, and the steps from {due[0]} to {due[-1]}. {AS_THEY_STAND}"
        )
    return rows


def _undated_inputs(contents: Contents, past: Timeline) -> Table:
    steps, labels = len(contents.values), contents.labels
    own = numbers_or_positions(labels, steps)
    numbered = not (
        past.dated or is_default(pd.Index(past.times)) or is_default(pd.Index(own.times))
    )
    if numbered and own.times[0] > past.times[-1] and continue_times(past, steps) is None:
        return arrange(contents, np.arange(steps), own)
    ahead = future_times(past, steps)
    rows = _rows_due(ahead, labels)
    if numbered and rows is None:
        warn(
            f"The labels of inputs start at {own.spell(0)}, and are not those of the steps after "
            f"{past.spell(-1)}, where the data end. The rows are taken as they stand.",
            UserWarning,
        )
    return arrange(contents, np.arange(steps) if rows is None else rows, ahead)


def read_future_inputs(inputs: Any, past: Timeline, steps: int) -> Table:
    """The inputs for the steps after ``past``, at the times of those steps."""
    contents = unpack_inputs(inputs, steps, "the steps")
    dates = contents.dates()
    if dates is None:
        return _undated_inputs(contents, past)
    return _dated_inputs(contents, dates, past)
