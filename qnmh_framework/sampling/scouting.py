"""Choosing the estimator and its number of particles, by measured variance and counted work."""

import math
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from ..aliases import Array
from ..errors import NotApplicableError, warn
from ..estimators import BootstrapFilter, GuidedFilter, Kalman, LikelihoodEstimator, Problem
from ..estimators.kalman import is_linear_gaussian
from ..estimators.particles import TunableLikelihood
from .prior import Prior
from .search import Bulk, Search, nudge
from .target import NoStartError, Target

PAIRS, MULTIPLE = 32, 16
HOPELESS_SD = 2.5
BOOTSTRAP_PRICE = 2.0  # of a particle that is resampled at every time, in guided ones


class Noise(NamedTuple):
    variance: float  # of the log-likelihood estimate, over the bulk
    level: float  # the log of the mean estimate


class Choice(NamedTuple):
    estimator: LikelihoodEstimator
    bulk: Bulk | None = None
    noise: Noise | None = None
    cost: float = 0.0  # of an effective draw, in particles moved through the series


def measure_noise(target: Target, positions: Array, rng: np.random.Generator) -> Noise:
    """Estimate twice beside each position."""
    pairs = np.array(
        [
            [target.evaluate(nudge(z, rng), rng, False).log_likelihood for _ in "ab"]
            for z in positions
        ]
    )
    finite = np.isfinite(pairs)
    pairs = pairs[finite.any(axis=1)]  # neither: most likely a value that the model rules out
    if not len(pairs):
        return Noise(25.0, -math.inf)
    pairs = np.where(np.isfinite(pairs), pairs, -np.inf)
    gaps = abs(pairs[:, 0] - pairs[:, 1])
    variance = np.mean(np.where(np.isfinite(gaps), gaps, 4.0) ** 2) / 2
    return Noise(float(variance), float(np.mean(np.logaddexp(*pairs.T)) - math.log(2)))


def best_count(likelihood: TunableLikelihood, variance: float) -> int:
    """Minimise (overhead + particles) x exp(variance), the variance falling as 1 / particles.

    Without overhead that gives a variance of 1, the usual advice.
    """
    spread = variance * likelihood.particles
    best = (spread + math.sqrt(spread * spread + 4 * spread * likelihood.overhead)) / 2
    return MULTIPLE * max(1, math.ceil(best / MULTIPLE))


def _with_particles(estimator: Any, particles: int) -> LikelihoodEstimator:
    return attrs.evolve(estimator, particles=particles)


@attrs.define
class Scout:
    problem: Problem
    prior: Prior
    start: Array  # NaN where the user gave no value
    climb: bool
    rng: np.random.Generator
    latest: Target | None = None

    def _target(self, estimator: LikelihoodEstimator) -> Target:
        self.latest = Target(self.problem, self.prior, estimator.bind(self.problem))
        return self.latest

    def _locate(self, estimator: LikelihoodEstimator, start: Array) -> Bulk:
        search = Search(self._target(estimator), self.rng)
        if not self.climb:
            return search.survey(search.starts(start, 1)[0])
        return max(map(search.climb, search.starts(start, 3)), key=lambda b: b.centre.log_target)

    def _spots(self, bulk: Bulk) -> Array:
        return bulk.centre.position + bulk.scales * self.rng.standard_normal(
            (PAIRS, len(bulk.scales))
        )

    def _tune(self, estimator: LikelihoodEstimator, particles: int) -> Choice:
        """Settle the particle count, and the bulk as seen with that many."""
        bulk = self._locate(_with_particles(estimator, particles), self.start)
        for attempt in range(4):
            counted = _with_particles(estimator, particles)
            target = self._target(counted)
            likelihood = cast(TunableLikelihood, target.likelihood)
            noise = measure_noise(target, self._spots(bulk), self.rng)
            best = min(best_count(likelihood, noise.variance), likelihood.most_tuned, 8 * particles)
            if attempt == 3 or particles / 2 <= best <= particles * 2:
                break
            if best > particles and noise.variance > 4:  # noise that large distorts the surface
                bulk = self._locate(_with_particles(estimator, best), bulk.centre.position)
            particles = best
        noise = noise._replace(variance=noise.variance * particles / best)
        cost = (likelihood.overhead + best) * math.exp(min(noise.variance, 100.0))
        return Choice(_with_particles(estimator, best), bulk, noise, cost)

    def _beats_bootstrap(self, guided: Choice) -> bool:
        """Compare at the same spots. A guide that misses a mode is precise, but too low."""
        assert guided.bulk is not None
        spots, rival = self._spots(guided.bulk), self._target(BootstrapFilter(particles=256))
        theirs = measure_noise(rival, spots, self.rng)
        ours = measure_noise(self._target(guided.estimator), spots, self.rng)
        assert isinstance(rival.likelihood, TunableLikelihood)
        best = best_count(rival.likelihood, theirs.variance)
        cost = (rival.likelihood.overhead + best) * math.exp(theirs.variance * 256 / best)
        doubt = 3 * math.sqrt((theirs.variance + ours.variance) / (2 * PAIRS))
        return guided.cost < BOOTSTRAP_PRICE * cost and ours.level > theirs.level - doubt - 0.3

    def _is_tunable(self, estimator: LikelihoodEstimator) -> bool:
        open_count = getattr(estimator, "particles", 0) is None
        return open_count and isinstance(estimator.bind(self.problem), TunableLikelihood)

    def _best_filter(self) -> Choice:
        try:
            guided = self._tune(GuidedFilter(), 32)
        except (NotApplicableError, NoStartError):
            return self._tune(BootstrapFilter(), 256)
        return guided if self._beats_bootstrap(guided) else self._tune(BootstrapFilter(), 256)

    def choose(self, estimator: LikelihoodEstimator | None) -> Choice:
        try:
            with np.errstate(all="ignore"):
                return self._choose(estimator)
        except Exception as error:
            blamed = self.latest.blame(error) if self.latest else error
            raise blamed from blamed.__cause__

    def _choose(self, estimator: LikelihoodEstimator | None) -> Choice:
        if estimator is None and is_linear_gaussian(self.problem):
            estimator = Kalman()
        if estimator is not None and not self._is_tunable(estimator):
            return Choice(estimator, self._locate(estimator, self.start) if self.climb else None)
        if estimator is None:
            choice = self._best_filter()
        else:
            choice = self._tune(estimator, 32 if isinstance(estimator, GuidedFilter) else 256)
        if choice.noise and choice.noise.variance > HOPELESS_SD**2:
            warn(
                f"Even with {choice.estimator!r}, the log-likelihood estimate has standard "
                f"deviation {math.sqrt(choice.noise.variance):.1f}, and the chains will stall. "
                "Look for an outlier in the `terms` of estimator.estimate, or state more particles."
            )
        return choice
