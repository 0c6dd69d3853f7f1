"""States, forecasts and replicated data, with the parameters integrated out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..aliases import Array, Data, Indices, Seed, Value
from ..compiler.tracers.batch import over_lanes
from ..data.horizon import read_horizon
from ..data.layouts import ROW, rows_of_units
from ..data.rows import make_rows
from ..data.series import is_times
from ..data.table import Table
from ..data.units import HAS_ROW, UNIT
from ..estimators import LikelihoodEstimator, Problem
from ..estimators.candidates import general_smoother
from ..estimators.problem import values_at
from ..models import StateSpaceModel
from ..models.labels import MOST_NUMBERS, label, parameter_arrays
from ..models.missing_inputs import require_inputs
from ..models.parameters import implied_units
from ..models.simulation import Setting, prepare, run_forward
from ..progress import Progress
from ..registry import resolve
from ..settings import generator, require_count
from .schema import read_result
from .subset import DRAWS, Subset, take_subset, usable_estimator

if TYPE_CHECKING:
    import xarray as xr

BAND_DRAWS, TRIES = 10_000, 20


def _smoother(problem: Problem, result: xr.Dataset) -> LikelihoodEstimator:
    """The one that the run's estimator names, or else the most general one."""
    estimator = usable_estimator(problem, result)
    named = estimator.smoother(problem) if estimator else None
    return named or general_smoother(problem, int(result.attrs.get("particles", 0)))


def _paths(
    subset: Subset,
    result: xr.Dataset,
    estimator: LikelihoodEstimator | str | None,
    rng: np.random.Generator,
    keep: slice | Indices,
    progress: bool | None,
) -> Array:
    problem = subset.problem
    estimator = _smoother(problem, result) if estimator is None else estimator
    likelihood = resolve("estimators", LikelihoodEstimator, estimator).bind(problem)
    numbers = subset.values.shape[1] * len(problem.y[keep]) * problem.calls.states
    require_count("draws x length", numbers, most=MOST_NUMBERS)

    def path(values: Array) -> Array:
        for _ in range(TRIES):
            if np.isfinite(drawn := likelihood.sample_path(values, rng)).all():
                return drawn[keep]
        raise ValueError(
            f"No state path fits the data with {problem.parameters.describe(values)}. Pass the "
            "model that was fitted, or an estimator with more particles."
        )

    paths = np.empty((subset.values.shape[1], len(problem.y[keep]), problem.calls.states))
    with Progress(progress) as shown:
        shown.phase("Drawing paths")
        for k, values in enumerate(subset.values.T):
            paths[k] = path(values.copy())
            shown.count(k + 1, len(paths))
    return paths


