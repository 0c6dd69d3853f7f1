"""Checking the guided filter against independent estimates, where the chains have been.

A guide that misses a mode of the state path gives estimates that are precise and too low, which
no measure of variance can see. But an unbiased estimate is seldom far above the truth, however
noisy it is. So where another filter's is far higher, the guided one is wrong.
"""

import math

import attrs
import numpy as np
from scipy.special import logsumexp

from ..aliases import Array
from ..estimators import BootstrapFilter
from ..estimators.guided.estimator import GuidedLikelihood
from ..posterior.target import Target
from ..runtime.pooling import Draws
from .modes import squared_distances
from .search import nudge

SHARE_OF_WORK = 0.05  # of the chains' particles, that the bootstrap filter may move in each check
FEWEST_PARTICLES = 1024  # in a pass of it, however short the run
# The check of the level, at draws
SPOTS, REPEATS = 32, 8  # the guided estimate is a mean of several, to take its own noise out
MOST_ROUNDS = 4  # of so many spots; another is run while the guided estimate seems low
TOLERATED_SHORTFALL = 0.05  # nats; it could move a posterior mean by about 0.1 sd
SIGMAS = 3.5  # a sound filter fails about one run in 10,000, given the tolerance
LARGEST_SHORTFALL = 2.0  # that one spot can contribute; larger ones are the other check's
# The check for cliffs, at random-walk proposals from draws
PROBES, MOST_SUSPECTS = 256, 24
CLIFF = 4.0  # nats; an unbiased estimate exceeds the truth by this in under 2% of passes
TOLERATED_LOSS = 0.02  # the share of moves that cliffs may wrongly refuse


def _log_mean(log_values: list[float]) -> float:
    return float(logsumexp(log_values)) - math.log(len(log_values))


@attrs.frozen(eq=False)
class _Audit:
    target: Target
    guided: GuidedLikelihood
    rival: Target
    draws: Draws
    rng: np.random.Generator

    def _estimate(self, target: Target, position: Array) -> float:
        found = target.evaluate(nudge(position, self.rng), self.rng, False).log_target
        return found if found > -math.inf else -math.inf

    def _estimates(self, position: Array) -> list[float]:
        return [self._estimate(self.target, position) for _ in range(REPEATS)]

    def shortfall(self) -> str | None:
        """Compare with the bootstrap filter over the posterior."""
        gaps: list[float] = []
        variances: list[float] = []
        for _ in range(MOST_ROUNDS):
            for spot in self.rng.choice(self.draws.positions, SPOTS):
                estimates = self._estimates(spot)
                gaps.append(self._estimate(self.rival, spot) - _log_mean(estimates))
                variances.append(float(np.nan_to_num(np.var(estimates), nan=0.0)))
            # Both are unbiased, so their ratio has mean 1, but for the noise in its denominator.
            excess = np.expm1(np.minimum(np.nan_to_num(gaps), LARGEST_SHORTFALL))
            excess -= min(float(np.mean(variances)), LARGEST_SHORTFALL) / REPEATS
            error = excess.std() / math.sqrt(len(gaps))
            if excess.mean() > TOLERATED_SHORTFALL + SIGMAS * error:
                size = max(math.log1p(excess.mean()), np.median(np.nan_to_num(gaps, posinf=0.0)))
                return f"its log-likelihood is about {size:.1f} below the bootstrap filter's"
            if excess.mean() < error:
                break
        return None

    def _second_opinion(self, origin: Array, probe: Array) -> float:
        """The bootstrap filter's log target, or that of a guide whose search began elsewhere."""
        log_prior, _, values, _ = self.target.prior.evaluate(probe)
        if not abs(log_prior) < math.inf:
            return -math.inf
        _, _, neighbour, _ = self.target.prior.evaluate(origin)
        restarted = log_prior + self.guided.estimate_from(neighbour, values, self.rng)
        return float(np.fmax(self._estimate(self.rival, probe), restarted))

    def cliff(self) -> str | None:
        """Ask again where the estimate falls far more than the posterior's shape predicts."""
        positions, log_targets = self.draws.positions, self.draws.log_targets
        origins, first, second = self.rng.integers(len(positions), size=(3, PROBES))
        origins, levels = positions[origins], log_targets[origins]
        # The step of an ideal random walk: the difference of two draws has twice their variance.
        step = 2.38 / math.sqrt(2 * self.target.size)
        probes = origins + step * (positions[first] - positions[second])
        rises = np.array([self._estimate(self.target, probe) for probe in probes]) - levels
        predicted = squared_distances(positions, origins) - squared_distances(positions, probes)
        predicted = np.minimum(predicted / 2, 0.0)
        suspects = [k for k in np.argsort(-predicted) if rises[k] < predicted[k] - CLIFF]
        losses, shortfalls = {}, {}
        for k in suspects[:MOST_SUSPECTS]:
            other = self._second_opinion(origins[k], probes[k]) - levels[k]
            if other > rises[k] + CLIFF:  # so make sure that it was no fluke
                rises[k] = _log_mean(self._estimates(probes[k])) - levels[k]
            if other > rises[k] + CLIFF:
                losses[k], shortfalls[k] = math.exp(min(other, 0.0)), other - rises[k]
        if sum(losses.values()) <= TOLERATED_LOSS * np.exp(np.minimum(rises, 0.0)).sum():
            return None
        worst = max(losses, key=losses.__getitem__)
        _, _, values, _ = self.target.prior.evaluate(probes[worst])
        where = self.target.problem.parameters.describe(values)
        return f"with {where} its log-likelihood is {shortfalls[worst]:.0f} below another filter's"


def find_disagreement(
    target: Target, draws: Draws, passes: int, rng: np.random.Generator
) -> str | None:
    """How an estimator that has made this many ``passes`` is wrong, if it is seen to be."""
    guided = target.likelihood
    if not isinstance(guided, GuidedLikelihood):
        return None
    budget = SHARE_OF_WORK * passes * (guided.overhead + guided.particles)
    particles = min(max(int(budget / SPOTS), FEWEST_PARTICLES), guided.most_tuned)
    bootstrap = BootstrapFilter(particles=particles, lag=1).bind(target.problem)
    audit = _Audit(target, guided, Target(target.problem, target.prior, bootstrap), draws, rng)
    return audit.cliff() or (None if guided.has_one_mode else audit.shortfall())
