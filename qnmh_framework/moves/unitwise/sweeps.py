"""The steps that update every slot once. Each leaves the posterior unchanged in all of them."""

import math

import attrs
import numpy as np

from ...aliases import Array, Flags, Indices
from ...posterior.points import Points, UnitPoints
from ..base import Chain
from ..jumps.local import LocalKernel, root_of
from ..jumps.sweeps import Outcome, acceptance_of
from . import fitting
from .state import UnitWiseState

WALK_SHARE = 0.25  # of the units' proposals; only these free one that is beyond the fit's reach
SHORTEST_WALK, LONGEST_WALK = 0.3, 3.0  # in sds; 2.4 is the best for a Gaussian


class Sweeper:
    """Changes the state's slots."""

    def __init__(self, chain: Chain, state: UnitWiseState, uses_gradient: bool) -> None:
        assert chain.units is not None
        self.chain, self.state, self.panel = chain, state, chain.units
        self.gradients = chain.gradients if uses_gradient else None
        self.own = self.panel.coordinates
        self.shared = np.setdiff1d(np.arange(chain.size), self.own)
        self.everyone = np.arange(len(state.slots.points))

    def move_units(self) -> Outcome:
        """Offer each unit a jump or a step. The outcome is of the units on average."""
        slots, fit, rng = self.state.slots, self.state.units, self.chain.rng
        positions = slots.points.positions.copy()
        means = fit.means(positions[:, self.shared])
        old = fit.whitened(positions[:, self.own] - means)
        walks = rng.random(old.shape[:2]) < WALK_SHARE
        sizes = np.exp(
            rng.uniform(math.log(SHORTEST_WALK), math.log(LONGEST_WALK), (*walks.shape, 1))
        ) / math.sqrt(old.shape[2])
        walked = old + sizes * rng.standard_normal(old.shape)
        errors = np.where(walks[:, :, None], walked, fitting.draw_errors(old.shape, rng))
        positions[:, self.own] = means + fit.coloured(errors)
        new = self.panel.evaluate(positions, False, slots.points.positions)
        log_ratio = np.where(walks, 0.0, fitting.log_density(old) - fitting.log_density(errors))
        acceptance = acceptance_of(log_ratio + new.log_targets - slots.log_targets)
        accepted = rng.random(walks.shape) < acceptance
        slots.put_units(accepted, new, self.own, self.panel.values)
        return Outcome(
            points=slots.points,
            proposed=positions,
            acceptance=acceptance.mean(axis=1),
            accepted=np.asarray(accepted.any(axis=1)),
            invalid=np.asarray(np.isnan(new.log_likelihoods).any(axis=1)),
            corrected=np.zeros(len(positions), bool),
        )

    def _with_shared(self, rows: Indices, shared: Array, gradient: bool) -> UnitPoints:
        """The units follow their regressions. That is a shear, so it has no Jacobian."""
        positions, fit = self.state.slots.points.positions[rows], self.state.units
        positions[:, self.own] += fit.means(shared) - fit.means(positions[:, self.shared])
        positions[:, self.shared] = shared
        return self.panel.evaluate(positions, gradient, None)

    def _decide(self, rows: Indices, new: UnitPoints, log_ratio: Array, out: Outcome) -> None:
        slots = self.state.slots
        log_ratio = log_ratio + new.points.log_targets - slots.points.log_targets[rows]
        out.invalid[rows] = np.isnan(new.points.log_targets)
        out.acceptance[rows] = acceptance = acceptance_of(log_ratio)
        accepted: Flags = self.chain.rng.random(len(rows)) < acceptance
        out.accepted[rows] = accepted
        slots.put(rows[accepted], new.take(accepted))

    def jump(self) -> Outcome:
        """Offer each slot an independent draw of the shared coordinates."""
        points, distribution = self.state.slots.points, self.state.distribution
        out, shared = Outcome.blank(points), distribution.draw(len(points), self.chain.rng)
        log_ratio = distribution.log_density(points.positions[:, self.shared])
        log_ratio -= distribution.log_density(shared)
        self._decide(self.everyone, self._with_shared(self.everyone, shared, False), log_ratio, out)
        return out

    def _of_shared(self, points: Points) -> Points:
        """As a function of the shared coordinates, with the units following."""
        through_units = np.tensordot(points.gradients[:, self.own], self.state.units.slopes)
        gradients = (points.gradients[:, self.shared] + through_units) * bool(self.gradients)
        return attrs.evolve(points, positions=points.positions[:, self.shared], gradients=gradients)

    def refresh_gradients(self) -> None:
        """A move of the units leaves them stale."""
        if self.gradients:
            points = self.state.slots.points
            points.gradients[:] = self.gradients(points.positions)

    def step(self, step_sizes: Array) -> Outcome:
        """A local step of the shared coordinates, as in ``jumps``. The gradients must be fresh."""
        points, covariance = self.state.slots.points, self.state.covariance
        out, plain = Outcome.blank(points), root_of(covariance)
        plain = np.diag(np.sqrt(covariance.diagonal())) if plain is None else plain
        halves = np.split(self.everyone, 2)
        for rows, others in halves, halves[::-1]:
            old, kernel = self._of_shared(points.take(rows)), LocalKernel(plain)
            if self.gradients:
                rest = self._of_shared(points.take(others))
                kernel = LocalKernel.quasi_newton(rest.positions, rest.gradients, plain)
            noise, sizes = self.chain.rng.standard_normal(old.positions.shape), step_sizes[rows]
            new = self._with_shared(rows, kernel.propose(old, sizes, noise), bool(self.gradients))
            log_ratio = kernel.log_ratio(old, self._of_shared(new.points), sizes, noise)
            self._decide(rows, new, log_ratio, out)
            out.corrected[rows] = kernel.corrected
        return out
