"""Taking Newton's step along the path, and halving it where it does not gain.

Where every state has noise, a step that is negligible at some time leaves the *stretches* before
and after it independent, and they are halved ``apart``. One kink then holds up no other stretch.
"""

import math

from ...aliases import Array
from ...native.jit import call, helper, inlined
from .memory import Expansion, Search

MOST_HALVINGS = 30
SHORT = 0.5  # squared length, in standard deviations, of a step that is taken on trust
NEGLIGIBLE = 0.01  # likewise, of one that parts two stretches
LEAST_GAIN = 0.05  # nats
PENALTY = 2.0  # in multipliers; above 1, mending a path that strays always counts as a gain


@helper
def expand(loop: int, theta: Array, search: Search, out: Expansion) -> None:
    """Expand every lane's h around the path."""
    rows, path = search.columns[0], search.path[0]
    call(loop, len(path) - 1, len(path), (theta, rows, rows[1:], path, path[1:], out.flat))


@inlined
def _height(search: Search, out: Expansion, lane: int) -> float:
    """The lane's log density, less a penalty for leaving the mean of a state that has no noise."""
    height = out.merit[lane]
    for i in range(len(search.prices)):
        height -= PENALTY * abs(search.prices[i, lane] * out.stray[lane, i, 0])
    return height


@inlined
def _move(search: Search, first: int, end: int, share: float) -> None:
    """The states of these times, and their multipliers."""
    d = len(search.prices)
    for i in range(d):
        for t in range(first, end):
            search.path[i, t + 1] += share * search.step[i, t + 1]
            search.path[d + i, t] += share * search.step[d + i, t]


@helper
def take_step(loop: int, apart: bool, theta: Array, search: Search, out: Expansion) -> bool:
    """Move the path and expand around it. False if some stretch was halved, and little gained."""
    length, lengths, shares = len(search.lengths), search.lengths, search.shares
    for lane in range(length + 1):
        search.heights[lane], shares[lane] = _height(search, out, lane), 1.0
    _move(search, 0, length, 1.0)
    gained = 0.0
    for halvings in range(MOST_HALVINGS + 1):
        expand(loop, theta, search, out)
        first, gained, halved = 0, 0.0, False
        while first < length:
            end, longest = first + 1, lengths[first]
            while end < length and not (apart and lengths[end - 1] < NEGLIGIBLE <= lengths[end]):
                end, longest = end + 1, max(longest, lengths[end])
            gain, reached, share = 0.0, 0.0, shares[first]
            for lane in range(first, end + (end == length)):
                gain += _height(search, out, lane) - search.heights[lane]
                reached += out.merit[lane]
            good = reached > -math.inf and (share * share * longest < SHORT or not gain < 0)
            if not good and halvings < MOST_HALVINGS:
                shares[first], halved = share / 2, True
                _move(search, first, end, -share / 2)
            first, gained = end, gained + gain
        if not halved:
            return halvings == 0 or gained > LEAST_GAIN
    return False
