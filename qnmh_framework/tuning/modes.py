"""Which mode a chain begins in, and whether the finished run has left one out.

Each chain searches for itself, so that R-hat can reveal a second mode. A mode's mass is hard to
measure, as it may lie along a ridge, so a chain leaves one only if a bound makes it negligible.
"""

import math

import numpy as np

from ..aliases import Array
from ..posterior.target import NoStartError, Target, nudge
from .pooled import PooledDraws
from .search import FLUKE_IN_NOISE_SDS, climb, find_starts, valley_depth
from .survey import Bulk, survey
from .terrain import Terrain

FAR_LOWER = 6.0  # in log target; a chain that is less far below the best place stays as it is
NEGLIGIBLE = math.log(1e-3)  # the log of a share of the posterior's mass
PRIOR_SPAN = 8.0  # the prior's extent in each coordinate, in its standard deviations
WAY_POINTS = 16  # at which the line between two places is tried for a valley
BEYOND_DRAWS = 2.0  # a place this many times as far out as any draw was not visited
PEAK_ESTIMATES = 3  # their median is no fluke


def _fluke(bulk: Bulk) -> float:
    return FLUKE_IN_NOISE_SDS * bulk.noise


def _most_log_mass(terrain: Terrain, bulk: Bulk) -> float:
    """As if the mode kept its greatest height over all of the prior's extent."""
    extents = PRIOR_SPAN * terrain.widths + abs(bulk.centre.position - terrain.median)
    return bulk.level + _fluke(bulk) + float(np.log(extents).sum())


def _least_log_mass(bulk: Bulk) -> float:
    """As if its coordinates were independent: any correlation between them adds mass."""
    widths = math.sqrt(2 * math.pi) * bulk.scales
    return bulk.level - _fluke(bulk) + float(np.log(widths).sum())


def _same_slope(terrain: Terrain, low: Bulk, high: Bulk) -> bool:
    """Whether no valley lies between them, so that the lower one is only a climb that stalled."""
    way = np.linspace(low.centre.position, high.centre.position, WAY_POINTS + 2)[1:-1]
    return bool(np.all(terrain.heights_at(way) > low.level - valley_depth(low)))


def _climb_from(terrain: Terrain, given: Array) -> Bulk:
    best, *_ = find_starts(terrain, given)
    return climb(terrain, best)


def bulk_at(terrain: Terrain, peak: Array) -> Bulk:
    """Around a place that a search has found already."""
    (point,) = find_starts(terrain, nudge(peak, terrain.rng))
    return survey(terrain, point)


def own_bulk(terrain: Terrain, start: Array, best_known: Array) -> Bulk:
    """Search from ``start``, which may have NaN for a free choice, and compare with the best."""
    try:
        bulk = _climb_from(terrain, start)
    except NoStartError:
        if np.isfinite(start).all():
            raise
        return _climb_from(terrain, best_known)
    best = terrain.at(nudge(best_known, terrain.rng))
    if best.log_target > bulk.level + FAR_LOWER + _fluke(bulk):
        better = climb(terrain, best)
        negligible = _most_log_mass(terrain, bulk) < _least_log_mass(better) + NEGLIGIBLE
        if negligible or _same_slope(terrain, bulk, better):
            return better
    return bulk


def unvisited_peak(
    target: Target, peaks: Array, draws: PooledDraws, rng: np.random.Generator
) -> Array | None:
    """Parameters that the search found far from every draw, and as high as a typical one."""
    reach = BEYOND_DRAWS**2 * draws.squared_distances(draws.positions).max()
    for peak in peaks[draws.squared_distances(peaks) > reach]:
        points = [target.evaluate(nudge(peak, rng), rng, False) for _ in range(PEAK_ESTIMATES)]
        if np.median([point.log_target for point in points]) > np.median(draws.log_targets):
            return points[0].values
    return None
