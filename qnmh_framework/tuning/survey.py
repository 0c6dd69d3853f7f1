"""Measuring the target's noise around a point, and its scale in each coordinate."""

import math

import attrs
import numpy as np

from ..aliases import Array
from ..posterior.target import Point, nudge
from .terrain import Terrain

NOISE_SAMPLES = 5  # enough for a median, and for the noise to within a third
# A *drop* is how much lower the target is, on average, one step to either side.
LEAST_DROP, DROP_IN_NOISE_SDS = 1.0, 2.0  # a smaller one is lost in curvature or noise
DROP_RANGE = 6.0  # a drop up to this many times the least is taken; beyond, the tails decide it
AIMED_DROP = 2.5  # in least drops: the middle of that range, on a log scale
TRUSTED_DROPS = 0.1, 250.0  # likewise; so one probe changes the step at most five- or tenfold
FIRST_STEP = 1 / 8  # of the longest, as data usually narrow a prior
LONGEST_STEP_IN_WIDTHS = 2.0  # of the prior, which alone gives a drop there
TIGHT_BRACKET = 1.3  # two steps this close straddle a cliff, and no step between will do better
MOST_PROBES = 25  # enough to shrink a step by 1e20, or to close in on a cliff


@attrs.frozen(eq=False)
class Bulk:
    """A high place of the target, and its surroundings."""

    centre: Point
    scales: Array  # each coordinate's standard deviation, with the others held fixed
    noise: float  # the standard deviation of the log target's estimate
    straight: Array  # whether a coordinate showed no curvature within the longest step

    @property
    def level(self) -> float:
        return self.centre.log_target


def _drop(level: float, left: float, right: float) -> float:
    """Against the edge of the model's domain, the side that is inside gives the scale."""
    if min(left, right) == -math.inf:
        return abs(level - max(left, right))
    return level - (left + right) / 2


def survey(terrain: Terrain, point: Point) -> Bulk:
    """Measure the noise, and find the step in each coordinate that the target notices."""
    level, noise = point.log_target, 0.0
    if terrain.target.noisy:
        nearby = (nudge(point.position, terrain.rng) for _ in range(NOISE_SAMPLES))
        finite = [each for each in map(terrain.height_at, nearby) if each > -math.inf] or [level]
        level, noise = float(np.median(finite)), float(np.std(finite))
    wanted = max(LEAST_DROP, DROP_IN_NOISE_SDS * noise)
    least_trusted, most_trusted = (share * wanted for share in TRUSTED_DROPS)
    scales, straight = np.empty(terrain.size), np.zeros(terrain.size, bool)
    for k, direction in enumerate(np.eye(terrain.size)):
        longest = min(terrain.reach[k], LONGEST_STEP_IN_WIDTHS * terrain.widths[k])
        short, long, step = 0.0, math.inf, FIRST_STEP * longest
        for _ in range(MOST_PROBES):
            sides = (point.position + sign * step * direction for sign in (1, -1))
            drop = _drop(level, *map(terrain.height_at, sides))
            if wanted <= drop <= DROP_RANGE * wanted or long < TIGHT_BRACKET * short:
                break
            if drop < wanted and step >= longest:
                straight[k] = True
                break
            short, long = (step, long) if drop < wanted else (short, step)
            # A Gaussian drops as the square of the step.
            factor = math.sqrt(AIMED_DROP * wanted / min(max(drop, least_trusted), most_trusted))
            step = math.sqrt(short * long) if 0 < short < long < math.inf else step * factor
            step = min(step, longest)
        scales[k] = step / math.sqrt(2 * min(max(drop, wanted), DROP_RANGE * wanted))
    return Bulk(attrs.evolve(point, log_target=level), scales, noise, straight)
