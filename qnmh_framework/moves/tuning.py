"""How a local step tunes its size and its covariance, by any number of proposals at a time.

With a noisy likelihood, even a step of no length is often rejected. Such steps, called *probes*,
measure that *ceiling* on the acceptance rate, and the aim is a share of it.
"""

import math

import attrs
import numpy as np

from ..aliases import Array
from ..matrices import is_definite
from ..proposals import Proposal
from .slots import EnsembleState

PROBE_SHARE = 0.2  # of warm-up's proposals; 200 probes give the ceiling to about 0.03
PROBE_WEIGHT, FIRST_CEILING_WEIGHT = 1.5, 2  # above 1, so that probes from a poor start fade
AIM_UNDER_NOISE = 0.35  # the best share of the ceiling grows by this much as that falls to 0
LOWEST_CEILING = 0.25  # the gain is divided by the ceiling, but by no less, or it would be wild
# The gain of the Robbins-Monro rule is GAIN / rounds ** DECAY. A decay above a half lets it
# converge, and one well below 1 lets it travel far. A *round* is a sweep, or so many proposals.
GAIN, DECAY, SHORTEST_ROUND = 1.2, 0.6, 32
# The covariance gives later points more weight, in proportion to their number. What it starts from
# counts as so many points for each coordinate.
FORGETTING, FIRST_COVARIANCE_WEIGHT = 2, 30


@attrs.define(eq=False, kw_only=True)
class LocalState:
    """Checkpoints store these fields by name."""

    step_size: float
    mean: Array
    covariance: Array
    proposals: int = 0  # that it has been tuned by, the probes included
    walks: bool = False  # whether a random walk has stood in, for want of gradients


@attrs.frozen(eq=False)
class Tuner:
    """Changes what the proposal leaves open."""

    proposal: Proposal
    state: LocalState
    ensemble: EnsembleState

    @property
    def probes(self) -> bool:
        return self.proposal.step_size is None

    def learn(self, positions: Array, acceptances: list[float], of_probes: list[float]) -> None:
        """From where some slots are after a step, and the chances of their moves."""
        self.state.proposals += len(positions)
        length = max(len(self.ensemble.slots), SHORTEST_ROUND)
        rounds = max(self.state.proposals / length, 1.0)
        if of_probes:
            share = PROBE_WEIGHT / (rounds + FIRST_CEILING_WEIGHT) / (PROBE_SHARE * length)
            miss = sum(of_probes) / len(of_probes) - self.ensemble.ceiling
            self.ensemble.ceiling += min(share * len(of_probes), 1.0) * miss
        if acceptances and self.proposal.step_size is None:
            gain = GAIN / rounds**DECAY * len(positions) / length
            self._adapt_step(sum(acceptances) / len(acceptances), gain)
        if self.proposal.stated_covariance(positions.shape[1]) is None:
            self._adapt_covariance(positions)

    def _adapt_step(self, acceptance: float, gain: float) -> None:
        size, ceiling = len(self.state.mean), self.ensemble.ceiling
        aim = self.proposal.target_acceptance(size) * (1 + AIM_UNDER_NOISE * (1 - ceiling))
        miss = (acceptance - aim * ceiling) / max(ceiling, LOWEST_CEILING)
        self.state.step_size *= math.exp(gain * miss)

    def _adapt_covariance(self, positions: Array) -> None:
        state, (count, size) = self.state, positions.shape
        share = FORGETTING * count / (state.proposals + count + FIRST_COVARIANCE_WEIGHT * size)
        offsets = positions - state.mean
        shift = share / count * offsets.sum(axis=0)
        squares = (1 - share) * state.covariance + share / count * (offsets.T @ offsets)
        if is_definite(covariance := squares - np.outer(shift, shift)):
            state.mean, state.covariance = state.mean + shift, covariance
