"""The Kalman filter in square-root form, for the times at which covariances would lose precision.

A covariance cannot hold a variance of 1e16 in one direction and 1e-6 in another, but a root can
(see ``roots.py``). So the filtered state is kept as ``mean + root @ w``, with standard normal
``w``. One time step is a table of how the observation and the state depend on three groups of
sources. Mixing its columns turns them into three others::

                    error  w_prev       noise           innovation  w     unused
    observation   [ R^1/2  H F root     H Q^1/2 ]     [ C           0     0 ]
    state         [ 0      F root       Q^1/2   ]  >  [ gain C      root  0 ]
    error         [ I      0            0       ]     [ *           *     * ]
    w_prev        [ 0      I            0       ]     [ *           *     * ]
    noise         [ 0      0            I       ]     [ *           *     * ]

The observation fixes the standardised innovation, later data bear on ``w`` alone, and no data
bear on the unused sources. The last three groups of rows record the mixing. They take the backward
passes from ``w`` to ``w_prev`` without ever subtracting one huge number from another.

These routines cover the first times of a series, and those of ``filter.py`` the rest.
"""

from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...native.elementary import log
from ...native.jit import call, helper, inlined, routine
from ...native.matrices import add, add_product, cholesky, copy, dot, fill, identity, product
from ...native.memory import carve
from ...native.roots import EPSILON, Factor, concentrate, pivoted_root, recover_symmetric
from .system import LOG_2PI, MOST_MAGNIFICATION, System, divide


class Record(NamedTuple):
    """What the filter keeps of one time."""

    table: Array
    root: Array  # of the filtered covariance
    gain: Array
    whitener: Array  # the inverse of C; zero in the rows of missing values
    innovation: Array  # standardised
    error: Factor  # of R
    noise: Factor  # of Q


def record_size(d: int, m: int) -> int:
    return (2 * m + 3 * d) * (m + 2 * d) + 2 * d * d + d * m + 2 * m * m + 2 * m + d


@inlined
def _record(memory: Array, d: int, m: int) -> Record:
    table, end = carve(memory, 0, (2 * m + 3 * d, m + 2 * d))
    root, end = carve(memory, end, (d, d))
    gain, end = carve(memory, end, (d, m))
    whitener, end = carve(memory, end, (m, m))
    innovation, end = carve(memory, end, (m, 1))
    error_root, end = carve(memory, end, (m, m))
    error_pivots, end = carve(memory, end, (m, 1))
    noise_root, end = carve(memory, end, (d, d))
    noise_pivots, end = carve(memory, end, (d, 1))
    error, noise = Factor(error_root, error_pivots), Factor(noise_root, noise_pivots)
    return Record(table, root, gain, whitener, innovation, error, noise)


@helper
def _fill_table(record: Record, H: Array, moved_root: Array, y: Array) -> None:
    (m, d), table = H.shape, record.table
    fill(table, 0.0, m + d, m + 2 * d)
    identity(table[m + d :], m + 2 * d)
    for i in range(d):
        for j in range(d):
            table[m + i, m + j] = moved_root[i, j]
            table[m + i, m + d + j] = record.noise.root[i, j]
    for i in range(m):
        for j in range(m):
            table[i, j] = record.error.root[i, j]
        for k in range(d if y[i] == y[i] else 0):
            for j in range(m, m + 2 * d):
                table[i, j] += H[i, k] * table[m + k, j]


@helper
def _factorise(record: Record, y: Array, floors: Array, d: int, m: int) -> float:
    """Mix the table and read it. Return the log determinant for the time's term.

    That is NaN if some innovation's standard deviation is not above its floor.
    """
    table, whitener = record.table, record.whitener
    log_determinant = 0.0
    fill(whitener, 0.0, m, m)
    for i in range(m):
        concentrate(table, i, i + 1, i)
        if y[i] == y[i]:
            spread = abs(table[i, i])
            log_determinant += LOG_2PI + 2 * log(spread) if spread > floors[i, 0] else np.nan
            for j in range(i + 1):
                entry = 1.0 if i == j else 0.0
                for k in range(j, i):
                    entry -= table[i, k] * whitener[k, j]
                whitener[i, j] = entry / table[i, i]
    for k in range(d):
        concentrate(table, m, m + d, m + k)
    product(record.gain, table[m:], whitener, d, m, m)
    for i in range(d):
        for j in range(d):
            record.root[i, j] = table[m + i, m + j]
    return log_determinant


@helper
def _rounding_floors(floors: Array, system: System, table: Array, d: int, m: int) -> None:
    """What rounding alone would leave of the spread of a series that has no noise of its own."""
    for i in range(m):
        floors[i, 0] = 0.0
        for k in range(d if system.R[i, i] == 0 else 0):
            for j in range(m, m + 2 * d):
                floors[i, 0] += 4 * EPSILON * abs(system.H[i, k] * table[m + k, j])


