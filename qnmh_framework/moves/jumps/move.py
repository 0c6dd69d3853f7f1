"""The default move's settings, its first slots, and the order of its sweeps."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, Protocol, Self

import attrs
import numpy as np

from ...aliases import Array
from ...posterior.points import Points
from ...proposals import Proposal, QuasiNewton, RandomWalk
from ...tuning.start import DEPTH, DEPTH_PER_COORDINATE, SHRINKAGE
from ...tuning.step_size import FIRST_CEILING
from ..base import Chain, Draws, Move, Start
from .distribution import JumpDistribution
from .state import JumpsState, Stage
from .sweeps import Outcome, Sweeper
from .warmup import WarmUp
from .weights import weigh_evidence

SLOTS_PER_COORDINATE = 10
SLOT_MULTIPLE = 32  # each half then fills whole blocks of lanes
WARMUP_SWEEPS, WALKING_WARMUP_SWEEPS, LEAST_WARMUP = 24, 64, 1500
# The share of the step in each local sweep, in turn, if warm-up finds narrow places. Five full
# sweeps come between short ones, which costs a tenth of the speed where they are not needed.
SHORT_STEP_CYCLE = tuple(share for short in (0.4, 0.2, 0.1) for share in (short, *[1.0] * 5))
MOST_SCATTERS = 10  # a slot that has found no place by then begins at the starting point


def scatter(chain: Chain, start: Start, count: int, gradient: bool) -> Points:
    """Slots around the start, at its scales, and none of them far below it."""
    first, scales = start.point, start.scales()
    slots = Points(*(np.array([field] * count) for field in attrs.astuple(first, recurse=False)))
    floor = first.log_target - DEPTH - DEPTH_PER_COORDINATE * chain.size
    rows = np.arange(1, count)
    for attempt in range(MOST_SCATTERS):
        offsets = SHRINKAGE**attempt * scales * chain.rng.standard_normal((len(rows), chain.size))
        new = chain.evaluate_batch(start.centre() + offsets, gradient)
        placed = new.log_targets > floor
        slots.put(rows[placed], new.take(placed))
        if not len(rows := rows[~placed]):
            break
    return slots


def as_draws(out: Outcome, count: int) -> Draws:
    return Draws(
        points=out.points.take(np.arange(count)),
        accepted=out.accepted[:count],
        acceptance_rates=out.acceptance[:count],
        invalid=out.invalid[:count],
        statistics={"corrected": out.corrected[:count]},
    )


class Cycling(Protocol):
    """The state of a move that takes local steps and jumps in turn."""

    step_size: float
    covariance: Array
    jumps_per_step: int
    accepted_jumps: int


def cycle_attributes(
    local: Proposal, states: Sequence[Cycling], jumps: int
) -> dict[str, str | float | list[float]]:
    """What a result tells of both kinds of step. ``jumps`` were proposed in all."""
    found: dict[str, str | float | list[float]] = {"proposal": repr(local)}
    if not states:
        return found
    steps = [state.step_size for state in states]
    found["step_size"] = float(np.median(steps))
    if len(states) > 1:
        found["step_size_by_chain"] = steps
    covariance: Array = np.mean([state.covariance for state in states], axis=0).ravel()
    if not local.uses_gradient and len(covariance):
        found["covariance"] = covariance.tolist() if len(covariance) > 1 else covariance.item()
    found["jump_share"] = float(np.mean([1 - 1 / (1 + s.jumps_per_step) for s in states]))
    if jumps:
        found["jump_acceptance"] = sum(state.accepted_jumps for state in states) / jumps
    return found


@attrs.frozen(kw_only=True)
class Jumps(Move[JumpsState]):
    """Local steps, interleaved with jumps from a fitted distribution; named ``jumps``.

    It is the default move. A *local step* proposes a point near the current one, and a *jump*
    proposes one from a distribution that warm-up has fitted to the posterior. Warm-up measures what
    each kind earns for its work, and fixes their shares. A jump needs no gradient and does not
    depend on where the chain is, and half of the chain's points take their local step together, so
    the likelihood is evaluated in batches. The jumps' importance weights give the result its
    ``log_evidence``.

    Parameters
    ----------
    gradient
        Whether the local step is the quasi-Newton one, if there is a gradient. Otherwise it is a
        random walk.

    Examples
    --------
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> result = qn.Sampler("lgss", move=qn.moves.Jumps(gradient=False)).run(y, chains=1, seed=1)
    >>> result.attrs["proposal"]
    'RandomWalk(step_size=None, covariance=None)'
    """

    gradient: bool = True

    state_class: ClassVar[type] = JumpsState
    statistics: ClassVar[Mapping[str, type]] = MappingProxyType({"corrected": bool})
    uses_batches: ClassVar[bool] = True

    @property
    def _local(self) -> Proposal:
        return QuasiNewton() if self.gradient else RandomWalk()

    @property
    def uses_gradient(self) -> bool:
        return self.gradient

    def without_gradient(self) -> Self:
        return attrs.evolve(self, gradient=False)

    def slots(self, size: int) -> int:
        return SLOT_MULTIPLE * -(-SLOTS_PER_COORDINATE * size // SLOT_MULTIPLE)

    def usual_warmup(self, size: int) -> int:
        count = self.slots(size)
        sweeps = WARMUP_SWEEPS if self.gradient else WALKING_WARMUP_SWEEPS
        return count * max(sweeps, -(-LEAST_WARMUP // count))

    def start(self, chain: Chain, start: Start) -> JumpsState:
        count, size = self.slots(chain.size), chain.size
        return JumpsState(
            slots=scatter(chain, start, count, self.gradient and chain.gradients is None),
            stale=np.full(count, self.gradient and chain.gradients is not None),
            covariance=np.diag(start.scales() ** 2),
            step_size=self._local.first_step_size(size),
            ceiling=FIRST_CEILING if chain.noisy else 1.0,
            distribution=JumpDistribution.standard(size),
            stage=Stage.empty(size),
            pool=np.empty((0, size)),
            pool_weights=np.empty(0),
            last_moved=np.zeros(count),
        )

    def steps(self, chain: Chain, state: JumpsState) -> Iterator[Draws]:
        sweeper, count = Sweeper(chain, state, self.gradient), len(state.slots)
        warm_up = WarmUp(sweeper, self._local)
        while chain.warming:
            out, left = warm_up.sweep(), chain.warmup - chain.iteration
            # Warm-up's last draws are held back until any exploration is over.
            yield as_draws(out, 0 if state.exploration.underway else min(count, left))
        # The sweeps follow a fixed cycle, which keeps the chain exact.
        shares = SHORT_STEP_CYCLE if state.short_steps else (1.0,)
        while True:
            cycle, turn = divmod(
                (chain.iteration - chain.warmup) // count, state.jumps_per_step + 1
            )
            if turn < state.jumps_per_step:
                # Dear evaluations go a sweep at a time, so that a run can stop and save often.
                out, weights = sweeper.jump(state.jumps_per_step if chain.batch_size > 1 else 1)
                state.weights.add(weights.of_jumps)
                state.accepted_jumps += int(out.accepted.sum())
            else:
                out = sweeper.step(np.full(count, state.step_size * shares[cycle % len(shares)]))
            yield as_draws(out, len(out.points))

    def attributes(self, states: Sequence[JumpsState]) -> dict[str, str | float | list[float]]:
        found = cycle_attributes(self._local, states, sum(s.weights.count for s in states))
        if evidence := weigh_evidence([state.weights for state in states]):
            found["log_evidence"] = evidence.log_evidence
            found["log_evidence_error"] = evidence.standard_error
            found["pareto_shape"] = evidence.pareto_shape
        return found

    def doubts(self, states: Sequence[JumpsState]) -> list[str]:
        evidence = weigh_evidence([state.weights for state in states])
        if not (evidence and evidence.misses_mass):
            return []
        return [
            f"The jumps miss some of the posterior: their importance weights have a heavy tail "
            f"(Pareto shape {evidence.pareto_shape:.2f}), and one holds "
            f"{evidence.largest_share:.0%} of the mass. The draws may understate a tail, and "
            "log_evidence may be too low. Ask for a longer warmup and more draws; if the "
            "likelihood is noisy, for more particles."
        ]
