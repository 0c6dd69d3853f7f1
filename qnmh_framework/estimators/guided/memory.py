"""The working memory of the guided filter's search, and the guides that it yields.

A *lane* array has one column for each time, so that generated loops vectorise over time. Lane
``t + 1`` holds the state at time ``t`` and the multiplier of time ``t + 1``; see
``codegen.py`` for the notation.
"""

from typing import NamedTuple

import numpy as np

from ...aliases import Array, Flags
from ...data.rows import RowFields
from ...native.memory import buffer

# One time's guide, psi(x) = exp(-d' A d / 2 + b' d) with d = x - mode. The power of the number
# of states gives each field's size.
PLAIN_FIELDS = {
    "mode": 1,
    "slope": 1,  # b
    "passed_slope": 1,  # G' b, with the gain G = inv(I + Q A)
    "shift": 1,  # Q G' b
    "curvature": 2,  # A
    "passed_curvature": 2,  # A G
    "gain": 2,
    "root": 2,  # of the proposal's covariance, G Q
    "constant": 0,  # the part of log Z that no particle changes
}
GUIDE_FIELDS = PLAIN_FIELDS | {  # what a defensive guide has besides
    "plain_root": 2,  # of Q
    "floor": 0,  # a defensive guide is psi + exp(floor + constant)
    "ceiling": 0,  # of log Z, where a defensive filter looks ahead
}


class Guides(NamedTuple):
    """Views of ``flat``, as (time, rows, columns). The guide after the last stays zero."""

    flat: Array
    mode: Array
    slope: Array
    passed_slope: Array
    shift: Array
    curvature: Array
    passed_curvature: Array
    gain: Array
    root: Array
    constant: Array
    plain_root: Array
    floor: Array
    ceiling: Array


class Expansion(NamedTuple):
    """Views of ``flat``, as (lane, rows, columns), in the order that generated code fills it."""

    flat: Array
    merit: Array
    slope: Array
    mean: Array
    stray: Array  # how far the next state is from its mean, in directions that have no noise
    jacobian: Array
    covariance: Array
    curvature: Array


class Observed(NamedTuple):
    """The observation's log density alone, to second order; laid out as an ``Expansion``."""

    flat: Array
    height: Array
    slope: Array
    curvature: Array


class Search(NamedTuple):
    """The path, and what Newton's method needs to move it."""

    columns: Array  # the rows of the data, transposed, with a blank at each end
    path: Array  # (2 states, lane)
    step: Array
    prices: Array  # (states, lane): what a unit of ``stray`` costs in a line search
    spread: Array
    slopes: Array  # (time, states, 1)
    lengths: Array  # of the step at each time, squared and in standard deviations
    shares: Array  # of the step that each lane takes
    heights: Array  # each lane's merit before the step
    log_determinants: Array
    scratch: Array
    more_scratch: Array
    moved: Flags  # the states whose multipliers' rows of the spread are needed


def new_guides(length: int, d: int) -> Guides:
    ends = np.cumsum([d**power for power in GUIDE_FIELDS.values()])
    flat = buffer(length + 1, int(ends[-1]))
    parts = np.split(flat, ends[:-1], axis=1)
    return Guides(flat, *(part.reshape(length + 1, min(d, part.shape[1]), -1) for part in parts))


def _lane_fields(length: int, d: int, sizes: list[int]) -> list[Array]:
    """A flat array, its first row, and views of the given sizes."""
    flat = buffer(1 + sum(sizes), length + 2)
    first, *parts = np.split(flat, np.cumsum([1, *sizes[:-1]]))
    return [flat, first[0], *(part.reshape(d, -1, length + 2).transpose(2, 0, 1) for part in parts)]


def new_expansion(length: int, d: int) -> Expansion:
    return Expansion(*_lane_fields(length, d, [d, d, d, d * d, d * d, d * d]))


def new_observed(length: int, d: int) -> Observed:
    return Observed(*_lane_fields(length, d, [d, d * d]))


def new_search(rows: Array, fields: RowFields, moved: Flags) -> Search:
    (length, width), d = rows.shape, len(moved)
    columns = buffer(width, length + 2)
    columns[:, 1:-1] = rows.T
    columns[fields.t, [0, -1]], columns[fields.y, [0, -1]] = -1.0, np.nan
    return Search(
        columns=columns,
        path=buffer(2 * d, length + 2),
        step=buffer(2 * d, length + 2),
        prices=buffer(d, length + 2),
        spread=buffer(2 * d, 2 * d, length + 2),
        slopes=buffer(length + 1, d, 1),
        lengths=buffer(length),
        shares=buffer(length + 2),
        heights=buffer(length + 2),
        log_determinants=buffer(length),
        scratch=buffer(8, d, d),
        more_scratch=buffer(8, d, d),
        moved=moved,
    )
