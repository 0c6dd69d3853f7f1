"""Backward sampling: one state path, from a filter that kept every generation."""

import functools

from ...aliases import Array
from ...compiler.graph import load
from ...compiler.loops import Loop, write_loop
from ...models.tracing import TracedModel
from ...native.jit import call, routine
from ...native.streams import uniform
from .resampling import pick, weigh
from .workspace import Workspace


@functools.lru_cache(maxsize=64)
def reweigher(trace: TracedModel) -> Loop:
    """Weigh each possible parent of one state, for backward sampling."""
    lanes = "parents", "log_weights", "out"
    out = [load("log_weights", 1)[0] + trace.transition.log_density[0]]
    arrays = "theta", "row", "parents", "states", "log_weights", "out"
    return write_loop("reweigh", arrays, lanes, assign={"out": out})


@routine
def sample_backward(reweigh: int, theta: Array, rows: Array, work: Workspace, path: Array) -> None:
    """Choose the last state by its weight, and each earlier one given the state after it.

    With no transition density (``reweigh`` is 0), follow the last particle's ancestors.
    """
    length, size = path.shape
    n = len(work.weights)
    total = weigh(work.log_weights[length - 1], work.weights).total
    chosen = pick(work.weights, total, uniform(work.streams))
    for t in range(length - 1, -1, -1):
        for k in range(size):
            path[t, k] = work.states[t, k, chosen]
        chosen = work.ancestors[t, chosen]
        if t > 0 and reweigh != 0:
            parents, log_weights = work.states[t - 1], work.log_weights[t - 1]
            call(reweigh, n, n, (theta, rows[t], parents, path[t], log_weights, work.shares))
            total = weigh(work.shares, work.weights).total
            if total > 0:
                chosen = pick(work.weights, total, uniform(work.streams))
