"""The step of a proposal, for many slots at once."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from ...aliases import Array, Flags, Indices
from ...posterior.points import Points
from ...posterior.target import nudge
from ...proposals import Kernel, Memory, Proposal, QuasiNewton, RandomWalk, Tuning
from ...proposals.gaussian import draw_rows, log_densities
from ...registry import resolve
from ..slots import Slots
from ..tuning import PROBE_SHARE, LocalState, Tuner
from .base import Attributes, TransitionKernel


def read_proposal(given: Proposal | str | None) -> Proposal | None:
    return None if given is None else resolve("proposals", Proposal, given)


def _read_or_default(given: Proposal | str | None) -> Proposal:
    return read_proposal(given) or QuasiNewton()


def _seen_by(proposal: Proposal, points: Points) -> tuple[Array, Array]:
    """Positions and gradients, which are zeros for a proposal that uses none."""
    gradients = points.gradients if proposal.uses_gradient else np.zeros(points.positions.shape)
    return points.positions, gradients


def _step(slots: Slots, rows: Indices, proposal: Proposal, kernel: Kernel, probes: Flags) -> None:
    rng, here = slots.chain.rng, _seen_by(proposal, slots.current(rows, proposal.uses_gradient))
    ends = draw_rows(kernel, *here, rng)
    if probing := probes.any():
        ends[probes] = nudge(here[0][probes], rng)
    new = slots.evaluate(rows, ends, proposal.uses_gradient)
    # A kernel is never asked about a point that has no density, or that it did not propose.
    asked, log_ratio = new.log_targets > -np.inf, np.zeros(len(rows))
    asked = asked & ~probes if probing else asked
    if asked.any():
        start, slope, end, its_slope = (each[asked] for each in (*here, *_seen_by(proposal, new)))
        back = log_densities(kernel, start, end, its_slope)
        log_ratio[asked] = back - log_densities(kernel, end, start, slope)
    slots.accept(rows, new, log_ratio)
    slots.outcome.corrected[rows] = kernel.corrected


@attrs.frozen
class LocalStep(TransitionKernel):
    """A proposal's Metropolis-Hastings step, as a kernel of an ensemble; named ``local``.

    Half of the slots take the step together, and the other half are the proposal's memory; then
    they swap. A proposal that asks for fewer ``slots`` is shown only so many. Warm-up tunes the
    step size and the covariance, where the proposal leaves them out.

    Parameters
    ----------
    proposal
        A :class:`~qnmh_framework.proposals.Proposal`, or its name; by default the quasi-Newton one.

    Raises
    ------
    ValueError
        If no proposal has that name.
    TypeError
        If ``proposal`` is neither an instance of a proposal nor a name.

    Examples
    --------
    This is the default run without its jumps.

    >>> y = np.random.default_rng(1).normal(size=100)
    >>> move = qn.moves.Ensemble([qn.moves.LocalStep()])
    >>> qn.Sampler("lgss", move=move).run(y, chains=1, seed=1).attrs["proposal"]
    'QuasiNewton(...)'
    """

    proposal: Proposal = attrs.field(default=None, converter=_read_or_default)

    state_class: ClassVar[type] = LocalState

    @property
    def uses_gradient(self) -> bool:
        return self.proposal.uses_gradient

    def fewest_slots(self, size: int) -> int:
        return self.proposal.slots(size)

    def _in_use(self, walks: bool) -> Proposal:
        return RandomWalk() if walks else self.proposal

    def start(self, slots: Slots, scales: Array) -> LocalState:
        proposal = self._in_use(self.uses_gradient and not slots.has_gradients)
        covariance = proposal.stated_covariance(slots.size)
        return LocalState(
            step_size=float(proposal.step_size or proposal.first_step_size(slots.size)),
            mean=slots.current(slots.everyone).positions.mean(axis=0),
            covariance=np.diag(scales**2) if covariance is None else covariance,
        )

    def sweep(self, slots: Slots, state: LocalState) -> None:
        state.walks = self.uses_gradient and not slots.has_gradients
        chain, proposal = slots.chain, self._in_use(state.walks)
        tuner, probes = Tuner(proposal, state, slots.state), np.zeros(len(slots), bool)
        if chain.warming and chain.noisy and tuner.probes:
            probes[chain.rng.permutation(len(slots))[: int(PROBE_SHARE * len(slots))]] = True
        tuning, shown = Tuning(state.step_size, state.covariance), proposal.slots(slots.size) - 1
        for rows, others in slots.halves() if shown else [(slots.everyone, slots.everyone)]:
            rest = slots.current(others[:shown], proposal.uses_gradient)
            kernel = proposal.kernel(Memory(*_seen_by(proposal, rest), rest.log_targets), tuning)
            _step(slots, rows, proposal, kernel, probes[rows])
        if chain.warming:
            chances, positions = slots.outcome.acceptance, slots.current(slots.everyone).positions
            tuner.learn(positions, chances[~probes].tolist(), chances[probes].tolist())

    def attributes(self, states: Sequence[LocalState]) -> Attributes:
        proposal = self._in_use(any(state.walks for state in states))
        found: Attributes = {"proposal": repr(proposal)}
        if not states:
            return found
        steps, size = [state.step_size for state in states], len(states[0].mean)
        found["step_size"] = float(np.median(steps))
        if len(states) > 1:
            found["step_size_by_chain"] = steps
        if proposal.slots(size) == 1:
            covariance = proposal.stated_covariance(size)
            if covariance is None:
                covariance = np.mean([state.covariance for state in states], axis=0)
            found["covariance"] = covariance.ravel().tolist() if size > 1 else covariance.item()
        return found
