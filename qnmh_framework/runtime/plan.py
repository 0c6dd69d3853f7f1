"""What defines a run, and all that a chain needs in order to go on."""

import attrs
import numpy as np

from ..aliases import Array
from ..estimators import LikelihoodEstimator, Problem
from ..posterior.prior import Prior
from ..posterior.target import Point, Target
from ..proposals import Proposal


@attrs.frozen(eq=False, kw_only=True)
class RunPlan:
    problem: Problem
    prior: Prior
    estimator: LikelihoodEstimator
    proposal: Proposal
    seed: int
    warmup: int
    starts: Array  # (chain, coordinate), NaN where the user gave no value
    climb: bool
    scouted: Array  # the best place found before the chains set out; NaN if none
    may_shorten: bool  # whether some sweeps take short steps, if warm-up shows the need
    peaks: Array  # (climb, coordinate): every place where that search ended

    def target(self) -> Target:
        return Target(self.problem, self.prior, self.estimator.bind(self.problem))

    def generator(self, chain: int) -> np.random.Generator:
        return stream(self.seed, 1 + chain)


def stream(seed: int, key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(key,))))


@attrs.define(eq=False, kw_only=True)
class ChainState:
    """Checkpoints store these fields by name."""

    rng: np.random.Generator
    iteration: int = 0
    seconds: float = 0.0  # spent in iterations
    first_invalid: str = ""
    invalid_by_state: bool = False  # whether that one was the fault of the state
    lost_particles: int = 0  # in the estimates that were accepted after warm-up
    first_lost: str = ""
    # The slots, one row each
    positions: Array
    gradients: Array
    values: Array
    log_targets: Array
    log_likelihoods: Array
    # Warm-up's results, and its running sums
    step_size: float
    covariance: Array
    mean: Array
    last_moved: Array
    ceiling: float = 1.0  # the acceptance rate that the noise allows as the step shrinks to 0
    probes: int = 0
    hopeless: int = 0  # proposals in warm-up's second half that had no chance
    mean_log_step: float = 0.0

    def point(self, slot: int) -> Point:
        rows = self.positions, self.gradients, self.values, self.log_targets, self.log_likelihoods
        return Point._make(row[slot].copy() for row in rows)

    def store(self, slot: int, point: Point) -> None:
        self.positions[slot], self.gradients[slot], self.values[slot] = point[:3]
        self.log_targets[slot], self.log_likelihoods[slot] = point[3:]
