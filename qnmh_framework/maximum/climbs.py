"""Climbing the likelihood from several starts, and telling where they ended apart."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ..aliases import Array
from ..tuning.search import climb, find_starts, valley_depth
from ..tuning.survey import Bulk
from ..tuning.terrain import Terrain
from .exact import exact_peak, optimise
from .noisy import noisy_peak
from .peak import Peak

STARTS, STARTS_IF_THEY_DISAGREE = 4, 12
SAME_HEIGHT, NOISE_SDS = 0.05, 3  # for an exact likelihood; a noisy climb may end a few nats short
SHORT_IN_NOISE = 2.0
TIE = 1e-3
BETWEEN = np.array([0.25, 0.5, 0.75])  # where to look for a valley between two ends
SAME_PLACE, FAR = 0.1, 2.0  # standard errors


@attrs.frozen(eq=False)
class Climbs:
    """Where they ended."""

    best: Bulk
    peak: Peak  # above the best
    elsewhere: list[Bulk]  # at other maxima, the highest first
    count: int


def level_slack(terrain: Terrain, best: Bulk) -> float:
    """How much lower than the best a climb of the same peak may end."""
    if not terrain.target.noisy:
        return SAME_HEIGHT
    return SHORT_IN_NOISE + terrain.size / 2 + NOISE_SDS * best.noise


def _ranked(terrain: Terrain, ends: Sequence[Bulk]) -> list[Bulk]:
    """The highest first. A tie, as between two labellings of regimes, is left to the priors."""
    parameters, top = terrain.target.prior.parameters, max(end.level for end in ends)
    ties = [end for end in ends if end.level >= top - TIE]
    best = max(ties, key=lambda end: float(parameters.log_prior(end.centre.values)))
    return sorted(ends, key=lambda end: (end is not best, -end.level))


def _is_elsewhere(terrain: Terrain, best: Bulk, other: Bulk, may_have_stalled: bool) -> bool:
    """Whether a climb ended lower, or beyond a valley."""
    if other.level < best.level - level_slack(terrain, best) and not may_have_stalled:
        return True
    start, gap = best.centre.position, other.centre.position - best.centre.position
    if (abs(gap) < FAR * best.scales).all():
        return False
    # A ridge is more often straight in the values, but not every value between is allowed.
    values = np.outer(best.centre.values, 1 - BETWEEN) + np.outer(other.centre.values, BETWEEN)
    line = terrain.target.prior.position(values).T.copy()
    line = line if np.isfinite(line).all() else start + BETWEEN[:, None] * gap
    between = terrain.heights_at(line, start)
    return bool(between.min() < other.level - valley_depth(best))


def _finished(terrain: Terrain, end: Bulk, peaks: dict[Bulk, Peak]) -> Bulk:
    """Moved up to its peak, which is entered in ``peaks``."""
    known = (
        peak
        for peak in peaks.values()
        if (abs(peak.position - end.centre.position) <= SAME_PLACE * end.scales).all()
    )
    peak = next(known, None) or (noisy_peak if terrain.target.noisy else exact_peak)(terrain, end)
    if peak.stalls:
        top = attrs.evolve(terrain.at(peak.position), log_target=peak.log_likelihood)
        end = attrs.evolve(end, centre=top)
    peaks[end] = peak
    return end


def climb_from_starts(
    terrain: Terrain, firsts: list[Array], starts: int | None, on_end: Callable[[int, int], None]
) -> Climbs:
    """From each of ``firsts``, which may have NaN for a draw, and then from the prior's best."""
    points = [find_starts(terrain, first)[0] for first in firsts]
    while len(points) < (starts or STARTS_IF_THEY_DISAGREE):
        points += find_starts(terrain, np.full(terrain.size, np.nan))
    rise = None if terrain.target.noisy else optimise
    ends: list[Bulk] = []
    peaks: dict[Bulk, Peak] = {}
    for count in [starts] if starts else [STARTS, STARTS_IF_THEY_DISAGREE]:
        for point in points[len(ends) : count]:
            ends.append(climb(terrain, point, rise))
            on_end(len(ends), count)
        best, *rest = _ranked(terrain, ends)
        best = _finished(terrain, best, peaks)
        # Lower ends may have been on their way here. In noise, finishing them all costs too much.
        unfinished = peaks[best].stalls and terrain.target.noisy
        if peaks[best].stalls and not unfinished:
            floor = best.level - level_slack(terrain, best)
            rest = [_finished(terrain, end, peaks) if end.level < floor else end for end in rest]
        ends = [best, *rest]
        best = _ranked(terrain, [end for end in ends if end in peaks])[0]
        others = (end for end in _ranked(terrain, ends) if end is not best)
        elsewhere = [each for each in others if _is_elsewhere(terrain, best, each, unfinished)]
        if not elsewhere:
            break
    return Climbs(best, peaks[best], elsewhere, len(ends))
