"""Choosing the estimator and its number of particles, by measured variance and counted work."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from ..aliases import Array
from ..errors import NotApplicableError
from ..estimators import BootstrapFilter, GuidedFilter, Kalman, LikelihoodEstimator, Problem
from ..estimators.kalman.estimator import is_linear_gaussian
from ..estimators.particles.likelihood import TunableLikelihood
from ..posterior.prior import Prior
from ..posterior.target import NoStartError, Target
from .noise import PAIRS, best_count, measure_noise
from .search import Bulk, Search

# From different starts, so that a minor mode is seldom the only one found. The search goes on
# beyond the fewest until the greatest height has been reached twice.
FEWEST_CLIMBS, MOST_CLIMBS = 3, 8
FIRST_GUIDED, FIRST_BOOTSTRAP = 32, 256  # particles to begin tuning with
MOST_STAGES = 4  # of tuning, which with the growth below span the counts up to the limit
FASTEST_GROWTH = 8  # of the count in one stage; 1 / particles is no law for a large variance
DISTORTING_VARIANCE = 4.0  # it lowers the log estimate enough to move the peak
BOOTSTRAP_PRICE = 2.0  # of a particle that is resampled at every time, in guided ones
TOLERATED_SHORTFALL = 0.3  # nats by which the guided filter may lie below the bootstrap here
LARGEST_SHORTFALL = 5.0  # that one spot can contribute to their comparison


class Tuned(NamedTuple):
    """A filter whose particles were counted by measurement."""

    estimator: LikelihoodEstimator
    bulk: Bulk
    variance: float  # of the log-likelihood, as expected with that many
    log_cost: float  # of an effective draw, in particles moved through the series
    at_limit: bool


class Choice(NamedTuple):
    """The estimator that will run, and what was learnt in choosing it."""

    estimator: LikelihoodEstimator
    bulk: Bulk | None = None
    variance: float | None = None  # if the particles were tuned
    at_limit: bool = False


class _Comparison(NamedTuple):
    guided_is_low: bool  # a guide that misses a mode is precise, but too low
    bootstrap_log_cost: float


def _with_particles(estimator: Any, particles: int) -> LikelihoodEstimator:
    return attrs.evolve(estimator, particles=particles)


def _are_level(higher: Bulk, lower: Bulk) -> bool:
    gap = higher.centre.log_target - lower.centre.log_target
    return gap < 1 + 2 * max(higher.noise, lower.noise)


def _forecast(likelihood: TunableLikelihood, variance: float) -> tuple[int, float, float]:
    """The best count within the limit, its variance, and its log cost."""
    count = min(best_count(likelihood, variance), likelihood.most_tuned)
    expected = variance * likelihood.particles / count
    return count, expected, math.log(likelihood.overhead + count) + expected


@attrs.define
class EstimatorTuner:
    """Looks for the posterior before the chains set out, and tries the estimators there."""

    problem: Problem
    prior: Prior
    start: Array  # NaN where the user gave no value
    climb: bool
    rng: np.random.Generator
    latest: Target | None = None
    peaks: list[Array] = attrs.field(factory=list)  # where every climb ended

    def _target(self, estimator: LikelihoodEstimator) -> Target:
        self.latest = Target(self.problem, self.prior, estimator.bind(self.problem))
        return self.latest

    def _locate(self, estimator: LikelihoodEstimator, start: Array) -> Bulk:
        search = Search(self._target(estimator), self.rng)
        if not self.climb:
            return search.survey(search.starts(start, 1)[0])
        found: list[Bulk] = []
        for point in search.starts(start, MOST_CLIMBS):
            found = sorted([*found, search.climb(point)], key=lambda bulk: -bulk.centre.log_target)
            if len(found) >= FEWEST_CLIMBS and _are_level(found[0], found[1]):
                break
        self.peaks += [bulk.centre.position for bulk in found]
        return found[0]

    def _spots(self, bulk: Bulk) -> Array:
        normals = self.rng.standard_normal((PAIRS, len(bulk.scales)))
        return bulk.centre.position + bulk.scales * normals

    def _stages(self, estimator: LikelihoodEstimator, particles: int) -> Iterator[Tuned]:
        """Ever better guesses at the particle count, and the bulk as seen with that many."""
        bulk = self._locate(_with_particles(estimator, particles), self.start)
        for stage in range(1, MOST_STAGES + 1):
            target = self._target(_with_particles(estimator, particles))
            likelihood = cast(TunableLikelihood, target.likelihood)
            variance = measure_noise(target, self._spots(bulk), self.rng).variance
            best, expected, log_cost = _forecast(likelihood, variance)
            at_limit = best_count(likelihood, variance) > best
            yield Tuned(_with_particles(estimator, best), bulk, expected, log_cost, at_limit)
            if stage == MOST_STAGES or particles / 2 <= best <= particles * 2:
                return
            more, particles = best > particles, min(best, FASTEST_GROWTH * particles)
            if more and variance > DISTORTING_VARIANCE:
                bulk = self._locate(_with_particles(estimator, particles), bulk.centre.position)

    def _tune(self, estimator: LikelihoodEstimator) -> Tuned:
        first = FIRST_GUIDED if isinstance(estimator, GuidedFilter) else FIRST_BOOTSTRAP
        *_, settled = self._stages(estimator, first)
        return settled

    def _compare(self, bulk: Bulk) -> _Comparison:
        """Run both filters at the same spots. Both are unbiased, so the lower one misses mass."""
        spots = self._spots(bulk)
        guided = measure_noise(self._target(GuidedFilter(particles=FIRST_GUIDED)), spots, self.rng)
        rival = self._target(BootstrapFilter(particles=FIRST_BOOTSTRAP))
        bootstrap = measure_noise(rival, spots, self.rng)
        shortfalls = bootstrap.levels - guided.levels
        shortfalls = shortfalls[~np.isnan(shortfalls)]
        if not len(shortfalls):
            return _Comparison(False, math.inf)
        bounded = np.clip(shortfalls, -LARGEST_SHORTFALL, LARGEST_SHORTFALL)
        # Noise lowers a log estimate by half its variance, and more particles would mend that.
        doubt = 3 * bounded.std() / math.sqrt(len(bounded)) + guided.variance / 2
        variance = max(bootstrap.variance, -2 * float(np.median(shortfalls)))
        if variance == math.inf:
            return _Comparison(False, math.inf)
        *_, log_cost = _forecast(cast(TunableLikelihood, rival.likelihood), variance)
        is_low = bool(bounded.mean() > TOLERATED_SHORTFALL + doubt)
        return _Comparison(is_low, log_cost + math.log(BOOTSTRAP_PRICE))

    def _best_filter(self) -> Tuned:
        """The bootstrap filter is tuned only where it promises to win, since that can be dear."""
        guided = bootstrap = None
        try:
            for guided in self._stages(GuidedFilter(), FIRST_GUIDED):
                comparison = self._compare(guided.bulk)
                if comparison.guided_is_low:
                    return bootstrap or self._tune(BootstrapFilter())
                if comparison.bootstrap_log_cost < guided.log_cost:
                    bootstrap = bootstrap or self._tune(BootstrapFilter())
                    if bootstrap.log_cost + math.log(BOOTSTRAP_PRICE) < guided.log_cost:
                        return bootstrap
        except NotApplicableError:
            return self._tune(BootstrapFilter())
        except NoStartError:
            return guided or self._tune(BootstrapFilter())
        assert guided is not None
        return guided

    def _is_tunable(self, estimator: LikelihoodEstimator) -> bool:
        open_count = getattr(estimator, "particles", 0) is None
        return open_count and isinstance(estimator.bind(self.problem), TunableLikelihood)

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
        tuned = self._best_filter() if estimator is None else self._tune(estimator)
        return Choice(tuned.estimator, tuned.bulk, tuned.variance, tuned.at_limit)
