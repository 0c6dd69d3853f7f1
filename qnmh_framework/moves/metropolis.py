"""The paper's plain chain: an ensemble whose one kernel moves a slot at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from ..matrices import is_definite
from ..posterior.points import Point, Points
from ..posterior.target import nudge
from ..proposals import Kernel, Memory, Proposal, QuasiNewton, RandomWalk, Tuning
from .adaptation import replace_stuck
from .base import Chain, Draw, Start
from .ensemble import EnsembleMove
from .kernels.base import TransitionKernel
from .kernels.local import LocalStep, read_proposal
from .slots import EnsembleState, Slots, metropolis_hastings
from .tuning import PROBE_SHARE, Tuner


def _walk(chain: Chain, first: Point, step: float, count: int) -> list[Point]:
    """The points of a plain random walk."""
    points, rng = [first], chain.rng
    while len(points) < count:
        new = chain.evaluate(points[-1].position + step * rng.standard_normal(chain.size))
        accepted = new.log_target - points[-1].log_target > -rng.standard_exponential()
        points.append(new if accepted else points[-1])
    return points


def _memory(slots: Points, slot: int) -> Memory:
    """The others, from the one whose turn is next."""
    others = np.arange(slot + 1 - len(slots), slot)
    fields = slots.positions, slots.gradients, slots.log_targets
    return Memory(*[field.take(others, axis=0) for field in fields])


def _step(chain: Chain, slots: Points, slot: int, kernel: Kernel, probe: bool) -> Draw:
    """As ``LocalStep`` makes for many rows. For one, their arrays would double the time."""
    point, rng, log_ratio = slots.point(slot), chain.rng, 0.0
    here = point.position, point.gradient
    new = chain.evaluate(nudge(point.position, rng) if probe else kernel.draw(*here, rng))
    if new.log_target > -math.inf and not probe:
        back = kernel.log_density(point.position, new.position, new.gradient)
        log_ratio = back - kernel.log_density(new.position, *here)
    chance, moves, invalid = metropolis_hastings(point.log_target, new.log_target, log_ratio, rng)
    if moves:
        point = new
        slots.positions[slot], slots.gradients[slot] = new.position, new.gradient
        slots.values[slot], slots.log_targets[slot] = new.values, new.log_target
        slots.log_likelihoods[slot] = new.log_likelihood
    return Draw(point, bool(moves), float(chance), bool(invalid), {"corrected": kernel.corrected})


@attrs.frozen
class Metropolis(EnsembleMove):
    """The paper's plain Metropolis-Hastings chain; named ``metropolis``.

    Each iteration proposes a new point for one slot, and accepts or rejects it. Warm-up tunes the
    step size and the covariance, where the proposal leaves them out.

    Parameters
    ----------
    proposal
        A :class:`~qnmh_framework.proposals.Proposal`, or its name. If it is left out, the move
        takes the quasi-Newton one, or a random walk if there is no gradient.

    Raises
    ------
    ValueError
        If no proposal has that name.
    TypeError
        If ``proposal`` is neither an instance of a proposal nor a name.

    Examples
    --------
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> result = qn.Sampler("lgss", move=qn.moves.Metropolis("pmh1")).run(y, chains=1, seed=1)
    >>> result.attrs["proposal"]
    'Langevin(step_size=None, covariance=None)'
    """

    proposal: Proposal | None = attrs.field(default=None, converter=read_proposal)

    uses_batches: ClassVar[bool] = False

    @property
    def _proposal(self) -> Proposal:
        return self.proposal or QuasiNewton()

    def _kernels(self) -> Sequence[TransitionKernel]:
        return [LocalStep(self._proposal)]

    def slots(self, size: int) -> int:
        return self._proposal.slots(size)

    def usual_warmup(self, size: int) -> int | None:
        return None

    def knows_scale(self, size: int) -> bool:
        proposal = self._proposal
        return proposal.stated_covariance(size) is not None or proposal.filling_step() is not None

    def without_gradient(self) -> Self:
        return self if self.proposal else attrs.evolve(self, proposal=RandomWalk())

    def start(self, chain: Chain, start: Start) -> EnsembleState:
        count, step = self.slots(chain.size), self._proposal.filling_step()
        surveyed = start.searched or not self.knows_scale(chain.size)
        scales = start.scales() if surveyed else np.full(chain.size, step or 1.0)
        if step is not None:
            points = _walk(chain, start.point, step, count)
        else:
            another = start.another_point if surveyed else lambda: start.point
            points = [start.point, *(another() for _ in range(1, count))]
        fields = zip(*(attrs.astuple(point, recurse=False) for point in points), strict=True)
        state = EnsembleState.of(Points(*map(np.array, fields)), noisy=chain.noisy)
        (kernel,) = self._kernels()
        state.kernels["0"] = kernel.start(Slots(chain, state, self.uses_gradient), scales)
        return state

    def steps(self, chain: Chain, state: EnsembleState) -> Iterator[Draw]:
        proposal, slots, (own,) = self._proposal, state.slots, self._kernel_states(state)
        tuner, count = Tuner(proposal, own, state), len(slots)
        while chain.warming:
            slot = (chain.iteration - chain.warmup) % count
            probe = chain.noisy and tuner.probes and chain.rng.random() < PROBE_SHARE
            tuning = Tuning(own.step_size, own.covariance if count == 1 else None)
            draw = _step(chain, slots, slot, proposal.kernel(_memory(slots, slot), tuning), probe)
            chance = [draw.acceptance_rate]
            tuner.learn(draw.point.position[None], *(([], chance) if probe else (chance, [])))
            state.idle[slot] = 0 if draw.accepted else state.idle[slot] + 1
            if slot == count - 1:
                replace_stuck(chain, state, proposal.uses_gradient)
            yield draw
        tuning = Tuning(own.step_size, own.covariance if is_definite(own.covariance) else None)
        if count == 1:  # with no others, the kernel never changes
            kernel = proposal.kernel(_memory(slots, 0), tuning)
            while True:
                yield _step(chain, slots, 0, kernel, False)
        while True:
            slot = (chain.iteration - chain.warmup) % count
            yield _step(chain, slots, slot, proposal.kernel(_memory(slots, slot), tuning), False)
