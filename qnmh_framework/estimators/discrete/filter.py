"""The forward recursion over a finite state, and the backward passes that follow it.

Probabilities are kept with their logarithms. A regime that the data all but rule out for a while,
and favour again later, is thus never lost to underflow.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.elementary import exp, log
from ...native.jit import call, helper, inlined, routine

TINY = 1e-280  # a smaller sum may lack terms that underflowed, and is taken in logarithms
NEGLIGIBLE = 1e-12  # a loss of probability that rounding in the chances may explain


class Edges(NamedTuple):
    """As ``codegen.EdgeLoops``, with the loops' addresses and their arrays."""

    sources: Indices
    ends: Indices
    fill: int
    pull_back: int
    varying: bool
    chances: Array
    slopes: Array


class Chain(NamedTuple):
    """A model, its data, and the filter's memory. Row ``t + 1`` of the shares is for time ``t``."""

    first: Edges
    later: Edges
    observe: int
    score: int
    rows: Array
    values: Array
    shares: Array  # each state's probability given the data so far; 1 for state 0 before the start
    log_shares: Array
    log_predictions: Array  # likewise, given the data before
    weights: Array  # two spare rows
    terms: Array
    lost: Array  # at each time, the states or edges that were invalid, and could be reached


@inlined
def _edges_into(chain: Chain, theta: Array, t: int, fresh: bool) -> Edges:
    edges = chain.later if t else chain.first
    if fresh or edges.varying:
        call(edges.fill, 1, 1, (theta, chain.rows[t], edges.chances))
    return edges


@helper
def _log_sum(edges: Edges, state: int, log_shares: Array) -> float:
    top, total = -np.inf, 0.0
    for e in range(edges.ends[state], edges.ends[state + 1]):
        if edges.chances[e] > 0 and log_shares[edges.sources[e]] > -np.inf:
            term = log_shares[edges.sources[e]] + math.log(edges.chances[e])
            total = total * math.exp(min(top - term, 0.0)) + math.exp(min(term - top, 0.0))
            top = max(top, term)
    return top + log(total)


@inlined
def _predict(chain: Chain, edges: Edges, t: int) -> None:
    shares, predictions, out = chain.shares[t], chain.weights[0], chain.log_predictions[t]
    for e in range(edges.ends[0]):
        chain.lost[t] += not shares[edges.sources[e]] * edges.chances[e] <= NEGLIGIBLE
    for state in range(len(out)):
        total = 0.0
        for e in range(edges.ends[state], edges.ends[state + 1]):
            total += shares[edges.sources[e]] * edges.chances[e]
        predictions[state] = total
    for state in range(len(out)):
        out[state] = log(predictions[state])
    for state in range(len(out)):
        if not predictions[state] > TINY:
            out[state] = _log_sum(edges, state, chain.log_shares[t])


@helper
def _filter(chain: Chain, theta: Array) -> float:
    size, log_likelihood = chain.values.shape[1], 0.0
    for t in range(len(chain.terms)):
        chain.terms[t] = chain.lost[t] = 0.0
    for t in range(len(chain.terms)):
        _predict(chain, _edges_into(chain, theta, t, t < 2), t)
        before, logs, shares = (
            chain.log_predictions[t],
            chain.log_shares[t + 1],
            chain.shares[t + 1],
        )
        call(chain.observe, size, size, (theta, chain.rows[t], chain.values, logs))
        top = -np.inf
        for state in range(size):
            invalid = logs[state] != logs[state]
            chain.lost[t] += invalid and before[state] > math.log(NEGLIGIBLE)
            dead = invalid or before[state] == -np.inf
            logs[state] = -np.inf if dead else logs[state] + before[state]
            top = max(top, logs[state])
        if not abs(top) < np.inf:
            chain.terms[t] = np.nan if chain.lost[t] or top > 0 else -np.inf
            return chain.terms[t]
        total = 0.0
        for state in range(size):
            shares[state] = exp(logs[state] - top)
            total += shares[state]
        chain.terms[t] = term = top + log(total)
        for state in range(size):
            shares[state] *= 1 / total
            logs[state] -= term
        log_likelihood += term
    return log_likelihood


@helper
def _add_score(chain: Chain, theta: Array, score: Array) -> None:
    """Fisher's identity, with each state's and each edge's probability given all the data."""
    length, size = chain.log_predictions.shape
    smoothed, earlier = chain.weights[0], chain.weights[1]
    for state in range(size):
        smoothed[state] = chain.shares[length, state]
    for t in range(length - 1, -1, -1):
        edges, row = _edges_into(chain, theta, t, False), chain.rows[t]
        call(chain.score, size, size, (theta, row, chain.values, smoothed, score))
        for state in range(size):
            earlier[state] = 0.0
        for state in range(size):
            log_prediction = chain.log_predictions[t, state]
            ratio = smoothed[state] * exp(-log_prediction)
            for e in range(edges.ends[state], edges.ends[state + 1] if smoothed[state] > 0 else 0):
                source = edges.sources[e]
                slope = ratio * chain.shares[t, source]
                if log_prediction < math.log(TINY):
                    gap = min(chain.log_shares[t, source] - log_prediction, -math.log(TINY))
                    slope = smoothed[state] * exp(gap)
                edges.slopes[e] += slope
                earlier[source] += slope * edges.chances[e]
        if t < 2 or edges.varying:
            call(edges.pull_back, 1, 1, (theta, row, edges.slopes, score))
            for e in range(len(edges.slopes)):
                edges.slopes[e] = 0.0
        smoothed, earlier = earlier, smoothed


@routine
def run_filter(chain: Chain, values: Array, gradient: bool, out: Array) -> None:
    """For each row of ``values``, fill one of ``out``: log-likelihood, losses, and gradient."""
    for k in range(len(values)):
        out[k, 0] = _filter(chain, values[k])
        for t in range(len(chain.lost)):
            out[k, 1] += chain.lost[t]
        if gradient and out[k, 0] > -np.inf:
            _add_score(chain, values[k], out[k, 2:])


@routine
def sample_backward(chain: Chain, theta: Array, uniforms: Array, path: Array) -> None:
    """After the filter: choose the last state by its share, and then the edge into each."""
    state, left = 0, uniforms[0]
    for candidate, share in enumerate(chain.shares[len(path)]):
        state = candidate if left > 0 and share > 0 else state
        left -= share
    for t in range(len(path) - 1, -1, -1):
        for k in range(path.shape[1]):
            path[t, k] = chain.values[k, state]
        edges, left = _edges_into(chain, theta, t, False), uniforms[t]
        log_prediction = chain.log_predictions[t, state]
        for e in range(edges.ends[state], edges.ends[state + 1]):
            share = exp(
                chain.log_shares[t, edges.sources[e]] + log(edges.chances[e]) - log_prediction
            )
            state = edges.sources[e] if left > 0 and share > 0 else state
            left -= share
