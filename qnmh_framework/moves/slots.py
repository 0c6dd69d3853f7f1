"""The state of the Metropolis move: several points, called slots, that move in turn."""

import attrs
import numpy as np

from ..aliases import Array
from ..posterior.points import Point
from ..proposals import Memory
from ..tuning.step_size import StepState


@attrs.define(eq=False, kw_only=True)
class MetropolisState(StepState):
    """Checkpoints store these fields by name."""

    # The slots, one row each
    positions: Array
    gradients: Array
    values: Array
    log_targets: Array
    log_likelihoods: Array
    last_moved: Array  # the iteration, in warm-up
    # Of the positions, as warm-up has learnt them
    mean: Array
    covariance: Array


class Slots:
    """A view of the state. Each slot is stored twice over, so that the others are one slice."""

    def __init__(self, state: MetropolisState) -> None:
        self._state, self.count = state, len(state.positions)
        self._doubled = Memory(
            points=np.concatenate([state.positions] * 2),
            gradients=np.concatenate([state.gradients] * 2),
            log_targets=np.concatenate([state.log_targets] * 2),
        )
        self.points = [self._point(slot) for slot in range(self.count)]
        self.others = [self._memory(slot) for slot in range(self.count)]

    def _point(self, slot: int) -> Point:
        state = self._state
        return Point(
            position=state.positions[slot].copy(),
            gradient=state.gradients[slot].copy(),
            values=state.values[slot].copy(),
            log_target=state.log_targets[slot],
            log_likelihood=state.log_likelihoods[slot],
        )

    def _memory(self, slot: int) -> Memory:
        views = [array[slot + 1 : slot + self.count] for array in self._doubled]
        for view in views:
            view.flags.writeable = False
        return Memory(*views)

    def store(self, slot: int, point: Point) -> None:
        state, doubled, twin = self._state, self._doubled, slot + self.count
        self.points[slot] = point
        state.positions[slot] = doubled.points[slot] = doubled.points[twin] = point.position
        state.gradients[slot] = doubled.gradients[slot] = doubled.gradients[twin] = point.gradient
        doubled.log_targets[slot] = doubled.log_targets[twin] = point.log_target
        state.log_targets[slot], state.log_likelihoods[slot] = (
            point.log_target,
            point.log_likelihood,
        )
        state.values[slot] = point.values
