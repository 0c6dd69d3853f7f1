"""Exact draws for a row of lanes at once. Invalid arguments give NaN, and no loop is endless.

A search or a rejection loop would keep each lane waiting for its own outcome. Here all lanes take
each step together, in loops that vectorise, and those that are rejected are packed and try again.
The ``KERNELS`` are called from a tape.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Array
from .arithmetic import select
from .elementary import exp, expm1, full_exp, log, log1p, ordinary_log
from .jit import Compiled, helper, inlined
from .memory import LONGEST_ROW, rows_at, stack_rows
from .special import LOG_ROOT_2PI
from .streams import GENERATORS, fill_uniform

type Pointer = Any

DRAW_ROWS = 4  # the most arguments that a draw has
LARGEST_COUNT = 2.0**63  # NumPy's counts are 64-bit integers
LARGEST_RATE = LARGEST_COUNT - 10 * math.sqrt(LARGEST_COUNT)  # NumPy's limit for a Poisson draw
LARGEST_RANGE = 2.0**52  # of a uniform integer: the number of values that a uniform float has
SMALLEST_TOTAL = 1e-200  # two gamma draws with a smaller sum may have underflowed
LARGEST_SEARCHED = 50.0  # a count's mean; above it, rejection is quicker than a search
LONGEST_SEARCH = 200  # only rounding gets this far, about once in 1e15 draws
STEPS_AT_ONCE = 4  # of a search, between two visits to memory

# The rows of a rejection loop: two arguments, the lane that they came from, and the present try
A, B, LANE, U, V, DRAWN, HEIGHT, DONE = range(8)
# Those of a search: the next mass is this one times (TOP - k * ODDS) / (k + 1).
TOP, ODDS, MASS, LEFT, COUNT = range(5)


@inlined
def _padded(count: int) -> int:
    """Rounded up to whole vectors, since a loop's last few lanes would be taken one at a time."""
    return min((count + 7) & -8, LONGEST_ROW)


@inlined
def _deliver(work: Array, out: Array, count: int) -> int:
    """Hand over each try, and pack the lanes that are not done. Return how many those are."""
    kept = np.uint64(0)
    for j in range(count):
        out[np.uint64(work[LANE, j])] = work[DRAWN, j]
        for row in A, B, LANE, DRAWN, HEIGHT:
            work[row, kept] = work[row, j]
        kept += np.uint64(work[DONE, j] == 0)
    return np.int64(kept)  # type: ignore[return-value]


def _rejection(
    propose: Callable[[float, float, float, float], tuple[float, float, bool]],
    accepts: Callable[[float, float, float, float], bool] | None = None,
) -> Compiled:
    """A helper that draws in the lanes whose ``first`` argument is not NaN.

    ``propose`` takes the arguments and two uniforms, and gives a try, its height, and whether it is
    accepted at once. If not, ``accepts`` decides from the arguments, the try and its height.
    """
    has_full_test, full_test = accepts is not None, accepts or _never

    def draw(streams: Array, first: Array, second: Array, out: Array) -> None:
        work, count = stack_rows(), 0
        for i in range(len(out)):
            work[A, count], work[B, count], work[LANE, count] = first[i], second[i], i
            count += first[i] == first[i]
        for j in range(count, _padded(count)):
            work[A, j], work[B, j] = work[A, 0], work[B, 0]
        while count:
            fill_uniform(streams, work[U, : _padded(count)])
            fill_uniform(streams, work[V, : _padded(count)])
            for j in range(_padded(count)):
                drawn, height, sure = propose(work[A, j], work[B, j], work[U, j], work[V, j])
                work[DRAWN, j], work[HEIGHT, j], work[DONE, j] = drawn, height, select(sure, 1, 0)
            count = _deliver(work, out, count)
            if has_full_test:
                for j in range(_padded(count)):
                    good = full_test(work[A, j], work[B, j], work[DRAWN, j], work[HEIGHT, j])
                    work[DONE, j] = select(good, 1, 0)
                count = _deliver(work, out, count)

    return helper(draw)


@inlined
def _never(a: float, b: float, drawn: float, height: float) -> bool:
    return False


@inlined
def _search(streams: Array, work: Array, count: int) -> None:
    """Inversion: subtract masses from a uniform until nothing is left. Idle lanes have mass 1."""
    fill_uniform(streams, work[LEFT, :count])
    for i in range(count):
        work[LEFT, i] -= work[MASS, i]
        work[COUNT, i] = 0.0
    for first in range(0, LONGEST_SEARCH, STEPS_AT_ONCE):
        searching = 0
        for i in range(count):
            top, odds, mass, left = work[TOP, i], work[ODDS, i], work[MASS, i], work[LEFT, i]
            found = work[COUNT, i]
            for step in range(STEPS_AT_ONCE):
                found += select(left > 0, 1, 0)
                mass *= (top - (first + step) * odds) * (1 / (first + step + 1))
                left -= mass
            work[MASS, i], work[LEFT, i], work[COUNT, i] = select(left > 0, mass, 0), left, found
            searching += left > 0
        if not searching:
            return
    for i in range(count):
        work[COUNT, i] = select(work[LEFT, i] > 0, np.floor(work[TOP, i]), work[COUNT, i])


