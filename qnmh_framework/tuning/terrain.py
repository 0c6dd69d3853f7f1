"""The target as the search sees it: heights, and how far it is sensible to go."""

import math

import numpy as np

from ..aliases import Array
from ..posterior.target import Point, Target

PRIOR_DRAWS = 40  # they give the prior's middle and width to within a quarter
RANKS_OF_WIDTH = 6, 33  # among those, one standard deviation to either side if it is Gaussian
NARROWEST = 1e-12  # so that a width is never zero
OVERFLOWING_SHARE = 0.1  # of the draws; with more, the finite ones say nothing about the width
FLOAT_RANGE = 1400.0  # of the logarithm of a positive number
VAGUE_WIDTH = 10.0  # a transformed coordinate with a wider prior spans absurd values
LONGEST_MOVE = 2.0  # in a transformed coordinate, where tanh saturates and exp explodes
LONGEST_MOVE_IN_WIDTHS = 10.0  # in any other, where the data may lie far outside the prior


def height(point: Point) -> float:
    """The log target; -inf where the model is invalid."""
    return point.log_target if point.log_target > -math.inf else -math.inf


class Terrain:
    """A target, the generator that its evaluations use, and the prior's extent."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng, self.size = target, rng, target.size
        draws = np.array([target.prior.draw(rng) for _ in range(PRIOR_DRAWS)])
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
