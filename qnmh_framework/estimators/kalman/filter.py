"""The Kalman filter, and the backward pass that smooths and differentiates it.

The zeros of ``F`` and ``H`` are skipped, and series whose errors are independent are taken one at
a time. Only an innovation's covariance is ever inverted, so ``Q`` and ``R`` may be singular.

A vague state makes covariances lose precision. The filter notices that and stops. The times up to
there are then left to ``square_root.py``, and these routines take the series from ``start`` on.
"""

import math

import numpy as np

from ...aliases import Array
from ...native.arithmetic import accumulate
from ...native.elementary import log
from ...native.jit import call, helper, inlined, routine
from ...native.matrices import add, add_product, cholesky, copy, fill, invert
from ...native.memory import flattened
from ...native.sparse import add_multiple, combine_rows, row_times, transform_symmetric
from .system import (
    LOG_2PI,
    MOST_MAGNIFICATION,
    SETTLED,
    Structure,
    System,
    Updates,
    Workspace,
    divide,
    is_covariance,
)


@inlined
def _dot(a: Array, b: Array, size: int) -> float:
    total = 0.0
    for j in range(size):
        total = accumulate(total, a[j] * b[j])
    return total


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


@helper
def _predict(P: Array, system: System, known: Structure, before: Array, work: Workspace) -> None:
    """Also keep the largest variance that each state has had, or that has fed into it."""
    F, peaks = system.F, work.columns[0]
    transform_symmetric(P, F, known.F, before, work.squares[0])
    for block in range(len(known.Q_edges) - 1):
        low, high = known.Q_edges[block], known.Q_edges[block + 1]
        add(P[low:, low:], 1.0, system.Q[low:, low:], high - low, high - low)
    for i in range(len(P)):
        peak = max(peaks[i, 0], P[i, i])
        for j in known.F.columns[known.F.starts[i] : known.F.starts[i + 1]]:
            peak = max(peak, min(F[i, j] * F[i, j], 1.0) * peaks[j, 0])
        peaks[i, 0] = peak


@helper
def _observe(
    P: Array, system: System, known: Structure, y: Array, work: Workspace, now: Updates
) -> tuple[float, bool]:
    """Update the covariance. Return the log determinant for the time's term.

    Return also whether the innovations' variances stand clear of the rounding errors in the
    states'. Those are in proportion to their peaks, however far they have fallen since.
    """
    d, H, S, peaks = len(P), system.H, work.squares[0], work.columns[0]
    log_determinant, precise = 0.0, True
    for block in range(len(known.R_edges) - 1):
        low, high = known.R_edges[block], known.R_edges[block + 1]
        for i in range(low, high):
            combine_rows(now.crosses[i], H, known.H, i, P, d)
            for j in range(low, high):
                S[i - low, j - low] = system.R[i, j] + row_times(H, known.H, j, now.crosses[i])
        precision = now.precisions[low:]
        log_determinant += _innovation_precision(precision, S, y[low:], work.columns[1], high - low)
        for i in range(low, high):
            gain, peak = now.gains[i], 0.0
            for k in range(d):
                gain[k] = 0.0
            if y[i] != y[i]:
                continue
            for j in range(low, high):
                add_multiple(gain, now.precisions[i, j - low], now.crosses[j], d)
            for k in range(d):
                add_multiple(P[k], -gain[k], now.crosses[i], d)
            for k in known.H.columns[known.H.starts[i] : known.H.starts[i + 1]]:
                peak += H[i, k] * H[i, k] * peaks[k, 0]
            precise &= peak * abs(now.precisions[i, i - low]) <= MOST_MAGNIFICATION
    return log_determinant, precise


@inlined
def _update_mean(
    mean: Array, system: System, known: Structure, y: Array, errors: Array, now: Updates
) -> float:
    """Return the sum of the squared standardised innovations."""
    squares = 0.0
    for block in range(len(known.R_edges) - 1):
        low, high = known.R_edges[block], known.R_edges[block + 1]
        for i in range(low, high):
            error = y[i] - system.b[i, 0] - row_times(system.H, known.H, i, mean)
            errors[i] = error if y[i] == y[i] else 0.0
        for i in range(low, high):
            scaled = 0.0
            for j in range(low, high):
                scaled += now.precisions[i, j - low] * errors[j]
            now.scaled_errors[i, 0] = scaled
            squares += scaled * errors[i]
            add_multiple(mean, errors[i], now.gains[i], len(mean))
    return squares


