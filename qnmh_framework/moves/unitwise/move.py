"""The unit-wise move's settings, its first slots, and the order of its sweeps."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, Self

import attrs
import numpy as np

from ...posterior.points import UnitPoints
from ...posterior.prior import Prior
from ...posterior.target import NoStartError, nudge
from ...proposals import Proposal, QuasiNewton, RandomWalk
from ...tuning.step_size import FIRST_CEILING
from ..base import Chain, Draws, Move, Start
from ..jumps.distribution import JumpDistribution
from ..jumps.move import SHORT_STEP_CYCLE, Jumps, as_draws, cycle_attributes, scatter
from ..jumps.sweeps import Outcome
from .fitting import UnitFit
from .state import UnitWiseState
from .sweeps import Sweeper
from .warmup import WarmUp

MOST_TOGETHER = 16
FEWEST_SLOTS = 64
WARMUP_SWEEPS, WALKING_WARMUP_SWEEPS = 32, 64
SWEEPS, WALKING_SWEEPS = 60, 100  # after warm-up


def suits(prior: Prior) -> bool:
    """Whether a panel's units have too many coordinates to be handled together."""
    return len(prior.unit_coordinates) > 1 and prior.unit_coordinates.size > MOST_TOGETHER


def _first_slots(chain: Chain, start: Start, count: int) -> UnitPoints:
    assert chain.units is not None
    positions = nudge(scatter(chain, start, count, False).positions, chain.rng)
    slots = chain.units.evaluate(positions, False, None)
    finite = np.isfinite(slots.points.log_targets)
    if not finite.any():
        raise NoStartError("The likelihood is almost never finite. Use more particles.")
    return slots.take(np.where(finite, np.arange(count), np.argmax(finite)))


@attrs.frozen(kw_only=True)
class UnitWise(Move[UnitWiseState]):
    """An iteration moves each unit's own coordinates, and then the ``shared`` ones."""

    shared: int
    gradient: bool = True

    state_class: ClassVar[type] = UnitWiseState
    statistics: ClassVar[Mapping[str, type]] = MappingProxyType({"corrected": bool})
    uses_batches: ClassVar[bool] = True

    @property
    def uses_gradient(self) -> bool:
        return self.gradient

    def without_gradient(self) -> Self:
        return attrs.evolve(self, gradient=False)

    def _local(self, chain: Chain) -> Proposal:
        """A noisy gradient belongs to its estimate, of which the units have changed parts."""
        return QuasiNewton() if self.gradient and chain.gradients else RandomWalk()

    def slots(self, size: int) -> int:
        return max(FEWEST_SLOTS, Jumps().slots(self.shared))

    def usual_warmup(self, size: int) -> int:
        return self.slots(size) * (WARMUP_SWEEPS if self.gradient else WALKING_WARMUP_SWEEPS)

    def usual_draws(self, size: int) -> int:
        return self.slots(size) * (SWEEPS if self.gradient else WALKING_SWEEPS)

    def start(self, chain: Chain, start: Start) -> UnitWiseState:
        assert chain.units is not None
        own, centre, scales = chain.units.coordinates, start.centre(), start.scales()
        shared = np.setdiff1d(np.arange(chain.size), own)
        return UnitWiseState(
            slots=_first_slots(chain, start, self.slots(chain.size)),
            units=UnitFit.around(centre, scales, own, shared),
            distribution=JumpDistribution.standard(len(shared)),
            covariance=np.diag(scales[shared] ** 2),
            step_size=self._local(chain).first_step_size(max(len(shared), 1)),
            ceiling=FIRST_CEILING if chain.noisy else 1.0,
            visits=np.empty((0, chain.size)),
            sloped=np.empty((0, 2 * chain.size)),
        )

    def _move_shared(self, sweeper: Sweeper) -> Outcome | None:
        """The sweeps follow a fixed cycle, which keeps the chain exact."""
        chain, state, count = sweeper.chain, sweeper.state, len(sweeper.everyone)
        cycle, turn = divmod((chain.iteration - chain.warmup) // count, state.jumps_per_step + 1)
        if not self.shared:
            return None
        if turn < state.jumps_per_step:
            out = sweeper.jump()
            state.jumps += count
            state.accepted_jumps += int(out.accepted.sum())
            return out
        sweeper.refresh_gradients()
        share = SHORT_STEP_CYCLE[cycle % len(SHORT_STEP_CYCLE)]
        return sweeper.step(np.full(count, share * state.step_size))

    def steps(self, chain: Chain, state: UnitWiseState) -> Iterator[Draws]:
        sweeper = Sweeper(chain, state, self.gradient)
        state.walks = isinstance(self._local(chain), RandomWalk)
        warm_up, count = WarmUp(sweeper, self._local(chain)), len(sweeper.everyone)
        while True:
            of_units = sweeper.move_units()
            out = (
                warm_up.move_shared() if chain.warming else self._move_shared(sweeper)
            ) or of_units
            out.invalid[:] |= of_units.invalid
            if chain.warming:
                warm_up.end_sweep()
            yield as_draws(
                out, min(count, chain.warmup - chain.iteration) if chain.warming else count
            )

    def attributes(self, states: Sequence[UnitWiseState]) -> dict[str, str | float | list[float]]:
        walks = not self.gradient or any(state.walks for state in states)
        jumps = sum(state.jumps for state in states)
        return cycle_attributes(RandomWalk() if walks else QuasiNewton(), states, jumps)
