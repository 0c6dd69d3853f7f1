"""Defensive guides, for an observation that is not log-concave or a transition that folds.

A Gaussian guide never visits a second mode or a heavy tail. With a constant, the floor, added to
it, the filter's target at each time is a mixture: the guide's, and with some odds the plain
filter's. Each unguided particle that finds nothing adds variance, so the odds are high only
where the guide is seen to miss mass.
"""

import math

from ...aliases import Array
from ...native.arithmetic import accumulate, select
from ...native.definite import invert_shifted
from ...native.elementary import exp, log, log1p
from ...native.jit import call, helper, routine
from ...native.matrices import copy, dot, product
from ...native.memory import scratch
from .laplace import fill_spread
from .memory import Expansion, Guides, Observed, Search

HIGHEST_ODDS = 0.25
ODDS_PER_MISSED_MASS = 1.5  # variance is least when they are about equal; the probes see less
SPARE_VARIANCE = 0.1  # the most that a defence adds to the log-likelihood where nothing is missed
# In the proposal's standard deviations; each stands for an interval of log 2 times its distance.
PROBES = -12.0, -6.0, -3.0, 3.0, 6.0, 12.0
PROBE_WEIGHT = math.log(2) / math.sqrt(2 * math.pi)
# Far from the path, where unguided particles go, Z may grow without bound. It is cut off above
# its value on the mode, by some nats and by some of its standard deviations among guided ones.
HEADROOM, HEADROOM_SDS = 1.0, 3.0
# The log of the filter's variance over the smoother's. Beyond it, as after a vague first state,
# an unguided particle cannot get back to the data, and the ratio may be lost to rounding.
HOPELESS_WIDENING = 8.0
MOST_FLOOR_ODDS = 1.0  # of the weight that the floor holds in the actual particles


@routine
def folds(size: int | None, out: Expansion) -> bool:
    """Whether the transition's mean both rises and falls along the path.

    Two states then lead to the same successor, and the path may have a mode through each.
    """
    d = 1 if size is None else size
    for i in range(d):
        for j in range(d):
            rises = falls = False
            for lane in range(1, len(out.merit) - 2):
                rises |= out.jacobian[lane, i, j] > 0
                falls |= out.jacobian[lane, i, j] < 0
            if rises and falls:
                return True
    return False


@helper
def _add_missed_mass(
    d: int, axis: int, probe: float, guides: Guides, at_mode: Observed, away: Array, missed: Array
) -> None:
    for t in range(len(missed)):
        root, expected = guides.root[t], at_mode.height[t + 1]
        for i in range(d):
            bend = 0.0
            for j in range(d):
                bend += at_mode.curvature[t + 1, i, j] * root[j, axis]
            expected += probe * root[i, axis] * (at_mode.slope[t + 1, i, 0] - 0.5 * probe * bend)
        excess = exp(away[t + 1] - expected - 0.5 * probe**2) - exp(-0.5 * probe**2)
        missed[t] += PROBE_WEIGHT * abs(probe) * min(excess, 1.0) if excess > 0 else 0.0


@helper
def _measure_missed_mass(
    observe: int,
    d: int,
    theta: Array,
    search: Search,
    guides: Guides,
    at_mode: Observed,
    away: Observed,
    missed: Array,
) -> None:
    """Along each proposal's axes: the mass by which the observation exceeds its Gaussian fit."""
    length, trial = len(missed), search.step
    for t in range(length):
        missed[t] = 0.0
        for i in range(d):
            trial[i, t + 1] = guides.mode[t, i, 0]
    call(observe, length + 1, length + 2, (theta, search.columns, trial, at_mode.flat))
    for axis in range(d):
        has_noise = length == 1
        for t in range(1, length):
            has_noise |= guides.root[t, axis, axis] > 0
        for k in range(len(PROBES) if has_noise else 0):
            for t in range(length):
                for i in range(d):
                    trial[i, t + 1] = guides.mode[t, i, 0] + PROBES[k] * guides.root[t, i, axis]
            call(observe, length + 1, length + 2, (theta, search.columns, trial, away.flat))
            _add_missed_mass(d, axis, PROBES[k], guides, at_mode, away.height, missed)


