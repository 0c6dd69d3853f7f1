"""Finding the posterior's bulk, and its scale, with a likelihood that may be noisy.

Rounds alternate between probing each coordinate's scale and climbing. Starting each round
afresh undoes whatever noise has taught the last one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..posterior.target import NoStartError, Point, Target

MOST_ROUNDS, MOST_PRIOR_DRAWS = 8, 400
LONGEST_MOVE = 2.0  # in a transformed coordinate, where tanh saturates and exp explodes
# A transformed coordinate is vague if its prior is wider than this, or its draws overflow.
VAGUE_WIDTH = 10.0
VAGUE_STARTS = 15.0  # its starts then lie within this of 0: from 3e-7 to 3e6 on a half-line
FLOAT_RANGE = 1400.0  # of the logarithm of a positive number
BISECTIONS = 8  # for the end of a plateau, where a peak may hide between two probes


class Bulk(NamedTuple):
    centre: Point
    scales: Array  # each coordinate's standard deviation, with the others held fixed
    noise: float  # of the log target there
    straight: Array  # whether a coordinate showed no curvature within the longest step


def nudge(position: Array, rng: np.random.Generator) -> Array:
    """The same place for all purposes, but a new point: none is ever estimated twice."""
    return position + 1e-10 * (abs(position) + 1e-6) * rng.standard_normal(len(position))


def _height(point: Point) -> float:
    return point.log_target if point.log_target > -math.inf else -math.inf


def _drop(level: float, left: float, right: float) -> float:
    """Against the edge of the model's domain, the side that is inside gives the scale."""
    if min(left, right) == -math.inf:
        return abs(level - max(left, right))
    return level - (left + right) / 2


