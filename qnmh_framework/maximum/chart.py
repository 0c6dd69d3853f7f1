"""The likelihood in the parameters' own values, where a transform would bend its ridges."""

import math

import numpy as np

from ..aliases import Array, Flags
from ..distributions.transforms import Box, Elementwise, Joined
from ..optimise.objective import Objective, height

DIFFERENCE = 1e-4  # of a direction, between gradients; and ten times that between heights


class Chart:
    """A *place* is a position with each free, bounded number as its value.

    A *frame* has directions as its columns, each about as long as the peak is wide that way.
    """

    def __init__(self, objective: Objective, free: Flags) -> None:
        self.objective, self.prior, self.difference = objective, objective.target.prior, DIFFERENCE
        parameters, elements = self.prior.parameters, []
        for name, own in parameters.free.items():
            for part in [] if own.rule else Joined([own.transform]).parts:
                if isinstance(part.transform, Elementwise):
                    k = self.prior.coordinates[name].start + part.coordinates.start
                    i, box = parameters.slices[name].start + part.values.start, part.transform.box
                    elements += [
                        (k + j, i + j, *e)
                        for j, e in enumerate(zip(box.low, box.high, strict=True))
                    ]
        kept = [each for each in elements if free[each[0]] and self.prior.transformed[each[0]]]
        coordinates, values, low, high = np.reshape(kept, (-1, 4)).T
        self._coordinates, self._values = coordinates.astype(int), values.astype(int)
        self._map = Elementwise(Box(tuple(low), tuple(high), low.shape))
        self._ends = np.outer([-1, 1], np.full(objective.size, np.inf))
        self._ends[:, self._coordinates] = low, high
        self.bent = self.prior.transformed.copy()  # the coordinates that stay transformed
        self.bent[self._coordinates] = False

    def place(self, position: Array) -> Array:
        place = position.copy()
        place[self._coordinates] = self.prior.evaluate(position).values[self._values]
        return place

    def position(self, place: Array) -> Array:
        """Of a place, or of rows of them."""
        position = place.copy()
        if len(self._coordinates):
            position.T[self._coordinates] = self._map.position(place.T[self._coordinates])
        return position

    def stretches(self, position: Array) -> Array:
        """The slope of each of a place's numbers in its free coordinate."""
        point, found = self.prior.evaluate(position), np.ones(len(position))
        chosen = np.bincount(self._values, minlength=len(point.values)).astype(float)
        found[self._coordinates] = point.pull_back(chosen)[self._coordinates]
        return found

    def room(self, place: Array, step: Array) -> Array:
        """For each coordinate, how many such steps lead to its bound."""
        gaps = np.where(step > 0, self._ends[1] - place, place - self._ends[0])
        return gaps / abs(step)

    def height(self, place: Array) -> float:
        return self.objective.height_at(self.position(place))

    def _steps(self, place: Array, frame: Array, difference: float) -> Array:
        rooms = [min(self.room(place, d).min(), self.room(place, -d).min()) for d in frame.T]
        return np.minimum(difference, np.divide(rooms, 4))

    def slopes(self, place: Array, frame: Array) -> Array:
        """Along each direction; NaN where the likelihood is not finite."""
        if not self.objective.target.likelihood.no_gradient:
            point = self.objective.at(self.position(place), True)
            gradient = point.gradient / self.stretches(point.position)
            return gradient @ frame * (1.0 if height(point) > -math.inf else np.nan)
        steps = self._steps(place, frame, 10 * self.difference)
        sides = place + np.concatenate([(frame * steps).T, -(frame * steps).T])
        heights = self.objective.heights_at(self.position(sides))
        slopes = np.subtract(*heights.reshape(2, -1)) / (2 * steps)
        return np.where(np.isfinite(slopes), slopes, np.nan)

    def information(self, place: Array, frame: Array) -> Array:
        """Minus the Hessian, in the frame's directions."""
        rows = [
            (self.slopes(place - step * d, frame) - self.slopes(place + step * d, frame))
            / (2 * step)
            for d, step in zip(frame.T, self._steps(place, frame, self.difference), strict=True)
        ]
        return np.reshape(rows, (frame.shape[1],) * 2)
