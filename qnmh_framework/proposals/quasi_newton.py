"""The quasi-Newton proposal."""

import attrs
import numpy as np

from ..aliases import Array
from ..corrections import Correction, Flip
from ..hessians import GeometricMean, HessianApproximator, curvature
from ..registry import resolve
from ..settings import count, positive
from .base import Kernel, Memory, Proposal, Tuning
from .gaussian import FactoredKernel

MOST_SLOTS, LEAST_STEP_SHARE = 10_000, 0.1


def _read_hessian(given: HessianApproximator | str | None) -> HessianApproximator:
    return GeometricMean() if given is None else resolve("hessians", HessianApproximator, given)


def _read_correction(given: Correction | str | None) -> Correction:
    return Flip() if given is None else resolve("corrections", Correction, given)


@attrs.frozen(kw_only=True)
class QuasiNewton(Proposal):
    r"""A Langevin proposal whose curvature comes from the chain's memory; named ``qn``.

    .. math:: \theta' \sim N(\theta + \tfrac{\epsilon^2}{2} B^{-1} G(\theta),\ \epsilon^2 B^{-1})

    The chain is ``memory`` slots that move in turn. :math:`B` is a function of the other slots
    only, and serves the forward and the reverse density, which makes the chain exact.
    """

    hessian: HessianApproximator = attrs.field(default=None, converter=_read_hessian)
    """A :class:`~.HessianApproximator` or its name; ``geometric-mean`` if left out."""
    correction: Correction = attrs.field(default=None, converter=_read_correction)
    """A :class:`~.Correction` or its name, for an indefinite :math:`B`; ``flip`` if left out."""
    memory: int | None = attrs.field(default=None, validator=count(2, MOST_SLOTS))
    """The number of slots. If left out, 10 for each parameter, and at least 20."""
    delta: float = attrs.field(default=1.0, validator=positive)
    """:math:`B = \\delta I` where there is nothing better, as with fewer than two other points."""
    initial_step: float | None = attrs.field(default=None, validator=positive)
    """If given, the slots are filled by a random walk with this step, as in the paper."""
    safeguard: bool = True
    """Whether the other slots' spread bounds :math:`B`, and steep places get shorter steps."""

    def slots(self, size: int) -> int:
        return self.memory or max(20, 10 * size)

    def first_step_size(self, size: int) -> float:
        return 0.85 * super().first_step_size(size)

    def filling_step(self) -> float | None:
        return self.initial_step

    def _fallback(self, size: int, covariance: Array | None) -> Array:
        if covariance is None:
            return self.delta * np.eye(size)
        return np.asarray(np.linalg.inv(covariance), float)

    def kernel(self, others: Memory, tuning: Tuning) -> Kernel:
        slots, size = others.points.shape
        ranked = np.empty((2, slots, size))
        distinct = curvature.rank_distinct(*others, np.empty(slots), ranked)
        if distinct < 2:
            matrix = self._fallback(size, None)
        else:
            matrix = self.hessian.approximate(ranked[0, :distinct], ranked[1, :distinct])
            matrix = np.ascontiguousarray(matrix, dtype=float)
        if matrix.shape != (size, size):
            raise ValueError(f"{self.hessian!r} gave shape {matrix.shape}, not {(size, size)}.")
        factors, work = np.empty((2, size, size)), np.empty((curvature.SPARE, size, size))
        kernel = FactoredKernel(
            factors, tuning.step_size, LEAST_STEP_SHARE if self.safeguard else 1.0
        )
        if not curvature.factor_curvature(matrix, others.points, self.safeguard, factors, work):
            kernel.corrected = True
            matrix = self.correction.correct(matrix, self._fallback(size, tuning.covariance))
            if not curvature.factor_curvature(matrix, others.points, self.safeguard, factors, work):
                curvature.factor_curvature(
                    self._fallback(size, None), others.points, False, factors, work
                )
        return kernel
