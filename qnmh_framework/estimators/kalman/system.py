"""One time's matrices, where they can differ from zero, and the filters' memory.

The system at time t is ``x = c + F x_prev + N(0, Q)`` and ``y = b + H x + N(0, R)``; at time 0,
``c`` and ``Q`` are the initial moments. Matrices are stored whole, and their zeros never written.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.jit import inlined
from ...native.matrices import cholesky
from ...native.memory import buffer, carve
from ...native.sparse import Pattern

LOG_2PI = math.log(2 * math.pi)
SETTLED = 5e-16  # a covariance that changes by no more than rounding is not computed again
# How far rounding errors may be magnified before a filter gives up: it leaves 6 to 9 digits.
MOST_MAGNIFICATION = 1e7


class System(NamedTuple):
    """Views of one flat array, in the order in which generated code fills it."""

    flat: Array
    c: Array
    F: Array
    Q: Array
    b: Array
    H: Array
    R: Array


class Structure(NamedTuple):
    """What is known of the matrices before their values are."""

    F: Pattern
    F_turned: Pattern
    H: Pattern
    moved_F: Pattern  # the entries that depend on a parameter
    moved_H: Pattern
    Q_edges: Indices  # of the blocks on the diagonal, outside which all is zero
    R_edges: Indices  # likewise; the series of one block are taken together
    varying: bool  # whether anything changes with time


class Workspace(NamedTuple):
    """Views of the filter's one block of memory."""

    means: Array  # filtered, by time; entry 0 is the zero that precedes the first state
    covariances: Array
    r: Array  # with N, what the smoother hands on about the state before ``start``
    N: Array
    squares: Array  # scratch matrices, large enough for any product
    columns: Array


class Updates(NamedTuple):
    """What each observation has done to the state, as (time, series, ...)."""

    crosses: Array  # its covariance with the state
    gains: Array
    precisions: Array  # of the innovations, within its block
    scaled_errors: Array  # precision times innovation


def _size_of_systems(d: int, m: int) -> int:
    return 2 * (d + 2 * d * d + m + m * d + m * m)


def filtered_moments(memory: Array, length: int, d: int, m: int) -> tuple[Array, Array]:
    """The workspace's means and covariances, for Python to read."""
    ends = np.cumsum([_size_of_systems(d, m), (length + 1) * d, (length + 1) * d * d])
    _, means, covariances, _ = np.split(memory, ends)
    return means.reshape(-1, d), covariances.reshape(-1, d, d)


def new_memory(length: int, d: int, m: int) -> Array:
    """One flat array, since passing each part on its own would cost as much as a short filter."""
    systems = _size_of_systems(d, m)
    side = max(d, m)
    return buffer(systems + (length + 2) * (d + d * d) + 8 * side * (side + 1))


def new_updates(length: int, d: int, m: int, largest_block: int) -> Updates:
    return Updates(*(buffer(length, m, width) for width in (d, d, largest_block, 1)))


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
    """The system, the derivatives of the log-likelihood in its entries, and the rest."""
    system, end = _system(memory, 0, d, m)
    slopes, end = _system(memory, end, d, m)
    means, end = carve(memory, end, (length + 1, d, 1))
    covariances, end = carve(memory, end, (length + 1, d, d))
    r, end = carve(memory, end, (d, 1))
    N, end = carve(memory, end, (d, d))
    squares, end = carve(memory, end, (8, max(d, m), max(d, m)))
    columns, end = carve(memory, end, (8, max(d, m), 1))
    return system, slopes, Workspace(means, covariances, r, N, squares, columns)


@inlined
def is_covariance(matrix: Array, edges: Indices, spare: Array) -> bool:
    valid = True
    for block in range(len(edges) - 1):
        low, high = edges[block], edges[block + 1]
        if high == low + 1:
            valid &= 0 <= matrix[low, low] < math.inf
        else:
            valid &= cholesky(spare, matrix[low:, low:], high - low) >= 0
    return valid
