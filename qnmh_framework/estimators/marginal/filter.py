"""The bootstrap filter's steps, but with noise in pairs, and resampling only when it is needed.

With the linear states gone, the weights change slowly, and resampling would add most of the noise.
"""

import math
from typing import NamedTuple

from ...aliases import Array, Indices
from ...native.jit import call, inlined
from ...native.streams import fill_normal
from ..bootstrap import filter as bootstrap
from ..particles.resampling import Weighing, gather, weigh
from ..particles.time_loop import time_loop
from ..particles.workspace import Workspace

DEGENERATE = 0.7  # resample when the ESS falls below this share of the particles


class Pass(NamedTuple):
    """What one pass is given."""

    plain: bootstrap.Pass
    normals: int  # that a particle takes in a move
    fresh_noise: Array  # half as much as a move takes
    carried: Array  # the log weights since the last resampling
    resampled: Array  # the latest time for which there was one


@inlined
def _inherit(own: Pass, work: Workspace, t: int, ancestors: Indices) -> None:
    ring, _, n = work.states.shape
    gather(work.parents, work.states[(t - 1) % ring], ancestors, n)
    own.resampled[0] = t


@inlined
def _move(own: Pass, work: Workspace, t: int) -> Weighing:
    """Neighbours get opposite noise. After resampling, they often have the same parent."""
    ring, _, n = work.states.shape
    if t == 0:
        own.resampled[0] = 0
    plain, afresh = own.plain, own.resampled[0] == t
    states, log_weights = work.states[t % ring], work.log_weights[t % len(work.log_weights)]
    fill_normal(work.streams, own.fresh_noise)
    for row in range(own.normals):  # a pair never spans two of a particle's normals
        noise, fresh = work.noise[row * n :], own.fresh_noise[row * ((n + 1) // 2) :]
        for i in range(n // 2):
            noise[2 * i], noise[2 * i + 1] = fresh[i], -fresh[i]
        if n % 2:
            noise[n - 1] = fresh[n // 2]
    parents = work.parents if afresh else work.states[(t - 1) % ring]
    given = plain.theta, plain.rows[t], work.streams, work.noise, parents
    call(bootstrap.at_time(plain.movers, t), n, n, (*given, states, log_weights))
    for i in range(0 if afresh else n):
        log_weights[i] = (
            -math.inf if own.carried[i] == -math.inf else log_weights[i] + own.carried[i]
        )
    weighed = weigh(log_weights, work.weights)
    for i in range(n):
        own.carried[i] = log_weights[i]
    return weighed


@inlined
def _score(own: Pass, work: Workspace, t: int, total: float) -> None:
    bootstrap.score(own.plain, work, t, total)


run_filter = time_loop(
    resample_below=DEGENERATE, inherit=_inherit, move=_move, after_weighing=_score
)
