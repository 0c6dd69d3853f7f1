"""Drawing states and observations from a model, for many parameter values at once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from ..aliases import Array, Seed, Value
from ..compiler.tracers.batch import over_lanes
from ..data.rows import rows_of, trial_row
from ..data.series import read_schedule
from ..data.table import Table
from ..errors import warn
from ..settings import generator, require_count
from .interface import Model
from .labels import MOST_NUMBERS, label, parameter_arrays
from .missing_inputs import require_inputs
from .parameters import Flat, Parameters, implied_units
from .probing import ObservationShapeError, invalid_law
from .traits import ModelTraits, find_traits

if TYPE_CHECKING:
    import xarray as xr


MOST_SERIES = 64  # with no data, each number of series up to this is tried in turn


@attrs.frozen(eq=False)
class Setting:
    """What a simulation needs."""

    traits: ModelTraits
    parameters: Parameters
    rows: Array  # with the times and the inputs, and NaN for the observations
    schedule: Table  # the times and the units of those rows


@attrs.frozen(eq=False)
class Paths:
    """Simulated series, each as (lane, row, component). A lane is one set of parameter values."""

    states: Array
    observed: Array


def prepare(model: Model, length: Any, inputs: Any, units: pd.Index | None) -> Setting:
    """Read the times and the inputs, and find out how many series the model observes."""
    schedule, known = read_schedule(length, inputs, units)
    parameters = Parameters(model, schedule.units and schedule.units.labels)
    input_shape, failures = known.row_shape if known else None, []
    for series in range(1, MOST_SERIES + 1):  # only the observation itself can tell its size
        blank = attrs.evolve(schedule, values=np.full((len(schedule.values), series), np.nan))
        rows = rows_of(blank, known)
        try:
            traits = find_traits(
                model,
                trial_row(rows, series, known),
                series,
                input_shape,
                layout=parameters.for_one_unit,
                no_steps=schedule.timeline.no_steps,
            )
        except (TypeError, ValueError) as error:
            failures.append(error)
        else:
            require_inputs(traits, rows, known, all_seen=True)
            return Setting(traits, parameters, rows, schedule)
    mistakes = [error for error in failures if not isinstance(error, ObservationShapeError)]
    raise (mistakes or failures)[0]


def _run_series(
    traits: ModelTraits, values: Array, rows: Array, rng: np.random.Generator, x: Array | None
) -> Paths:
    """The first row holds the previous observation. ``x`` is the state before it, if any."""
    calls, lanes, fields = traits.calls, values.shape[1], traits.calls.fields
    states = np.empty((lanes, len(rows), calls.states))
    observed = np.empty((lanes, len(rows), calls.series))
    y = np.repeat(rows[0, fields.y_prev, None], lanes, axis=1)

    def draw(method: str, row: Array, *given: Array) -> Array:
        def sample(rng: Value, theta: Flat, *lane: Flat) -> Value:
            if not lane:
                return calls.initial(theta).sample(rng)
            (state, y_prev), known = lane, list(row)
            known[fields.y_prev] = y_prev
            return getattr(calls, method)(theta, state, known).sample(rng)

        singly = traits.simulates and traits.hidden_randomness
        return over_lanes(sample, [values, *given], rng, singly=singly)

    for t, row in enumerate(rows):
        x = draw("initial", row) if x is None else draw("transition", row, x, y)
        y = draw("observation", row, x, y)
        states[:, t], observed[:, t] = x.T, y.T
    return Paths(states, observed)


def _warn_of_nan(setting: Setting, values: Array, paths: Paths) -> None:
    """An observation whose input is missing is meant to be NaN."""
    rows, calls, units = setting.rows, setting.traits.calls, setting.schedule.units
    known = np.asarray(~np.isnan(rows[:, calls.fields.u]).any(axis=1))
    if "u_prev" in calls.clock.read:
        known[1:] &= known[:-1].copy()
    unseen = np.isnan(paths.observed).any(axis=2)
    broken = np.asarray(np.isnan(paths.states).any(axis=2) | (unseen & known))
    if not broken.any():
        return
    lane, t = np.argwhere(broken)[0]
    own = values[:, lane]
    if units is not None:
        own = setting.parameters.of_unit(units.owner(t)).own(own)
    state = paths.states[lane, t - int(np.isnan(paths.states[lane, t]).any())]
    cause = invalid_law(calls, own, state, rows[t])
    cause = cause or "a distribution has an invalid argument, or the state overflows"
    warn(
        f"{broken.any(axis=1).sum()} of {len(broken)} simulated series hold NaN, one from time "
        f"{rows[t, calls.fields.t]:.0f} with {calls.layout.describe(own)}. There {cause}; "
        "narrower priors avoid such values."
    )


def run_forward(
    setting: Setting, values: Array, rng: np.random.Generator, last: Array | None = None
) -> Paths:
    """Draw the rows for each lane of ``values``, which is (element, lane).

    ``last`` has the state before each unit's first row, as (lane, unit, component).
    """
    calls, rows, units = setting.traits.calls, setting.rows, setting.schedule.units
    numbers = values.shape[1] * len(rows) * (calls.states + calls.series)
    require_count("draws x length", numbers, most=MOST_NUMBERS)
    parts = []
    with np.errstate(all="ignore"):
        for unit in range(len(units) if units else 1):
            own = setting.parameters.of_unit(unit).own(values.T).T
            x = None if last is None else last[:, unit].T
            its_rows = rows[units.rows(unit)] if units else rows
            parts.append(_run_series(setting.traits, own, its_rows, rng, x))
        paths = parts[0]
        if len(parts) > 1:
            paths = Paths(*(np.hstack(each) for each in zip(*map(_arrays, parts), strict=True)))
        _warn_of_nan(setting, values, paths)
    return paths


def _arrays(paths: Paths) -> tuple[Array, Array]:
    return paths.states, paths.observed


def simulate(
    model: Model, params: Mapping[str, Value], length: Any, inputs: Any, seed: Seed
) -> xr.Dataset:
    """One series or one panel, for ``StateSpaceModel.simulate``."""
    setting, rng = prepare(model, length, inputs, implied_units(model, params)), generator(seed)
    parameters = setting.parameters
    values = parameters.pack(params, partial=True)
    missing = [name for name, at in parameters.slices.items() if np.isnan(values[at]).any()]
    if shared := [name for name in missing if name not in parameters.per_unit]:
        raise ValueError(f"No value is given for {', '.join(shared)}.")
    values = parameters.draw(rng, values)
    paths = run_forward(setting, values[:, None], rng)
    drawn = {
        k: each for k, each in parameter_arrays(parameters, values, ()).items() if k in missing
    }
    return label(setting.traits, {}, setting.schedule, paths.states, paths.observed, drawn=drawn)
