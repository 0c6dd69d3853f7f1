"""How noisy a likelihood estimate is, and how much effort that calls for."""

import math

import attrs
import numpy as np

from ..aliases import Array
from ..estimators import Cost
from ..posterior.target import Target, nudge

PAIRS = 32  # of estimates; they give a variance to within a quarter
WIDEST_GAP = 10.0  # between two estimates; one wild spot must not decide the effort
GAP_TO_ZERO = 4.0  # what a pair counts as if one of its estimates is zero
VARIANCE_OF_ZEROS = 25.0  # what stands for the variance if every estimate is zero
MEDIAN_SQUARED_GAP = 0.91  # of two Gaussian estimates, in variances
HIGHEST_VARIANCE = 1e12  # all that is beyond it is equally hopeless


@attrs.frozen(eq=False)
class Noise:
    """Of the log-likelihood estimate, over some spots."""

    variance: float
    levels: Array  # the log of the mean estimate at each


def measure_noise(target: Target, positions: Array, rng: np.random.Generator) -> Noise:
    """Estimate twice beside each position."""
    twice = nudge(np.repeat(positions, 2, axis=0), rng)
    pairs = target.evaluate_batch(twice, rng, False).log_likelihoods.reshape(-1, 2)
    pairs = np.where(np.isfinite(pairs), pairs, -np.inf)
    levels = np.logaddexp(*pairs.T) - math.log(2)
    pairs = pairs[np.isfinite(levels)]  # the rest are most likely values that the model rules out
    if not len(pairs):
        return Noise(VARIANCE_OF_ZEROS, levels)
    gaps = abs(pairs[:, 0] - pairs[:, 1])
    gaps = np.minimum(np.where(np.isfinite(gaps), gaps, GAP_TO_ZERO), math.sqrt(HIGHEST_VARIANCE))
    variance = np.mean(np.minimum(gaps, WIDEST_GAP) ** 2) / 2
    if np.median(gaps) > WIDEST_GAP / 2:
        variance = max(variance, np.median(gaps) ** 2 / MEDIAN_SQUARED_GAP)
    return Noise(float(variance), levels)


def best_effort(cost: Cost, effort: int, variance: float) -> int:
    """Minimise (overhead + effort) x exp(variance), given the variance at one effort.

    Without overhead that gives a variance of 1, the usual advice. It may exceed any limit.
    """
    spread = variance * effort
    best = (spread + math.sqrt(spread * spread + 4 * spread * cost.overhead)) / 2
    return cost.multiple * max(1, math.ceil(best / cost.multiple))
