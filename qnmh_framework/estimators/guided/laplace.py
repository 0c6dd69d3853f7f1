"""The mode of the state path by Newton sweeps, and the gradient of Laplace's approximation.

``memory.py`` has the layout. ``size`` is the number of states, or None for 1, which
compiles to scalar code.
"""

import math

from ...aliases import Array
from ...native.definite import invert_shifted, make_semidefinite
from ...native.jit import call, helper, inlined, routine
from ...native.matrices import (
    LARGEST_DENSE,
    add,
    add_product,
    add_sparse_product,
    cholesky,
    copy,
    dot,
    fill,
    product,
    sparse_product,
    symmetrise,
)
from ...native.memory import scratch
from .line_search import SHORT, expand, take_step
from .memory import Expansion, Guides, Observed, Search

MOST_SWEEPS = 40
CONVERGED = 1e-3  # squared length of a step, in standard deviations; the next is its square
MOST_IDLE = 3  # steps that were halved and gained little: the mode is at a kink
LEAST_PRECISION = 0.5  # the share of the transition's that negative curvature must leave
FINEST = 1e-13  # a guide's standard deviation, as a share of its mode: 500 roundings
MOST_SKEWNESS = 1.0  # in standard deviations, by which it may move a state's mean


@routine
def observe_states(loop: int, theta: Array, columns: Array, states: Array, seen: Observed) -> None:
    """Expand the observation's log density at every time, around a lane array of states."""
    call(loop, states.shape[1] - 1, states.shape[1], (theta, columns, states, seen.flat))


@inlined
def _leaves_precision(
    A: Array, Q: Array, root: Array, left: Array, both: Array, d: int | None
) -> bool:
    """Whether the transition times psi is still a density, and not much wider than the former."""
    if d is None:
        return bool(Q[0, 0] * A[0, 0] > LEAST_PRECISION - 1)
    if d <= LARGEST_DENSE and cholesky(root, A, d) >= 0:
        return True
    cholesky(root, Q, d)
    sparse_product(left, root.T, A, d)
    sparse_product(both, root.T, left.T, d)
    for i in range(d):
        both[i, i] += 1 - LEAST_PRECISION
    return bool(cholesky(left, both, d) == d)


@helper
def _sweep_curvature(size: int | None, search: Search, out: Expansion, guides: Guides) -> bool:
    """Fill each guide's curvature and gain, last time first. False if one cannot be computed."""
    d = 1 if size is None else size
    pad = scratch(size, search.scratch)
    A, G, passed, spare, total = pad[0], pad[1], pad[2], pad[3], 0.0
    fill(passed, 0.0, d, d)
    for t in range(len(search.log_determinants) - 1, -1, -1):
        J = out.jacobian[t + 1]
        copy(A, out.curvature[t + 1], d, d)
        sparse_product(spare, J.T, passed, size)
        add_sparse_product(A, 1.0, J.T, spare.T, size)
        symmetrise(A, d)
        if not _leaves_precision(A, out.covariance[t], G, spare, pad[4], size):
            make_semidefinite(A, spare, size, 0.0)
        search.log_determinants[t] = invert_shifted(G, 1.0, out.covariance[t], A, spare, size)
        total += search.log_determinants[t]
        sparse_product(passed, G.T, A, size)
        symmetrise(passed, d)
        copy(guides.curvature[t], A, d, d)
        copy(guides.gain[t], G, d, d)
        copy(guides.passed_curvature[t], passed, d, d)
    return abs(total) < math.inf


@helper
def _solve(size: int | None, search: Search, out: Expansion, guides: Guides) -> float:
    """Solve Newton's equations in place, and return the solution's largest squared length.

    ``search.step`` holds each lane's slope in x, then its gap, the mean less the next state.
    They become the change of x and the multiplier. ``search.slopes`` receives the guides' b.
    """
    d = 1 if size is None else size
    pad, step = scratch(size, search.scratch), search.step
    b, carried, offset, change, multiplier, spare = pad[0], pad[1], pad[2], pad[3], pad[4], pad[5]
    length = len(search.log_determinants)
    fill(carried, 0.0, d, 1)
    for t in range(length - 1, -1, -1):
        for i in range(d):
            b[i, 0], offset[i, 0] = step[i, t + 1], step[d + i, t]
        add_product(b, 1.0, out.jacobian[t + 1].T, carried, d, d, 1)
        copy(search.slopes[t], b, d, 1)
        product(carried, guides.gain[t].T, b, d, d, 1)
        add_product(carried, -1.0, guides.passed_curvature[t], offset, d, d, 1)
    longest = 0.0
    fill(change, 0.0, d, 1)
    for t in range(length):
        for i in range(d):
            offset[i, 0] = step[d + i, t]
        add_product(offset, 1.0, out.jacobian[t], change, d, d, 1)
        product(multiplier, guides.gain[t].T, search.slopes[t], d, d, 1)
        add_product(multiplier, -1.0, guides.passed_curvature[t], offset, d, d, 1)
        copy(change, offset, d, 1)
        add_product(change, 1.0, out.covariance[t], multiplier, d, d, 1)
        for i in range(d):
            step[i, t + 1], step[d + i, t] = change[i, 0], multiplier[i, 0]
            multiplier[i, 0] -= search.path[d + i, t]
        product(spare, guides.curvature[t], change, d, d, 1)
        squared = abs(dot(change, spare, d))
        product(spare, out.covariance[t], multiplier, d, d, 1)
        squared += dot(multiplier, spare, d)
        search.lengths[t] = squared
        longest = squared if squared > longest or squared != squared else longest
    for i in range(d):
        step[i, 0] = step[d + i, length] = 0.0
    return longest


