"""The rows that a forecast is for, after a series or after each unit of a panel."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..aliases import Array
from ..errors import warn
from .calendars import continue_times
from .future import future_times, on_the_clock_of, read_future_inputs
from .matching import is_default
from .panels import is_panel, read_panel, read_panel_inputs, unit_numbers
from .series import blank_at, is_times, read_schedule
from .table import Table, arrange, in_time_order, unpack_inputs
from .timeline import DAY, Timeline, joined_times
from .units import Units


@attrs.frozen(eq=False)
class Horizon:
    """The coming rows. ``schedule`` has their times and their units, and no observations."""

    schedule: Table
    inputs: Table | None
    steps: Array  # the time since the row before


def _following(past: Timeline, ahead: Timeline) -> Timeline:
    """Stated times, on the clock of the data."""
    if past.dated != ahead.dated:
        raise ValueError(
            f"The data end at {past.spell(-1)}, but the forecast is for {ahead.spell(0)}. Give "
            f"its times as {'dates' if past.dated else 'numbers'}."
        )
    ahead = on_the_clock_of(past, ahead) if past.dated else ahead
    if not joined_times([past[-1:], ahead[:1]]).steps()[0] > 0:
        raise ValueError(
            f"Time runs backwards: the forecast is for {ahead.spell(0)}, but the data end at "
            f"{past.spell(-1)}. Give times that follow."
        )
    return ahead


@attrs.define(eq=False)
class _Continuation:
    """Real times after each unit, where positions would not do. It warns at most once."""

    grid: Timeline
    steps: int
    warned: bool = False

    @functools.cached_property
    def _beyond(self) -> Timeline | None:
        return continue_times(self.grid, self.steps)

    def after(self, past: Timeline) -> Timeline:
        """By its own calendar if it skips times of the grid, and else by the grid's."""
        first, last = np.searchsorted(self.grid.instants, past.instants[[0, -1]])
        skips = last - first + 1 > len(past)
        if (skips or self._beyond is None) and (
            own := continue_times(past, self.steps)
        ) is not None:
            return own
        if self._beyond is not None:
            later = self.grid[last + 1 : last + 1 + self.steps]
            return joined_times([self._beyond[:0], later, self._beyond])[: self.steps]
        if not self.warned:
            self.warned = True
            warn(
                "The times of the data follow no calendar or even spacing, so the forecast goes on "
                "by their median step. To choose its times, give those in place of their number.",
                UserWarning,
            )
        gaps = (past if len(past) > 1 else self.grid).steps()
        elapsed = (np.median(gaps) if len(gaps) else 1.0) * np.arange(1, self.steps + 1)
        if not past.dated:
            return Timeline(past.times[-1] + elapsed)
        return past.at_instants(past.instants[-1] + elapsed * DAY.astype("m8[us]"))


def _after_series(
    past: Timeline, steps: Any, inputs: Any, real: _Continuation | None, *, uneven: bool
) -> tuple[Timeline, Table | None]:
    """``uneven`` lets the inputs have any later times."""
    if is_times(steps):
        blank, known = read_schedule(steps, inputs, None)
        if blank.units is not None:
            raise ValueError("The forecast's times name units, but the data are no panel.")
        return _following(past, blank.timeline), known
    if inputs is None:
        return future_times(past, steps) if real is None else real.after(past), None
    contents = unpack_inputs(inputs, steps, "the steps")
    labelled = contents.labels is not None and not is_default(contents.labels)
    if real is not None and not labelled:
        ahead = real.after(past)
        return ahead, arrange(contents, np.arange(steps), ahead)
    if uneven:
        known = in_time_order(contents, contents.dates())
        if known.timeline.no_steps:
            raise ValueError(f"The model reads step.dt, but in inputs {known.timeline.no_steps}")
        return _following(past, known.timeline), known
    known = read_future_inputs(inputs, past, steps)
    return known.timeline, known


def _times_by_unit(units: Units, steps: Any, inputs: Any) -> list[Timeline] | None:
    """If the steps or the inputs are indexed by (unit, time)."""
    if isinstance(steps, pd.MultiIndex):
        table = read_panel(blank_at(steps), "steps")
    elif is_panel(inputs, by_unit=True) and not is_times(steps):
        table = read_panel(inputs, "inputs")
    else:
        return None
    assert table.units is not None
    numbers = unit_numbers(units.labels, table.units.labels, table.name)
    found = [table.of_unit(number).timeline for number in numbers]
    if not is_times(steps) and (odd := {len(times) for times in found} - {steps}):
        raise ValueError(f"inputs has {min(odd)} rows for a unit, and needs one a step: {steps}.")
    return found


def _schedule(observed: Table, aheads: list[Timeline]) -> Table:
    times, units = joined_times(aheads), observed.units
    return attrs.evolve(
        observed,
        values=np.full((len(times), observed.values.shape[1]), np.nan),
        timeline=times,
        order=np.arange(len(times)),
        units=units and Units.of(units.labels, list(map(len, aheads)), times),
    )


def _after_panel(
    observed: Table, units: Units, steps: Any, inputs: Any, *, uneven: bool
) -> tuple[list[Timeline], Table | None]:
    pasts = [observed.timeline[units.rows(k)] for k in range(len(units))]
    real = _Continuation(units.grid, steps)
    if (stated := _times_by_unit(units, steps, inputs)) is not None:
        aheads = [_following(*pair) for pair in zip(pasts, stated, strict=True)]
    elif is_times(steps) or inputs is None:
        aheads = [_after_series(past, steps, None, real, uneven=uneven)[0] for past in pasts]
    else:  # all units share the inputs
        found = [_after_series(past, steps, inputs, real, uneven=uneven) for past in pasts]
        aheads, tables = [ahead for ahead, _ in found], [table for _, table in found if table]
        schedule = _schedule(observed, aheads)
        return aheads, attrs.evolve(
            tables[0],
            values=np.concatenate([table.values for table in tables]),
            order=np.concatenate([table.order for table in tables]),
            timeline=schedule.timeline,
            units=schedule.units,
        )
    return aheads, None if inputs is None else read_panel_inputs(
        inputs, _schedule(observed, aheads)
    )


def read_horizon(observed: Table, steps: Any, inputs: Any, *, uneven: bool) -> Horizon:
    """``steps`` is a number, or the times. ``uneven`` says that the model reads ``step.dt``."""
    if (units := observed.units) is None:
        pasts, real = (
            [observed.timeline],
            _Continuation(observed.timeline, steps) if uneven else None,
        )
        ahead, known = _after_series(observed.timeline, steps, inputs, real, uneven=uneven)
        aheads = [ahead]
    else:
        pasts = [observed.timeline[units.rows(k)] for k in range(len(units))]
        aheads, known = _after_panel(observed, units, steps, inputs, uneven=uneven)
    gaps = [
        joined_times([past[-1:], ahead]).steps()
        if past.dated == ahead.dated
        else np.ones(len(ahead))
        for past, ahead in zip(pasts, aheads, strict=True)
    ]
    return Horizon(_schedule(observed, aheads), known, np.concatenate(gaps))
