"""The two ways to update every slot once. Each leaves the posterior unchanged in all of them."""

import attrs
import numpy as np
from numpy.typing import NDArray

from ...aliases import Array, Indices
from ...posterior.points import Points
from ..base import Chain
from .local import LocalKernel, root_of
from .state import JumpsState


@attrs.frozen(eq=False)
class Outcome:
    """Of a sweep, with an entry for each slot."""

    proposed: Array  # positions
    acceptance: Array
    accepted: NDArray[np.bool_]
    invalid: NDArray[np.bool_]
    corrected: NDArray[np.bool_]

    @classmethod
    def blank(cls, count: int, size: int) -> "Outcome":
        return cls(np.empty((count, size)), np.empty(count), *np.zeros((3, count), bool))


@attrs.frozen(eq=False)
class Weights:
    """The log importance weights in a sweep of jumps."""

    of_slots: Array
    of_jumps: Array


class Sweeper:
    """Changes the state's slots."""

    def __init__(self, chain: Chain, state: JumpsState, uses_gradient: bool) -> None:
        self.chain, self.state, self.uses_gradient = chain, state, uses_gradient
        self.defers = uses_gradient and chain.gradients is not None
        self.everyone = np.arange(len(state.slots))

    def _decide(self, rows: Indices, new: Points, log_ratio: Array, out: Outcome) -> None:
        log_ratio = np.where(new.log_targets == -np.inf, -np.inf, log_ratio)
        out.proposed[rows], out.invalid[rows] = new.positions, np.isnan(log_ratio)
        out.acceptance[rows] = acceptance = np.fmax(np.exp(np.minimum(log_ratio, 0.0)), 0.0)
        out.accepted[rows] = accepted = self.chain.rng.random(len(rows)) < acceptance
        self.state.slots.put(rows[accepted], new.take(accepted))

    def jump(self) -> tuple[Outcome, Weights]:
        """Offer each slot an independent draw."""
        state, slots, count = self.state, self.state.slots, len(self.everyone)
        positions = state.distribution.draw(count, self.chain.rng)
        new = self.chain.evaluate_batch(positions, self.uses_gradient and not self.defers)
        densities = state.distribution.log_density(np.concatenate([slots.positions, positions]))
        # A slot beyond the distribution's reach has an infinite weight, and stays.
        of_slots = np.fmin(slots.log_targets - densities[:count], np.inf)
        of_jumps = new.log_targets - densities[count:]
        out = Outcome.blank(*positions.shape)
        self._decide(self.everyone, new, of_jumps - of_slots, out)
        state.stale |= out.accepted & self.defers
        return out, Weights(of_slots, np.fmax(of_jumps, -np.inf))

    def _step(self, rows: Indices, kernel: LocalKernel, step_sizes: Array, out: Outcome) -> None:
        old = self.state.slots.take(rows)
        noise = self.chain.rng.standard_normal(old.positions.shape)
        new = self.chain.evaluate_batch(kernel.propose(old, step_sizes, noise), self.uses_gradient)
        log_ratio = (
            new.log_targets - old.log_targets + kernel.log_ratio(old, new, step_sizes, noise)
        )
        self._decide(rows, new, log_ratio, out)
        out.corrected[rows] = kernel.corrected

    def step(self, step_sizes: Array) -> Outcome:
        """Move half of the slots with the curvature of the other half, and then the reverse."""
        state, slots = self.state, self.state.slots
        out, plain = Outcome.blank(*slots.positions.shape), root_of(state.covariance)
        if plain is None:
            plain = np.diag(np.sqrt(state.covariance.diagonal()))
        if not self.uses_gradient:
            self._step(self.everyone, LocalKernel(plain), step_sizes, out)
            return out
        if self.chain.gradients and state.stale.any():
            slots.gradients[state.stale] = self.chain.gradients(slots.positions[state.stale])
            state.stale[:] = False
        halves = np.split(self.everyone, 2)
        for rows, others in halves, halves[::-1]:
            kernel = LocalKernel.quasi_newton(
                slots.positions[others], slots.gradients[others], plain
            )
            self._step(rows, kernel, step_sizes[rows], out)
        return out
