"""The points that a chain starts from."""

import math

from ..aliases import Array
from ..posterior.points import Point
from ..posterior.target import NoStartError, nudge
from .search import find_starts
from .survey import Bulk, survey
from .terrain import Terrain, height

# A posterior draw is below the top by half the number of coordinates, give or take. A point that
# is lower by all of these together has fallen off a ridge or into a tail.
DEPTH, DEPTH_PER_COORDINATE, DEPTH_IN_NOISE_SDS = 6, 2, 3
SHRINKAGE = 0.7  # of the scales, after each such point
CHOOSY_TRIES, MOST_TRIES = 10, 200  # after the first few, any finite point will do


def _scatter(terrain: Terrain, bulk: Bulk, gradient: bool) -> Point:
    """A point of the bulk, about as far from its centre as a posterior draw."""
    depth = DEPTH + DEPTH_IN_NOISE_SDS * bulk.noise + DEPTH_PER_COORDINATE * terrain.size
    share = 1.0
    for attempt in range(MOST_TRIES):
        offset = share * bulk.scales * terrain.rng.standard_normal(terrain.size)
        point = terrain.at(nudge(bulk.centre.position + offset, terrain.rng), gradient)
        if height(point) > (bulk.level - depth if attempt < CHOOSY_TRIES else -math.inf):
            return point
        share *= SHRINKAGE
    raise NoStartError(f"The likelihood is almost never finite, {terrain.target.explain()}.")


class FoundStart:
    """A move's ``Start``: in the bulk that a search found, or else at a stated point."""

    def __init__(self, terrain: Terrain, bulk: Bulk | None, stated: Array, gradient: bool) -> None:
        self._terrain, self._bulk, self._gradient = terrain, bulk, gradient
        self.searched = bulk is not None
        if bulk is None:
            (self.point,) = find_starts(terrain, stated, gradient)
        else:
            self.point = _scatter(terrain, bulk, gradient)

    def _surveyed(self) -> Bulk:
        self._bulk = self._bulk or survey(self._terrain, self.point)
        return self._bulk

    def centre(self) -> Array:
        return self._surveyed().centre.position

    def scales(self) -> Array:
        return self._surveyed().scales

    def another_point(self) -> Point:
        return _scatter(self._terrain, self._surveyed(), self._gradient)
