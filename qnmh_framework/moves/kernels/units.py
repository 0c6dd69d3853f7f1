"""Metropolis within Gibbs for a panel: each unit accepts or rejects its own proposal.

Given the shared parameters, the units are independent, so one pass over the data serves them all.
The other kernels move the shared coordinates, and the units then follow their regressions on those.
"""

from typing import ClassVar

import attrs
import numpy as np

from ...aliases import Array, Flags, Indices
from ...importance import units
from ...importance.units import UnitRegressions
from ...posterior.points import Points, UnitPoints
from ..base import Chain
from ..slots import EnsembleState, Slots, metropolis_hastings
from .base import TransitionKernel, Window

WORTH = 0.4  # the share of visits that count as independent
GRADIENT_SWEEPS = 2  # of visits, at which gradients are computed for the regressions


def _own_and_shared(chain: Chain) -> tuple[Indices, Indices]:
    assert chain.units is not None
    own = chain.units.coordinates
    return own, np.setdiff1d(np.arange(chain.size), own)


def unit_points(state: EnsembleState) -> UnitPoints:
    """A view of the slots."""
    return UnitPoints(state.slots, state.unit_terms[:, 0], state.unit_terms[:, 1])


@attrs.define(eq=False)
class _SharedPoints(Points):
    """In the shared coordinates alone."""

    whole: UnitPoints


class SharedSlots(Slots):
    """The shared coordinates, as all that there is. That the units follow is a shear, which has no
    Jacobian. A noisy gradient belongs to its estimate, of which the units change parts."""

    def __init__(self, chain: Chain, state: EnsembleState, uses_gradient: bool) -> None:
        super().__init__(chain, state, uses_gradient)
        self.own, self.coordinates = _own_and_shared(chain)
        self.size, self.has_gradients, self.are_whole = len(self.coordinates), self.defers, False

    @property
    def _regressions(self) -> UnitRegressions:
        return self.state.kernels["0"].regressions

    def _of_shared(self, points: Points) -> tuple[Array, ...]:
        through_units = np.tensordot(points.gradients[:, self.own], self._regressions.slopes)
        gradients = points.gradients[:, self.coordinates] + through_units
        rest = points.values, points.log_targets, points.log_likelihoods
        return points.positions[:, self.coordinates], gradients, *rest

    def current(self, rows: Indices, gradient: bool = False) -> Points:
        return Points(*self._of_shared(super().current(rows, gradient)))

    def evaluate(self, rows: Indices, positions: Array, gradient: bool = False) -> Points:
        assert self.chain.units is not None
        whole, means = self.state.slots.positions[rows], self._regressions.means
        whole[:, self.own] += means(positions) - means(whole[:, self.coordinates])
        whole[:, self.coordinates] = positions
        new = self.chain.units.evaluate(whole, gradient and self.has_gradients, None)
        if self.defers and not gradient:
            new.points.gradients[:] = np.nan
        return _SharedPoints(*self._of_shared(new.points), whole=new)  # type: ignore[misc, arg-type]

    def _put(self, rows: Indices, new: Points, chosen: Flags) -> None:
        assert isinstance(new, _SharedPoints)
        unit_points(self.state).put(rows, new.whole.take(chosen))


@attrs.define(eq=False)
class UnitState:
    """Checkpoints store these fields by name."""

    regressions: UnitRegressions


@attrs.frozen(kw_only=True)
class UnitStep(TransitionKernel):
    """Offers each unit a jump around its regression. The outcome is the average over the units."""

    state_class: ClassVar[type] = UnitState

    def start(self, slots: Slots, scales: Array) -> UnitState:
        centre = slots.state.slots.positions.mean(axis=0)
        return UnitState(UnitRegressions.around(centre, scales, *_own_and_shared(slots.chain)))

    def sweep(self, slots: Slots, state: UnitState) -> None:
        assert slots.chain.units is not None
        panel, fit, rng = slots.chain.units, state.regressions, slots.chain.rng
        (own, shared), old = _own_and_shared(slots.chain), unit_points(slots.state)
        positions = old.points.positions.copy()
        means = fit.means(positions[:, shared])
        before = fit.whitened(positions[:, own] - means)
        errors = units.draw_errors(before.shape, rng)
        positions[:, own] = means + fit.coloured(errors)
        new = panel.evaluate(positions, False, old.points.positions)
        log_ratio = units.log_density(before) - units.log_density(errors)
        chances, moves, _ = metropolis_hastings(old.log_targets, new.log_targets, log_ratio, rng)
        old.put_units(moves, new, own, panel.values)
        if slots.defers:
            old.points.gradients[:] = np.nan
        out = slots.outcome
        out.acceptance, out.accepted = chances.mean(axis=1), moves.any(axis=1)
        out.invalid = np.asarray(np.isnan(new.log_likelihoods).any(axis=1))

    def learn(self, slots: Slots, state: UnitState, window: Window) -> None:
        (own, shared), visits, curved = _own_and_shared(slots.chain), window.visits, None
        if slots.defers and slots.chain.gradients:
            some = visits[:: max(len(visits) // (GRADIENT_SWEEPS * len(slots)), 1) | 1]
            given = some[:, shared], some[:, own], slots.chain.gradients(some)[:, own]
            slopes, curved = units.from_gradients(state.regressions, *given)
        else:
            slopes = units.slopes_from_positions(visits[:, shared], visits[:, own], WORTH)
        given = visits[:, shared], visits[:, own], slopes
        state.regressions = units.refit(state.regressions, *given, curved)
