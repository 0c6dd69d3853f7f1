"""The target as the search sees it: heights, and how far it is sensible to go."""

import math

import numpy as np

from ..aliases import Array
from ..posterior.points import Point
from ..posterior.target import Target

PRIOR_DRAWS = 40  # they give the prior's middle and width to within a quarter
RANKS_OF_WIDTH = 6, 33  # among those, one standard deviation to either side if it is Gaussian
NARROWEST = 1e-12  # so that a width is never zero
OVERFLOWING_SHARE = 0.1  # of the draws; with more, the finite ones say nothing about the width
FLOAT_RANGE = 1400.0  # of the logarithm of a positive number
VAGUE_WIDTH = 10.0  # a transformed coordinate with a wider prior spans absurd values
LONGEST_MOVE = 2.0  # in a transformed coordinate, where tanh saturates and exp explodes
LEAST_FILL = 0.3  # of a block of lanes; for fewer rows, it is no faster than one at a time
LONGEST_MOVE_IN_WIDTHS = 10.0  # in any other, where the data may lie far outside the prior


def height(point: Point) -> float:
    """The log target; -inf where the model is invalid."""
    return point.log_target if point.log_target > -math.inf else -math.inf


class Objective:
    """A target, the generator that its evaluations use, and the prior's extent.

    With ``batches``, it evaluates many positions together where it can.
    """

    def __init__(self, target: Target, rng: np.random.Generator, *, batches: bool = False) -> None:
        self.target, self.rng, self.size, self.batches = target, rng, target.size, batches
        draws = target.prior.draws(PRIOR_DRAWS, rng)
        ranked = np.sort(np.where(np.isfinite(draws), draws, 0.0), axis=0)
        low, high = ranked[list(RANKS_OF_WIDTH)]
        self.median, self.widths = ranked[PRIOR_DRAWS // 2], np.maximum(high - low, NARROWEST) / 2
        transformed = target.prior.transformed
        overflows = np.isinf(draws).mean(axis=0) > OVERFLOWING_SHARE
        self.vague = overflows | (transformed & (self.widths > VAGUE_WIDTH))
        self.widths[overflows] = FLOAT_RANGE / 4  # two widths to either side span all of it
        self.reach = np.where(transformed, LONGEST_MOVE, LONGEST_MOVE_IN_WIDTHS * self.widths)

    def at(self, position: Array, gradient: bool = False) -> Point:
        return self.target.evaluate(position, self.rng, gradient)

    def height_at(self, position: Array) -> float:
        return height(self.at(position))

    def at_each(self, positions: Array, near: Array | None = None) -> list[Point]:
        """Together, unless that would leave most lanes idle. ``near`` is a place among them."""
        if not self.batches or len(positions) < LEAST_FILL * self.target.likelihood.batch_size:
            return [self.at(position) for position in positions]
        self.target.focus(near)
        points = self.target.evaluate_batch(positions, self.rng, False)
        return [points.point(row) for row in range(len(points))]

    def heights_at(self, positions: Array, near: Array | None = None) -> Array:
        return np.array([height(point) for point in self.at_each(positions, near)])
