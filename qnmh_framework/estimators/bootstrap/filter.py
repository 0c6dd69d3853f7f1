"""The bootstrap filter, its fixed-lag score, and backward sampling."""

from typing import Any, NamedTuple

import numpy as np

from ...aliases import Array
from ...native.jit import call, helper, routine
from ...native.memory import buffer
from ...native.streams import fill_normal, new_streams, noise_buffer, uniform
from ..particles.resampling import SLACK, gather, pick, resample, weigh


class Workspace(NamedTuple):
    states: Array  # (generations, state, particle), used as a ring
    ancestors: Any  # (generations, particle + SLACK)
    log_weights: Array  # (1 or generations, particle)
    weights: Array
    parents: Array
    children: Array
    lineages: Any  # two rows: the lineages, and their parents
    ends: Array
    shares: Array
    spare: Any
    noise: Array
    streams: Array


def workspace(
    states: int, particles: int, normals: int, generations: int, weights: int
) -> Workspace:
    return Workspace(
        states=buffer(generations, states, particles),
        ancestors=buffer(generations, particles + SLACK, dtype=np.uint32),
        log_weights=buffer(weights, particles),
        weights=buffer(particles),
        parents=buffer(states, particles),
        children=buffer(states, particles),
        lineages=buffer(2, particles + SLACK, dtype=np.uint32),
        ends=buffer(particles + 1),
        shares=buffer(particles),
        spare=buffer(particles, dtype=np.int64),
        noise=noise_buffer(normals * particles),
        streams=new_streams(),
    )


@helper
def _merge_siblings(lineages: Any, ends: Array, parents: Any, alive: int) -> int:
    """Replace each lineage by its parent. Siblings are neighbours, so the last one's end stays."""
    last, previous = 0, parents[0]
    for i in range(alive):
        last += parents[i] != previous
        previous = parents[i]
        lineages[np.uint32(last)], ends[np.uint32(last)] = previous, ends[i]
    return last + 1


@helper
def _add_score(
    loops: tuple[int, int],
    theta: Array,
    rows: Array,
    work: Workspace,
    total: float,
    times: tuple[int, int, int],
    score: Array,
) -> None:
    """Add the terms of times ``first <= t < until``, smoothed by the weights at time ``now``.

    Lineages coalesce quickly, so only a small share of the particles is ever scored.
    """
    first, until, now = times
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
            arguments = theta, rows[t], work.parents, work.children, shares, score
            call(loops[min(t, 1)], alive, n, arguments)
        if t > first:
            alive = _merge_siblings(lineages, ends[1:], parents, alive)


@routine
def run_filter(
    movers: tuple[int, int],
    scorers: tuple[int, int],
    theta: Array,
    rows: Array,
    work: Workspace,
    lag: int,
    terms: Array,
    ess: Array,
    lost: Array,
    score: Array,
) -> float:
    """Return the log-likelihood estimate. A ``lag`` of 0 skips the score.

    Each pair of loops serves the first time and the later ones. The score is taken every
    ``lag`` steps, so each term is smoothed over ``lag`` to ``2 lag - 1`` later times.
    """
    ring, _, n = work.states.shape
    length, log_likelihood, total, scored = len(rows), 0.0, 0.0, 0
    for t in range(length):
        if t > 0:
            ancestors = work.ancestors[t % ring]
            resample(work.weights, total, uniform(work.streams), ancestors, work.spare)
            gather(work.parents, work.states[(t - 1) % ring], ancestors, n)
        fill_normal(work.streams, work.noise)
        states, log_weights = work.states[t % ring], work.log_weights[t % len(work.log_weights)]
        arguments = theta, rows[t], work.streams, work.noise, work.parents, states, log_weights
        call(movers[min(t, 1)], n, n, arguments)
        terms[t], total, ess[t], lost[t] = weigh(log_weights, work.weights)
        log_likelihood += terms[t]
        if not log_likelihood > -np.inf:
            break
        if lag > 0 and (t == length - 1 or t - scored + 1 == 2 * lag):
            until = length if t == length - 1 else scored + lag
            _add_score(scorers, theta, rows, work, total, (scored, until, t), score)
            scored = until
    return log_likelihood


@routine
def sample_backward(reweigh: int, theta: Array, rows: Array, work: Workspace, path: Array) -> None:
    """Draw one path from a filter that kept every generation.

    With no transition density (``reweigh`` is 0), follow the last particle's ancestors.
    """
    length, size = path.shape
    n = len(work.weights)
    _, total, _, _ = weigh(work.log_weights[length - 1], work.weights)
    chosen = pick(work.weights, total, uniform(work.streams))
    for t in range(length - 1, -1, -1):
        for k in range(size):
            path[t, k] = work.states[t, k, chosen]
        chosen = work.ancestors[t, chosen]
        if t > 0 and reweigh != 0:
            parents, log_weights = work.states[t - 1], work.log_weights[t - 1]
            call(reweigh, n, n, (theta, rows[t], parents, path[t], log_weights, work.shares))
            _, total, _, _ = weigh(work.shares, work.weights)
            if total > 0:
                chosen = pick(work.weights, total, uniform(work.streams))