@routine
def run_filter(
    build: int,
    d: int,
    theta: Array,
    rows: Array,
    y: Array,
    memory: Array,
    records: Array,
    terms: Array,
    start: int,
) -> float:
    """Filter from time ``start`` for as far as there are ``records``, and return those terms' sum.

    It leaves the last mean and covariance in ``memory``, for the plain filter to go on from.
    """
    length, m = y.shape
    system, _, work = divide(memory, length, d, m)
    moved_root, seen_noise = work.squares[0], work.squares[1]
    error, floors, spare = work.columns[0], work.columns[1], work.columns[2]
    log_likelihood = 0.0
    for t in range(start, len(records)):
        call(build, 1, 1, (theta, rows[t], system.flat))
        if cholesky(moved_root, system.Q, d) < 0 or cholesky(moved_root, system.R, m) < 0:
            terms[t] = np.nan
            return np.nan
        record, mean = _record(records[t], d, m), work.means[t + 1]
        copy(mean, system.c, d, 1)
        add_product(mean, 1.0, system.F, work.means[t], d, d, 1)
        copy(error, system.b, m, 1)
        add_product(error, 1.0, system.H, mean, m, d, 1)
        identity(seen_noise, m)  # a missing value gets a source to itself, which tells nothing
        for i in range(m):
            error[i, 0] = y[t, i] - error[i, 0] if y[t, i] == y[t, i] else 0.0
            for j in range(m):
                if y[t, i] == y[t, i] and y[t, j] == y[t, j]:
                    seen_noise[i, j] = system.R[i, j]
        pivoted_root(record.error, seen_noise, spare, m)
        pivoted_root(record.noise, system.Q, spare, d)
        if t == 0:
            fill(moved_root, 0.0, d, d)
        else:
            product(moved_root, system.F, _record(records[t - 1], d, m).root, d, d, d)
        _fill_table(record, system.H, moved_root, y[t])
        _rounding_floors(floors, system, record.table, d, m)
        log_determinant = _factorise(record, y[t], floors, d, m)
        product(record.innovation, record.whitener, error, m, m, 1)
        add_product(mean, 1.0, record.gain, error, d, m, 1)
        product(work.covariances[t + 1], record.root, record.root.T, d, d, d)
        terms[t] = -0.5 * (log_determinant + dot(record.innovation, record.innovation, m))
        log_likelihood += terms[t]
        if not abs(log_likelihood) < np.inf:
            return -np.inf if log_likelihood < 0 else np.nan
    return log_likelihood


@helper
def _unmix(
    out: Array, mixing: Array, innovation: Array, w: Array, d: int, m: int, count: int
) -> None:
    """Old sources from new ones: ``out = mixing @ [innovation; w]``, for ``count`` columns."""
    product(out, mixing, innovation, len(mixing), m, count)
    for i in range(len(mixing)):
        for k in range(d):
            for j in range(count):
                out[i, j] += mixing[i, m + k] * w[k, j]


@helper
def _add_covariance_slopes(
    slopes: Array,
    covariance: Array,
    factor: Factor,
    r: Array,
    N: Array,
    sources: Array,
    M: Array,
    spare: Array,
) -> None:
    """Add ``(r r' - N) / 2``, given ``sources = root' r`` and ``M = root' N``, which is destroyed.

    Those two have kept their digits where ``r`` and ``N`` have not, so the slopes are solved from
    them. That leaves open the directions without variance. ``r`` and ``N`` serve for these, unless
    such a direction cuts across huge variances: their rounding would then drown the rest.
    """
    size = len(covariance)
    for i in range(size):
        for j in range(size):
            M[i, j] = sources[i, 0] * r[j, 0] - M[i, j]
            largest = max(covariance[i, i] * N[i, i], covariance[j, j] * N[j, j])
            spare[i, j] = r[i, 0] * r[j, 0] - N[i, j] if largest < MOST_MAGNIFICATION else 0.0
    recover_symmetric(spare, M, factor, size)
    add(slopes, 0.5, spare, size, size)


