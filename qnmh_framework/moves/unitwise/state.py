"""All that changes as the unit-wise move runs. Checkpoints store these fields by name."""

import attrs

from ...aliases import Array
from ...posterior.points import UnitPoints
from ..jumps.distribution import JumpDistribution
from .fitting import UnitFit


@attrs.define(eq=False, kw_only=True)
class UnitWiseState:
    """The slots, and what warm-up tunes."""

    slots: UnitPoints
    units: UnitFit
    distribution: JumpDistribution  # of the shared coordinates, as is the rest
    covariance: Array
    step_size: float
    ceiling: float  # as in ``tuning/step_size.py``
    jumps_per_step: int = 0
    walks: bool = False  # whether the local step is a random walk
    # Of warm-up alone
    visits: Array  # positions
    sloped: Array  # those whose gradients are known, and beside them the gradients
    tuned_sweeps: int = 0
    jump_acceptance: float = 1.0  # in the latest sweep of jumps
    # Afterwards
    jumps: int = 0
    accepted_jumps: int = 0
