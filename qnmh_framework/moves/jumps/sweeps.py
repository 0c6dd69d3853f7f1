"""The two ways to update every slot once. Each leaves the posterior unchanged in all of them."""

import attrs
import numpy as np
from numpy.typing import NDArray

from ...aliases import Array, Indices
from ...posterior.points import Points
from ..base import Chain
from .local import LocalKernel, root_of
from .patches import Patched
from .state import JumpsState


@attrs.frozen(eq=False)
class Outcome:
    """Of some sweeps, with an entry for each slot in each."""

    points: Points  # where the slot then was
    proposed: Array  # positions
    acceptance: Array
    accepted: NDArray[np.bool_]
    invalid: NDArray[np.bool_]
    corrected: NDArray[np.bool_]

    @classmethod
    def blank(cls, slots: Points) -> Outcome:
        """For one sweep, which changes these slots."""
        flags = np.zeros((3, len(slots)), bool)
        return cls(slots, np.empty(slots.positions.shape), np.empty(len(slots)), *flags)


@attrs.frozen(eq=False)
class Weights:
    """The log importance weights in a sweep of jumps."""

    of_slots: Array
    of_jumps: Array


def acceptance_of(log_ratio: Array) -> Array:
    """0 for a NaN."""
    return np.fmax(np.exp(np.minimum(log_ratio, 0.0)), 0.0)


class Sweeper:
    """Changes the state's slots."""

    def __init__(self, chain: Chain, state: JumpsState, uses_gradient: bool) -> None:
        self.chain, self.state, self.uses_gradient = chain, state, uses_gradient
        self.defers = uses_gradient and chain.gradients is not None
        self.everyone = np.arange(len(state.slots))

    def _decide(self, rows: Indices, new: Points, log_ratio: Array, out: Outcome) -> None:
        log_ratio = np.where(new.log_targets == -np.inf, -np.inf, log_ratio)
        out.proposed[rows], out.invalid[rows] = new.positions, np.isnan(log_ratio)
        out.acceptance[rows] = acceptance = acceptance_of(log_ratio)
        out.accepted[rows] = accepted = self.chain.rng.random(len(rows)) < acceptance
        self.state.slots.put(rows[accepted], new.take(accepted))

    def jump(self, sweeps: int = 1) -> tuple[Outcome, Weights]:
        """Offer each slot so many independent draws in turn. All are evaluated in one batch."""
        state, count = self.state, len(self.everyone)
        source = Patched(state.distribution, state.patches)
        positions = source.draw(sweeps * count, self.chain.rng)
        new = self.chain.evaluate_batch(positions, self.uses_gradient and not self.defers)
        pool = Points.joined([state.slots, new])
        # A slot beyond the distribution's reach has an infinite weight, and stays.
        weights = pool.log_targets - source.log_density(pool.positions)
        weights = np.append(np.fmin(weights[:count], np.inf), np.fmax(weights[count:], -np.inf))
        offered = np.arange(count, len(pool)).reshape(sweeps, count)
        bars = weights[offered] + self.chain.rng.standard_exponential(offered.shape)
        held = np.vstack([self.everyone, offered])  # each slot's row of the pool, sweep by sweep
        for k in range(sweeps):
            held[k + 1] = np.where(bars[k] > weights[held[k]], offered[k], held[k])
        of_slots, of_jumps = weights[held[:-1].ravel()], weights[count:]
        state.slots = pool.take(held[-1])
        state.stale |= (held[-1] >= count) & self.defers
        out = Outcome(
            points=pool.take(held[1:].ravel()),
            proposed=positions,
            acceptance=acceptance_of(of_jumps - of_slots),
            accepted=(held[1:] == offered).ravel(),
            invalid=np.isnan(new.log_targets),
            corrected=np.zeros(len(new), bool),
        )
        return out, Weights(of_slots, of_jumps)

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
        out, plain = Outcome.blank(slots), root_of(state.covariance)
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
