"""The particle pass of the guided filter. A particle carries the mean of its next state."""

import math

import numpy as np

from ...aliases import Array
from ...native.jit import call, routine
from ...native.matrices import cholesky, copy, dot, fill, identity, product, symmetrise
from ...native.memory import scratch
from ...native.streams import fill_normal, uniform
from ..bootstrap.filter import Workspace
from ..particles.resampling import gather, resample, weigh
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
        product(variance, guides.gain[t], out.covariance[t], d, d, d)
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


@routine
def run_filter(
    move: int,
    defensive: bool,
    theta: Array,
    rows: Array,
    guides: Array,
    first_mean: Array,
    work: Workspace,
    pool: Array,
    terms: Array,
    ess: Array,
    lost: Array,
) -> float:
    """Return the log-likelihood estimate. ``terms`` arrives holding each time's constant.

    Noise comes in antithetic pairs, which cancels the odd part of the guides' error.
    """
    ring, d, n = work.states.shape
    means, log_weights, noise = work.parents, work.shares, work.noise
    for k in range(d):
        for i in range(n):
            means[k, i], log_weights[i] = first_mean[k], 0.0
    half, used, log_likelihood, before, total = (n + 1) // 2, len(pool), 0.0, 0.0, 0.0
    for t in range(len(terms)):
        ancestors = work.ancestors[t % ring]
        if t > 0 and ess[t - 1] < DEGENERATE * n:
            resample(work.weights, total, uniform(work.streams), ancestors, work.spare)
            gather(work.children, means, ancestors, n)
            copy(means, work.children, d, n)
            before = 0.0
            for i in range(n):
                log_weights[i] = 0.0
        elif ring > 1:
            for i in range(n):
                ancestors[i] = i
        if used + d * half > len(pool):
            fill_normal(work.streams, pool)
            used = 0
        for k in range(d):
            fresh, first, second = pool[used:], noise[k * n :], noise[k * n + half :]
            for i in range(half):
                first[i] = fresh[i]
            for i in range(n - half):
                second[i] = -fresh[i]
            used += half
        if defensive:  # a row of uniforms, spread evenly
            coins, first_coin = noise[d * n :], uniform(work.streams)
            for i in range(n):
                coins[i] = first_coin + i * GOLDEN - np.floor(first_coin + i * GOLDEN)
        known = theta, rows[t], rows[t + 1], guides[t], guides[t + 1]
        kept = work.states[t % ring], work.log_weights[t % ring]
        call(move, n, n, (*known, noise, means, *kept, log_weights))
        log_mean, total, ess[t], lost[t] = weigh(log_weights, work.weights)
        terms[t] += log_mean - before
        before = log_mean
        log_likelihood += terms[t]
        if not log_likelihood > -np.inf:
            break
    return log_likelihood
