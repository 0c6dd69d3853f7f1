"""All that changes as the default move runs. Checkpoints store these fields by name."""

import attrs
import numpy as np
from numpy.typing import NDArray

from ...aliases import Array
from ...posterior.points import Points
from .distribution import JumpDistribution
from .patches import Patches
from .weights import WeightRecord


@attrs.define(eq=False, kw_only=True)
class Stage:
    """What warm-up has seen since the last fit."""

    jumps: Array  # proposed positions
    log_weights: Array  # of those
    slot_log_weights: Array  # of the slots that they were offered to
    visits: Array  # the slots' positions after local sweeps
    travel: Array  # by coordinate, the sum of the local steps' expected squares
    steps: int = 0  # how many of them

    @classmethod
    def empty(cls, size: int) -> Stage:
        return cls(
            jumps=np.empty((0, size)),
            log_weights=np.empty(0),
            slot_log_weights=np.empty(0),
            visits=np.empty((0, size)),
            travel=np.zeros(size),
        )


@attrs.define(eq=False, kw_only=True)
class Exploration:
    """What the rounds of wide jumps at the end of warm-up have seen."""

    underway: bool
    progress: float  # of a local step, for the shares
    jumps: Array  # proposed positions
    log_targets: Array  # of those
    log_weights: Array  # of the latest round's jumps
    slot_log_weights: Array  # of the slots that they were offered to
    sources: Patches  # those of all finished rounds together
    patches: Patches  # the latest fit to the jumps

    @classmethod
    def begun(cls, size: int, progress: float) -> Exploration:
        return cls(
            underway=True,
            progress=progress,
            jumps=np.empty((0, size)),
            log_targets=np.empty(0),
            log_weights=np.empty(0),
            slot_log_weights=np.empty(0),
            sources=Patches.none(size),
            patches=Patches.none(size),
        )

    @classmethod
    def idle(cls) -> Exploration:
        return attrs.evolve(cls.begun(0, 0.0), underway=False)


@attrs.define(eq=False, kw_only=True)
class JumpsState:
    """The slots, what warm-up tunes, and the record of the jumps after it."""

    slots: Points
    stale: NDArray[np.bool_]  # whether a slot's gradient is still to be computed
    covariance: Array  # the random walk's; and the quasi-Newton step's where the slots give none
    step_size: float
    ceiling: float  # as in ``tuning/step_size.py``
    distribution: JumpDistribution
    patches: Patches = attrs.field(factory=Patches.none)
    fitted: bool = False
    jumps_per_step: int = 0  # sweeps of jumps for each local one
    short_steps: bool = False
    # Of warm-up alone
    stage: Stage
    pool: Array  # the jumps of the earlier stages
    pool_weights: Array
    last_moved: Array  # by slot, the sweep
    exploration: Exploration = attrs.field(factory=Exploration.idle)
    tuned_sweeps: int = 0
    settled_steps: int = 0  # proposals, once the step size has settled
    hopeless: int = 0  # of those
    # Afterwards
    weights: WeightRecord = attrs.field(factory=WeightRecord)
    accepted_jumps: int = 0
