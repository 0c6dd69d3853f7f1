"""The routines of ``filter.py`` for one state and one series, which are several times quicker.

They are the place to start reading.
"""

import numpy as np

from ...aliases import Array
from ...native.elementary import log
from ...native.jit import call, routine
from .system import LOG_2PI, MOST_MAGNIFICATION, SETTLED, divide

GAIN, PRECISION, SCALED_ERROR = range(3)  # the columns of ``updates``


@routine
def run_filter(
    build: int,
    varying: bool,
    updates: Array,
    theta: Array,
    rows: Array,
    memory: Array,
    y: Array,
    terms: Array,
    start: int,
) -> tuple[float, int]:
    system, _, work = divide(memory, len(y), 1, 1)
    mean, variance = work.means[start, 0, 0], work.covariances[start, 0, 0]
    log_likelihood = log_determinant = peak = gain = precision = 0.0
    settled = False
    for t in range(len(y)):  # from 0, so that the compiler can tell that no index is negative
        if t < start:
            continue
        if t < start + 2 or varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
        c, F, Q, b, H, R = (
            system.c[0, 0],
            system.F[0, 0],
            system.Q[0, 0],
            system.b[0, 0],
            system.H[0, 0],
            system.R[0, 0],
        )
        seen, mean = y[t, 0] == y[t, 0], c + F * mean
        if not (settled and seen):
            if not (0 <= Q < np.inf and 0 <= R < np.inf):
                terms[t] = np.nan
                return np.nan, len(y)
            predicted, before = Q + F * variance * F, variance
            total, peak = R + H * predicted * H, max(peak, predicted)
            precision = 1 / total if seen else 0.0
            log_determinant = LOG_2PI + log(total) if seen else 0.0
            gain = predicted * H * precision
            # Joseph's form, which stays positive under rounding
            variance = (1 - gain * H) * predicted * (1 - gain * H) + gain * R * gain
            if not H * H * peak * abs(precision) <= MOST_MAGNIFICATION:
                return np.nan, t
            settled = (
                t > 0 and seen and not varying and abs(variance - before) <= SETTLED * variance
            )
        error = y[t, 0] - (b + H * mean) if seen else 0.0
        mean += gain * error
        work.means[t + 1, 0, 0], work.covariances[t + 1, 0, 0] = mean, variance
        updates[t, GAIN], updates[t, PRECISION] = gain, precision
        updates[t, SCALED_ERROR] = precision * error
        terms[t] = -0.5 * (log_determinant + error * (precision * error))
        log_likelihood += terms[t]
        if not abs(log_likelihood) < np.inf:
            return -np.inf if log_likelihood < 0 else np.nan, len(y)
    return log_likelihood, len(y)


@routine
def run_smoother(
    build: int,
    pull_back: int,
    varying: bool,
    updates: Array,
    theta: Array,
    rows: Array,
    memory: Array,
    path: Array,
    gradient: Array,
    start: int,
) -> None:
    length = len(path)
    system, slopes, work = divide(memory, length, 1, 1)
    r = N = 0.0
    path[length - 1, 0, 0] = work.means[length, 0, 0]
    for t in range(length - 1, -1, -1):
        if t < start:
            break
        if t == 0 or varying:
            call(build, 1, 1, (theta, rows[t], system.flat))
        F, H, gain, precision = (
            system.F[0, 0],
            system.H[0, 0],
            updates[t, GAIN],
            updates[t, PRECISION],
        )
        u = updates[t, SCALED_ERROR] - gain * r
        slopes.b[0, 0] += u
        slopes.R[0, 0] += 0.5 * (u * u - (precision + gain * N * gain))
        slopes.H[0, 0] += u * path[t, 0, 0] - gain + gain * N * work.covariances[t + 1, 0, 0]
        r, N = r + H * u, (1 - gain * H) * N * (1 - gain * H) + H * precision * H
        slopes.c[0, 0] += r
        slopes.Q[0, 0] += 0.5 * (r * r - N)
        if t > 0:
            variance = work.covariances[t, 0, 0]
            path[t - 1, 0, 0] = earlier = work.means[t, 0, 0] + variance * (F * r)
            slopes.F[0, 0] += r * earlier - N * F * variance
            r, N = F * r, F * N * F
        if t < 2 or t == start or varying:
            call(pull_back, 1, 1, (theta, rows[t], slopes.flat, gradient))
    work.r[0, 0], work.N[0, 0] = r, N