def smooth(
    model: StateSpaceModel | str,
    result: xr.Dataset,
    seed: Seed = None,
    *,
    draws: int | None = None,
    estimator: LikelihoodEstimator | str | None = None,
    y: Data = None,
    inputs: Data = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Draw whole paths of the state, given all the data.

    Each path has its own draw of the parameters, so the spread of the paths includes the
    uncertainty about those.

    Parameters
    ----------
    model
        The model that was fitted.
    result
        What :meth:`Sampler.run` returned. For some units of a panel alone, pass
        ``result.sel(unit=[...])``.
    seed
        The seed for the paths.
    draws
        How many evenly spaced draws to take from each chain. The default makes 1,000 in all, or
        100 for a model that cannot be compiled.
    estimator
        The estimator that draws the paths. By default, it is the one that the run's estimator
        names: Kalman's simulation smoother, for example, or backward sampling from a particle
        filter.
    y
        Newer or other observations, to use in place of the fit's. The parameters still come from
        the result, and learn nothing from them.
    inputs
        The inputs that belong to ``y``.
    progress
        Whether to show a progress bar. By default, one is shown in terminals and notebooks.

    Returns
    -------
    xarray.Dataset
        The variable ``state``, on (``chain``, ``draw``, ``time``). A vector state adds the
        dimension ``component``. A panel adds ``unit`` before ``time``, with NaN where a unit has no
        row, unless it is so large and ragged that it gets the long layout of :doc:`/panels`. The
        labels of ``draw`` are those of the result's draws that were used.

    Raises
    ------
    ValueError
        If the model is not the one that was fitted, or if no path fits the data.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> paths = qn.smooth(model, result, seed=1)["state"]
    >>> dict(paths.sizes)
    {'chain': 4, 'draw': 250, 'time': 200}
    >>> paths.quantile([0.05, 0.95], ["chain", "draw"]).shape  # a band over time
    (2, 200)
    """
    subset = take_subset(model, result, draws, y, inputs)
    paths = _paths(subset, result, estimator, generator(seed), slice(None), progress)
    return label(subset.problem.traits, subset.lanes, subset.problem.observed, paths)


def by_rows(paths: xr.DataArray, data: Table) -> Array:
    """Paths over the times of these data, as (chain x draw, row, component)."""
    if data.units is None:
        values = paths.transpose("chain", "draw", "time", ...).values
    elif ROW in paths.dims:
        own = paths.isel({ROW: rows_of_units(paths, data.units.labels)})
        values = own.transpose("chain", "draw", ROW, ...).values
    else:
        own = paths.sel({UNIT: data.units.labels}).transpose("chain", "draw", UNIT, "time", ...)
        values = own.values[:, :, own[HAS_ROW].values]
    return values.reshape(values.shape[0] * values.shape[1], len(data.values), -1)


def observation_band(
    model: StateSpaceModel | str, result: xr.Dataset, states: xr.Dataset, tail: float, seed: Seed
) -> Array:
    """Quantiles of a new observation given the smoothed states, as (2, row, series)."""
    chosen = read_result(result).sel(chain=states["chain"], draw=states["draw"])
    subset = take_subset(model, chosen, chosen.sizes["draw"])
    problem, values = subset.problem, subset.values
    paths = states["state"].sel(draw=read_result(chosen)["draw"])
    repeats = 1 if problem.traced() is None else -(-BAND_DRAWS // values.shape[1])
    x = by_rows(paths, problem.observed).transpose(1, 2, 0)
    values, rng = np.tile(values, repeats), generator(seed)

    def observe(rng: np.random.Generator, theta: Value, state: Value, row: Array) -> Value:
        return problem.calls.observation(theta, state, row).sample(rng)

    with np.errstate(all="ignore"):
        draws = (
            over_lanes(
                observe, [values_at(problem, values.T, t).T, np.tile(now, repeats), row], rng
            )
            for t, (now, row) in enumerate(zip(x, problem.rows, strict=True))
        )
        return np.stack([np.quantile(each, [tail, 1 - tail], axis=1) for each in draws], axis=1)


def forecast(
    model: StateSpaceModel | str,
    result: xr.Dataset,
    steps: Any,
    inputs: Data = None,
    seed: Seed = None,
    *,
    draws: int | None = None,
    estimator: LikelihoodEstimator | str | None = None,
    y: Data = None,
    past_inputs: Data = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Draw the states and the observations at the times after the data.

    Each draw has its own parameters and its own last state, so the forecast includes the
    uncertainty about both. Each unit of a panel goes on from its own last row. Its ``inputs`` and
    its times may be indexed by (unit, time), or be the same for all units.

    Parameters
    ----------
    model
        The model that was fitted.
    result
        What :meth:`Sampler.run` returned.
    steps
        The number of times ahead, or the times themselves. With a number, ``time`` continues the
        data's calendar or spacing, unless ``inputs`` has dates.
    inputs
        A row for each time ahead, if the model was fitted with inputs. Its dates, if it has any,
        must follow on from the data's.
    seed
        The seed for the simulation.
    draws
        How many draws to take from each chain, as in :func:`smooth`.
    estimator
        The estimator that draws the last state, as in :func:`smooth`.
    y
        Newer data, from whose end to go on. Pass the whole series, not only its new part.
    past_inputs
        The inputs that belong to ``y``.
    progress
        Whether to show a progress bar. By default, one is shown in terminals and notebooks.

    Returns
    -------
    xarray.Dataset
        The variables ``state`` and ``observed``, on (``chain``, ``draw``, ``time``). A vector state
        adds the dimension ``component``, several series add ``series``, and a panel adds ``unit``.

    Raises
    ------
    ValueError
        If the model is not the one that was fitted, or if ``inputs`` are missing, are not wanted,
        or do not follow the data.

    Warns
    -----
    UserWarning
        If the data have no calendar or spacing to continue. Then ``time`` counts on from the length
        of the data or, if the model reads ``step.dt``, goes on by the median step.
    SamplingWarning
        If some of the simulated series hold NaN.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> ahead = qn.forecast(model, result, 3, seed=1)["observed"]
    >>> ahead["time"].values
    array([200, 201, 202])
    >>> ahead.quantile([0.05, 0.5, 0.95], ["chain", "draw"]).dims
    ('quantile', 'time')
    """
    if not is_times(steps):
        steps = require_count("steps", steps, most=MOST_NUMBERS // DRAWS)
    subset, rng = take_subset(model, result, draws, y, past_inputs), generator(seed)
    problem, past = subset.problem, subset.problem.inputs
    observed = problem.observed
    if (inputs is None) != (past is None):
        raise ValueError(
            "The model was fitted with inputs, so pass inputs for the steps ahead."
            if past
            else "The model was fitted without inputs, so leave them out."
        )
    horizon = read_horizon(observed, steps, inputs, uneven="dt" in problem.calls.clock.read)
    schedule, units = horizon.schedule, horizon.schedule.units
    future = horizon.inputs.columns_like(past) if horizon.inputs and past else None
    ends = np.array([len(problem.y)]) if observed.units is None else observed.units.edges[1:]
    parts = []
    for k, before in enumerate(problem.rows[ends - 1]):
        own = units.rows(k) if units else slice(None)
        known = None if future is None else future[own]
        parts.append(make_rows(schedule.values[own], known, horizon.steps[own], before))
    setting = Setting(problem.traits, problem.parameters, np.concatenate(parts), schedule)
    if horizon.inputs and past:
        named = attrs.evolve(
            horizon.inputs, columns=past.columns, units=units, timeline=schedule.timeline
        )
        require_inputs(problem.traits, setting.rows, named, all_seen=True)
    last = _paths(subset, result, estimator, rng, ends - 1, progress)
    ahead = run_forward(setting, subset.values, rng, last)
    return label(
        problem.traits, subset.lanes, schedule, ahead.states, ahead.observed, observed.columns
    )


def posterior_predictive(
    model: StateSpaceModel | str, result: xr.Dataset, seed: Seed = None, *, draws: int | None = None
) -> xr.Dataset:
    """Simulate the series anew, states and all, once for each of some posterior draws.

    If the model is right, the data look like one of these replicas. Compare a feature that matters
    to you, such as the largest value, between the two.

    Parameters
    ----------
    model
        The model that was fitted.
    result
        What :meth:`Sampler.run` returned. The replicas have the times and the inputs of its data.
    seed
        The seed for the simulation.
    draws
        How many draws to take from each chain, as in :func:`smooth`.

    Returns
    -------
    xarray.Dataset
        The variables ``state`` and ``observed``, with the dimensions that :func:`forecast` gives.

    Raises
    ------
    ValueError
        If the model is not the one that was fitted.

    Warns
    -----
    SamplingWarning
        If some of the simulated series hold NaN.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> replicas = qn.posterior_predictive(model, result, seed=1)["observed"]
    >>> share = (replicas.max("time") > y.max()).mean().item()
    >>> 0.05 < share < 0.95  # the largest observation is no surprise to the model
    True
    """
    subset = take_subset(model, result, draws)
    problem, data, rows = subset.problem, subset.problem.observed, subset.problem.rows.copy()
    rows[:, problem.calls.fields.y] = rows[:, problem.calls.fields.y_prev] = np.nan
    setting = Setting(problem.traits, problem.parameters, rows, data)
    replicas = run_forward(setting, subset.values, generator(seed))
    return label(
        problem.traits, subset.lanes, data, replicas.states, replicas.observed, data.columns
    )


def prior_predictive(
    model: StateSpaceModel | str,
    length: Any,
    inputs: Data = None,
    seed: Seed = None,
    *,
    draws: int = DRAWS,
) -> xr.Dataset:
    """Simulate a series for each of many draws from the prior.

    Use it before a fit, to see whether the priors give data of a plausible size and shape.

    Parameters
    ----------
    model
        The model, with its priors.
    length
        The number of times, or the times themselves, as in :meth:`StateSpaceModel.simulate`. An
        index of (unit, time) gives a panel.
    inputs
        Known values, with one row for each time.
    seed
        The seed for the parameters and the series.
    draws
        The number of series.

    Returns
    -------
    xarray.Dataset
        The variables ``state`` and ``observed``, with the dimensions that :func:`forecast` gives
        and a single ``chain``. The drawn parameters are coordinates on (``chain``, ``draw``).

    Raises
    ------
    ValueError
        If the model reads inputs and none are given.

    Warns
    -----
    SamplingWarning
        If some of the simulated series hold NaN. Narrower priors avoid that.

    Examples
    --------
    >>> drawn = qn.prior_predictive(qn.models.LinearGaussian(), 50, seed=1, draws=200)
    >>> dict(drawn["observed"].sizes)
    {'chain': 1, 'draw': 200, 'time': 50}
    >>> drawn["phi"].shape
    (1, 200)
    """
    model, rng = resolve("models", StateSpaceModel, model), generator(seed)
    setting = prepare(model, length, inputs, implied_units(model, {}))
    draws = require_count("draws", draws, most=MOST_NUMBERS // len(setting.rows))
    values = np.array([setting.parameters.draw(rng) for _ in range(draws)])
    lanes = {"chain": [0], "draw": np.arange(draws)}
    paths = run_forward(setting, values.T, rng)
    drawn = parameter_arrays(setting.parameters, values[np.newaxis], ("chain", "draw"))
    return label(setting.traits, lanes, setting.schedule, paths.states, paths.observed, drawn=drawn)
