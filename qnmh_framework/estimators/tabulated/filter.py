"""The tabulated filter's steps in the time loop."""

from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.jit import call, inlined
from ...native.streams import fill_normal
from ..particles.resampling import Weighing, gather, weigh
from ..particles.time_loop import time_loop
from ..particles.workspace import Workspace
from .tables import LOG_Z, SCALE, SHIFT, Tables, locate, nodes_per_unit

DEGENERATE = 0.8  # resample when the ESS falls below this share of the particles
# Of the narrowing of a shock that the grid calls for. All of it gives the weights a heavy tail.
TRUSTED_NARROWING = 0.5


class Pass(NamedTuple):
    """What one pass is given."""

    move: int
    tables: Tables
    bends: Array  # each particle's shift and scale, which it keeps through resampling
    copies: Array
    pool: Array  # standard normals for several times


@inlined
def _inherit(own: Pass, work: Workspace, t: int, ancestors: Indices) -> None:
    n = len(work.weights)
    gather(own.copies, own.bends, ancestors, n)
    gather(work.children, work.parents, ancestors, n)
    for i in range(n):
        work.parents[0, i], work.shares[i] = work.children[0, i], 0.0
        for row in LOG_Z, SHIFT, SCALE:
            own.bends[row, i] = own.copies[row, i]


@inlined
def _consult(own: Pass, states: Array, t: int) -> None:
    """Interpolate the guide for the children of these states."""
    nodes, guide = own.tables.nodes[t], own.tables.guides[t]
    first, per_unit = nodes[0], nodes_per_unit(nodes)
    for i in range(len(states)):
        j, share = locate(states[i], first, per_unit)
        for row in LOG_Z, SHIFT, SCALE:
            own.bends[row, i] = guide[row, j] + share * (
                guide[row, j + np.uint64(1)] - guide[row, j]
            )
        own.bends[SCALE, i] += (1 - TRUSTED_NARROWING) * max(1 - own.bends[SCALE, i], 0.0)


@inlined
def _move(own: Pass, work: Workspace, t: int) -> Weighing:
    """A particle carries its state, and a log weight that looks ahead. Noise comes in pairs."""
    ring, _, n = work.states.shape
    parents, ahead, half = work.parents[0], work.shares, (n + 1) // 2
    states, filtered = work.states[t % ring, 0], work.log_weights[t % ring]
    if t == 0:
        _consult(own, parents, 0)
        for i in range(n):
            ahead[i] = own.bends[LOG_Z, i]
    used = t % (len(own.pool) // half) * half
    if used == 0:
        fill_normal(work.streams, own.pool)
    for i in range(n):
        work.noise[i] = own.pool[used + i // 2] * (1 - 2 * (i % 2))
        filtered[i] = ahead[i] - own.bends[LOG_Z, i]
    known = own.tables.theta, own.tables.rows[t]
    call(own.move, n, n, (*known, work.noise, parents, own.bends[SHIFT], states, filtered))
    _consult(own, states, t + 1)
    for i in range(n):
        parents[i], ahead[i] = states[i], filtered[i] + own.bends[LOG_Z, i]
    return weigh(ahead, work.weights)


run_filter = time_loop(resample_below=DEGENERATE, inherit=_inherit, move=_move)
