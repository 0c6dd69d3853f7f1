"""One update of the Kalman filter, as expressions. The model's zeros and ones vanish from it."""

import functools
import operator
from collections.abc import Sequence

import attrs
import numpy as np

from ...aliases import Value
from ...compiler.derivatives import jacobian
from ...compiler.graph import Expr, equals, substitute, where
from ...compiler.matrices import Matrix, arranged, eliminate, reciprocals, symmetrised
from ...compiler.structure import FREE, degree
from ...compiler.tracers.linalg import cholesky
from ...models.tracing import TracedModel
from .system import LOG_2PI


@attrs.frozen(eq=False)
class Update:
    """The moments given the observation, and what it took to get them."""

    mean: Matrix
    covariance: Matrix
    term: Value  # of the log-likelihood
    flaw: Value  # 0, or NaN if the observation is invalid or the result has lost its digits


def larger(a: Value, b: Value) -> Value:
    return where(a > b, a, b)


def flaw_in(covariance: Matrix) -> Value:
    if all(i == j or equals(x, 0) for (i, j), x in np.ndenumerate(covariance)):
        valid = ((x >= 0) & (x < np.inf) for x in covariance.diagonal())
        return where(functools.reduce(operator.and_, valid), 0.0, np.nan)
    size = sum(row[i] for i, row in enumerate(cholesky(covariance.tolist())))
    return where(size < np.inf, 0.0, np.nan)


def update(
    trace: TracedModel,
    states: Sequence[Expr],
    mean: Matrix,
    P: Matrix,
    peaks: Sequence[Value],
    most_magnification: float,
) -> Update:
    """For the ``states`` in which the observation is linear. ``peaks`` is as in ``filter.py``."""
    d, m, observation = len(mean), trace.fields.series, trace.observation
    y = trace.row[trace.fields.y]
    seen = [value == value for value in y]

    def observed(matrix: Matrix, otherwise: float) -> Matrix:
        pairs = np.ndenumerate(matrix)
        entries = (where(seen[i] & seen[j], x, otherwise * (i == j)) for (i, j), x in pairs)
        return arranged(entries, m, m)

    H = arranged(jacobian(observation.mean, states), m, d)
    R, HP = arranged(observation.covariance, m, m), H @ P
    errors = arranged(y) - arranged(substitute(observation.mean, states, mean))
    right = np.ndenumerate(np.column_stack([errors, HP]))
    masked = arranged((where(seen[i], x, 0.0) for (i, _), x in right), m, d + 1)
    variances, reduced = eliminate(observed(HP @ H.T + R, 1.0), masked)
    precisions, errors, HP = reciprocals(variances), reduced[:, 0], reduced[:, 1:]
    logs = [np.log(variance) + where(seen[i], LOG_2PI, 0.0) for i, variance in enumerate(variances)]
    gain = HP.T * precisions
    flaw = flaw_in(observed(R, 1.0) if degree(R.flat, [*trace.row, *trace.states]) > FREE else R)
    for i, peak in enumerate(H * H @ arranged(peaks)):
        flaw += where(seen[i] & (peak > most_magnification * variances[i]), np.nan, 0.0)
    term = -0.5 * (sum(logs) + errors @ (errors * precisions))
    return Update(mean + gain @ errors, symmetrised(P - gain @ HP), term, flaw)
