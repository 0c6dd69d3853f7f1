"""Where the search for the most probable path starts: a pass that follows the data.

Each state is predicted by linearising the transition, and then moved to its own mode given its
observation, as in an iterated extended Kalman filter. From a flat or noise-free path, Newton's
method would end at a false mode of a chaotic map, or overshoot a large count.

A state is held as ``centre + deviation``, with ``deviation = P pull`` for the predicted variance
``P``. No inverse of ``P`` appears, so it may be singular.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...native.definite import invert_shifted, make_semidefinite
from ...native.jit import call, helper, inlined, routine
from ...native.matrices import (
    add,
    add_sparse_product,
    copy,
    dot,
    fill,
    product,
    sparse_product,
    symmetrise,
)
from ...native.memory import scratch
from .memory import Expansion, Observed, Search

MOST_STEPS = 50  # for one state; a count of 1e9 takes about ten from a prediction of 1
MOST_TRIALS = 60  # in one line search; each changes the step fourfold, or twofold if it grows
SHORT = 0.5  # squared length, in standard deviations, of a step that is the last
UNDERSHOT = 0.55  # a gain above this share of the squared length; a parabola gives a half
VAGUEST = 1e8  # variance x curvature. Beyond it the update would lose over half of its digits
RINGS = 14  # distances, from 8 standard deviations down, at which to look for a possible state


class Trial(NamedTuple):
    """Columns that describe one state, and the step that is being tried from it."""

    centre: Array
    deviation: Array
    pull: Array
    step: Array
    step_in_pull: Array


@inlined
def _try(
    observe: int,
    d: int,
    theta: Array,
    search: Search,
    seen: Observed,
    lane: int,
    trial: Trial,
    share: float,
) -> float:
    """Put the state ``share`` along the step. Return its log density, or -inf if it is unusable."""
    path, cost = search.path, 0.0
    for i in range(d):
        deviation = trial.deviation[i, 0] + share * trial.step[i, 0]
        path[i, lane] = trial.centre[i, 0] + deviation
        cost += deviation * (trial.pull[i, 0] + share * trial.step_in_pull[i, 0])
    arrays = theta, search.columns[0, lane:], path[0, lane:], seen.flat[0, lane:]
    call(observe, 1, path.shape[1], arrays)
    sizes = abs(seen.height[lane]) + abs(cost)
    for i in range(d):
        sizes += abs(seen.slope[lane, i, 0]) + abs(seen.curvature[lane, i, i])
    return seen.height[lane] - 0.5 * cost if sizes < math.inf else -math.inf


@inlined
def _take(trial: Trial, share: float, d: int) -> None:
    add(trial.deviation, share, trial.step, d, 1)
    add(trial.pull, share, trial.step_in_pull, d, 1)


@inlined
def _is_flat(seen: Observed, lane: int, d: int) -> bool:
    """As it is beyond a sensor's limit, where Newton's method would never leave."""
    flat = seen.height[lane] != 0  # or else nothing was observed
    for i in range(d):
        flat &= seen.slope[lane, i, 0] == 0 and seen.curvature[lane, i, i] == 0
    return flat


@helper
def _look_around(
    observe: int,
    d: int,
    theta: Array,
    search: Search,
    seen: Observed,
    lane: int,
    trial: Trial,
    P: Array,
    off_plateau: bool,
) -> float:
    """The prediction cannot explain the observation: move to the best of some states around it.

    To get ``off_plateau``, only those count at which the observation's density has a slope.
    """
    best, best_axis, best_share = -math.inf, 0, 0.0
    for turn in range(d + 1):
        axis = turn if turn < d else best_axis
        scale = 1 / math.sqrt(P[axis, axis]) if 0 < P[axis, axis] < math.inf else 0.0
        for i in range(d):
            trial.step[i, 0] = scale * P[i, axis] if scale > 0 else 0.0
            trial.step_in_pull[i, 0] = scale * (i == axis)
        for ring in range(2 * RINGS if turn < d else 0):
            share = (8.0 - 16 * (ring % 2)) / (1 << 2 * (ring // 2))
            height = _try(observe, d, theta, search, seen, lane, trial, share)
            if height > best and not (off_plateau and _is_flat(seen, lane, d)):
                best, best_axis, best_share = height, axis, share
    _take(trial, best_share, d)
    return _try(observe, d, theta, search, seen, lane, trial, 0.0)


@helper
def _search_line(
    observe: int,
    d: int,
    theta: Array,
    search: Search,
    seen: Observed,
    lane: int,
    trial: Trial,
    height: float,
    reached: float,
) -> float:
    """The share to take of a step that went from ``height`` to ``reached``; 0 if none gains."""
    factor = 2.0 if reached > height else 0.25
    best, best_share, share = max(height, reached), 1.0 if reached > height else 0.0, 1.0
    for _ in range(MOST_TRIALS):
        share *= factor
        reached = _try(observe, d, theta, search, seen, lane, trial, share)
        if reached > best:
            best, best_share = reached, share
        elif best_share > 0:
            break
    return best_share


@inlined
def _limit_vagueness(P: Array, curvature: Array, trial: Trial, d: int) -> float:
    """Narrow a prediction that the observation outweighs anyway, and centre it on the state.

    Return by how much that raises the state's log density.
    """
    ratio = 0.0
    for i in range(d):
        ratio += P[i, i] * curvature[i, i]
    if not ratio > VAGUEST:
        return 0.0
    rise = 0.5 * dot(trial.deviation, trial.pull, d)
    for i in range(d):
        trial.centre[i, 0] += trial.deviation[i, 0]
        trial.deviation[i, 0] = trial.pull[i, 0] = 0.0
        for j in range(d):
            P[i, j] *= VAGUEST / ratio
    return rise


@routine
def follow_data(
    expand: int,
    observe: int,
    size: int | None,
    theta: Array,
    search: Search,
    out: Expansion,
    seen: Observed,
) -> None:
    """Fill ``search.path``. ``size`` is the number of states, or None for 1 in scalar code."""
    d, path, stride = 1 if size is None else size, search.path, search.path.shape[1]
    pad, columns = scratch(size, search.scratch), scratch(size, search.more_scratch)
    P, C, G, spare, slope = pad[0], pad[1], pad[2], pad[3], pad[4]
    trial = Trial(columns[0], columns[1], columns[2], columns[3], columns[4])
    fill(path, 0.0, 2 * d, stride)
    fill(P, 0.0, d, d)
    for lane in range(1, stride - 1):
        rows, before = search.columns[0, lane - 1 :], path[0, lane - 1 :]
        arrays = theta, rows, rows[1:], before, before[1:], out.flat[0, lane - 1 :]
        call(expand, 1, stride, arrays)
        sparse_product(spare, out.jacobian[lane - 1], P, size)
        copy(P, out.covariance[lane - 1], d, d)
        add_sparse_product(P, 1.0, out.jacobian[lane - 1], spare.T, size)
        variances = 0.0
        for i in range(d):
            trial.centre[i, 0], variances = out.mean[lane - 1, i, 0], variances + P[i, i]
            trial.deviation[i, 0] = trial.pull[i, 0] = 0.0
            trial.step[i, 0] = trial.step_in_pull[i, 0] = 0.0
        if not variances < math.inf:  # the transition has no derivative here
            copy(P, out.covariance[lane - 1], d, d)

        height = _try(observe, d, theta, search, seen, lane, trial, 0.0)
        plateau = height if _is_flat(seen, lane, d) else -math.inf
        if height == plateau:
            height = _look_around(
                observe, d, theta, search, seen, lane, trial, P, height > -math.inf
            )
        narrowing = math.nan  # the log determinant of the variance's fall
        for _ in range(MOST_STEPS if height > -math.inf else 0):
            copy(C, seen.curvature[lane], d, d)
            make_semidefinite(C, spare, size, 1.0)  # flipped, it gives a heavy tail the right step
            height += _limit_vagueness(P, C, trial, d)
            narrowing = invert_shifted(G, 1.0, P, C, spare, size)
            if np.isnan(narrowing):
                break
            copy(slope, seen.slope[lane], d, 1)
            add(slope, -1.0, trial.pull, d, 1)
            product(trial.step_in_pull, G.T, slope, d, d, 1)
            product(trial.step, P, trial.step_in_pull, d, d, 1)
            squared = dot(trial.step, slope, d)
            if not 0 < squared < math.inf:
                break
            share, reached = 1.0, _try(observe, d, theta, search, seen, lane, trial, 1.0)
            if squared < SHORT and reached > height - SHORT:
                break
            if not height < reached < height + UNDERSHOT * squared:
                share = _search_line(observe, d, theta, search, seen, lane, trial, height, reached)
                reached = _try(observe, d, theta, search, seen, lane, trial, share)
            _take(trial, share, d)
            if not reached > height + 0.1 * SHORT:
                break
            height = reached
        if height - 0.5 * narrowing < plateau:  # which then holds more mass
            for i in range(d):
                path[i, lane] = out.mean[lane - 1, i, 0]
        elif not np.isnan(narrowing):
            sparse_product(spare, G, P, size)
            copy(P, spare, d, d)
            symmetrise(P, d)
