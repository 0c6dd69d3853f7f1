"""How the Metropolis move tunes itself. None of it runs once warm-up is over."""

import math

import numpy as np

from ..aliases import Array
from ..hessians.curvature import is_definite
from ..proposals import Proposal, Tuning
from ..tuning.step_size import PROBE_SHARE, StepTuner
from .base import Chain
from .slots import MetropolisState, Slots

# One slot's covariance gives later draws more weight, in proportion to their iteration. The
# survey's scales, which it starts from, count as so many draws for each coordinate.
FORGETTING, FIRST_COVARIANCE_WEIGHT = 2, 30
# A *straggler* is a slot that is stuck, or far below the others. It is replaced by a copy.
FEWEST_TO_COMPARE = 4  # slots; with fewer, their median says little
RESCUE_UNTIL = 0.7  # share of warm-up; the rest lets the copies drift apart
STUCK_SWEEPS = 10  # at a usual acceptance rate, under 1% of slots wait so long
# Below the median log target: in nats, and in its standard deviations under a Gaussian posterior.
DEPTH, DEPTH_IN_SDS = 8, 4


class Adaptation:
    """Changes the state's step size, covariance and stragglers."""

    def __init__(self, proposal: Proposal, chain: Chain, state: MetropolisState, slots: Slots):
        self.chain, self.state, self.slots = chain, state, slots
        self.tunes_step = proposal.step_size is None
        self.tunes_covariance = proposal.stated_covariance(chain.size) is None
        self.step_tuner = StepTuner(
            state=state,
            warmup=chain.warmup,
            first_step_size=proposal.first_step_size(chain.size),
            aim=proposal.target_acceptance(chain.size),
        )

    def tuning(self) -> Tuning:
        """For the iteration that is about to begin."""
        covariance = self.state.covariance
        known = self.slots.count == 1 or (not self.chain.warming and is_definite(covariance))
        return Tuning(self.state.step_size, covariance if known else None)

    def wants_probe(self) -> bool:
        """A probe is a step of no length. Its acceptance rate measures what noise alone costs."""
        return self.chain.noisy and self.tunes_step and self.chain.rng.random() < PROBE_SHARE

    def learn(self, slot: int, acceptance: float, *, accepted: bool, probe: bool) -> None:
        """From the iteration that is ending."""
        iteration = self.chain.iteration
        if accepted:
            self.state.last_moved[slot] = iteration
        if probe:
            self.step_tuner.learn_ceiling(acceptance)
        if self.tunes_step:
            self.step_tuner.adapt(iteration, None if probe else acceptance)
        if self.tunes_covariance:
            self._adapt_covariance(self.state.positions[slot])
        done, count = iteration + 1, self.slots.count
        if (
            count >= FEWEST_TO_COMPARE
            and not done % count
            and done <= RESCUE_UNTIL * self.chain.warmup
        ):
            self._replace_stragglers(done)

    def _adapt_covariance(self, position: Array) -> None:
        """One slot: a pilot that forgets its beginning. Several: the second half of warm-up."""
        state, chain = self.state, self.chain
        if self.slots.count == 1:
            share = FORGETTING / (chain.iteration + FIRST_COVARIANCE_WEIGHT * chain.size)
        elif (seen := chain.iteration + 1 - chain.warmup // 2) > 0:
            share = 1 / seen
        else:
            return
        offset = position - state.mean
        state.mean = state.mean + share * offset
        state.covariance = (1 - share) * (state.covariance + share * offset * offset[:, None])

    def _replace_stragglers(self, done: int) -> None:
        state, slots = self.state, self.slots
        depth = np.sort(state.log_targets)[slots.count // 2] - state.log_targets
        stuck = done - state.last_moved > slots.count * STUCK_SWEEPS
        bad = stuck | (depth > DEPTH + DEPTH_IN_SDS * math.sqrt(self.chain.size / 2))
        if bad.all():
            return
        state.last_moved[bad] = done
        for slot in np.flatnonzero(bad).tolist():
            slots.store(slot, slots.points[self.chain.rng.choice(np.flatnonzero(~bad))])
