"""The Kalman filter, and the backward pass that smooths and differentiates it.

The system at time t is ``x = c + F x_prev + N(0, Q)`` and ``y = b + H x + N(0, R)``; at time 0,
``c`` and ``Q`` are the initial moments. Only the innovation covariance is ever inverted, so
``Q`` and ``R`` may be singular. ``sizes`` is (states, series), or None when both are 1, which
compiles to scalar code.

A vague state makes covariances lose precision. The filter notices that and stops. The times up to
there are then left to ``square_root.py``, and these routines take the series from ``start`` on.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...native.elementary import log
from ...native.jit import call, inlined, routine
from ...native.matrices import (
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
from ...native.memory import buffer, carve, scratch

LOG_2PI = math.log(2 * math.pi)
SETTLED = 5e-16  # a covariance that changes by no more than rounding is not computed again
# How far rounding errors may be magnified before the filter gives up: it leaves 6 to 9 digits.
MOST_MAGNIFICATION = 1e7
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
    """Views of the filter's one block of memory."""

    means: Array  # filtered, by time; entry 0 is the zero that precedes the first state
    covariances: Array
    gains: Array
    precisions: Array  # of the innovations; zero in the rows of missing values
    scaled_errors: Array  # precision times innovation
    r: Array  # with N, what the smoother hands on about the state before ``start``
    N: Array
    squares: Array  # scratch matrices, large enough for any product
    columns: Array


def new_memory(length: int, d: int, m: int) -> Array:
    """One flat array, since passing each part on its own would cost as much as the filter."""
    systems = 2 * (d + 2 * d * d + m + m * d + m * m)
    side = max(d, m)
    by_time = (length + 1) * (d + d * d + d * m + m * m + m)
    return buffer(systems + by_time + d + d * d + 8 * side * (side + 1))


@inlined
def _system(memory: Array, start: int, d: int, m: int) -> tuple[System, int]:
    c, end = carve(memory, start, (d, 1))
    F, end = carve(memory, end, (d, d))
    Q, end = carve(memory, end, (d, d))
    b, end = carve(memory, end, (m, 1))
    H, end = carve(memory, end, (m, d))
    R, end = carve(memory, end, (m, m))
    return System(memory[start:end], c, F, Q, b, H, R), end


@inlined
def divide(memory: Array, length: int, d: int, m: int) -> tuple[System, System, Workspace]:
    system, end = _system(memory, 0, d, m)
    slopes, end = _system(memory, end, d, m)
    means, end = carve(memory, end, (length + 1, d, 1))
    covariances, end = carve(memory, end, (length + 1, d, d))
    gains, end = carve(memory, end, (length, d, m))
    precisions, end = carve(memory, end, (length, m, m))
    errors, end = carve(memory, end, (length, m, 1))
    r, end = carve(memory, end, (d, 1))
    N, end = carve(memory, end, (d, d))
    squares, end = carve(memory, end, (8, max(d, m), max(d, m)))
    columns, end = carve(memory, end, (8, max(d, m), 1))
    return (
        system,
        slopes,
        Workspace(means, covariances, gains, precisions, errors, r, N, squares, columns),
    )


@inlined
def is_valid(system: System, spare: Array, d: int, m: int) -> bool:
    return cholesky(spare, system.Q, d) >= 0 and cholesky(spare, system.R, m) >= 0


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


@inlined
def _raise_peaks(peaks: Array, P: Array, F: Array, d: int) -> None:
    """Keep the largest variance that each state has had, or that has fed into it."""
    for i in range(d):
        peak = max(peaks[i, 0], P[i, i])
        for j in range(d):
            peak = max(peak, min(F[i, j] * F[i, j], 1.0) * peaks[j, 0])
        peaks[i, 0] = peak


@inlined
def _update_covariance(
    system: System, work: Workspace, spare: Array, peaks: Array, y: Array, t: int, d: int, m: int
) -> float:
    """Fill time t's precision, gain and covariance. Return the log determinant for its term."""
    _, _, F, Q, _, H, R = system
    P, PH, S, L, left = spare[0], spare[1], spare[2], spare[3], spare[4]
    gain, precision, covariance = work.gains[t], work.precisions[t], work.covariances[t + 1]
    copy(P, Q, d, d)
    product(left, F, work.covariances[t], d, d, d)
    add_product(P, 1.0, left, F.T, d, d, d)
    _raise_peaks(peaks, P, F, d)
    copy(S, R, m, m)
    product(PH, P, H.T, d, d, m)
    add_product(S, 1.0, H, PH, m, d, m)
    log_determinant = _innovation_precision(precision, S, y, left, m)
    product(gain, PH, precision, d, m, m)
    # Joseph's form, L P L' + K R K', stays semi-definite under rounding.
    identity(L, d)
    add_product(L, -1.0, gain, H, d, m, d)
    product(left, L, P, d, d, d)
    product(covariance, left, L.T, d, d, d)
    product(left, gain, R, d, m, m)
    add_product(covariance, 1.0, left, gain.T, d, m, d)
    symmetrise(covariance, d)
    return log_determinant