@inlined
def _stirling_rest(z: float) -> float:
    """What Stirling's formula leaves of ``gammaln(z)``. A small z is a count of no probability."""
    inverse = 1 / z
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


@inlined
def _propose_poisson(rate: float, _: float, u: float, v: float) -> tuple[float, float, bool]:
    """Hoermann's transformed rejection, PTRS."""
    b = 0.931 + 2.53 * math.sqrt(rate)
    a, margin = -0.059 + 0.02483 * b, 0.5 - abs(u - 0.5)
    k = np.floor((2 * a / margin + b) * (u - 0.5) + rate + 0.43)
    height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
    return k, height, (margin >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2))


@inlined
def _accepts_poisson(rate: float, _: float, k: float, height: float) -> bool:
    """The log mass is written in differences from the rate, which keep their digits."""
    z = k + 1
    log_mass = (z - rate) - k * log1p((z - rate) / rate) - LOG_ROOT_2PI - _stirling_rest(z)
    return (k >= 0) & (log(height * math.sqrt(z)) <= log_mass)


@inlined
def _propose_binomial(n: float, p: float, u: float, v: float) -> tuple[float, float, bool]:
    """Hoermann's BTRS, for ``p <= 1/2``."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, margin = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(u - 0.5)
    k = np.floor((2 * a / margin + b) * (u - 0.5) + n * p + 0.5)
    height = v * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)
    return k, height, (margin >= 0.07) & (v <= 0.92 - 4.2 / b)


@inlined
def _accepts_binomial(n: float, p: float, k: float, height: float) -> bool:
    """By the mass over the mode's."""
    mode = np.floor((n + 1) * p)
    gap, below, above = k - mode, mode + 1, n - mode + 1
    log_ratio = gap * log(p * above / ((1 - p) * below))
    log_ratio -= (k + 0.5) * log1p(gap / below) + (n - k + 0.5) * log1p(-gap / above)
    log_ratio += _stirling_rest(below) - _stirling_rest(k + 1)
    log_ratio += _stirling_rest(above) - _stirling_rest(n - k + 1)
    return (k >= 0) & (k <= n) & (log(height) <= log_ratio)


@inlined
def _propose_gamma(shape: float, _: float, u: float, v: float) -> tuple[float, float, bool]:
    """Cheng's log-logistic proposal, for a shape of 1 or more."""
    log_ratio = ordinary_log(u / (1 - u)) / (math.sqrt(2) * math.sqrt(shape - 0.5))
    fall = shape * (log_ratio - expm1(log_ratio))
    return shape * exp(log_ratio), 0.0, ordinary_log(4 * u * (1 - u) * v) <= fall


@inlined
def _propose_integer(size: float, _: float, u: float, v: float) -> tuple[float, float, bool]:
    """Each integer gets equally many of the uniform's values, and the rest are rejected."""
    k = np.floor(np.floor(u * LARGEST_RANGE) / np.floor(LARGEST_RANGE / size))
    return k, 0.0, k < size


_large_poisson = _rejection(_propose_poisson, _accepts_poisson)
_large_binomial = _rejection(_propose_binomial, _accepts_binomial)
_large_gamma = _rejection(_propose_gamma)
_integer = _rejection(_propose_integer)


@inlined
def _random(streams: Array, given: Array, out: Array) -> None:
    fill_uniform(streams, out)


@inlined
def _integers(streams: Array, given: Array, out: Array) -> None:
    """From 0 up to, and without, the argument."""
    size = given[0]
    for i in range(len(out)):
        size[i], out[i] = (
            select((size[i] >= 1) & (size[i] <= LARGEST_RANGE), size[i], np.nan),
            np.nan,
        )
    _integer(streams, size, size, out)


@inlined
def _poisson(streams: Array, given: Array, out: Array) -> None:
    rates, work, count, large = given[0], stack_rows(), _padded(len(out)), 0
    for i in range(count):
        rate = select((i < len(out)) & (rates[i] >= 0) & (rates[i] < LARGEST_SEARCHED), rates[i], 0)
        work[TOP, i], work[ODDS, i], work[MASS, i] = rate, 0.0, exp(-rate)
    _search(streams, work, count)
    for i in range(len(out)):
        valid = (rates[i] >= 0) & (rates[i] <= LARGEST_RATE)
        out[i] = select(valid, work[COUNT, i], np.nan)
        rates[i] = select(valid & (rates[i] >= LARGEST_SEARCHED), rates[i], np.nan)
        large += rates[i] == rates[i]
    if large:
        _large_poisson(streams, rates, rates, out)