@inlined
def _at(updates: Updates, t: int) -> Updates:
    return Updates(
        updates.crosses[t], updates.gains[t], updates.precisions[t], updates.scaled_errors[t]
    )


@inlined
def _unchanged(new: Array, old: Array) -> bool:
    for i in range(len(new)):
        for j in range(i + 1):
            if not abs(new[i, j] - old[i, j]) <= SETTLED * math.sqrt(new[i, i] * new[j, j]):
                return False
    return True


@routine
def run_filter(
    build: int,
    known: Structure,
    updates: Updates,
    theta: Array,
    rows: Array,
    memory: Array,
    y: Array,
    terms: Array,
    start: int,
) -> tuple[float, int]:
    """Return the sum of the terms from ``start`` on, or NaN where the system is not valid.

    Return also the time at which precision ran out, which voids the sum, or else the length.
    """
    length, m, d = updates.gains.shape
    system, _, work = divide(memory, length, d, m)
    fill(work.columns[0], 0.0, d, 1)
    log_likelihood, log_determinant, settled = 0.0, 0.0, False
    for t in range(start, length):
        if t < start + 2 or known.varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
            valid = is_covariance(system.Q, known.Q_edges, work.squares[0])
            if not (valid and is_covariance(system.R, known.R_edges, work.squares[0])):
                terms[t] = np.nan
                return np.nan, length
        now, P, complete = _at(updates, t), work.covariances[t + 1], True
        for i in range(m):
            complete &= y[t, i] == y[t, i]
        if settled and complete:
            copy(now.crosses, updates.crosses[t - 1], m, d)
            copy(now.gains, updates.gains[t - 1], m, d)
            copy(now.precisions, updates.precisions[t - 1], m, now.precisions.shape[1])
            copy(P, work.covariances[t], d, d)
        else:
            _predict(P, system, known, work.covariances[t], work)
            log_determinant, precise = _observe(P, system, known, y[t], work, now)
            if not precise:
                return np.nan, t
            settled = t > 0 and complete and not known.varying
            settled = settled and _unchanged(P, work.covariances[t])
        mean, before = flattened(work.means[t + 1]), flattened(work.means[t])
        for i in range(d):
            mean[i] = system.c[i, 0] + row_times(system.F, known.F, i, before)
        squares = _update_mean(mean, system, known, y[t], flattened(work.columns[1]), now)
        terms[t] = -0.5 * (log_determinant + squares)
        log_likelihood += terms[t]
        if not abs(log_likelihood) < np.inf:
            return -np.inf if log_likelihood < 0 else np.nan, length
    return log_likelihood, length


@helper
def _undo_block(
    low: int,
    high: int,
    system: System,
    slopes: System,
    known: Structure,
    work: Workspace,
    now: Updates,
) -> None:
    """Take ``r`` and ``N`` back to before these series, and add to the slopes in b and R."""
    H, r, N, d = system.H, flattened(work.r), work.N, len(work.N)
    KN, D, u = work.squares[1], work.squares[2], flattened(work.columns[0])
    for i in range(low, high):
        u[i] = now.scaled_errors[i, 0] - _dot(now.gains[i], r, d)
        for k in range(d):
            KN[i, k] = _dot(now.gains[i], N[k], d)
    for i in range(low, high):
        slopes.b[i, 0] += u[i]
        for j in range(low, high):
            D[i, j] = now.precisions[i, j - low] + _dot(KN[i], now.gains[j], d)
            slopes.R[i, j] += 0.5 * (u[i] * u[j] - D[i, j])
    # N gains H' W + W' H, with W = D H / 2 - K' N.
    W = flattened(work.columns[1])
    for i in range(low, high):
        for k in range(d):
            W[k] = -KN[i, k]
        for j in range(low, high):
            for k in known.H.columns[known.H.starts[j] : known.H.starts[j + 1]]:
                W[k] += 0.5 * D[i, j] * H[j, k]
        for k in known.H.columns[known.H.starts[i] : known.H.starts[i + 1]]:
            r[k] += H[i, k] * u[i]
            add_multiple(N[k], H[i, k], W, d)
            for j in range(d):
                N[j, k] += H[i, k] * W[j]


