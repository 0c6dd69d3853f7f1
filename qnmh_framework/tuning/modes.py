"""Which mode a chain begins in, and whether the finished run has left one out.

Each chain searches for itself, so that R-hat can reveal a second mode. A mode's mass is hard to
measure, as it may lie along a ridge, so a chain leaves one only if a bound makes it negligible.
"""

import math

import numpy as np

from ..aliases import Array
from ..posterior.target import NoStartError
from ..runtime.plan import RunPlan, stream
from .search import Bulk, Search, nudge

FAR_LOWER = 6.0  # in log target; a chain that is less far below the best place stays as it is
NEGLIGIBLE = math.log(1e-3)  # the log of a share of the posterior's mass
PRIOR_SPAN = 8.0  # the prior's extent in each coordinate, in its standard deviations
WAY_POINTS = 16  # at which the line between two places is tried for a valley
BEYOND_DRAWS = 2.0  # a place this many times as far out as any draw was not visited


def _most_log_mass(search: Search, bulk: Bulk) -> float:
    """As if the mode kept its greatest height over all of the prior's extent."""
    extents = PRIOR_SPAN * search.widths + abs(bulk.centre.position - search.median)
    return bulk.centre.log_target + 2 * bulk.noise + float(np.log(extents).sum())


def _least_log_mass(bulk: Bulk) -> float:
    """As if its coordinates were independent: any correlation between them adds mass."""
    widths = math.sqrt(2 * math.pi) * bulk.scales
    return bulk.centre.log_target - 2 * bulk.noise + float(np.log(widths).sum())


def _same_slope(search: Search, low: Bulk, high: Bulk) -> bool:
    """Whether no valley lies between them, so that the lower one is only a climb that stalled."""
    way = np.linspace(low.centre.position, high.centre.position, WAY_POINTS + 2)[1:-1]
    floor = low.centre.log_target - 1 - 3 * low.noise
    return all(search.height(position) > floor for position in way)


def own_bulk(plan: RunPlan, search: Search, chain: int) -> Bulk:
    """The first chain begins at the best place that is known, and the others search."""
    start = nudge(plan.scouted, search.rng) if chain == 0 else plan.starts[chain]
    try:
        bulk = search.climb(search.starts(start, 1)[0])
    except NoStartError:
        if np.isfinite(start).all():
            raise
        return search.climb(search.starts(plan.scouted, 1)[0])
    scouted = search.target.evaluate(nudge(plan.scouted, search.rng), search.rng, False)
    if scouted.log_target > bulk.centre.log_target + FAR_LOWER + 2 * bulk.noise:
        better = search.climb(scouted)
        negligible = _most_log_mass(search, bulk) < _least_log_mass(better) + NEGLIGIBLE
        if negligible or _same_slope(search, bulk, better):
            return better
    return bulk


def squared_distances(positions: Array, others: Array) -> Array:
    """Of ``others`` from the mean of ``positions``, in the metric of their covariance."""
    centre, spreads = positions.mean(axis=0), positions.std(axis=0)
    spreads = np.where(spreads > 0, spreads, 1.0)
    scaled, offsets = (positions - centre) / spreads, (others - centre) / spreads
    precision = np.linalg.pinv(scaled.T @ scaled / len(scaled), hermitian=True)
    return ((offsets @ precision) * offsets).sum(axis=1)


def unvisited_peak(plan: RunPlan, positions: Array, typical: float) -> Array | None:
    """Parameters that the search found far from every draw, and as high as a ``typical`` one."""
    reach = BEYOND_DRAWS**2 * squared_distances(positions, positions).max()
    for peak in plan.peaks[squared_distances(positions, plan.peaks) > reach]:
        target, rng = plan.target(), stream(plan.seed, 0)
        points = [target.evaluate(nudge(peak, rng), rng, False) for _ in range(3)]
        if np.median([point.log_target for point in points]) > typical:
            return points[0].values
    return None
