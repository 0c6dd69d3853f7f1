"""The Metropolis-Hastings chain."""

import copy
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..estimators.failures import locate_loss
from ..moves.adaptation import Warmup, start_chain
from ..posterior.target import Point, Target
from ..proposals import Memory
from ..results.schema import STATISTICS
from ..tuning.search import nudge
from .plan import ChainState, RunPlan


class Slots:
    """The chain's points. Each is stored twice over, so that the others are always one slice."""

    def __init__(self, state: ChainState) -> None:
        self.state, self.count = state, len(state.positions)
        self.points = [state.point(slot) for slot in range(self.count)]
        arrays = state.positions, state.gradients, state.log_targets
        self.doubled = [np.concatenate([array, array]) for array in arrays]
        self.others = [self._memory(slot) for slot in range(self.count)]

    def _memory(self, slot: int) -> Memory:
        views = [array[slot + 1 : slot + self.count] for array in self.doubled]
        for view in views:
            view.flags.writeable = False
        return Memory(*views)

    def store(self, slot: int, point: Point) -> None:
        self.points[slot] = point
        self.state.store(slot, point)
        positions, gradients, log_targets = self.doubled
        twin = slot + self.count
        positions[slot] = positions[twin] = point.position
        gradients[slot] = gradients[twin] = point.gradient
        log_targets[slot] = log_targets[twin] = point.log_target


def iterate(
    plan: RunPlan, target: Target, state: ChainState
) -> Iterator[tuple[Array, tuple[Any, ...]]]:
    """Advance ``state`` for ever. Yield the moved slot's parameters, and the ``STATISTICS``."""
    proposal, rng, slots = plan.proposal, state.rng, Slots(state)
    warmup, gradient = Warmup(plan, state, target.noisy), proposal.uses_gradient
    tuning = warmup.tuning()
    while True:
        slot, warming = (state.iteration - plan.warmup) % slots.count, state.iteration < plan.warmup
        old, probe = slots.points[slot], warming and warmup.wants_probe()
        varied = warmup.shortened(tuning) if plan.may_shorten and not warming else tuning
        kernel = proposal.kernel(slots.others[slot], varied)
        position = (
            nudge(old.position, rng) if probe else kernel.draw(old.position, old.gradient, rng)
        )
        new = target.evaluate(position, rng, gradient)
        log_ratio, lost = new.log_target - old.log_target, target.likelihood.lost_particles
        if log_ratio > -math.inf and not probe:
            log_ratio += kernel.log_density(old.position, new.position, new.gradient)
            log_ratio -= kernel.log_density(new.position, old.position, old.gradient)
        invalid = math.isnan(log_ratio)
        acceptance = 0.0 if invalid else math.exp(min(log_ratio, 0.0))
        accepted = rng.random() < acceptance
        if accepted:
            slots.store(slot, new)
            if lost is not None and not warming and (count := int(lost.sum())):
                state.lost_particles += count
                state.first_lost = state.first_lost or locate_loss(plan.problem, new.values, lost)
        elif invalid and not (warming or state.first_invalid):
            by_model = math.isnan(new.log_target)
            state.first_invalid = target.explain() if by_model else f"from {proposal!r} itself"
            state.invalid_by_state = by_model and target.state_is_at_fault()
        if warming:
            warmup.learn(slot, acceptance, accepted, probe)
        state.iteration += 1
        if warming:
            for straggler, leader in warmup.stragglers():
                slots.store(straggler, slots.points[leader])
            tuning = warmup.tuning()
        kept = slots.points[slot]
        yield kept.values, (accepted, acceptance, *kept[3:], kernel.corrected, invalid)


class Segment(NamedTuple):
    state: ChainState | None  # None after an error, which may strike in mid-iteration
    records: Array  # of the iterations after warm-up
    error: BaseException | None


def advance(
    plan: RunPlan, chain: int, state: ChainState | None, until: int, seconds: float
) -> Segment:
    """Run a copy of a chain for a while. Where segments end has no effect on the draws."""
    values, statistics, target, error = [], [], None, None
    try:
        with np.errstate(all="ignore"):
            target = plan.target()
            state = copy.deepcopy(state) if state else start_chain(plan, target, chain)
            start, steps = time.perf_counter(), iterate(plan, target, state)
            while state.iteration < until and time.perf_counter() < start + seconds:
                parameters, facts = next(steps)
                if state.iteration > plan.warmup:
                    values.append(parameters)
                    statistics.append(facts)
            state.seconds += time.perf_counter() - start
    except (Exception, KeyboardInterrupt) as raised:
        state, error = None, raised if target is None else target.blame(raised)
    count = len(statistics)
    columns = (
        np.reshape(values[:count], (count, plan.problem.size)),
        np.reshape(statistics, (count, len(STATISTICS))),
    )
    return Segment(state, np.hstack(columns), error)
