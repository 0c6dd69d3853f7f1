"""Whether the chains have left out some of the posterior: another mode, or mass round a bend.

Chains that all began on one side of a sharp bend agree with each other, so R-hat shows nothing.
"""

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from ..aliases import Array
from ..errors import warn
from ..importance.mixture import StudentMixture
from ..importance.sample import WeightedSample
from ..matrices import cholesky, covariance_of
from ..posterior.target import Target, nudge
from .subject import Plan, PooledDraws

if TYPE_CHECKING:
    import xarray as xr

SUSPECT_SHAPE = 0.5  # of the weights' tail; beyond it they have no variance
MOST_PROBES = 8000
BEYOND_DRAWS = 2.0  # a place this many times as far out as any draw was not visited
PEAK_ESTIMATES = 3  # their median is no fluke
IMPLAUSIBLE = 10.0  # nats of the prior below every draw; there a model may fail, or never end
LEFT_OUT = 0.03  # of the draws from their box, so that a rare visit does not hide a region
NOTABLE_SHARE = 0.12


def mass_beyond(
    target: Target,
    positions: Array,
    log_mass: float,
    ess: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[float, Array] | None:
    """The share outside a box around the draws, and values from there, unless it is small.

    ``log_mass`` is that of the region which the draws do cover. Of ``count`` probes, those outside
    the box are evaluated.
    """
    if (root := cholesky(covariance_of(positions))) is None:  # the draws lack some direction
        return None
    wide = StudentMixture.defence(1.0, positions.mean(axis=0), root)
    probes = wide.draw(count, rng)
    tail = LEFT_OUT / (2 * target.size)
    low, high = np.quantile(positions, [tail, 1 - tail], axis=0)
    floor = target.prior.evaluate_batch(positions).log_densities.min() - IMPLAUSIBLE
    plausible = target.prior.evaluate_batch(probes).log_densities > floor
    probes = probes[plausible & ((probes < low) | (probes > high)).any(axis=1)]
    if len(probes) < 2:
        return None
    found = target.evaluate_batch(probes, rng, False)
    logs = WeightedSample.weighed(probes, found.log_targets, wide).log_weights - math.log(count)
    outside = logsumexp(np.sort(logs)[:-1])  # one weight alone may be a fluke
    share = math.exp(outside - np.logaddexp(outside, log_mass))
    by_chance = 2 * target.size / ess  # each coordinate has two tails that no draw has reached
    if share < NOTABLE_SHARE + by_chance:
        return None
    return share, found.values[np.argmax(logs)]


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


def warn_of_missed_mode(plan: Plan, peaks: Array, draws: PooledDraws) -> None:
    with np.errstate(all="ignore"):
        missed = unvisited_peak(plan.target(), peaks, draws, plan.side_generator())
    if missed is not None:
        warn(
            f"The posterior has another mode, near {plan.problem.parameters.describe(missed)}, "
            "that is about as high and that no chain visited. The draws describe one mode only. "
            "Start chains in each with `initial`, or rule one out in the prior."
        )


def warn_of_mass_beyond(plan: Plan, result: xr.Dataset, draws: PooledDraws, ess: float) -> None:
    """The probes cost passes, so they are made only where the jumps' weights give cause."""
    if not result.attrs.get("pareto_shape", 0.0) > SUSPECT_SHAPE:
        return
    log_mass, rng = result.attrs["log_evidence"], plan.side_generator()
    count, found = min(2 * result["lp"].size // 3, MOST_PROBES), None
    # A model that fails where no chain went has not spoilt the draws.
    with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, LookupError, ValueError):
        found = mass_beyond(plan.target(), draws.positions, log_mass, ess, count, rng)
    if found:
        warn(
            f"This run cannot be trusted: {found[0]:.0%} of the posterior or more lies where it "
            f"hardly went, as near {plan.problem.parameters.describe(found[1])}. Chains seldom "
            "pass a sharp bend, such as where either of two noises could explain the data alone. "
            "Write those as a total and a share of it, or give them priors that exclude zero."
        )
