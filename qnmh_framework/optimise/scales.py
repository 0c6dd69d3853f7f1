"""Measuring the target's noise around a point, and its scale in each coordinate."""

import math

import attrs
import numpy as np

from ..aliases import Array
from ..posterior.points import Point
from ..posterior.target import nudge
from .objective import Objective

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
class Mode:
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


@attrs.define
class Bracket:
    """The search for one coordinate's step, between one that is too short and one too long."""

    wanted: float  # the least drop
    longest: float
    step: float
    short: float = 0.0
    long: float = math.inf
    scale: float = math.nan
    straight: bool = False

    def settles_at(self, drop: float) -> bool:
        """Learn the drop at the present step, and choose the next unless this one will do."""
        wanted, step = self.wanted, self.step
        self.scale = step / math.sqrt(2 * min(max(drop, wanted), DROP_RANGE * wanted))
        if wanted <= drop <= DROP_RANGE * wanted or self.long < TIGHT_BRACKET * self.short:
            return True
        if drop < wanted and step >= self.longest:
            self.straight = True
            return True
        self.short, self.long = (step, self.long) if drop < wanted else (self.short, step)
        if 0 < self.short < self.long < math.inf:
            step = math.sqrt(self.short * self.long)
        else:  # a Gaussian drops as the square of the step
            least, most = (share * wanted for share in TRUSTED_DROPS)
            step *= math.sqrt(AIMED_DROP * wanted / min(max(drop, least), most))
        self.step = min(step, self.longest)
        return False


def survey(objective: Objective, point: Point, guess: Array | None = None) -> Mode:
    """Measure the noise, and find the step in each coordinate that the target notices.

    All coordinates are probed together. ``guess`` has the scales that were found nearby.
    """
    level, noise, centre = point.log_target, 0.0, point.position
    if objective.target.noisy:
        nearby = objective.heights_at(
            nudge(np.tile(centre, (NOISE_SAMPLES, 1)), objective.rng), centre
        )
        finite = nearby[nearby > -math.inf].tolist() or [level]
        level, noise = float(np.median(finite)), float(np.std(finite))
    wanted = max(LEAST_DROP, DROP_IN_NOISE_SDS * noise)
    longest = np.minimum(objective.reach, LONGEST_STEP_IN_WIDTHS * objective.widths)
    first = FIRST_STEP * longest
    if guess is not None:
        first = np.minimum(math.sqrt(2 * AIMED_DROP * wanted) * guess, longest)
    brackets = [Bracket(wanted, *ends) for ends in zip(longest, first, strict=True)]
    unsettled = list(range(objective.size))
    for _ in range(MOST_PROBES):
        offsets = np.diag([bracket.step for bracket in brackets])[unsettled]
        sides = objective.heights_at(centre + np.concatenate([offsets, -offsets]), centre)
        drops = [_drop(level, *pair) for pair in sides.reshape(2, -1).T]
        unsettled = [
            k for k, drop in zip(unsettled, drops, strict=True) if not brackets[k].settles_at(drop)
        ]
        if not unsettled:
            break
    scales = np.array([bracket.scale for bracket in brackets])
    straight = np.array([bracket.straight for bracket in brackets])
    return Mode(attrs.evolve(point, log_target=level), scales, noise, straight)
