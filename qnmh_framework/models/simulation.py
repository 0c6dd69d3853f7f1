"""Drawing states and observations from a model, for many parameter values at once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..aliases import Array, Seed, Value
from ..compiler.tracers.batch import over_lanes
from ..data.coordinates import column_coordinate, series_attributes, time_coordinates
from ..data.rows import make_rows
from ..data.table import read_inputs
from ..data.timeline import Timeline
from ..errors import warn
from ..settings import generator, require_count
from .parameters import Flat
from .traits import ModelTraits, ObservationShapeError, find_traits

if TYPE_CHECKING:
    import xarray as xr

    from .base import StateSpaceModel

MOST_SERIES = 64  # with no data, each number of series up to this is tried in turn
MOST_NUMBERS = 500_000_000  # 4 GB


@attrs.frozen(eq=False)
class Setting:
    """What a simulation needs where there are no data."""

    traits: ModelTraits
    rows: Array  # with the times and the inputs, and NaN for the observations
    times: Timeline


@attrs.frozen(eq=False)
class Paths:
    """Simulated series, each as (lane, time, component). A lane is one set of parameter values."""

    states: Array
    observed: Array


def prepare(model: StateSpaceModel, length: int, inputs: Any) -> Setting:
    """Read the inputs, and find out how many series the model observes."""
    require_count("length", length, most=MOST_NUMBERS)
    u, input_shape, times = None, None, Timeline(np.arange(length))
    if inputs is not None:
        table = read_inputs(inputs, length, "the times")
        u, input_shape, times = table.values, table.row_shape, table.timeline
    failures = []
    for series in range(1, MOST_SERIES + 1):  # only the observation itself can tell its size
        rows = make_rows(np.full((length, series), np.nan), u)
        try:
            return Setting(
                find_traits(model, rows[min(1, length - 1)], series, input_shape), rows, times
            )
        except (TypeError, ValueError) as error:
            failures.append(error)
    mistakes = [error for error in failures if not isinstance(error, ObservationShapeError)]
    raise (mistakes or failures)[0]


def run_forward(
    traits: ModelTraits,
    values: Array,
    rows: Array,
    rng: np.random.Generator,
    x: Array | None = None,
) -> Paths:
    """Draw a series for each lane of ``values``, which is (element, lane).

    The first row holds the previous observation. ``x`` is the state before it, if there is one.
    """
    calls, lanes = traits.calls, values.shape[1]
    series, fields = calls.series, calls.fields
    require_count("draws x length", lanes * len(rows) * (calls.states + series), most=MOST_NUMBERS)
    states = np.empty((lanes, len(rows), calls.states))
    observed = np.empty((lanes, len(rows), series))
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

    with np.errstate(all="ignore"):
        for t, row in enumerate(rows):
            x = draw("initial", row) if x is None else draw("transition", row, x, y)
            y = draw("observation", row, x, y)
            states[:, t], observed[:, t] = x.T, y.T
    broken = np.asarray(np.isnan(states).any(axis=2) | np.isnan(observed).any(axis=2))
    if broken.any():
        lane, t = np.argwhere(broken)[0]
        warn(
            f"{broken.any(axis=1).sum()} of {lanes} simulated series hold NaN, one from time "
            f"{rows[t, fields.t]:.0f} with {calls.layout.describe(values[:, lane])}. There a "
            "distribution has an invalid argument, or the state overflows; narrower priors avoid "
            "such values."
        )
    return Paths(states, observed)


def label(
    traits: ModelTraits,
    lanes: Mapping[str, Any],
    times: Timeline,
    states: Array,
    observed: Array | None = None,
    series: list[Hashable] | None = None,
) -> xr.Dataset:
    """Name the axes of (lane, time, component) arrays.

    ``lanes`` labels the leading ones, and ``series`` has the names that the data had.
    """
    import xarray as xr

    leading = (*map(len, lanes.values()), len(times))

    def variable(array: Array, shape: tuple[int, ...], axis: str) -> tuple[list[str], Array]:
        return [*lanes, "time", *[axis] * len(shape)], array.reshape(leading + shape)

    variables = {"state": variable(states, traits.calls.state_shape, "component")}
    if observed is not None:
        variables["observed"] = variable(observed, traits.calls.observed_shape, "series")
    found = xr.Dataset(variables, coords={**lanes, **time_coordinates(times)})
    if series:
        found["observed"].attrs = series_attributes(series)
        if "series" in found.dims:
            found.coords["series"] = column_coordinate("series", series)
    return found


def simulate(
    model: StateSpaceModel, params: Mapping[str, Value], length: int, inputs: Any, seed: Seed
) -> xr.Dataset:
    """One series, for ``StateSpaceModel.simulate``."""
    setting = prepare(model, length, inputs)
    values = setting.traits.calls.layout.pack(params)
    paths = run_forward(setting.traits, values[:, None], setting.rows, generator(seed))
    return label(setting.traits, {}, setting.times, paths.states, paths.observed)