@inlined
def _binomial(streams: Array, given: Array, out: Array) -> None:
    """The rarer outcome is counted."""
    work, count, large = stack_rows(), _padded(len(out)), 0
    trials, rare, large_trials = work[COUNT + 1], work[COUNT + 2], work[COUNT + 3]
    for i in range(count):
        n, p = given[0, i], given[1, i]
        valid = (n >= 0) & (n < LARGEST_COUNT) & (n == np.floor(n)) & (p >= 0) & (p <= 1)
        valid &= i < len(out)
        trials[i], rare[i] = select(valid, n, np.nan), select(p > 0.5, 1 - p, p)
        mean = trials[i] * rare[i]
        large_trials[i] = select(mean >= LARGEST_SEARCHED, n, np.nan)
        large += mean >= LARGEST_SEARCHED
        n, p = select(mean < LARGEST_SEARCHED, n, 0), select(mean < LARGEST_SEARCHED, rare[i], 0)
        inverse = 1 / (1 - p)
        lost = ((1 - (1 - p)) - p) * inverse  # to rounding, in 1 - p
        work[TOP, i], work[ODDS, i] = n * p * inverse, p * inverse
        work[MASS, i] = n * (ordinary_log(1 - p) + lost)
    for i in range(count):  # two short loops overlap better than a long one
        work[MASS, i] = exp(work[MASS, i])
    _search(streams, work, count)
    if large:
        _large_binomial(streams, large_trials, rare, work[COUNT, : len(out)])
    for i in range(len(out)):
        found = select(work[COUNT, i] < trials[i], work[COUNT, i], trials[i])
        out[i] = select(given[1, i] > 0.5, trials[i] - found, found)


@helper
def _fill_gamma(streams: Array, shapes: Array, out: Array) -> None:
    """A shape below 1 is raised by 1, and its draw shrunk by a power of a uniform."""
    work, small = stack_rows(), 0
    for i in range(len(out)):
        shape = shapes[i]
        out[i] = select(shape >= 0, shape, np.nan)  # right for 0 and infinity
        raised = select(shape < 1, shape + 1, shape)
        work[A, i] = select((shape > 0) & (shape < np.inf), raised, np.nan)
        small += shape < 1
    _large_gamma(streams, work[A], work[A], out)
    if small:
        fill_uniform(streams, work[U, : len(out)])
        for i in range(len(out)):
            shrinkage = full_exp(ordinary_log(work[U, i]) / abs(shapes[i]))
            out[i] *= select(shapes[i] < 1, shrinkage, 1.0)


@inlined
def _standard_gamma(streams: Array, given: Array, out: Array) -> None:
    _fill_gamma(streams, given[0], out)


@inlined
def _share(streams: Array, given: Array, out: Array) -> None:
    """A beta variate from its shapes and a gamma draw for each.

    It is independent of their sum, so where that underflows it may be drawn afresh, in logarithms.
    """
    a, b, first, second, count, lost = given[0], given[1], given[2], given[3], len(out), 0
    for i in range(count):
        out[i] = select((a[i] > 0) & (b[i] > 0), first[i] / (first[i] + second[i]), np.nan)
        lost += first[i] + second[i] < SMALLEST_TOTAL
    if not lost:
        return
    work = stack_rows()
    for row in A, B:
        for i in range(count):
            work[DONE, i] = given[row, i] + 1
        _fill_gamma(streams, work[DONE], work[row, :count])
        fill_uniform(streams, work[U + row, :count])
    for i in range(count):
        if a[i] > 0 and b[i] > 0 and first[i] + second[i] < SMALLEST_TOTAL:
            least = min(a[i], b[i])  # dividing by it last keeps infinities from meeting
            boosts = log(work[V, i]) * (least / b[i]) - log(work[U, i]) * (least / a[i])
            out[i] = 1 / (1 + exp(log(work[B, i] / work[A, i]) + boosts / least))


def _kernel(draw: Compiled) -> Callable[..., None]:
    def kernel(
        n: int, stride: int, out: Pointer, rows: Pointer, state: Pointer, _: Pointer
    ) -> None:
        streams = rows_at(state, 1, 4 * GENERATORS)[0]
        draw(streams, rows_at(rows, DRAW_ROWS, stride), rows_at(out, 1, n)[0])

    return kernel


# By the kind of draw. The rows of arguments are whole vectors long, and may be overwritten.
KERNELS = {
    "random": _kernel(_random),
    "integers": _kernel(_integers),
    "poisson": _kernel(_poisson),
    "binomial": _kernel(_binomial),
    "standard_gamma": _kernel(_standard_gamma),
    "share": _kernel(_share),
}
