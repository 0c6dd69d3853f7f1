"""Finding the posterior's mode, with a likelihood that may be noisy.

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
from .objective import FLOAT_RANGE, Objective, height
from .scales import Mode, survey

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


def _guess(objective: Objective, attempt: int) -> Array:
    """A diffuse prior's draws may all be absurd, where its centre or the origin is not."""
    if attempt == 0:
        return nudge(objective.median, objective.rng)
    if attempt == 1:
        return nudge(0 * objective.median, objective.rng)
    guess = objective.target.prior.draw(objective.rng)
    if objective.vague.any():
        moderate = objective.rng.uniform(-VAGUE_STARTS, VAGUE_STARTS, len(guess))
        tamed = np.isinf(guess) | (attempt % WILD_ONE_IN > 0)
        guess = np.where(objective.vague & tamed, moderate, guess)
    return guess


def find_starts(objective: Objective, given: Array, gradient: bool = False) -> list[Point]:
    """Some draws from the prior, the highest first. Where ``given`` is not NaN, it is used."""
    free, found = np.isnan(given), list[Point]()
    if free.any():
        wanted = min(STARTS + STARTS_PER_COORDINATE * int(free.sum()), MOST_STARTS)
        attempts = MOST_PRIOR_DRAWS
    else:
        wanted, attempts = 1, RETRIES_IN_NOISE if objective.target.noisy else 1
    attempt = 0
    while attempt < attempts and len(found) < wanted:
        tries = range(attempt, min(attempt + wanted - len(found), attempts))
        guesses = np.where(free, [_guess(objective, each) for each in tries], given)
        points = (
            [objective.at(guess, True) for guess in guesses]
            if gradient
            else objective.at_each(guesses)
        )
        found += [point for point in points if height(point) > -math.inf]
        attempt = tries.stop
    if not found:
        objective.at(
            np.where(free, nudge(objective.median, objective.rng), given)
        )  # to be explained
        tried = f"any of {MOST_PRIOR_DRAWS} draws from the prior" if free.any() else "`initial`"
        raise NoStartError(
            f"The likelihood is not finite at {tried}. It fails {objective.target.explain()}. "
            "Check the model and that observation, or pass other `initial` values."
        )
    return sorted(found, key=height, reverse=True)


def climb(
    objective: Objective, point: Point, rise: Callable[[Objective, Mode], Point] | None = None
) -> Mode:
    """The top of the slope that the point is on. ``rise`` is an optimiser, in place of ours."""
    rise = rise or (evolve if objective.target.likelihood.no_gradient else ascend)
    mode = survey(objective, point)
    for _ in range(MOST_ROUNDS):
        before, mode = mode, survey(objective, rise(objective, mode), mode.scales)
        gain = mode.level - before.level
        if gain < LEAST_GAIN + mode.noise:
            mode = mode if gain > -LEAST_GAIN - FLUKE_IN_NOISE_SDS * before.noise else before
            if (beyond := _cross_plateaus(objective, mode)) is None:
                break
            mode = survey(objective, beyond)
    return mode


def valley_depth(mode: Mode) -> float:
    """How far below the mode a probe must be, to show that the ground between is lower."""
    return LEAST_GAIN + VALLEY_IN_NOISE_SDS * mode.noise


def _cross_plateaus(objective: Objective, mode: Mode) -> Point | None:
    """A higher point along a straight coordinate, with no valley on the way.

    Under a vague prior, a variance that is too small to matter leaves no slope to follow.
    """
    slack = valley_depth(mode)
    found = [
        point
        for k in np.flatnonzero(mode.straight)
        for stride in np.outer([1, -1], mode.scales[k] * (np.arange(objective.size) == k))
        for point in _walk_while_above(objective, mode.centre.position, stride, mode.level - slack)
    ]
    return max((p for p in found if p.log_target > mode.level + slack), key=height, default=None)


def _walk_while_above(
    objective: Objective, start: Array, stride: Array, floor: float
) -> Iterator[Point]:
    """Double the distance until the target falls below ``floor``, then close in on the fall."""
    near, far, start = 0.0, 1.0, nudge(start, objective.rng)
    while far < FLOAT_RANGE and height(point := objective.at(start + far * stride)) > floor:
        yield point
        near, far = far, 2 * far
    for _ in range(BISECTIONS):
        if far - near <= 1:
            return
        middle = (near + far) / 2
        if height(point := objective.at(start + middle * stride)) > floor:
            yield point
            near = middle
        else:
            far = middle
