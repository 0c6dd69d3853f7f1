"""Newton's method, in a frame that turns to follow long ridges and drops the flat ones."""

import numpy as np

from ..aliases import Array, Flags, Indices
from ..optimise.objective import LONGEST_MOVE
from .chart import DIFFERENCE, Chart
from .held import NOTICED
from .ridges import ON_THE_CREST, apart, crest, follow, is_level

MOST_STEPS, MOST_HALVINGS, MOST_TURNS = 40, 12, 8
WEAK = 1e-3  # an eigenvalue of the information as a correlation matrix, that is not taken on trust
NO_CURVATURE, TOO_SHORT = 1e-8, 1e-4  # along a direction of the frame
SETTLED = 1e-3  # the length of Newton's step, in standard errors
SHORT_OF_BOUND = 1e-9  # the share of the way that is left
MISSES = 30  # a value changes along a ridge if it does by so many times a crest's miss


class Newton:
    """One ascent. Column k of the frame is coordinate k, until a ridge takes its place."""

    def __init__(self, chart: Chart, position: Array, scales: Array, free: Flags) -> None:
        self.chart, self.free, self.place = chart, free.copy(), chart.place(position)
        self._widths = abs(scales * chart.stretches(position))
        self._frame, self.level = np.diag(self._widths), chart.height(self.place)
        self.root, self.length, self.turns = self._frame[:, :0], 0.0, 0
        self.blocked = np.zeros(len(free), bool)  # by a bound, which ends the ascent
        self.walled = np.zeros(len(free), bool)  # by the end of the model's own domain
        self.flat = np.zeros(len(free), bool)  # the columns that are dropped for level ridges
        self._ridges: list[tuple[Array, Array, float]] = []  # flat: the two ends, and their miss

    def run(self) -> None:
        for _ in range(MOST_STEPS):
            slopes, information, measured = self._measure()
            columns = np.flatnonzero(self.free)
            curvatures, axes = np.linalg.eigh(information)
            strong = abs(curvatures) > WEAK
            root = self._frame[:, columns] @ axes[:, strong] / np.sqrt(abs(curvatures[strong]))
            step = slopes @ axes[:, strong] / np.sqrt(abs(curvatures[strong]))
            self.root, self.length = root[:, curvatures[strong] > 0], float(np.linalg.norm(step))
            # Off the crest, a flat ridge that bends has a curvature as large as the step.
            near = self.length < min(SETTLED, abs(curvatures[strong]).min(initial=1.0) / 10)
            rose = self._advance(root @ step, 1 if near else MOST_HALVINGS)
            if self.blocked.any():
                return
            if (rose and not near) or not measured:
                continue
            doubtful = axes[:, curvatures <= WEAK]
            if not (doubtful.size and self._turn(doubtful, columns)):
                return
        self.length = np.inf  # it is still on its way

    def _measure(self) -> tuple[Array, Array, bool]:
        """The slopes and the information, in a frame that is rescaled by them; and whether the
        differences were long enough."""
        chart, columns = self.chart, np.flatnonzero(self.free)
        if not len(columns):
            return np.empty(0), np.empty((0, 0)), True
        frame = self._frame[:, columns]
        extents = (abs(self.place) + abs(frame).max(axis=1)) / self._widths
        chart.difference = max(DIFFERENCE, np.cbrt(np.spacing(extents[columns].max())))
        slopes, information = chart.slopes(self.place, frame), chart.information(self.place, frame)
        inside = np.isfinite(information).all(axis=1)
        self.walled[columns[~inside]], self.free[columns[~inside]] = True, False
        information = (information + information.T)[np.ix_(inside, inside)] / 2
        own = abs(information.diagonal())
        own = np.where(own > NO_CURVATURE, own, 1.0)
        self._frame[:, self.free] /= np.sqrt(own)
        measured = bool(own.min(initial=1.0) > TOO_SHORT)
        return slopes[inside] / np.sqrt(own), information / np.sqrt(np.outer(own, own)), measured

    def _advance(self, step: Array, tries: int) -> bool:
        """As much of the step as leads higher."""
        step = step / max(1.0, abs(step[self.chart.bent]).max(initial=0.0) / LONGEST_MOVE)
        room = self.chart.room(self.place, step)
        share = min(1.0, room.min() * (1 - SHORT_OF_BOUND))
        for halvings in range(tries):
            place = self.place + step * share / 2**halvings
            if (level := self.chart.height(place)) > self.level:
                self.place, self.level = place, level
                self.blocked[np.argmin(room)] = share < 1 and not halvings
                return True
        return False

    def _turn(self, doubtful: Array, columns: Indices) -> bool:
        """Follow each of these directions of the frame. Tell whether one is only long."""
        chart, (directions, own) = self.chart, apart(doubtful)
        directions, own = (self._frame[:, columns] @ directions).T, columns[own]
        start, self.turns = crest(chart, self.place, self.root), self.turns + 1
        if start is None or self.turns > MOST_TURNS:  # no curvature is to be had, as at a kink
            self._ridges += [(self.place, self.place + d, SETTLED / MISSES) for d in directions]
            self.free[own] = False
            return False
        self.place, self.level = start.place, start.level
        ends = [follow(chart, start, direction, self.root) for direction in directions]
        long = [not is_level(chart, start, end) for end in ends]
        # What changes little may owe that to a trace of the others, so those go first.
        plain = [abs(end.level - start.level) > NOTICED for end in ends]
        for j, (k, end) in enumerate(zip(own, ends, strict=True)):
            if long[j] and (plain[j] or not any(plain)):
                self._frame[:, k] = end.place - start.place
            elif not any(long):
                far = end.place if end is not start else start.place + directions[j]
                self._ridges.append((start.place, far, start.miss + end.miss))
                self.free[k], self.flat[k] = False, True
        return any(long)

    def undetermined(self, errors: Array) -> Flags:
        """The values that change along a flat ridge, given their errors across it."""
        chart, found = self.chart, np.zeros(len(errors), bool)
        for *ends, miss in self._ridges:
            first, last = (chart.prior.evaluate(chart.position(end)).values for end in ends)
            found |= ~(abs(last - first) <= MISSES * max(miss, ON_THE_CREST) * errors)
        return found
