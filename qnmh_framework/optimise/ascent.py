"""Two optimisers that bear noise: one that uses the gradient, and one that does not."""

import math

import numpy as np

from ..aliases import Array
from ..posterior.points import Point
from ..posterior.target import nudge
from .objective import Objective, height
from .scales import Mode

STEPS, STEPS_PER_COORDINATE = 30, 5  # BFGS needs a few for each direction that it learns
MOST_IDLE = 3  # steps in a row without a new record; the next round starts afresh anyway
# With gradients
LEAST_GAIN, LEAST_GAIN_IN_NOISE_SDS = 0.02, 0.25  # together, what counts as a record
LEAST_BEND, LEAST_BEND_IN_NOISE_SDS = 1e-8, 0.5  # a smaller one is rounding or noise, not curvature
LEAST_SLOPE = 1e-6  # nats along a whole step; with less, this is the top
FORGIVEN_NOISE_SDS = 1.5  # two estimates differ by less than this in most cases
SHRINKAGE, MOST_SHRINKS = 4, 6  # of a step that falls; a thousandth of it is the last try
STILL_STEEP = 0.6  # of the first slope: the step has not yet covered half of the way up
GROWTH, MOST_GROWTH = 3, 1000  # of such a step
# Without
FIRST_VARIANCE = 4  # in squared scales, which understate the spread if coordinates are correlated
DRAWS, DRAWS_PER_COORDINATE = 8, 4  # in a generation, so that its elite span every direction
ELITE_ONE_IN = 4  # the usual share for such strategies
KEPT_COVARIANCE, LEARNT_COVARIANCE = 0.6, 0.5  # their sum is above 1, against shrinking too early
LEAST_ELITE_GAIN = 0.3  # their mean height varies by about this much at the top


def _most_steps(objective: Objective) -> int:
    return STEPS + STEPS_PER_COORDINATE * objective.size


def _search_line(
    objective: Objective, point: Point, direction: Array, noise: float
) -> Point | None:
    """A point that is no lower than the noise can explain, or None."""
    length, slope = 1.0, point.gradient @ direction
    if not slope > LEAST_SLOPE:
        return None
    for _ in range(MOST_SHRINKS):
        new = objective.at(point.position + length * direction, gradient=True)
        if height(new) >= point.log_target - FORGIVEN_NOISE_SDS * noise:
            break
        length /= SHRINKAGE
    else:
        return None
    while new.gradient @ direction > STILL_STEEP * slope and 1 <= length < MOST_GROWTH:
        length *= GROWTH
        if np.any(abs(length * direction) > objective.reach):
            break
        further = objective.at(point.position + length * direction, gradient=True)
        if not height(further) > new.log_target:
            break
        new = further
    return new


def ascend(objective: Objective, mode: Mode) -> Point:
    """BFGS, starting from the mode's scales."""
    point = objective.at(nudge(mode.centre.position, objective.rng), gradient=True)
    if height(point) == -math.inf:
        return mode.centre
    inverse, idle, record = np.diag(mode.scales**2), 0, point.log_target
    for _ in range(_most_steps(objective)):
        direction = inverse @ point.gradient
        direction /= max(1.0, float(np.max(abs(direction) / objective.reach)))
        new = _search_line(objective, point, direction, mode.noise)
        if new is None:
            break
        step, change = new.position - point.position, point.gradient - new.gradient
        if (bend := step @ change) > max(LEAST_BEND_IN_NOISE_SDS * mode.noise, LEAST_BEND):
            left = np.eye(len(step)) - np.outer(step, change) / bend
            inverse = left @ inverse @ left.T + np.outer(step, step) / bend
        to_beat = record + LEAST_GAIN + LEAST_GAIN_IN_NOISE_SDS * mode.noise
        idle = idle + 1 if new.log_target < to_beat else 0
        point, record = new, max(record, new.log_target)
        if idle > MOST_IDLE:
            break
    return point


def evolve(objective: Objective, mode: Mode) -> Point:
    """Move a Gaussian towards the *elite*, the best of its own draws, again and again."""
    best, count = mode.centre, DRAWS + DRAWS_PER_COORDINATE * objective.size
    mean, covariance = best.position, np.diag(FIRST_VARIANCE * mode.scales**2)
    idle, record = 0, -math.inf
    for _ in range(_most_steps(objective)):
        steps = objective.rng.multivariate_normal(0 * mean, covariance, count, check_valid="ignore")
        steps = np.clip(steps, -objective.reach, objective.reach)
        points = sorted(objective.at_each(mean + steps, mean), key=height, reverse=True)
        elite = [point for point in points[: count // ELITE_ONE_IN] if height(point) > -math.inf]
        moves = np.array([point.position - mean for point in elite] or [0 * mean])
        mean = mean + moves.mean(axis=0)
        covariance = KEPT_COVARIANCE * covariance + LEARNT_COVARIANCE * moves.T @ moves / len(moves)
        level = float(np.mean([point.log_target for point in elite] or [-math.inf]))
        idle, record = (idle + 1, record) if level < record + LEAST_ELITE_GAIN else (0, level)
        best = elite[0] if elite else best
        if idle > MOST_IDLE:
            break
    centre = objective.at(mean)
    return centre if height(centre) > -math.inf else best
