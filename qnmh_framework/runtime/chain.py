"""Advancing one chain by a segment. This is what a worker runs."""

import copy
import time

import attrs
import numpy as np

from ..estimators.failures import locate_loss
from ..moves import Chain, Draw
from ..posterior.target import Target, nudge
from ..tuning.modes import own_bulk
from ..tuning.start import FoundStart
from ..tuning.terrain import Terrain
from .plan import RunPlan, chain_generator
from .records import Records
from .state import ChainState, flatten_state, restore_state


@attrs.frozen(eq=False)
class Segment:
    """What a stretch of iterations has come to."""

    state: ChainState | None  # None after an error, which may strike in mid-iteration
    records: Records
    error: BaseException | None


def _context(plan: RunPlan, target: Target, rng: np.random.Generator, iteration: int) -> Chain:
    gradient = plan.move.uses_gradient
    return Chain(
        evaluate=lambda position: target.evaluate(position, rng, gradient),
        size=target.size,
        noisy=target.noisy,
        rng=rng,
        warmup=plan.warmup,
        iteration=iteration,
    )


def _start(plan: RunPlan, target: Target, number: int) -> ChainState:
    """The first chain begins at the best place that is known, and the others search."""
    rng, stated, bulk = chain_generator(plan.seed, number), plan.starts[number], None
    terrain = Terrain(target, rng)
    if plan.searches:
        origin = stated if number else nudge(plan.best_position, rng)
        bulk = own_bulk(terrain, origin, plan.best_position)
    start = FoundStart(terrain, bulk, stated, plan.move.uses_gradient)
    state = plan.move.start(_context(plan, target, rng, 0), start)
    return ChainState(rng=rng, move=flatten_state(plan.move, state))


def _note_troubles(plan: RunPlan, target: Target, state: ChainState, draw: Draw) -> None:
    """Only the latest evaluation can still be asked what happened."""
    if draw.accepted and draw.point.values is target.latest_values:
        lost = target.likelihood.lost_particles
        if lost is not None and (count := int(lost.sum())):
            state.lost_particles += count
            place = state.first_lost or locate_loss(plan.problem, draw.point.values, lost)
            state.first_lost = place
    elif draw.invalid and not state.first_invalid:
        by_model = target.was_invalid
        state.first_invalid = target.explain() if by_model else f"in a step of {plan.move!r}"
        state.invalid_by_state = by_model and target.state_is_at_fault()


def _iterate(
    plan: RunPlan, target: Target, state: ChainState, until: int, seconds: float, kept: list[Draw]
) -> None:
    """Change ``state``, and add to ``kept`` as it goes, so that an error loses no draw."""
    move, own = plan.move, restore_state(plan.move, state.move)
    chain, start = _context(plan, target, state.rng, state.iteration), time.perf_counter()
    steps, declared = move.steps(chain, own), move.statistics.keys()
    while chain.iteration < until and time.perf_counter() < start + seconds:
        draw = next(steps)
        if draw.statistics.keys() != declared:
            raise ValueError(
                f"{type(move).__name__} declares the statistics {list(declared)}, but a draw has "
                f"{list(draw.statistics)}. Give each draw all of them, and no others."
            )
        if chain.iteration >= plan.warmup:
            kept.append(draw)
            _note_troubles(plan, target, state, draw)
        chain.iteration += 1
    state.iteration, state.move = chain.iteration, flatten_state(move, own)
    state.seconds += time.perf_counter() - start


def advance(
    plan: RunPlan, number: int, state: ChainState | None, until: int, seconds: float
) -> Segment:
    """Run a copy of a chain for a while. Where segments end has no effect on the draws."""
    kept: list[Draw] = []
    target, error = None, None
    try:
        with np.errstate(all="ignore"):
            target = plan.target()
            if state is None:
                state = _start(plan, target, number)
            else:
                state = attrs.evolve(state, rng=copy.deepcopy(state.rng))
            _iterate(plan, target, state, until, seconds, kept)
    except (Exception, KeyboardInterrupt) as raised:
        state, error = None, raised if target is None else target.blame(raised)
    return Segment(state, Records.of(plan.move, plan.problem.size, kept), error)
