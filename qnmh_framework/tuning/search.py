"""Finding the posterior's bulk, with a likelihood that may be noisy.

Rounds alternate between a survey of the scales and an ascent. Starting each round afresh undoes
whatever noise has taught the last one.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..aliases import Array
from ..posterior.points import Point
from ..posterior.target import NoStartError, nudge
from .ascent import ascend, evolve
from .survey import Bulk, survey
from .terrain import FLOAT_RANGE, Terrain, height

STARTS, STARTS_PER_COORDINATE = 10, 2  # finite ones to choose from; the best is seldom absurd
MOST_STARTS = 64  # in many coordinates no draw is good in all, and more would not help
MOST_PRIOR_DRAWS = 400  # if fewer than 1% of the prior is possible, the model is likely wrong
RETRIES_IN_NOISE = 20  # of a stated start, whose estimate may be zero by chance
VAGUE_STARTS = 15.0  # a vague coordinate starts within this of 0: from 3e-7 to 3e6 on a half-line
WILD_ONE_IN = 4  # of its starts come from the prior all the same
MOST_ROUNDS = 8  # two or three are the rule
LEAST_GAIN = 1.0  # nats; the posterior's own draws differ by as much
FLUKE_IN_NOISE_SDS, VALLEY_IN_NOISE_SDS = 2, 3  # a fall in one round; and at one of many probes
BISECTIONS = 8  # for the end of a plateau, where a peak may hide between two probes


def _guess(terrain: Terrain, attempt: int) -> Array:
    """A diffuse prior's draws may all be absurd, where its centre or the origin is not."""
    if attempt == 0:
        return nudge(terrain.median, terrain.rng)
    if attempt == 1:
        return nudge(0 * terrain.median, terrain.rng)
    guess = terrain.target.prior.draw(terrain.rng)
    if terrain.vague.any():
        moderate = terrain.rng.uniform(-VAGUE_STARTS, VAGUE_STARTS, len(guess))
        tamed = np.isinf(guess) | (attempt % WILD_ONE_IN > 0)
        guess = np.where(terrain.vague & tamed, moderate, guess)
    return guess


def find_starts(terrain: Terrain, given: Array, gradient: bool = False) -> list[Point]:
    """Some draws from the prior, the highest first. Where ``given`` is not NaN, it is used."""
    free, found = np.isnan(given), list[Point]()
    if free.any():
        wanted = min(STARTS + STARTS_PER_COORDINATE * int(free.sum()), MOST_STARTS)
        attempts = MOST_PRIOR_DRAWS
    else:
        wanted, attempts = 1, RETRIES_IN_NOISE if terrain.target.noisy else 1
    attempt = 0
    while attempt < attempts and len(found) < wanted:
        tries = range(attempt, min(attempt + wanted - len(found), attempts))
        guesses = np.where(free, [_guess(terrain, each) for each in tries], given)
        points = (
            [terrain.at(guess, True) for guess in guesses] if gradient else terrain.at_each(guesses)
        )
        found += [point for point in points if height(point) > -math.inf]
        attempt = tries.stop
    if not found:
        terrain.at(np.where(free, nudge(terrain.median, terrain.rng), given))  # to be explained
        tried = f"any of {MOST_PRIOR_DRAWS} draws from the prior" if free.any() else "`initial`"
        raise NoStartError(
            f"The likelihood is not finite at {tried}. It fails {terrain.target.explain()}. "
            "Check the model and that observation, or pass other `initial` values."
        )
    return sorted(found, key=height, reverse=True)


def climb(
    terrain: Terrain, point: Point, rise: Callable[[Terrain, Bulk], Point] | None = None
) -> Bulk:
    """The top of the slope that the point is on. ``rise`` is an optimiser, in place of ours."""
    rise = rise or (evolve if terrain.target.likelihood.no_gradient else ascend)
    bulk = survey(terrain, point)
    for _ in range(MOST_ROUNDS):
        before, bulk = bulk, survey(terrain, rise(terrain, bulk), bulk.scales)
        gain = bulk.level - before.level
        if gain < LEAST_GAIN + bulk.noise:
            bulk = bulk if gain > -LEAST_GAIN - FLUKE_IN_NOISE_SDS * before.noise else before
            if (beyond := _cross_plateaus(terrain, bulk)) is None:
                break
            bulk = survey(terrain, beyond)
    return bulk


def valley_depth(bulk: Bulk) -> float:
    """How far below the bulk a probe must be, to show that the ground between is lower."""
    return LEAST_GAIN + VALLEY_IN_NOISE_SDS * bulk.noise


def _cross_plateaus(terrain: Terrain, bulk: Bulk) -> Point | None:
    """A higher point along a straight coordinate, with no valley on the way.

    Under a vague prior, a variance that is too small to matter leaves no slope to follow.
    """
    slack = valley_depth(bulk)
    found = [
        point
        for k in np.flatnonzero(bulk.straight)
        for stride in np.outer([1, -1], bulk.scales[k] * (np.arange(terrain.size) == k))
        for point in _walk_while_above(terrain, bulk.centre.position, stride, bulk.level - slack)
    ]
    return max((p for p in found if p.log_target > bulk.level + slack), key=height, default=None)


def _walk_while_above(
    terrain: Terrain, start: Array, stride: Array, floor: float
) -> Iterator[Point]:
    """Double the distance until the target falls below ``floor``, then close in on the fall."""
    near, far, start = 0.0, 1.0, nudge(start, terrain.rng)
    while far < FLOAT_RANGE and height(point := terrain.at(start + far * stride)) > floor:
        yield point
        near, far = far, 2 * far
    for _ in range(BISECTIONS):
        if far - near <= 1:
            return
        middle = (near + far) / 2
        if height(point := terrain.at(start + middle * stride)) > floor:
            yield point
            near = middle
        else:
            far = middle
