"""Matrix functions of linear systems, by doubling a step.

That needs no branch and only products, so it is differentiated as it stands and keeps its zeros.
"""

from typing import Any

import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, holds_standins
from ..compiler.tracers.draws import not_negative
from ..compiler.tracers.linalg import filled_entries, pick
from .exponential import exact_step
from .matrices import Product, entrywise, is_diagonal, square_matrices, with_products
from .stability import note_unstable

STATIONARY_DOUBLINGS = 32  # enough for a root within 5e-9 of the unit circle
DIED_OUT = 1e-16  # the sum of squares of the last power, if the sum has converged
NEAR_ZERO = 1e-4  # within it, three terms give expm1(x) / x to rounding


def _summed_powers(product: Product, A: Any, Q: Any) -> tuple[Any, Any]:
    for _ in range(STATIONARY_DOUBLINGS):
        Q, A = Q + product(product(A, Q), A.mT), product(A, A)
    return Q, A


def stationary(A: Value, Q: Value) -> Value:
    """Give the covariance that ``x[t] = A @ x[t-1] + noise`` settles at, for a stationary start.

    This solves ``P = A @ P @ A.T + Q``, as SciPy's ``solve_discrete_lyapunov`` does. Unlike that,
    it can be compiled, so a linear model that uses it keeps the Kalman filter.

    Parameters
    ----------
    A
        The transition matrix, or a number.
    Q
        The covariance of the noise, which may be singular; or its variance.

    Returns
    -------
    Value
        ``P``. It is NaN if an eigenvalue of ``A`` is not inside the unit circle. In ``initial``,
        that gives those parameters a likelihood of zero.

    Raises
    ------
    ValueError
        If ``A`` and ``Q`` are not two numbers, or two square matrices of one size.

    Examples
    --------
    >>> A = np.array([[0.5, 0.3], [1.0, 0.0]])  # an autoregression of order two
    >>> qn.dynamics.stationary(A, np.diag([1.0, 0.0])).round(2)
    array([[2.24, 1.6 ],
           [1.6 , 2.24]])
    """
    scalar, (A, Q) = np.ndim(as_value(A)) == 0, square_matrices("stationary", A, Q)
    with np.errstate(all="ignore"):
        if is_diagonal(filled_entries(A)):
            a = [pick(abs(A[i, i]) < 1, A[i, i], np.nan) for i in range(len(A))]
            P = entrywise(Q, lambda i, j: Q[i, j] / (1 - a[i] * a[j]))
        else:
            total, power = with_products(_summed_powers, A, Q)
            settled = np.sum(power * power) < DIED_OUT
            P = entrywise(total, lambda i, j: pick(settled, total[i, j], np.nan))
    if not holds_standins([A, Q]) and np.isnan(P).any() and np.isfinite([A, Q]).all():
        note_unstable(A)
    return P[0, 0] if scalar else P


def _mean_growth(x: Value) -> Value:
    """The mean of the exponential from 0 to ``x``."""
    near = abs(x) < NEAR_ZERO
    return pick(near, 1 + x * (1 / 2 + x / 6), np.expm1(x) / pick(near, 1.0, x))


def discretise(A: Value, Q: Value, dt: Value) -> tuple[Value, Value]:
    """Give the exact step of the linear system ``dx = A @ x dt + noise``, over the time ``dt``.

    For a constant or a held input, add it to the state, with no noise.

    Parameters
    ----------
    A
        The drift matrix, which may be singular; or a number.
    Q
        The covariance of the noise in one unit of time; or its variance.
    dt
        The length of the step, such as ``step.dt``.

    Returns
    -------
    tuple[Value, Value]
        ``F``, the matrix exponential of ``A * dt``, and the covariance ``S`` for which the next
        state is ``MultivariateNormal(F @ x, S)``. They are NaN where rounding would spoil their
        sixth digit, as after a hundred million turns with no damping. A compiled model allows for
        its longest step and the rates at the prior's centre, with a thousandfold margin for up to
        8 states.

    Raises
    ------
    ValueError
        If ``A`` and ``Q`` are not two numbers, or two square matrices of one size.

    Warns
    -----
    RuntimeWarning
        If it is called outside a model, and gives NaN for valid arguments.

    Examples
    --------
    >>> A = np.array([[0.0, 1.0], [0.0, 0.0]])  # a position, and a speed that wanders
    >>> F, S = qn.dynamics.discretise(A, np.diag([0.0, 1.0]), dt=3.0)
    >>> print(F.round(6).tolist(), S.round(6).tolist())
    [[1.0, 3.0], [0.0, 1.0]] [[9.0, 4.5], [4.5, 3.0]]
    """
    scalar, (A, Q) = np.ndim(as_value(A)) == 0, square_matrices("discretise", A, Q)
    with np.errstate(all="ignore"):
        dt = not_negative(as_value(dt))
        if is_diagonal(filled_entries(A)):
            F = entrywise(np.eye(len(A)), lambda i, _: np.exp(A[i, i] * dt))
            S = entrywise(Q, lambda i, j: Q[i, j] * dt * _mean_growth((A[i, i] + A[j, j]) * dt))
            return (F[0, 0], S[0, 0]) if scalar else (F, S)
        return exact_step(A, Q, dt)