class Search:
    """Climbs the target from a start, and measures its scales on the way."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        draws = np.array([target.prior.draw(rng) for _ in range(40)])
        ranked = np.sort(np.where(np.isfinite(draws), draws, 0.0), axis=0)
        self.median, self.widths = ranked[20], np.maximum(ranked[33] - ranked[6], 1e-12) / 2
        overflows = np.isinf(draws).mean(axis=0) > 0.1
        self.vague = overflows | (target.prior.transformed & (self.widths > VAGUE_WIDTH))
        self.widths[overflows] = FLOAT_RANGE / 4
        self.reach = np.where(target.prior.transformed, LONGEST_MOVE, 10 * self.widths)

    def _at(self, position: Array, gradient: bool = False) -> Point:
        return self.target.evaluate(position, self.rng, gradient)

    def height(self, position: Array) -> float:
        """The log target; -inf where the model is invalid."""
        return _height(self._at(position))

    def _guess(self, attempt: int) -> Array:
        """A diffuse prior's draws may all be absurd, where its centre or the origin is not."""
        if attempt < 2:
            return nudge(0 * self.median if attempt else self.median, self.rng)
        guess = self.target.prior.draw(self.rng)
        if self.vague.any():
            moderate = self.rng.uniform(-VAGUE_STARTS, VAGUE_STARTS, len(guess))
            guess = np.where(self.vague & (np.isinf(guess) | (attempt % 4 > 0)), moderate, guess)
        return guess

    def starts(self, given: Array, count: int, gradient: bool = False) -> list[Point]:
        """The best of some draws from the prior. Where ``given`` is not NaN, it is used."""
        free = np.isnan(given)
        wanted = 10 + 2 * int(free.sum()) if free.any() else 1
        found: list[Point] = []
        for attempt in range(MOST_PRIOR_DRAWS if free.any() else 20 if self.target.noisy else 1):
            point = self._at(np.where(free, self._guess(attempt), given), gradient)
            found += [point] if _height(point) > -math.inf else []
            if len(found) == wanted:
                break
        if not found:
            self._at(np.where(free, nudge(self.median, self.rng), given))
            tried = f"any of {MOST_PRIOR_DRAWS} draws from the prior" if free.any() else "`initial`"
            raise NoStartError(
                f"The likelihood is not finite at {tried}. It fails {self.target.explain()}. "
                "Check the model and that observation, or pass other `initial` values."
            )
        return sorted(found, key=_height, reverse=True)[:count]

    def survey(self, point: Point) -> Bulk:
        """Measure the noise, and find the step in each coordinate that the target notices."""
        level, noise = point.log_target, 0.0
        if self.target.noisy:
            heights = [self.height(nudge(point.position, self.rng)) for _ in range(5)]
            finite = [height for height in heights if height > -math.inf] or [level]
            level, noise = float(np.median(finite)), float(np.std(finite))
        wanted, scales = max(1.0, 2 * noise), np.empty(self.target.size)
        straight = np.zeros(self.target.size, bool)
        for k, direction in enumerate(np.eye(self.target.size)):
            longest = min(self.reach[k], 2 * self.widths[k])
            short, long, step = 0.0, math.inf, longest / 8
            for _ in range(25):
                sides = [self._at(point.position + sign * step * direction) for sign in (1, -1)]
                drop = _drop(level, *map(_height, sides))
                if wanted <= drop <= 6 * wanted or long < 1.3 * short:
                    break
                if drop < wanted and step >= longest:
                    straight[k] = True
                    break
                short, long = (step, long) if drop < wanted else (short, step)
                factor = math.sqrt(2.5 * wanted / min(max(drop, 0.1 * wanted), 250 * wanted))
                step = math.sqrt(short * long) if 0 < short < long < math.inf else step * factor
                step = min(step, longest)
            scales[k] = step / math.sqrt(2 * min(max(drop, wanted), 6 * wanted))
        return Bulk(point._replace(log_target=level), scales, noise, straight)

    def climb(self, point: Point) -> Bulk:
        rise = self._evolve if self.target.likelihood.no_gradient else self._ascend
        bulk = self.survey(point)
        for _ in range(MOST_ROUNDS):
            before, bulk = bulk, self.survey(rise(bulk))
            gain = bulk.centre.log_target - before.centre.log_target
            if gain < 1 + bulk.noise:
                bulk = bulk if gain > -1 - 2 * before.noise else before
                if (beyond := self._cross_plateaus(bulk)) is None:
                    break
                bulk = self.survey(beyond)
        return bulk

    def _cross_plateaus(self, bulk: Bulk) -> Point | None:
        """A higher point along a straight coordinate, with no valley on the way.

        Under a vague prior, a variance that is too small to matter leaves no slope to follow.
        """
        level, slack = bulk.centre.log_target, 1 + 3 * bulk.noise
        found = [
            point
            for k in np.flatnonzero(bulk.straight)
            for stride in np.outer([1, -1], bulk.scales[k] * (np.arange(self.target.size) == k))
            for point in self._walk_while_above(bulk.centre.position, stride, level - slack)
        ]
        return max((p for p in found if p.log_target > level + slack), key=_height, default=None)

    def _walk_while_above(self, start: Array, stride: Array, floor: float) -> Iterator[Point]:
        """Double the distance until the target falls below ``floor``, then close in on the fall."""
        near, far, start = 0.0, 1.0, nudge(start, self.rng)
        while far < FLOAT_RANGE and _height(point := self._at(start + far * stride)) > floor:
            yield point
            near, far = far, 2 * far
        for _ in range(BISECTIONS):
            if far - near <= 1:
                return
            middle = (near + far) / 2
            if _height(point := self._at(start + middle * stride)) > floor:
                yield point
                near = middle
            else:
                far = middle

    def _ascend(self, bulk: Bulk) -> Point:
        """BFGS with a line search that forgives as much as the noise can explain."""
        point = self._at(nudge(bulk.centre.position, self.rng), gradient=True)
        if _height(point) == -math.inf:
            return bulk.centre
        inverse, idle, record = np.diag(bulk.scales**2), 0, point.log_target
        for _ in range(30 + 5 * self.target.size):
            direction = inverse @ point.gradient
            direction /= max(1.0, float(np.max(abs(direction) / self.reach)))
            new = self._along(point, direction, bulk.noise)
            if new is None:
                break
            step, change = new.position - point.position, point.gradient - new.gradient
            if step @ change > max(bulk.noise / 2, 1e-8):
                left = np.eye(len(step)) - np.outer(step, change) / (step @ change)
                inverse = left @ inverse @ left.T + np.outer(step, step) / (step @ change)
            idle = idle + 1 if new.log_target < record + 0.02 + bulk.noise / 4 else 0
            point, record = new, max(record, new.log_target)
            if idle > 3:
                break
        return point

    def _along(self, point: Point, direction: Array, noise: float) -> Point | None:
        length, slope = 1.0, point.gradient @ direction
        if not slope > 1e-6:
            return None
        for _ in range(6):
            new = self._at(point.position + length * direction, gradient=True)
            if _height(new) >= point.log_target - 1.5 * noise:
                break
            length /= 4
        else:
            return None
        while new.gradient @ direction > 0.6 * slope and 1 <= length < 1000:
            length *= 3
            if np.any(abs(length * direction) > self.reach):
                break
            further = self._at(point.position + length * direction, gradient=True)
            if not _height(further) > new.log_target:
                break
            new = further
        return new

    def _evolve(self, bulk: Bulk) -> Point:
        """Without gradients: move a Gaussian towards the best of its own draws, again and again."""
        size, best = self.target.size, bulk.centre
        mean, covariance = best.position, np.diag(4 * bulk.scales**2)
        count, idle, record = 8 + 4 * size, 0, -math.inf
        for _ in range(30 + 5 * size):
            steps = self.rng.multivariate_normal(0 * mean, covariance, count, check_valid="ignore")
            steps = np.clip(steps, -self.reach, self.reach)
            points = sorted((self._at(mean + step) for step in steps), key=_height, reverse=True)
            elite = [point for point in points[: count // 4] if _height(point) > -math.inf]
            moves = np.array([point.position - mean for point in elite] or [0 * mean])
            mean, covariance = (
                mean + moves.mean(axis=0),
                0.6 * covariance + 0.5 * moves.T @ moves / len(moves),
            )
            level = float(np.mean([point.log_target for point in elite] or [-math.inf]))
            idle, record = (idle + 1, record) if level < record + 0.3 else (0, level)
            best = elite[0] if elite else best
            if idle > 3:
                break
        centre = self._at(mean)
        return centre if _height(centre) > -math.inf else best

    def scatter(self, bulk: Bulk, gradient: bool) -> Point:
        """A point of the bulk, about as far from its centre as a posterior draw."""
        floor, size = bulk.centre.log_target - 3 * (bulk.noise + 2) - 2 * self.target.size, 1.0
        for attempt in range(200):
            offset = size * bulk.scales * self.rng.standard_normal(self.target.size)
            point = self._at(nudge(bulk.centre.position + offset, self.rng), gradient)
            if _height(point) > (floor if attempt < 10 else -math.inf):
                return point
            size *= 0.7
        raise NoStartError(f"The likelihood is almost never finite, {self.target.explain()}.")
