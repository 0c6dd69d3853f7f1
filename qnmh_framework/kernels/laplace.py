"""The mode of the state path by Newton sweeps, and the gradient of Laplace's approximation.

Lane ``t + 1`` of a lane array holds the state at time ``t`` and the multiplier of time ``t + 1``;
see ``compiler/guided.py`` for the notation. ``size`` is the number of states, or None for 1,
which compiles to scalar code.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from .jit import call, helper, inlined, kernel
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
from .memory import buffer, scratch

MOST_SWEEPS, MOST_HALVINGS = 40, 12
CONVERGED = 1e-3  # squared length of a step, in standard deviations; the next is its square
SHORT = 0.5  # a step this short is taken on trust

# One time's guide, psi(x) = exp(-d' A d / 2 + b' d) with d = x - mode. The power of the number
# of states gives each field's size.
GUIDE_FIELDS = {
    "mode": 1,
    "slope": 1,  # b
    "passed_slope": 1,  # G' b, with the gain G = inv(I + Q A)
    "shift": 1,  # Q G' b
    "curvature": 2,  # A
    "passed_curvature": 2,  # A G
    "gain": 2,
    "root": 2,  # of the proposal's covariance, G Q
    "plain_root": 2,  # of Q
    "constant": 0,  # the part of log Z that no particle changes
    "floor": 0,  # a defensive guide is psi + exp(floor + constant)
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
    plain_root: Array
    constant: Array
    floor: Array


class Expansion(NamedTuple):
    """Views of ``flat``, as (lane, rows, columns), in the order that generated code fills it."""

    flat: Array
    merit: Array
    slope: Array
    mean: Array
    jacobian: Array
    covariance: Array
    curvature: Array


class Search(NamedTuple):
    columns: Array  # the rows of the data, transposed, with a blank at each end
    path: Array  # (2 states, lane)
    step: Array
    spread: Array
    slopes: Array  # (time, states, 1)
    determinants: Array
    scratch: Array


def new_guides(length: int, d: int) -> Guides:
    ends = np.cumsum([d**power for power in GUIDE_FIELDS.values()])
    flat = buffer(length + 1, int(ends[-1]))
    parts = np.split(flat, ends[:-1], axis=1)
    return Guides(flat, *(part.reshape(length + 1, min(d, part.shape[1]), -1) for part in parts))


def new_expansion(length: int, d: int) -> Expansion:
    flat = buffer(1 + 2 * d + 3 * d * d, length + 2)
    merit, *parts = np.split(flat, np.cumsum([1, d, d, d * d, d * d]))
    views = (part.reshape(d, -1, length + 2).transpose(2, 0, 1) for part in parts)
    return Expansion(flat, merit[0], *views)


def new_search(rows: Array, series: int, d: int) -> Search:
    length, width = rows.shape
    columns = buffer(width, length + 2)
    columns[:, 1:-1] = rows.T
    columns[0, [0, -1]], columns[1 : 1 + series, [0, -1]] = -1.0, np.nan
    return Search(
        columns=columns,
        path=buffer(2 * d, length + 2),
        step=buffer(2 * d, length + 2),
        spread=buffer(2 * d, 2 * d, length + 2),
        slopes=buffer(length + 1, d, 1),
        determinants=buffer(length),
        scratch=buffer(8, d, d),
    )


@kernel
def expand(loop: int, theta: Array, search: Search, out: Expansion, lanes: int) -> float:
    """Expand every lane's h around the path. Return the log density of the path and the data."""
    rows, path = search.columns[0], search.path[0]
    call(loop, lanes, len(path), (theta, rows, rows[1:], path, path[1:], out.flat))
    merit = 0.0
    for lane in range(lanes):
        merit += out.merit[lane]
    return merit


@helper
def _start(loop: int, d: int, theta: Array, search: Search, out: Expansion) -> float:
    """Start from the path without noise, or from a flat one if that is more probable."""
    path, stride = search.path, search.path.shape[1]
    fill(path, 0.0, 2 * d, stride)
    for lane in range(stride - 2):
        rows, here = search.columns[0, lane:], path[0, lane:]
        call(loop, 1, stride, (theta, rows, rows[1:], here, here[1:], out.flat[0, lane:]))
        for i in range(d):
            path[i, lane + 1] = out.mean[lane, i, 0]
    noiseless = expand(loop, theta, search, out, stride - 1)
    if stride > 3 and cholesky(search.scratch[0], out.covariance[1], d) < d:
        return noiseless  # a flat path would be impossible
    copy(search.step, path, d, stride)
    for i in range(d):
        for lane in range(2, stride - 1):
            path[i, lane] = path[i, 1]
    flat = expand(loop, theta, search, out, stride - 1)
    if not noiseless > flat:
        return flat
    copy(path, search.step, d, stride)
    return expand(loop, theta, search, out, stride - 1)


@inlined
def _make_semidefinite(a: Array, spare: Array, d: int) -> None:
    """Where it is not, raise the diagonal until it dominates."""
    if d == 1 or cholesky(spare, a, d) < 0:
        for i in range(d):
            others = 0.0
            for j in range(d):
                others += abs(a[i, j]) if j != i else 0.0
            a[i, i] = others if a[i, i] < others else a[i, i]


