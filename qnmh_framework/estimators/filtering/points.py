"""One time's record, from weighted values of the state that have not yet met the observation."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from ...aliases import Array, Indices, Value
from ...compiler.tracers.base import arrange
from ...compiler.tracers.batch import over_lanes
from ...distributions import predictive
from ...distributions.compound import has_atoms, parts_of
from ...models.parameters import Flat
from ..problem import Problem
from .record import Filtering, gathered

OBSERVATION_DRAWS = 4096  # for a prediction whose moments have no formula
POINTS_AT_ONCE = 2**16  # times the series


def log_sum(logs: Array) -> Array:
    """Along the last axis, where a NaN counts for nothing."""
    logs = np.fmax(logs, -np.inf)
    top = logs.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    logs -= top
    return np.log(np.exp(logs, out=logs).sum(axis=-1)) + top[..., 0]


def _mixed_tails(strict: Array, weak: Array, log_weights: Array) -> Array:
    """The pairs on either side of the observation, which differ only where it is an atom."""
    at = log_sum(weak + log_weights)
    same = np.array_equal(strict, weak)
    return np.concatenate([at if same else log_sum(strict + log_weights), at])


def _moments(weights: Array, means: Array, variances: Array | float = 0.0) -> tuple[Array, Array]:
    """From (element, vector, point) to (vector, 1, element)."""
    total = weights.sum(axis=-1)
    centre = np.einsum("evp,vp->ev", means, weights) / total
    squares = variances + (means - centre[..., None]) ** 2
    spread = np.einsum("evp,vp->ev", squares, weights) / total
    if np.isfinite(spread).all():  # as is usual; leaving points out takes several times as long
        return centre.T[:, None], spread.T[:, None]
    used = (weights > 0) & ~np.isnan(means)  # a state outside the model's domain does not count
    weights = np.where(used, weights, 0.0)
    weights = weights / weights.sum(axis=-1, keepdims=True)
    mean = np.sum(weights * means, axis=-1, where=used, keepdims=True)
    variance = np.sum(weights * (variances + (means - mean) ** 2), axis=-1, where=used)
    variance = np.where(np.isnan(weights[..., 0]), np.nan, variance)
    return np.where(np.isnan(variance), np.nan, mean[..., 0]).T[:, None], variance.T[:, None]


@attrs.frozen(eq=False)
class Update:
    """A time's record, and the points' weights given its observation."""

    record: Filtering
    weights: Array


def over_states(
    problem: Problem,
    function: Callable[..., Value],
    values: Array,
    x: Array,
    row: Array,
    outputs: int,
    rng: np.random.Generator,
) -> Array:
    """``function(rng, theta, state, row)`` for each column of ``x``. A lost state, which is NaN,
    is never shown to the model."""
    singly, kept = problem.traits.hidden_randomness, ~np.isnan(x).any(axis=0)
    if kept.all():
        return over_lanes(function, [values, x, row], rng, singly=singly)
    found = np.full((outputs, x.shape[1]), np.nan)
    if kept.any():
        tables = [each[:, kept] if each.ndim == 2 else each for each in (values, x, row)]
        found[:, kept] = over_lanes(function, tables, rng, singly=singly)
    return found


def observe(
    problem: Problem,
    values: Array,
    x: Array,
    log_weights: Array,
    t: int | Indices,
    rng: np.random.Generator,
) -> Update:
    """``log_weights`` is (vector, point), with sums of 1. ``x`` has a column for each of those,
    and so have ``values`` and ``t`` unless all share one."""
    calls, m, rows = problem.calls, problem.calls.series, problem.rows[t].T
    rows = np.concatenate([rows, np.nextafter(rows[calls.fields.y], -np.inf)])

    def describe(rng: np.random.Generator, theta: Flat, state: Flat, longer: Flat) -> list[Value]:
        row = longer[:-m]
        y, just_below = (
            arrange(each, calls.observed_shape) for each in (row[calls.fields.y], longer[-m:])
        )
        law = calls.observation(theta, state, row)
        at = below = predictive.tails(law, y, rng)
        if has_atoms(law) or not (parts_of(law) or predictive.is_known(law)):
            below = predictive.tails(law, just_below, rng)
        found = [*predictive.moments(law, rng), below.below, below.above, at.below, at.above]
        return [calls.log_weight(law, row), *found]

    found = over_states(problem, describe, values, x, rows, 1 + 6 * m, rng)
    log_g, rest = found[0].reshape(log_weights.shape), found[1:].reshape(6, m, *log_weights.shape)
    x = x.reshape(-1, *log_weights.shape)
    joint = np.where(np.isnan(x).any(axis=0), -np.inf, np.fmax(log_weights + log_g, -np.inf))
    log_densities = log_sum(joint)
    weights = np.exp(joint - log_densities[:, None])
    state_means, state_variances = _moments(weights, x)
    means, variances = _moments(np.exp(log_weights), rest[0], rest[1])
    record = Filtering(
        state_means=state_means,
        state_variances=state_variances,
        predicted_means=means,
        predicted_variances=variances,
        log_densities=log_densities[:, None],
        log_tails=_mixed_tails(rest[2:4], rest[4:], log_weights).T[:, None],
    )
    return Update(record, weights)


def over_few_values(
    problem: Problem,
    states: Array,
    predict: Callable[[Array], Array],
    values: Array,
    rng: np.random.Generator,
) -> Filtering:
    """For a state that is one of the columns of ``states``. ``predict`` gives, for one vector and
    as (time, column), their log chances before the observation. Many times are taken together."""
    length, first = len(problem.rows), predict(values[0])[0]
    example = problem.calls.observation(values[0], states[:, np.argmax(first)], problem.rows[0])
    repeats = 1 if predictive.is_known(example) else -(-OBSERVATION_DRAWS // states.shape[1])
    x = np.tile(states, repeats)
    at_once = max(POINTS_AT_ONCE // (x.shape[1] * problem.calls.series), 1)  # (vector, time) pairs

    def records() -> Iterator[Filtering]:
        for group in np.array_split(values, min(-(-len(values) * length // at_once), len(values))):
            chances = np.concatenate([predict(own) for own in group])
            for start in range(0, len(chances), at_once):
                logs = np.tile(chances[start : start + at_once], repeats) - np.log(repeats)
                vector, t = np.divmod(start + np.arange(logs.size) // x.shape[1], length)
                yield observe(problem, group[vector].T, np.tile(x, len(logs)), logs, t, rng).record

    pairs = attrs.asdict(gathered(records(), len(values) * length, axis=0), recurse=False)
    return Filtering(
        **{name: own.reshape(len(values), length, *own.shape[2:]) for name, own in pairs.items()}
    )
