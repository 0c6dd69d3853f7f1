"""Which mode a chain begins in.

Each chain searches for itself, so that R-hat can reveal a second mode. A mode's mass is hard to
measure, as it may lie along a ridge, so a chain leaves one only if a bound makes it negligible.
"""

import math

import numpy as np

from ..aliases import Array
from ..posterior.target import NoStartError, nudge
from .objective import Objective
from .scales import Mode, survey
from .search import FLUKE_IN_NOISE_SDS, climb, find_starts, valley_depth

FAR_LOWER = 6.0  # in log target; a chain that is less far below the best place stays as it is
NEGLIGIBLE = math.log(1e-3)  # the log of a share of the posterior's mass
PRIOR_SPAN = 8.0  # the prior's extent in each coordinate, in its standard deviations
WAY_POINTS = 16  # at which the line between two places is tried for a valley


def _fluke(mode: Mode) -> float:
    return FLUKE_IN_NOISE_SDS * mode.noise


def _most_log_mass(objective: Objective, mode: Mode) -> float:
    """As if the mode kept its greatest height over all of the prior's extent."""
    extents = PRIOR_SPAN * objective.widths + abs(mode.centre.position - objective.median)
    return mode.level + _fluke(mode) + float(np.log(extents).sum())


def _least_log_mass(mode: Mode) -> float:
    """As if its coordinates were independent: any correlation between them adds mass."""
    widths = math.sqrt(2 * math.pi) * mode.scales
    return mode.level - _fluke(mode) + float(np.log(widths).sum())


def _same_slope(objective: Objective, low: Mode, high: Mode) -> bool:
    """Whether no valley lies between them, so that the lower one is only a climb that stalled."""
    way = np.linspace(low.centre.position, high.centre.position, WAY_POINTS + 2)[1:-1]
    return bool(np.all(objective.heights_at(way) > low.level - valley_depth(low)))


def _climb_from(objective: Objective, given: Array) -> Mode:
    return climb(objective, find_starts(objective, given)[0])


def mode_at(objective: Objective, peak: Array) -> Mode:
    """Around a place that a search has found already."""
    (point,) = find_starts(objective, nudge(peak, objective.rng))
    return survey(objective, point)


def own_mode(objective: Objective, start: Array, best_known: Array) -> Mode:
    """Search from ``start``, which may have NaN for a free choice, and compare with the best."""
    try:
        mode = _climb_from(objective, start)
    except NoStartError:
        if np.isfinite(start).all():
            raise
        return _climb_from(objective, best_known)
    best = objective.at(nudge(best_known, objective.rng))
    if best.log_target > mode.level + FAR_LOWER + _fluke(mode):
        better = climb(objective, best)
        negligible = _most_log_mass(objective, mode) < _least_log_mass(better) + NEGLIGIBLE
        if negligible or _same_slope(objective, mode, better):
            return better
    return mode