@helper
def _add_loading_slopes(
    low: int, high: int, slopes: System, known: Structure, work: Workspace, now: Updates, x: Array
) -> None:
    """After ``_undo_block``. The covariance after these series becomes that before them."""
    KN, P, u, d = work.squares[1], work.squares[3], work.columns[0], len(x)
    for i in range(low, high):
        for k in known.moved_H.columns[known.moved_H.starts[i] : known.moved_H.starts[i + 1]]:
            slopes.H[i, k] += u[i, 0] * x[k, 0] - now.gains[i, k] + _dot(KN[i], P[k], d)
    for i in range(low, high if low else 0):
        for k in range(d):
            add_multiple(P[k], now.gains[i, k], now.crosses[i], d)


@helper
def _undo_transition(
    system: System, slopes: System, known: Structure, work: Workspace, path: Array, t: int
) -> None:
    """Add to the slopes in c, Q and F, and take ``r`` and ``N`` back to the state before."""
    r, N, d = flattened(work.r), work.N, len(work.N)
    add(slopes.c, 1.0, work.r, d, 1)
    for block in range(len(known.Q_edges) - 1):
        for i in range(known.Q_edges[block], known.Q_edges[block + 1]):
            for j in range(known.Q_edges[block], known.Q_edges[block + 1]):
                slopes.Q[i, j] += 0.5 * (r[i] * r[j] - N[i, j])
    if t == 0:
        return
    pulled, FN, P, NF = (
        flattened(work.columns[0]),
        work.squares[0],
        work.covariances[t],
        work.squares[1, 0],
    )
    for i in range(d):
        pulled[i] = row_times(system.F.T, known.F_turned, i, r)
    for i in range(d):
        path[t - 1, i, 0] = work.means[t, i, 0] + _dot(P[i], pulled, d)
    transform_symmetric(N, system.F.T, known.F_turned, N, FN)
    for i in range(d):
        columns = known.moved_F.columns[known.moved_F.starts[i] : known.moved_F.starts[i + 1]]
        for k in range(d if len(columns) else 0):
            NF[k] = FN[k, i]
        for j in columns:
            slopes.F[i, j] += r[i] * path[t - 1, j, 0] - _dot(NF, P[j], d)
    for i in range(d):
        r[i] = pulled[i]


@routine
def run_smoother(
    build: int,
    pull_back: int,
    known: Structure,
    updates: Updates,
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
    length, m, d = updates.gains.shape
    system, slopes, work = divide(memory, length, d, m)
    fill(work.r, 0.0, d, 1)
    fill(work.N, 0.0, d, d)
    copy(path[length - 1], work.means[length], d, 1)
    loadings_move = len(known.moved_H.columns) > 0
    for t in range(length - 1, start - 1, -1):
        if t == 0 or known.varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
        now = _at(updates, t)
        if loadings_move:
            copy(work.squares[3], work.covariances[t + 1], d, d)
        for block in range(len(known.R_edges) - 1, 0, -1):
            low, high = known.R_edges[block - 1], known.R_edges[block]
            _undo_block(low, high, system, slopes, known, work, now)
            if loadings_move:
                _add_loading_slopes(low, high, slopes, known, work, now, path[t])
        _undo_transition(system, slopes, known, work, path, t)
        if t < 2 or t == start or known.varying:
            call(pull_back, 1, 1, (theta, rows[t], slopes.flat, gradient))


@inlined
def _colour(out: Array, covariance: Array, edges: Array, work: Workspace) -> None:
    """Give a standard normal column this covariance."""
    root, noise = work.squares[0], work.columns[0]
    copy(noise, out, len(out), 1)
    fill(out, 0.0, len(out), 1)
    for block in range(len(edges) - 1):
        low, size = edges[block], edges[block + 1] - edges[block]
        cholesky(root, covariance[low:, low:], size)
        add_product(out[low:], 1.0, root, noise[low:], size, size, 1)


@routine
def simulate_noise(
    build: int, known: Structure, theta: Array, rows: Array, memory: Array, x: Array, y: Array
) -> None:
    """Turn standard normal ``x`` and ``y`` into a draw from the system without its offsets."""
    d, m = x.shape[1], y.shape[1]
    system, _, work = divide(memory, len(x), d, m)
    for t in range(len(x)):
        if t < 2 or known.varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
        _colour(x[t], system.Q, known.Q_edges, work)
        _colour(y[t], system.R, known.R_edges, work)
        for i in range(d if t else 0):
            x[t, i, 0] += row_times(system.F, known.F, i, x[t - 1, :, 0])
        for i in range(m):
            y[t, i, 0] += row_times(system.H, known.H, i, x[t, :, 0])