@helper
def _sweep_curvature(size: int | None, search: Search, out: Expansion, guides: Guides) -> None:
    d = 1 if size is None else size
    pad = scratch(size, search.scratch)
    A, G, passed, spare = pad[0], pad[1], pad[2], pad[3]
    fill(passed, 0.0, d, d)
    for t in range(len(search.determinants) - 1, -1, -1):
        J = out.jacobian[t + 1]
        copy(A, out.curvature[t + 1], d, d)
        product(spare, passed, J, d, d, d)
        add_product(A, 1.0, J.T, spare, d, d, d)
        symmetrise(A, d)
        _make_semidefinite(A, spare, d)
        identity(spare, d)
        add_product(spare, 1.0, out.covariance[t], A, d, d, d)
        search.determinants[t] = invert(G, spare, d)
        product(passed, A, G, d, d, d)
        copy(guides.curvature[t], A, d, d)
        copy(guides.gain[t], G, d, d)
        copy(guides.passed_curvature[t], passed, d, d)


@helper
def _solve(size: int | None, search: Search, out: Expansion, guides: Guides) -> float:
    """Solve Newton's equations in place, and return the solution's largest squared length.

    ``search.step`` holds each lane's slope in x, then its gap, the mean less the next state.
    They become the change of x and the multiplier. ``search.slopes`` receives the guides' b.
    """
    d = 1 if size is None else size
    pad, step = scratch(size, search.scratch), search.step
    b, carried, offset, change, multiplier, spare = pad[0], pad[1], pad[2], pad[3], pad[4], pad[5]
    length = len(search.determinants)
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
        squared = dot(change, spare, d)
        product(spare, out.covariance[t], multiplier, d, d, 1)
        squared += dot(multiplier, spare, d)
        longest = squared if squared > longest or squared != squared else longest
    for i in range(d):
        step[i, 0] = step[d + i, length] = 0.0
    return longest


@helper
def _advance(search: Search, share: float) -> None:
    for i in range(len(search.path)):
        path, step = search.path[i], search.step[i]
        for lane in range(len(path)):
            path[lane] += share * step[lane]


@kernel
def find_mode(
    loop: int, size: int | None, theta: Array, search: Search, out: Expansion, guides: Guides
) -> bool:
    """Fill the curvatures and ``search.slopes`` of guides around ``guides.mode``.

    The result depends on ``theta`` alone. Return False if the guides are not finite.
    """
    d, length = 1 if size is None else size, len(search.determinants)
    path, step = search.path, search.step
    merit = _start(loop, d, theta, search, out)
    for sweep in range(MOST_SWEEPS):
        _sweep_curvature(size, search, out, guides)
        for i in range(d):
            for t in range(length):
                guides.mode[t, i, 0] = path[i, t + 1]
                step[i, t + 1] = out.slope[t + 1, i, 0]
                step[d + i, t] = out.mean[t, i, 0] - path[i, t + 1]
        longest = _solve(size, search, out, guides)
        if not longest < math.inf:
            return False
        add(step[d:], -1.0, path[d:], d, length)
        _advance(search, 1.0)
        if longest < CONVERGED or sweep == MOST_SWEEPS - 1:
            break
        share, reached = 1.0, expand(loop, theta, search, out, length + 1)
        for _ in range(MOST_HALVINGS):
            if reached >= merit or (share * share * longest < SHORT and reached > -math.inf):
                break
            share /= 2
            _advance(search, -share)
            reached = expand(loop, theta, search, out, length + 1)
        merit = reached
    return True


@helper
def _fill_spread(size: int | None, search: Search, out: Expansion, guides: Guides) -> None:
    """Each lane's block of the inverse of the negative Hessian in (x, p)."""
    d = 1 if size is None else size
    pad, spread = scratch(size, search.scratch), search.spread
    V, JV, carried, cross, dual, spare = pad[0], pad[1], pad[2], pad[3], pad[4], pad[5]
    fill(V, 0.0, d, d)
    for lane in range(len(search.determinants) + 1):
        J, passed, G = out.jacobian[lane], guides.passed_curvature[lane], guides.gain[lane]
        product(JV, J, V, d, d, d)
        product(carried, JV, J.T, d, d, d)
        product(cross, passed, JV, d, d, d)
        product(spare, passed, carried, d, d, d)
        product(dual, spare, passed, d, d, d)
        add(dual, -1.0, passed, d, d)
        for i in range(d):
            for j in range(d):
                spread[i, j, lane], spread[d + i, d + j, lane] = V[i, j], dual[i, j]
                spread[d + i, j, lane] = spread[j, d + i, lane] = -cross[i, j]
        copy(spare, out.covariance[lane], d, d)
        add_product(spare, 1.0, carried, G.T, d, d, d)
        product(V, G, spare, d, d, d)


@kernel
def add_gradient(
    loops: tuple[int, int],
    size: int | None,
    theta: Array,
    search: Search,
    out: Expansion,
    guides: Guides,
    score: Array,
) -> None:
    """After ``find_mode``: add the gradient, with the mode's own movement accounted for."""
    sensitivity, laplace = loops
    rows, stride = search.columns[0], search.path.shape[1]
    _fill_spread(size, search, out, guides)
    given = theta, rows, rows[1:], search.path, search.spread, search.step
    call(sensitivity, stride - 1, stride, given)
    _solve(size, search, out, guides)
    call(laplace, stride - 1, stride, (*given, score))
