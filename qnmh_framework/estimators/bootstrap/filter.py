"""The bootstrap filter's steps in the time loop, and its fixed-lag score."""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.jit import call, helper, inlined
from ...native.streams import fill_normal
from ..particles.resampling import Weighing, gather, weigh
from ..particles.time_loop import time_loop
from ..particles.workspace import Workspace


class Addresses(NamedTuple):
    """Of a generated loop for time 0, and of its like for the later times."""

    first: int
    later: int


class Pass(NamedTuple):
    """What one pass is given."""

    movers: Addresses
    scorers: Addresses
    theta: Array
    rows: Array
    lag: int  # 0 skips the score
    score: Array


@inlined
def at_time(loops: Addresses, t: int) -> int:
    return loops.later if t else loops.first


@helper
def _merge_siblings(lineages: Indices, ends: Array, parents: Indices, alive: int) -> int:
    """Replace each lineage by its parent. Siblings are neighbours, so the last one's end stays."""
    last, previous = 0, parents[0]
    for i in range(alive):
        last += parents[i] != previous
        previous = parents[i]
        lineages[np.uint32(last)], ends[np.uint32(last)] = previous, ends[i]
    return last + 1


@helper
def _add_score(own: Pass, work: Workspace, total: float, first: int, until: int, now: int) -> None:
    """Add the terms of times ``first <= t < until``, smoothed by the weights at time ``now``.

    Lineages coalesce quickly, so only a small share of the particles is ever scored.
    """
    ring, _, n = work.states.shape
    lineages, parents, ends, shares = work.lineages[0], work.lineages[1], work.ends, work.shares
    alive, end, scale = n, 0.0, 1 / total
    for i in range(n):  # a lineage's share of the weight is the gap between two ends
        end += work.weights[i] * scale
        lineages[i], ends[i + 1] = i, end
    for t in range(now, first - 1, -1):
        ancestors = work.ancestors[t % ring]
        for i in range(alive):
            parents[i] = ancestors[lineages[i]]
        if t < until:
            for i in range(alive):
                shares[i] = ends[i + 1] - ends[i]
            gather(work.children, work.states[t % ring], lineages, alive)
            if t > 0:
                gather(work.parents, work.states[(t - 1) % ring], parents, alive)
            arguments = own.theta, own.rows[t], work.parents, work.children, shares, own.score
            call(at_time(own.scorers, t), alive, n, arguments)
        if t > first:
            alive = _merge_siblings(lineages, ends[1:], parents, alive)


@inlined
def _inherit(own: Pass, work: Workspace, t: int, ancestors: Indices) -> None:
    ring, _, n = work.states.shape
    gather(work.parents, work.states[(t - 1) % ring], ancestors, n)


@inlined
def _move(own: Pass, work: Workspace, t: int) -> Weighing:
    ring, _, n = work.states.shape
    fill_normal(work.streams, work.noise)
    states, log_weights = work.states[t % ring], work.log_weights[t % len(work.log_weights)]
    given = own.theta, own.rows[t], work.streams, work.noise, work.parents
    call(at_time(own.movers, t), n, n, (*given, states, log_weights))
    return weigh(log_weights, work.weights)


@inlined
def score(own: Pass, work: Workspace, t: int, total: float) -> None:
    """Score a block of ``lag`` times once each is smoothed over ``lag`` to ``2 lag - 1`` more."""
    if own.lag > 0:
        first, last = max(t // own.lag - 1, 0) * own.lag, t == len(own.rows) - 1
        if last or t + 1 == first + 2 * own.lag:
            _add_score(own, work, total, first, t + 1 if last else first + own.lag, t)


run_filter = time_loop(resample_below=math.inf, inherit=_inherit, move=_move, after_weighing=score)
