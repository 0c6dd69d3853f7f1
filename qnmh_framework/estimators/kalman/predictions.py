"""The Kalman filter's moments at each time, and the predictions that follow from them."""

import functools

import numpy as np
from scipy.special import log_ndtr

from ...aliases import Array
from ...compiler.derivatives import jacobian
from ...compiler.function import Function
from ...compiler.graph import substitute, where
from ...compiler.matrices import arranged
from ...models.tracing import TracedModel
from ..filtering.record import Filtering


@functools.lru_cache(maxsize=64)
def _predictor(trace: TracedModel) -> Function:
    """From the state's mean at the time before: the observation's mean, its variance if that state
    were known, and its slopes in that state."""
    d, m, first = len(trace.states), trace.fields.series, trace.row[trace.fields.t] == 0
    start, move, observation = trace.initial, trace.transition, trace.observation
    mean = [where(first, *pair) for pair in zip(start.mean, move.mean, strict=True)]
    Q = [where(first, *pair) for pair in zip(start.covariance, move.covariance, strict=True)]
    H = arranged(jacobian(observation.mean, trace.states), m, d)
    variances = (H @ arranged(Q, d, d) * H).sum(axis=1) + arranged(observation.covariance[:: m + 1])
    predicted = substitute(observation.mean, trace.states, mean)
    outputs = [*predicted, *variances, *jacobian(predicted, trace.parents)]
    return Function([trace.theta, trace.row, trace.parents], outputs)


def describe(
    trace: TracedModel, values: Array, rows: Array, means: Array, covariances: Array, terms: Array
) -> Filtering:
    """For one vector. The filtered moments begin with those before the first row, or zeros."""
    m = trace.fields.series
    predicted, variances, slopes = np.split(
        _predictor(trace)(values, rows.T, means[:-1].T).T, [m, 2 * m], 1
    )
    slopes = slopes.reshape(len(rows), m, -1)
    variances = variances + np.maximum((slopes @ covariances[:-1] * slopes).sum(axis=2), 0.0)
    errors = (rows[:, trace.fields.y] - predicted) / np.sqrt(variances)
    return Filtering(
        state_means=means[None, 1:].copy(),
        state_variances=np.maximum(covariances[None, 1:].diagonal(0, 2, 3), 0.0),
        predicted_means=predicted[None],
        predicted_variances=variances[None],
        log_densities=terms[None].copy(),
        log_tails=log_ndtr(errors[None, :, :, None] * [1, -1, 1, -1]),
    )
