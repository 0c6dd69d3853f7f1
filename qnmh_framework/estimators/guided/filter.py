"""The guided filter's proposals, and its steps in the time loop."""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.jit import call, inlined, routine
from ...native.matrices import (
    cholesky,
    copy,
    dot,
    fill,
    identity,
    product,
    sparse_product,
    symmetrise,
)
from ...native.memory import scratch
from ...native.streams import fill_normal, uniform
from ..particles.resampling import Weighing, gather, weigh
from ..particles.time_loop import time_loop
from ..particles.workspace import Workspace
from .defence import lower_floor
from .memory import Expansion, Guides, Search

DEGENERATE = 0.5  # resample when the ESS falls below this share of the particles
GOLDEN = (math.sqrt(5) - 1) / 2


@routine
def complete_guides(
    found: bool, size: int | None, search: Search, out: Expansion, guides: Guides, terms: Array
) -> None:
    """Derive each proposal from its psi, which is 1 if no mode was ``found``.

    ``terms`` receives the part of each time's log Z that no particle changes: at time 0, all.
    """
    d = 1 if size is None else size
    pad = scratch(size, search.scratch)
    variance, root, passed, shift, offset = pad[0], pad[1], pad[2], pad[3], pad[4]
    for t in range(len(terms)):
        if not found:
            fill(guides.flat[t : t + 1], 0.0, 1, guides.flat.shape[1])
            fill(search.slopes[t], 0.0, d, 1)
            identity(guides.gain[t], d)
            search.log_determinants[t] = 0.0
        b = search.slopes[t]
        product(passed, guides.gain[t].T, b, d, d, 1)
        product(shift, out.covariance[t], passed, d, d, 1)
        sparse_product(variance, guides.gain[t], out.covariance[t], size)
        symmetrise(variance, d)
        valid = cholesky(guides.plain_root[t], out.covariance[t], d) >= 0
        cholesky(root, variance, d)
        copy(guides.slope[t], b, d, 1)
        copy(guides.passed_slope[t], passed, d, 1)
        copy(guides.shift[t], shift, d, 1)
        copy(guides.root[t], root, d, d)
        constant = 0.5 * (dot(b, shift, d) - search.log_determinants[t])
        for i in range(d):
            offset[i, 0] = out.mean[t, i, 0] - guides.mode[t, i, 0] if found else 0.0
        product(shift, guides.passed_curvature[t], offset, d, d, 1)
        at_mode = dot(offset, passed, d) - 0.5 * dot(offset, shift, d)
        guides.constant[t, 0, 0] = constant
        guides.floor[t, 0, 0] = at_mode if found else -np.inf  # psi = 1 needs no defence
        guides.ceiling[t, 0, 0] = np.inf
        terms[t] = constant + (at_mode if t == 0 else 0.0) if valid else np.nan


class Pass(NamedTuple):
    """What one pass is given."""

    first_move: int  # the addresses of the generated loops
    move: int
    noisy: int  # how many states have noise after the first time
    defensive: bool
    theta: Array
    rows: Array  # with a blank one after the last
    guides: Array  # flat, one row for each time
    floors: Array  # a view of those
    first_mean: Array
    pool: Array  # standard normals for several times, which are cheaper to draw together


@inlined
def _inherit(own: Pass, work: Workspace, t: int, ancestors: Indices) -> None:
    _, d, n = work.states.shape
    gather(work.children, work.parents, ancestors, n)
    copy(work.parents, work.children, d, n)
    for i in range(n):
        work.shares[i] = 0.0


@inlined
def _fill_noise(own: Pass, work: Workspace, t: int) -> None:
    """Noise comes in antithetic pairs, which cancels the odd part of the guides' error."""
    _, d, n = work.states.shape
    half, noise = (n + 1) // 2, work.noise
    rows = own.noisy if t else d
    turn = t - 1 if t and rows < d else t  # the first time may need a pool to itself
    used = turn % (len(own.pool) // max(rows * half, 1)) * rows * half
    if used == 0:
        fill_normal(work.streams, own.pool)
    for k in range(rows):
        fresh, first, second = own.pool[used + k * half :], noise[k * n :], noise[k * n + half :]
        for i in range(half):
            first[i] = fresh[i]
        for i in range(n - half):
            second[i] = -fresh[i]
    if own.defensive:  # a row of uniforms, spread evenly
        coins, first_coin = noise[d * n :], uniform(work.streams)
        for i in range(n):
            coins[i] = first_coin + i * GOLDEN - np.floor(first_coin + i * GOLDEN)


@inlined
def _move(own: Pass, work: Workspace, t: int) -> Weighing:
    """A particle carries its ``parent`` of ``proposal.py``, and a log weight that looks ahead."""
    ring, d, n = work.states.shape
    means, log_weights = work.parents, work.shares
    if t == 0:
        for k in range(d):
            for i in range(n):
                means[k, i], log_weights[i] = own.first_mean[k], 0.0
    _fill_noise(own, work, t)
    known = own.theta, own.rows[t], own.rows[t + 1], own.guides[t], own.guides[t + 1]
    kept = work.states[t % ring], work.log_weights[t % ring]
    lanes = work.noise, means, *kept, log_weights, work.ends
    call(own.move if t else own.first_move, n, n, (*known, *lanes))
    if own.defensive and t + 2 < len(own.rows):
        lower_floor(own.floors[t + 1 :], kept[1], work.ends, log_weights)
    return weigh(log_weights, work.weights)


run_filter = time_loop(resample_below=DEGENERATE, inherit=_inherit, move=_move)
