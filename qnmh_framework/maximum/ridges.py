"""Following a ridge, to tell a flat direction from one that is only long.

The curvature cannot: on a flat ridge that bends, it is as small as the search was precise, and
with a covariate far from zero it is truly 1e-18 of the greatest. The height along the crest can.
"""

import math

import attrs
import numpy as np
from scipy.linalg import qr

from ..aliases import Array, Indices
from ..optimise.objective import LONGEST_MOVE
from .chart import Chart
from .held import NOTICED, UNNOTICED

ON_THE_CREST, NEAR_THE_CREST, MOST_STEPS = 1e-6, 1e-4, 20  # the first two in standard errors
FIRST_STRIDE, GROWTH, MOST_STRIDES = 0.25, 4, 22  # by 1e12 widths, rounding hides the crest
ROUNDINGS = 10  # a change of so many times the heights' rounding is real


@attrs.frozen(eq=False)
class Crest:
    """The highest place across a ridge."""

    place: Array
    level: float
    miss: float  # how far from the very top it may be, in standard errors


def crest(chart: Chart, place: Array, across: Array) -> Crest | None:
    """By Newton's steps within ``across``, a root of the inverse information. None if they fail."""
    miss = math.inf if across.size else 0.0
    for _ in range(MOST_STEPS if across.size else 0):
        step, before = chart.slopes(place, across), miss
        if not (miss := float(np.linalg.norm(step))) < before:
            break
        place = place + across @ step
        if miss < ON_THE_CREST:
            break
    level = chart.height(place) if miss < NEAR_THE_CREST else -math.inf
    return Crest(place, level, miss) if level > -math.inf else None


def apart(directions: Array) -> tuple[Array, Indices]:
    """The same span, in directions that each move one coordinate which the others leave alone;
    and those coordinates. Ridges that have nothing in common are then not mixed."""
    own = qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]
    return directions @ np.linalg.inv(directions[own]), own


def _walk(chart: Chart, start: Crest, stride: Array, across: Array) -> Crest:
    end = start
    for _ in range(MOST_STRIDES):
        too_far = abs(stride[chart.bent]).max(initial=0.0) > LONGEST_MOVE
        if too_far or not (found := crest(chart, start.place + stride, across)):
            if end is not start:
                break
            stride = stride / GROWTH
            continue
        end, stride = found, GROWTH * (found.place - start.place)
        if abs(end.level - start.level) > NOTICED:
            break
    return end


def follow(chart: Chart, start: Crest, direction: Array, across: Array) -> Crest:
    """In growing strides, until the height changes or the crest is lost; the farther way."""
    ends = (_walk(chart, start, way * FIRST_STRIDE * direction, across) for way in (1, -1))
    return max(ends, key=lambda end: abs((end.place - start.place) @ direction))


def is_level(chart: Chart, start: Crest, end: Crest) -> bool:
    """To within the rounding at the end, which may be far out."""
    if (change := abs(end.level - start.level)) < UNNOTICED:
        return True
    jitters = 1e-14 * np.cos(np.arange(4 * len(end.place))).reshape(4, -1)
    rounding = np.ptp([chart.height(end.place * (1 + each)) for each in jitters])
    return bool(change < ROUNDINGS * rounding < math.inf)
