"""The Kalman filter, and the backward pass that smooths and differentiates it.

The system at time t is ``x = c + F x_prev + N(0, Q)`` and ``y = b + H x + N(0, R)``; at time 0,
``c`` and ``Q`` are the initial moments. Only the innovation covariance is ever inverted, so
``Q`` and ``R`` may be singular. ``sizes`` is (states, series), or None when both are 1, which
compiles to scalar code.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from .elementary import log
from .jit import buffer, call, inlined, kernel, scratch
from .matrices import (
    add,
    add_product,
    cholesky,
    copy,
    dot,
    fill,
    identity,
    invert,
    product,
    symmetrise,
)

LOG_2PI = math.log(2 * math.pi)
Sizes = tuple[int, int] | None


class System(NamedTuple):
    """Views of one flat array, in the order in which generated code fills it."""

    flat: Array
    c: Array
    F: Array
    Q: Array
    b: Array
    H: Array
    R: Array


class Workspace(NamedTuple):
    means: Array  # filtered, by time; entry 0 is the zero that precedes the first state
    covariances: Array
    gains: Array
    precisions: Array  # of the innovations; zero in the rows of missing values
    scaled_errors: Array  # precision times innovation
    squares: Array  # scratch matrices, large enough for any product
    columns: Array


def new_system(d: int, m: int) -> System:
    shapes = [(d, 1), (d, d), (d, d), (m, 1), (m, d), (m, m)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    flat = buffer(int(ends[-1]))
    parts = zip(np.split(flat, ends[:-1]), shapes, strict=True)
    return System(flat, *(part.reshape(shape) for part, shape in parts))


def workspace(length: int, d: int, m: int) -> Workspace:
    side = max(d, m)
    return Workspace(
        means=buffer(length + 1, d, 1),
        covariances=buffer(length + 1, d, d),
        gains=buffer(length, d, m),
        precisions=buffer(length, m, m),
        scaled_errors=buffer(length, m, 1),
        squares=buffer(8, side, side),
        columns=buffer(8, side, 1),
    )


@inlined
def _innovation_precision(out: Array, covariance: Array, y: Array, scales: Array, m: int) -> float:
    """Invert the observed block. Return the log determinant of 2 pi times that block."""
    log_determinant = 0.0
    for i in range(m):  # to unit diagonal, so that the determinant cannot overflow
        seen = y[i] == y[i]
        scales[i, 0] = 1 / covariance[i, i] if seen else 0.0
        log_determinant += LOG_2PI + log(covariance[i, i]) if seen else 0.0
    if m == 1:
        out[0, 0] = scales[0, 0]
        return log_determinant
    for i in range(m):
        for j in range(m):
            covariance[i, j] = 1.0 if i == j else covariance[i, j] * scales[i, 0] * (y[j] == y[j])
    log_determinant += log(invert(out, covariance, m))
    for i in range(m):
        for j in range(m):
            out[i, j] *= scales[j, 0]
    return log_determinant


@kernel
def run_filter(
    build: int,
    varying: bool,
    sizes: Sizes,
    theta: Array,
    rows: Array,
    y: Array,
    system: System,
    work: Workspace,
    terms: Array,
) -> float:
    """Return the log-likelihood, or NaN where the system is not valid."""
    d, m = (1, 1) if sizes is None else sizes
    _, c, F, Q, b, H, R = system
    squares, columns = scratch(sizes, work.squares), scratch(sizes, work.columns)
    P, PH, S, L, spare = squares[0], squares[1], squares[2], squares[3], squares[4]
    error = columns[0]
    log_likelihood = 0.0
    for t in range(len(y)):
        if t < 2 or varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
            if cholesky(spare, Q, d) < 0 or cholesky(spare, R, m) < 0:
                terms[t] = np.nan
                return np.nan
        mean, covariance = work.means[t + 1], work.covariances[t + 1]
        gain, precision = work.gains[t], work.precisions[t]
        copy(mean, c, d, 1)
        add_product(mean, 1.0, F, work.means[t], d, d, 1)
        copy(P, Q, d, d)
        product(spare, F, work.covariances[t], d, d, d)
        add_product(P, 1.0, spare, F.T, d, d, d)

        copy(error, b, m, 1)
        add_product(error, 1.0, H, mean, m, d, 1)
        for i in range(m):
            error[i, 0] = y[t, i] - error[i, 0] if y[t, i] == y[t, i] else 0.0
        copy(S, R, m, m)
        product(PH, P, H.T, d, d, m)
        add_product(S, 1.0, H, PH, m, d, m)
        log_determinant = _innovation_precision(precision, S, y[t], columns[1], m)
        product(gain, PH, precision, d, m, m)
        product(work.scaled_errors[t], precision, error, m, m, 1)
        terms[t] = -0.5 * (log_determinant + dot(error, work.scaled_errors[t], m))
        log_likelihood += terms[t]
        if not abs(log_likelihood) < np.inf:
            return -np.inf if log_likelihood < 0 else np.nan

        add_product(mean, 1.0, gain, error, d, m, 1)
        # Joseph's form, L P L' + K R K', stays semi-definite under rounding.
        identity(L, d)
        add_product(L, -1.0, gain, H, d, m, d)
        product(spare, L, P, d, d, d)
        product(covariance, spare, L.T, d, d, d)
        product(spare, gain, R, d, m, m)
        add_product(covariance, 1.0, spare, gain.T, d, m, d)
        symmetrise(covariance, d)
    return log_likelihood


@kernel
def run_smoother(
    build: int,
    pull_back: int,
    varying: bool,
    sizes: Sizes,
    theta: Array,
    rows: Array,
    system: System,
    slopes: System,
    work: Workspace,
    path: Array,
    gradient: Array,
) -> None:
    """After the filter: fill ``path`` with the smoothed means, and add to ``gradient``.

    This is the Rauch-Tung-Striebel smoother in its form without inverses: the smoothed mean
    is ``mean + P r``, and the smoothed covariance ``P - P N P``. The same ``r`` and ``N``
    give ``slopes``, the derivatives of the log-likelihood in the system's entries.
    """
    d, m = (1, 1) if sizes is None else sizes
    F, H = system.F, system.H
    squares, columns = scratch(sizes, work.squares), scratch(sizes, work.columns)
    N, KN, D, L, spare = squares[0], squares[1], squares[2], squares[3], squares[4]
    r, u, earlier, column = columns[0], columns[1], columns[2], columns[3]
    length = len(path)
    fill(r, 0.0, d, 1)
    fill(N, 0.0, d, d)
    copy(path[length - 1], work.means[length], d, 1)
    for t in range(length - 1, -1, -1):
        if t == 0 or varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
        gain, precision = work.gains[t], work.precisions[t]
        copy(u, work.scaled_errors[t], m, 1)
        add_product(u, -1.0, gain.T, r, m, d, 1)
        product(KN, gain.T, N, m, d, d)
        copy(D, precision, m, m)
        add_product(D, 1.0, KN, gain, m, d, m)
        add(slopes.b, 1.0, u, m, 1)
        add_product(slopes.R, 0.5, u, u.T, m, 1, m)
        add(slopes.R, -0.5, D, m, m)
        add_product(slopes.H, 1.0, u, path[t].T, m, 1, d)
        add(slopes.H, -1.0, gain.T, m, d)
        add_product(slopes.H, 1.0, KN, work.covariances[t + 1], m, d, d)

        add_product(r, 1.0, H.T, u, d, m, 1)
        identity(L, d)
        add_product(L, -1.0, gain, H, d, m, d)
        product(spare, N, L, d, d, d)
        product(N, L.T, spare, d, d, d)
        product(spare, precision, H, m, m, d)
        add_product(N, 1.0, H.T, spare, d, m, d)
        add(slopes.c, 1.0, r, d, 1)
        add_product(slopes.Q, 0.5, r, r.T, d, 1, d)
        add(slopes.Q, -0.5, N, d, d)

        if t > 0:
            product(column, F.T, r, d, d, 1)
            copy(earlier, work.means[t], d, 1)
            add_product(earlier, 1.0, work.covariances[t], column, d, d, 1)
            copy(path[t - 1], earlier, d, 1)
            product(spare, N, F, d, d, d)
            add_product(slopes.F, 1.0, r, earlier.T, d, 1, d)
            add_product(slopes.F, -1.0, spare, work.covariances[t], d, d, d)
            product(N, F.T, spare, d, d, d)
            copy(r, column, d, 1)
        if t < 2 or varying:
            call(pull_back, 1, 1, (theta, rows[t], slopes.flat, gradient))
            for k in range(len(slopes.flat)):
                slopes.flat[k] = 0.0


@kernel
def simulate_noise(
    build: int, theta: Array, rows: Array, system: System, work: Workspace, x: Array, y: Array
) -> None:
    """Turn standard normal ``x`` and ``y`` into a draw from the system without its offsets."""
    d, m = x.shape[1], y.shape[1]
    root, noise = work.squares[0], work.columns[0]
    for t in range(len(x)):
        call(build, 1, 1, (theta, rows[t], system.flat))
        cholesky(root, system.Q, d)
        copy(noise, x[t], d, 1)
        product(x[t], root, noise, d, d, 1)
        if t > 0:
            add_product(x[t], 1.0, system.F, x[t - 1], d, d, 1)
        cholesky(root, system.R, m)
        copy(noise, y[t], m, 1)
        product(y[t], root, noise, m, m, 1)
        add_product(y[t], 1.0, system.H, x[t], m, d, 1)
