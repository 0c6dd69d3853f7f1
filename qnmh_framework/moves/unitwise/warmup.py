"""How the unit-wise move tunes itself. Each stage ends with a fit to the slots' visits."""

import math

import numpy as np

from ...proposals import Proposal
from ..adaptation import DEPTH, DEPTH_IN_SDS, RESCUE_UNTIL
from ..jumps.fitting import fit_distribution
from ..jumps.local import covariance_of
from ..jumps.sweeps import Outcome
from ..jumps.warmup import COVARIANCE_RENEWAL, PROBE_STEP, choose_probes, latest, tune_step
from . import fitting
from .sweeps import Sweeper

STAGE_ENDS = 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1  # as shares of warm-up
FORGOTTEN = 0.5  # of the visits, the oldest, after each fit
WORTH = 0.4  # the share of visits that count as independent
GOOD_JUMPS, MANY_JUMPS = 0.3, 3  # accepted this often, beside the ceiling, so many follow each step


class WarmUp:
    """Sweeps that also change the state's fits, step size and stragglers."""

    def __init__(self, sweeper: Sweeper, local: Proposal) -> None:
        self.sweeper, self.chain, self.state = sweeper, sweeper.chain, sweeper.state
        self.count, self.local = len(sweeper.everyone), local
        self.sweeps = -(-self.chain.warmup // self.count)

    def move_shared(self) -> Outcome | None:
        """Jumps and local steps in turn, once there is a fit; None if nothing is shared."""
        state, sweeper = self.state, self.sweeper
        if state.jumps_per_step and self.chain.iteration // self.count % 2:
            out = sweeper.jump()
            state.jump_acceptance = float(out.acceptance.mean())
            return out
        sweeper.refresh_gradients()
        if sweeper.gradients:
            points = state.slots.points
            state.sloped = latest(state.sloped, np.hstack([points.positions, points.gradients]))
        if not len(sweeper.shared):
            return None
        probes = choose_probes(self.chain, self.count)
        out = sweeper.step(state.step_size * np.where(probes, PROBE_STEP, 1.0))
        tune_step(state, self.local, len(sweeper.shared), out.acceptance, probes)
        seen = covariance_of(state.slots.points.positions[:, sweeper.shared])
        state.covariance = state.covariance + COVARIANCE_RENEWAL * (seen - state.covariance)
        return out

    def end_sweep(self) -> None:
        """Note where the slots are, and fit if a stage ends here."""
        state, done = self.state, self.chain.iteration // self.count + 1
        if done < RESCUE_UNTIL * self.sweeps:
            self._replace_stragglers()
        state.visits = latest(state.visits, state.slots.points.positions)
        if done in (math.ceil(share * self.sweeps) for share in STAGE_ENDS):
            self._refit()
            forgotten = 1.0 if done == self.sweeps else FORGOTTEN
            state.visits = state.visits[int(forgotten * len(state.visits)) :]
            state.sloped = state.sloped[int(forgotten * len(state.sloped)) :]

    def _replace_stragglers(self) -> None:
        slots = self.state.slots
        depths = np.median(slots.points.log_targets) - slots.points.log_targets
        if (deep := depths > DEPTH + DEPTH_IN_SDS * math.sqrt(self.chain.size / 2)).any():
            slots.put(deep, slots.take(self.chain.rng.choice(np.flatnonzero(~deep), deep.sum())))

    def _refit(self) -> None:
        state, shared, own = self.state, self.sweeper.shared, self.sweeper.own
        visits, curved = state.visits, None
        if len(state.sloped):
            positions, gradients = np.hsplit(state.sloped, 2)
            given = positions[:, shared], positions[:, own], gradients[:, own]
            slopes, curved = fitting.from_gradients(state.units, *given)
        else:
            slopes = fitting.slopes_from_positions(visits[:, shared], visits[:, own], WORTH)
        state.units = fitting.refit(state.units, visits[:, shared], visits[:, own], slopes, curved)
        if len(shared) and (
            fit := fit_distribution(visits[:, shared], np.full(len(visits), WORTH))
        ):
            good = state.jump_acceptance > GOOD_JUMPS * state.ceiling
            state.distribution, state.jumps_per_step = fit, MANY_JUMPS if good else 1