@routine
def run_smoother(
    build: int,
    pull_back: int,
    d: int,
    theta: Array,
    rows: Array,
    y: Array,
    memory: Array,
    records: Array,
    gradient: Array,
) -> None:
    """After the plain smoother has done the later times: add the first ones to ``gradient``.

    The formulas are those of the plain smoother, but for its products of a covariance with ``r``
    or ``N``, in which a huge number would multiply a rounding error. In their place it carries
    ``w = root' r``, the smoothed mean of the sources, and ``M = root' N``.
    """
    length, m = y.shape
    system, slopes, work = divide(memory, length, d, m)
    F, H, r, N = system.F, system.H, work.r, work.N
    squares, columns = work.squares, work.columns
    M, M_old, NK, MK, WH = squares[0], squares[1], squares[2], squares[3], squares[4]
    D, spare = squares[5], squares[6]
    w, old, u, state = columns[0], columns[1], columns[2], columns[3]
    root = _record(records[-1], d, m).root
    product(w, root.T, r, d, d, 1)
    product(M, root.T, N, d, d, d)
    for t in range(len(records) - 1, -1, -1):
        call(build, 1, 1, (theta, rows[t], system.flat))
        record = _record(records[t], d, m)
        gain, whitener, innovation = record.gain, record.whitener, record.innovation
        mixing = record.table[m + d :]
        to_error, to_prev, to_noise = mixing[:m], mixing[m : m + d], mixing[m + d :]

        # The slopes in the observation's b, H and R.
        product(NK, N, gain, d, d, m)
        fill(MK, 0.0, d, m)
        add_product(MK, -1.0, M, gain, d, d, m)  # negated, as every use needs it
        product(u, whitener.T, innovation, m, m, 1)
        add_product(u, -1.0, gain.T, r, m, d, 1)
        product(D, gain.T, NK, m, d, m)
        add_product(D, 1.0, whitener.T, whitener, m, m, m)
        copy(state, work.means[t + 1], d, 1)
        add_product(state, 1.0, record.root, w, d, d, 1)
        add(slopes.b, 1.0, u, m, 1)
        add_product(slopes.H, 1.0, u, state.T, m, 1, d)
        add(slopes.H, -1.0, gain.T, m, d)
        add_product(slopes.H.T, -1.0, record.root, MK, d, d, m)
        _unmix(old, to_error, innovation, w, d, m, 1)
        _unmix(M_old, to_error, whitener, MK, d, m, m)
        _add_covariance_slopes(slopes.R, system.R, record.error, u, D, old, M_old, spare)

        # Back to before the observation. A product with I - gain H is taken as a correction.
        add_product(r, 1.0, H.T, u, d, m, 1)
        add_product(M, 1.0, MK, H, d, m, d)
        add_product(N, -1.0, NK, H, d, m, d)
        product(spare, gain.T, N, m, d, d)
        add_product(N, -1.0, H.T, spare, d, m, d)
        product(WH, whitener, H, m, m, d)
        add_product(N, 1.0, WH.T, WH, d, m, d)

        # The slopes in the transition's c, Q and F, and back to the state before it.
        add(slopes.c, 1.0, r, d, 1)
        _unmix(old, to_noise, innovation, w, d, m, 1)
        _unmix(M_old, to_noise, WH, M, d, m, d)
        _add_covariance_slopes(slopes.Q, system.Q, record.noise, r, N, old, M_old, spare)
        if t > 0:
            root = _record(records[t - 1], d, m).root
            _unmix(old, to_prev, innovation, w, d, m, 1)
            _unmix(M_old, to_prev, WH, M, d, m, d)
            copy(w, old, d, 1)
            copy(state, work.means[t], d, 1)
            add_product(state, 1.0, root, w, d, d, 1)
            add_product(slopes.F, 1.0, r, state.T, d, 1, d)
            add_product(slopes.F.T, -1.0, root, M_old, d, d, d)
            product(M, M_old, F, d, d, d)
            product(spare, N, F, d, d, d)
            product(N, F.T, spare, d, d, d)
            copy(old, r, d, 1)
            product(r, F.T, old, d, d, 1)
        call(pull_back, 1, 1, (theta, rows[t], slopes.flat, gradient))


@routine
def sample_backward(m: int, memory: Array, records: Array, path: Array) -> None:
    """After filtering every time: turn standard normal ``path`` into a draw given the data."""
    length, d, _ = path.shape
    work = divide(memory, length, d, m)[2]
    w, w_prev = work.columns[0], work.columns[1]
    copy(w, path[length - 1], d, 1)
    for t in range(length - 1, -1, -1):
        record = _record(records[t], d, m)
        copy(path[t], work.means[t + 1], d, 1)
        add_product(path[t], 1.0, record.root, w, d, d, 1)
        if t > 0:
            to_prev, unused = record.table[2 * m + d : 2 * m + 2 * d], path[t - 1]
            _unmix(w_prev, to_prev, record.innovation, w, d, m, 1)
            for i in range(d):
                w[i, 0] = w_prev[i, 0]
                for k in range(d):
                    w[i, 0] += to_prev[i, m + d + k] * unused[k, 0]
