"""The base classes of proposals. They see arrays in free coordinates, never a model."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from ..aliases import Array
from ..settings import positive


class Memory(NamedTuple):
    """The chain's other slots, one row each, read-only. The slot being moved is not among them."""

    points: Array
    gradients: Array
    log_targets: Array


class Tuning(NamedTuple):
    """What warm-up adapts. It is constant afterwards."""

    step_size: float
    covariance: Array | None
    """The posterior's, as far as it is known. With several slots, None until warm-up ends."""


class Kernel(ABC):
    """One iteration's proposal distribution. It serves the forward and the reverse move."""

    corrected: bool = False
    """Recorded in the result's coordinate of that name."""

    @abstractmethod
    def draw(self, position: Array, gradient: Array, rng: np.random.Generator) -> Array:
        """Propose a new position, given the present one and the log target's gradient there."""

    @abstractmethod
    def log_density(self, end: Array, position: Array, gradient: Array) -> float:
        """The log density of proposing ``end`` from ``position``, up to a constant."""


@attrs.frozen(kw_only=True)
class Proposal(ABC):
    """Settings of a Metropolis-Hastings proposal.

    A subclass is a frozen attrs class with one method, :meth:`kernel`. :class:`~.moves.Metropolis`
    applies the acceptance rule, and tunes the step size and the covariance.
    """

    step_size: float | None = attrs.field(default=None, validator=positive)
    """Tuned in warm-up if left out."""

    uses_gradient: ClassVar[bool] = True
    """If False, kernels are given zeros, and no gradient is computed."""

    @abstractmethod
    def kernel(self, others: Memory, tuning: Tuning) -> Kernel:
        """Build this iteration's kernel, from these arguments alone."""

    def slots(self, size: int) -> int:
        """How many points the chain keeps and moves in turn, for ``size`` parameters."""
        return 1

    def first_step_size(self, size: int) -> float:
        """Where tuning starts; by default the optimum for a Gaussian target."""
        return 1.6 * size ** (-1 / 6) if self.uses_gradient else 2.38 / math.sqrt(size)

    def target_acceptance(self, size: int) -> float:
        """What tuning aims at when the likelihood is exact."""
        return 0.6 if self.uses_gradient else 0.234 + 0.2 / size

    def stated_covariance(self, size: int) -> Array | None:
        """The covariance for every :class:`Tuning`, or None if warm-up is to learn it."""
        return None

    def filling_step(self) -> float | None:
        """The step of a random walk that fills the slots, or None to scatter them by a survey."""
        return None