@routine
def set_floors(
    observe: int,
    particles: int,
    size: int | None,
    theta: Array,
    search: Search,
    out: Expansion,
    guides: Guides,
    at_mode: Observed,
    away: Observed,
    missed: Array,
    terms: Array,
) -> None:
    """After ``complete_guides``, which leaves log Z on the mode in each floor.

    The floor becomes the odds times the mean of Z under the plain filter, which is one over the
    mean of 1 / Z under the smoother. Were it a share of Z on the mode, which is far higher when
    later data say much about the state, unguided particles would displace all the others.
    """
    d, length = 1 if size is None else size, len(terms)
    _measure_missed_mass(observe, d, theta, search, guides, at_mode, away, missed)
    least_odds, mean_missed = SPARE_VARIANCE * particles / length, 0.0
    for t in range(length):
        mean_missed += min(missed[t], 1.0) / length
    fill_spread(size, search, out, guides)
    pad = scratch(size, search.scratch)
    V, carried, inverse, slope, offset, spare = pad[0], pad[1], pad[2], pad[3], pad[4], pad[5]
    for t in range(length):
        J, passed = out.jacobian[t], guides.passed_curvature[t]
        copy(V, search.spread[:, :, t], d, d)
        product(spare, J, V, d, d, d)
        product(carried, spare, J.T, d, d, d)  # the smoothed variance of the state's mean
        for i in range(d):
            offset[i, 0] = out.mean[t, i, 0] - guides.mode[t, i, 0]
        product(slope, passed, offset, d, d, 1)
        for i in range(d):
            slope[i, 0] = guides.passed_slope[t, i, 0] - slope[i, 0]
        widening = -invert_shifted(inverse, -1.0, carried, passed, spare, size)
        product(spare, carried, slope, d, d, 1)
        headroom = HEADROOM + HEADROOM_SDS * math.sqrt(abs(dot(slope, spare, d)))
        guides.ceiling[t, 0, 0] = guides.floor[t, 0, 0] + headroom
        product(offset, inverse, spare, d, d, 1)
        fall = 0.5 * (dot(slope, offset, d) + widening)
        fall = max(fall, 0.0) if widening < HOPELESS_WIDENING and fall < math.inf else math.inf
        odds = max(least_odds, ODDS_PER_MISSED_MASS * max(missed[t], mean_missed))
        odds = min(odds, HIGHEST_ODDS)
        guides.floor[t, 0, 0] += log(odds) - fall
        terms[t] += math.log1p(odds) if t == 0 else 0.0


@helper
def lower_floor(floors: Array, filtered: Array, promises: Array, ahead: Array) -> None:
    """Where the first of the ``floors`` holds too much of the weight, lower it and weigh again.

    It was set for a Gaussian filter. Where the real one is much wider, as after readings at a
    sensor's limit, resampling would leave few particles that fit the later data. The floor may
    depend on the particles so far without biasing the estimate.
    """
    n, top = len(ahead), -math.inf
    for i in range(n):
        top = select(ahead[i] > top, ahead[i], top)
    held = promised = 0.0
    for i in range(n):
        alive = ahead[i] > -math.inf
        held = accumulate(held, select(alive, exp(filtered[i] + floors[0] - top), 0.0))
        promised = accumulate(promised, select(alive, exp(filtered[i] + promises[i] - top), 0.0))
    if held > MOST_FLOOR_ODDS * promised > 0:
        floors[0] += log(MOST_FLOOR_ODDS * promised) - log(held)
        floor = floors[0]
        for i in range(n):
            both = max(promises[i], floor) + log1p(exp(-abs(promises[i] - floor)))
            ahead[i] = select(ahead[i] > -math.inf, filtered[i] + both, ahead[i])