@inlined
def _is_precise(H: Array, precision: Array, peaks: Array, d: int, m: int) -> bool:
    """Whether the innovations' variances stand clear of the rounding errors in the states'.

    Those errors are in proportion to the ``peaks``, however far the variances have fallen since.
    """
    precise = True
    for i in range(m):
        peak = 0.0
        for j in range(d):
            peak += H[i, j] * H[i, j] * peaks[j, 0]
        precise &= peak * abs(precision[i, i]) <= MOST_MAGNIFICATION
    return precise


@inlined
def _unchanged(new: Array, old: Array, d: int) -> bool:
    same = True
    for i in range(d):
        for j in range(i + 1):
            same &= abs(new[i, j] - old[i, j]) <= SETTLED * math.sqrt(new[i, i] * new[j, j])
    return same


@routine
def run_filter(
    build: int,
    varying: bool,
    sizes: Sizes,
    theta: Array,
    rows: Array,
    y: Array,
    memory: Array,
    terms: Array,
    start: int,
) -> tuple[float, int]:
    """Return the sum of the terms from ``start`` on, or NaN where the system is not valid.

    Return also the time at which precision ran out, which voids the sum, or else the length.
    """
    d, m = (1, 1) if sizes is None else sizes
    system, _, work = divide(memory, len(y), d, m)
    squares, columns = scratch(sizes, work.squares), scratch(sizes, work.columns)
    error, scaled_error, mean, before = columns[0], columns[1], columns[2], columns[3]
    peaks = columns[4]
    fill(peaks, 0.0, d, 1)
    copy(before, work.means[start], d, 1)
    log_likelihood, log_determinant, settled = 0.0, 0.0, False
    for t in range(len(y)):  # from 0, so that the compiler can tell that no index is negative
        if t < start:
            continue
        if t < start + 2 or varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
            if not is_valid(system, squares[0], d, m):
                terms[t] = np.nan
                return np.nan, len(y)
        copy(mean, system.c, d, 1)
        add_product(mean, 1.0, system.F, before, d, d, 1)
        copy(error, system.b, m, 1)
        add_product(error, 1.0, system.H, mean, m, d, 1)
        complete = True
        for i in range(m):
            complete &= y[t, i] == y[t, i]
            error[i, 0] = y[t, i] - error[i, 0] if y[t, i] == y[t, i] else 0.0
        if settled and complete:
            copy(work.gains[t], work.gains[t - 1], d, m)
            copy(work.precisions[t], work.precisions[t - 1], m, m)
            copy(work.covariances[t + 1], work.covariances[t], d, d)
        else:
            log_determinant = _update_covariance(system, work, squares, peaks, y[t], t, d, m)
            if not _is_precise(system.H, work.precisions[t], peaks, d, m):
                return np.nan, t
            settled = t > 0 and complete and not varying
            settled = settled and _unchanged(work.covariances[t + 1], work.covariances[t], d)
        product(scaled_error, work.precisions[t], error, m, m, 1)
        add_product(mean, 1.0, work.gains[t], error, d, m, 1)
        copy(before, mean, d, 1)
        copy(work.means[t + 1], mean, d, 1)
        copy(work.scaled_errors[t], scaled_error, m, 1)
        terms[t] = -0.5 * (log_determinant + dot(error, scaled_error, m))
        log_likelihood += terms[t]
        if not abs(log_likelihood) < np.inf:
            return -np.inf if log_likelihood < 0 else np.nan, len(y)
    return log_likelihood, len(y)


@routine
def run_smoother(
    build: int,
    pull_back: int,
    varying: bool,
    sizes: Sizes,
    theta: Array,
    rows: Array,
    memory: Array,
    path: Array,
    gradient: Array,
    start: int,
) -> None:
    """After the filter, back to ``start``: put smoothed means in ``path``, and add to ``gradient``.

    This is the Rauch-Tung-Striebel smoother in its form without inverses: the smoothed mean
    is ``mean + P r``, and the smoothed covariance ``P - P N P``. The same ``r`` and ``N``
    give ``slopes``, the derivatives of the log-likelihood in the system's entries.
    """
    d, m = (1, 1) if sizes is None else sizes
    system, slopes, work = divide(memory, len(path), d, m)
    F, H = system.F, system.H
    squares, columns = scratch(sizes, work.squares), scratch(sizes, work.columns)
    N, KN, D, L, spare = squares[0], squares[1], squares[2], squares[3], squares[4]
    r, u, earlier, column = columns[0], columns[1], columns[2], columns[3]
    length = len(path)
    fill(r, 0.0, d, 1)
    fill(N, 0.0, d, d)
    copy(path[length - 1], work.means[length], d, 1)
    for t in range(length - 1, -1, -1):
        if t < start:
            break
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
        if t < 2 or t == start or varying:
            call(pull_back, 1, 1, (theta, rows[t], slopes.flat, gradient))
            for k in range(len(slopes.flat)):
                slopes.flat[k] = 0.0
    copy(work.r, r, d, 1)
    copy(work.N, N, d, d)


@routine
def simulate_noise(
    build: int, theta: Array, rows: Array, memory: Array, x: Array, y: Array
) -> None:
    """Turn standard normal ``x`` and ``y`` into a draw from the system without its offsets."""
    d, m = x.shape[1], y.shape[1]
    system, _, work = divide(memory, len(x), d, m)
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
