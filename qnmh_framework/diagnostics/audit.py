"""Checking an estimator against its rival, where the chains have been.

A filter that misses a mode of the state path gives estimates that are precise and too low, which
no measure of variance can see. But an unbiased estimate is seldom far above the truth, however
noisy it is. So where the rival's is far higher, the first is wrong.
"""

import math

import attrs
import numpy as np
from scipy.special import logsumexp

from ..aliases import Array
from ..errors import warn
from ..estimators import Cost, LikelihoodEstimator, Problem
from ..posterior.target import Target, nudge
from .subject import PooledDraws

SHARE_OF_WORK = 0.1  # of the chains' work, that the rival may spend on each round of a check
LEAST_EFFORT = 1024  # in a pass of the rival, however short the run
# The check of the level, at draws
SPOTS, REPEATS = 32, 8  # our own estimate is a mean of several, to take its noise out
MOST_ROUNDS = 4  # of so many spots; another is run while our estimate seems low
TOLERATED_SHORTFALL = 0.05  # nats; it could move a posterior mean by about 0.1 sd
SIGMAS = 3.5  # a sound filter fails about one run in 10,000, given the tolerance
LARGEST_SHORTFALL = 2.0  # that one spot can contribute; larger ones are the other check's
# The check for cliffs, at random-walk proposals from draws
PROBES, MOST_SUSPECTS = 256, 24
SUSPECTS_IF_ONE_MODE = 10  # where the search cannot end at a false mode, cliffs are rare
CLIFF = 4.0  # nats; an unbiased estimate exceeds the truth by this in under 2% of passes
TOLERATED_LOSS = 0.02  # the share of moves that cliffs may wrongly refuse


def _log_means(rows: Array) -> Array:
    return logsumexp(rows, axis=1) - math.log(rows.shape[1])


@attrs.frozen(eq=False)
class _Audit:
    """The two checks. Each returns what it found wrong, or None."""

    target: Target
    rival: Target
    rival_name: str
    draws: PooledDraws
    rng: np.random.Generator

    def _estimate(self, target: Target, positions: Array) -> Array:
        found = target.evaluate_batch(nudge(positions, self.rng), self.rng, False)
        return np.fmax(found.log_targets, -np.inf)

    def _estimates(self, positions: Array) -> Array:
        """A row of our own for each position."""
        repeated = np.repeat(positions, REPEATS, axis=0)
        return self._estimate(self.target, repeated).reshape(-1, REPEATS)

    def shortfall(self) -> str | None:
        """Compare with the rival over the posterior."""
        gaps: list[float] = []
        variances: list[float] = []
        for _ in range(MOST_ROUNDS):
            spots = self.rng.choice(self.draws.positions, SPOTS)
            estimates = self._estimates(spots)
            gaps += list(self._estimate(self.rival, spots) - _log_means(estimates))
            variances += list(np.nan_to_num(estimates.var(axis=1), nan=0.0))
            # Both are unbiased, so their ratio has mean 1, but for the noise in its denominator.
            excess = np.expm1(np.minimum(np.nan_to_num(gaps), LARGEST_SHORTFALL))
            excess -= min(float(np.mean(variances)), LARGEST_SHORTFALL) / REPEATS
            error = excess.std() / math.sqrt(len(gaps))
            if excess.mean() > TOLERATED_SHORTFALL + SIGMAS * error:
                size = max(math.log1p(excess.mean()), np.median(np.nan_to_num(gaps, posinf=0.0)))
                return f"its log-likelihood is about {size:.1f} below that of {self.rival_name}"
            if excess.mean() < error:
                break
        return None

    def _second_opinion(self, origin: Array, probe: Array) -> float:
        """The rival's log target, or ours with a search that began elsewhere: the highest."""
        prior, neighbour = map(self.target.prior.evaluate, (probe, origin))
        if not abs(prior.log_density) < math.inf:
            return -math.inf
        restarted = self.target.likelihood.estimate_from(neighbour.values, prior.values, self.rng)
        opinions = [prior.log_density + restarted, *self._estimate(self.rival, probe[np.newaxis])]
        if self.target.likelihood.batch_size > 1:  # alone, it does not start from a stored path
            opinions.append(self.target.evaluate(probe, self.rng, False).log_target)
        return float(np.nanmax(opinions))

    def cliff(self) -> str | None:
        """Ask again where the estimate falls far more than the posterior's shape predicts."""
        positions, log_targets = self.draws.positions, self.draws.log_targets
        origins, first, second = self.rng.integers(len(positions), size=(3, PROBES))
        origins, levels = positions[origins], log_targets[origins]
        # The step of an ideal random walk: the difference of two draws has twice their variance.
        step = 2.38 / math.sqrt(2 * self.target.size)
        probes = origins + step * (positions[first] - positions[second])
        rises = self._estimate(self.target, probes) - levels
        predicted = self.draws.squared_distances(origins) - self.draws.squared_distances(probes)
        predicted = np.minimum(predicted / 2, 0.0)
        suspects = [k for k in np.argsort(-predicted) if rises[k] < predicted[k] - CLIFF]
        losses, shortfalls = dict[int, float](), dict[int, float]()
        for tried, k in enumerate(suspects[:MOST_SUSPECTS]):
            if self.target.likelihood.has_one_mode and tried == SUSPECTS_IF_ONE_MODE and not losses:
                break
            other = self._second_opinion(origins[k], probes[k]) - levels[k]
            if other > rises[k] + CLIFF:  # so make sure that it was no fluke
                rises[k] = _log_means(self._estimates(probes[[k]])).item() - levels[k]
            if other > rises[k] + CLIFF:
                losses[k], shortfalls[k] = math.exp(min(other, 0.0)), other - rises[k]
        if sum(losses.values()) <= TOLERATED_LOSS * np.exp(np.minimum(rises, 0.0)).sum():
            return None
        worst = max(losses, key=losses.__getitem__)
        values = self.target.prior.evaluate(probes[worst]).values
        where = self.target.prior.parameters.describe(values)
        return f"with {where} its log-likelihood is {shortfalls[worst]:.0f} below another filter's"


def affordable(
    rival: LikelihoodEstimator,
    problem: Problem,
    own: LikelihoodEstimator,
    cost: Cost | None,
    passes: int,
) -> LikelihoodEstimator:
    """The rival with its share of the work that the chains' own estimator has spent."""
    if rival.stated_effort() is not None or not (rival_cost := rival.cost(problem)):
        return rival
    work = cost.price * (cost.overhead + (own.stated_effort() or 0)) if cost else 0
    effort = max(int(SHARE_OF_WORK * passes * work / (SPOTS * rival_cost.price)), LEAST_EFFORT)
    return rival.with_effort(min(effort, rival_cost.most_effort))


def find_disagreement(
    target: Target, rival: Target, rival_name: str, draws: PooledDraws, rng: np.random.Generator
) -> str | None:
    """How the target's estimator is seen to be wrong."""
    audit = _Audit(target, rival, rival_name, draws, rng)
    return audit.cliff() or (None if target.likelihood.has_one_mode else audit.shortfall())


def warn_of_disagreement(own: object, rival: object, fault: str, *, restarts: bool) -> None:
    finding = f"{type(own).__name__} misses some of the likely state paths: {fault}."
    other = type(rival).__name__
    if restarts:
        warn(f"{finding} The run begins again with {other}.", UserWarning)
    else:
        warn(f"This run cannot be trusted. {finding} Use {other} as the estimator.")