@helper
def _shorten_last_step(search: Search, d: int) -> None:
    """Where the search has not settled, Newton's step overshoots, and so would the guide.

    With the present multiplier as its slope, a guide is centred on the present path.
    """
    path, step = search.path, search.step
    for t in range(len(search.lengths)):
        if search.lengths[t] > SHORT:
            share = math.sqrt(SHORT / search.lengths[t])
            for i in range(d):
                slope, present = search.slopes[t, i, 0], path[d + i, t]
                search.slopes[t, i, 0] = present + share * (slope - present)
                step[i, t + 1] = step[d + i, t] = 0.0


@helper
def _is_resolved(guides: Guides, d: int) -> bool:
    """A guide narrower than the rounding of its own mode would give estimates far too high."""
    resolved = True
    for t in range(len(guides.mode)):
        for i in range(d):
            resolved &= guides.curvature[t, i, i] * guides.mode[t, i, 0] ** 2 < FINEST**-2
    return resolved


@routine
def find_mode(
    loop: int,
    apart: bool,
    size: int | None,
    theta: Array,
    search: Search,
    out: Expansion,
    guides: Guides,
) -> bool:
    """Climb from ``search.path``, and fill the guides' modes, curvatures and ``search.slopes``.

    Return False if the guides are not finite, or are lost to rounding. ``apart`` is as in
    ``line_search.py``.
    """
    d, length = 1 if size is None else size, len(search.log_determinants)
    path, step = search.path, search.step
    idle = 0
    expand(loop, theta, search, out)
    for sweep in range(MOST_SWEEPS):
        if not _sweep_curvature(size, search, out, guides):
            return False
        for i in range(d):
            for t in range(length):
                guides.mode[t, i, 0] = path[i, t + 1]
                step[i, t + 1] = out.slope[t + 1, i, 0]
                step[d + i, t] = out.mean[t, i, 0] - path[i, t + 1]
        longest = _solve(size, search, out, guides)
        if not longest < math.inf:
            return False
        copy(search.prices, step[d:], d, length)
        add(step[d:], -1.0, path[d:], d, length)
        if longest < CONVERGED or idle == MOST_IDLE or sweep == MOST_SWEEPS - 1:
            break
        idle += not take_step(loop, apart, theta, search, out)
    _shorten_last_step(search, d)
    add(path, 1.0, step, 2 * d, length + 2)
    return _is_resolved(guides, d)


@helper
def fill_spread(size: int | None, search: Search, out: Expansion, guides: Guides) -> None:
    """Each lane's block of the inverse of the negative Hessian in (x, p)."""
    d = 1 if size is None else size
    pad, spread = scratch(size, search.scratch), search.spread
    V, JV, carried, cross, dual, spare = pad[0], pad[1], pad[2], pad[3], pad[4], pad[5]
    fill(V, 0.0, d, d)
    for lane in range(len(search.log_determinants) + 1):
        J, passed, G = out.jacobian[lane], guides.passed_curvature[lane], guides.gain[lane]
        sparse_product(JV, J, V, size)
        sparse_product(carried, J, JV.T, size)
        for i in range(d):
            for j in range(d):
                spread[i, j, lane] = V[i, j]
            if search.moved[i] or lane == 0:
                product(cross, passed[i:], JV, 1, d, d)
                product(spare, passed[i:], carried, 1, d, d)
                product(dual, spare, passed, 1, d, d)
                for j in range(d):
                    spread[d + i, d + j, lane] = dual[0, j] - passed[i, j]
                    spread[d + i, j, lane] = spread[j, d + i, lane] = -cross[0, j]
        sparse_product(JV, G, carried, size)
        for i in range(d):
            for j in range(d):
                spare[i, j] = out.covariance[lane, i, j] + JV[j, i]
        sparse_product(V, G, spare, size)


@helper
def _limit_skewness(search: Search, d: int) -> None:
    """Beside a kink, third derivatives are huge and say nothing about the likelihood."""
    pull, spread = search.step, search.spread
    for lane in range(pull.shape[1]):
        squared = 0.0
        for i in range(d):
            for j in range(d):
                squared += pull[i, lane] * spread[i, j, lane] * pull[j, lane]
        if squared > MOST_SKEWNESS**2:
            for i in range(2 * d):
                pull[i, lane] *= MOST_SKEWNESS**2 / squared


@routine
def add_gradient(
    sensitivity: int,
    laplace: int,
    size: int | None,
    theta: Array,
    search: Search,
    out: Expansion,
    guides: Guides,
    score: Array,
) -> None:
    """After ``find_mode``: add the gradient, with the mode's own movement accounted for."""
    rows, stride = search.columns[0], search.path.shape[1]
    fill_spread(size, search, out, guides)
    given = theta, rows, rows[1:], search.path, search.spread, search.step
    call(sensitivity, stride - 1, stride, given)
    _limit_skewness(search, 1 if size is None else size)
    _solve(size, search, out, guides)
    call(laplace, stride - 1, stride, (*given, score))
