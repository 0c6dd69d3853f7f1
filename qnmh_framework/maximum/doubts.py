"""Why a maximum may not be what the user takes it for."""

from collections.abc import Sequence

import numpy as np

from ..aliases import Flags
from ..errors import warn
from ..posterior.prior import Prior
from ..tuning.search import valley_depth
from ..tuning.survey import Bulk
from ..tuning.terrain import Terrain
from .peak import Peak

RIVAL = 2.0  # nats; the data do not tell the best from another maximum that is this close
SAME_HEIGHT, NOISE_SDS = 0.05, 3  # for an exact likelihood; a noisy climb may end a few nats short
SHORT_IN_NOISE = 2.0
TIE = 1e-3
BETWEEN = np.array([0.25, 0.5, 0.75])  # where to look for a valley between two ends
FAR = 2.0  # standard errors


def _slack(terrain: Terrain, best: Bulk) -> float:
    if not terrain.target.noisy:
        return SAME_HEIGHT
    return SHORT_IN_NOISE + terrain.size / 2 + NOISE_SDS * best.noise


def ranked(terrain: Terrain, ends: Sequence[Bulk]) -> list[Bulk]:
    """The highest first. A tie, as between two labellings of regimes, is left to the priors."""
    parameters, top = terrain.target.prior.parameters, max(end.level for end in ends)
    ties = [end for end in ends if end.level > top - TIE]
    best = max(ties, key=lambda end: float(parameters.log_prior(end.centre.values)))
    return sorted(ends, key=lambda end: (end is not best, -end.level))


def is_elsewhere(terrain: Terrain, best: Bulk, other: Bulk) -> bool:
    """Whether a climb ended lower, or beyond a valley."""
    if other.level < best.level - _slack(terrain, best):
        return True
    start, gap = best.centre.position, other.centre.position - best.centre.position
    if (abs(gap) < FAR * best.scales).all():
        return False
    between = terrain.heights_at(start + BETWEEN[:, None] * gap, start)
    return bool(between.min() < other.level - valley_depth(best))


def _names(prior: Prior, among: Flags) -> str:
    return ", ".join(name for name, own in prior.parameters.slices.items() if among[own].any())


def warn_of_starts(prior: Prior, best: Bulk, others: Sequence[Bulk], climbs: int) -> None:
    """``others`` are the climbs that ended elsewhere, the highest first."""
    if others and (2 * len(others) >= climbs or others[0].level > best.level - RIVAL):
        warn(
            f"The starts disagree: {len(others)} of {climbs} ended at another maximum. The best of "
            f"those is {max(best.level - others[0].level, 0):.2f} lower in log-likelihood, at "
            f"{prior.parameters.describe(others[0].centre.values)}. Narrow the priors to the "
            "region that you mean, or try more `starts` or other `initial` values."
        )


def warn_of_peak(prior: Prior, peak: Peak, at_edge: Flags, unidentified: Flags) -> None:
    """The flags are for each value."""
    if at_edge.any():
        warn(
            f"The maximum is at a boundary of {_names(prior, at_edge)}. A standard error has no "
            "meaning there and is NaN, and the others are for that value held fixed. Widen the "
            "prior's bounds, or fix the parameter."
        )
    if unidentified.any():
        warn(
            f"The likelihood is flat in a direction that changes {_names(prior, unidentified)}, so "
            "the data do not determine that, and the standard error is infinite. Fix one of "
            "these parameters, or sample the posterior."
        )
    elif not peak.settled and not at_edge.any():
        warn(
            "The search did not settle: near its end the log-likelihood is far from a quadratic. "
            "It may be nearly flat, have a kink or grow without bound. Sample the posterior."
        )
