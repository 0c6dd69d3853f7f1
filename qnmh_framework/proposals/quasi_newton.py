"""The quasi-Newton proposal."""

import math

import attrs
import numpy as np

from ..aliases import Array
from ..corrections import Correction, Flip
from ..hessians import GeometricMean, HessianApproximator, LowRank
from ..matrices import cholesky, covariance_of, eigenpairs, inverse_of_lower
from ..registry import resolve
from ..settings import count, positive
from .base import Kernel, Memory, Proposal, Tuning
from .langevin import DenseRoot, LangevinKernel, LowRankRoot, Root

MOST_SLOTS, LEAST_STEP_SHARE = 10_000, 0.1
SLACK = 2.0  # how far beyond sampling error the curvature may differ from the slots' precision
WIDEST = 1e-3, 1e6  # the bounds when there are too few slots to give a covariance


def read_hessian(given: HessianApproximator | str | None) -> HessianApproximator:
    return GeometricMean() if given is None else resolve("hessians", HessianApproximator, given)


def _read_correction(given: Correction | str | None) -> Correction:
    return Flip() if given is None else resolve("corrections", Correction, given)


def _ranked(others: Memory) -> tuple[Array, Array]:
    """The distinct points and their gradients, by ascending log target."""
    order = others.log_targets.argsort(kind="stable")
    if len(set(others.points[:, 0].tolist())) < len(order):
        order = order[np.sort(np.unique(others.points[order], axis=0, return_index=True)[1])]
    return others.points.take(order, axis=0), others.gradients.take(order, axis=0)


def _bounded_root(matrix: Array, points: Array) -> DenseRoot | None:
    """That of the matrix's inverse, kept near the points' spread; None if they have none.

    Were the posterior Gaussian, the eigenvalues of (covariance of the points) x (curvature)
    would lie in Marchenko and Pastur's range. They are clipped to a wider one.
    """
    (count, size), (low, high), covariance = points.shape, WIDEST, covariance_of(points)
    if count > size + 1 and (spread := cholesky(covariance)) is not None:
        edge = math.sqrt(size / (count - 1))
        low, high = max(low, (1 - edge) ** 2 / SLACK), (1 + edge) ** 2 * SLACK
    elif (spread := cholesky(np.diag(covariance.diagonal()))) is None:
        return None
    if (found := eigenpairs(spread.T.dot(matrix).dot(spread))) is None:
        return None
    lengths, axes = np.sqrt(np.minimum(np.maximum(found[0], low), high)), found[1]
    return DenseRoot(spread.dot(axes / lengths), (axes * lengths).T.dot(inverse_of_lower(spread)))


def _bounded_low_rank(curvature: LowRank, points: Array) -> LowRank:
    """Its diagonal within the widest bounds from the points' spread, and the rest from that."""
    spreads, (low, high) = points.std(axis=0), WIDEST
    bounded = np.clip(curvature.scales, spreads / math.sqrt(high), spreads / math.sqrt(low))
    scales = np.where(spreads > 0, bounded, curvature.scales)
    return LowRank(scales, curvature.axes, curvature.eigenvalues.clip(low, high))


@attrs.frozen(kw_only=True)
class QuasiNewton(Proposal):
    r"""A Langevin proposal that takes its curvature from the chain's other slots; named ``qn``.

    .. math:: \theta' \sim N(\theta + \tfrac{\epsilon^2}{2} B^{-1} G(\theta),\ \epsilon^2 B^{-1})

    :math:`B` approximates the negative Hessian of the log target, so steps are long where the
    posterior is wide. The chain has ``memory`` slots that move in turn. :math:`B` is a function of
    the other slots only, and serves both the forward and the reverse density, which makes the chain
    exact.

    Parameters
    ----------
    step_size
        The step size :math:`\epsilon`. If it is left out, warm-up tunes it.
    hessian
        The rule that gives :math:`B`, as a :class:`~qnmh_framework.hessians.HessianApproximator` or
        its name. It is ``geometric-mean`` if left out.
    correction
        What to do with a :math:`B` that is not positive definite, as a
        :class:`~qnmh_framework.corrections.Correction` or its name. It is ``flip`` if left out.
    memory
        The number of slots. If it is left out, there are 10 for each parameter, and at least 20.
    delta
        The proposal takes :math:`B = \delta I` where there is nothing better, as with fewer than
        two other distinct points.
    initial_step
        If it is given, the slots are filled by a random walk with this step, as in the paper.
    safeguard
        Whether the other slots' spread bounds :math:`B`, and steep places get shorter steps.

    Raises
    ------
    ValueError
        If a name is unknown, ``memory`` is not between 2 and 10,000, or ``step_size``, ``delta`` or
        ``initial_step`` is not positive.
    TypeError
        If a setting has the wrong type, such as a class in place of an instance.

    Examples
    --------
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> proposal = qn.proposals.QuasiNewton(hessian="damped-lbfgs", memory=20)
    >>> result = qn.Sampler("lgss", proposal=proposal).run(y, draws=4000, chains=1, seed=1)
    >>> result["phi"].shape
    (1, 4000)
    """

    hessian: HessianApproximator = attrs.field(default=None, converter=read_hessian)
    correction: Correction = attrs.field(default=None, converter=_read_correction)
    memory: int | None = attrs.field(default=None, validator=count(2, MOST_SLOTS))
    delta: float = attrs.field(default=1.0, validator=positive)
    initial_step: float | None = attrs.field(default=None, validator=positive)
    safeguard: bool = True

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

    def _dense_root(self, matrix: Array, others: Memory) -> DenseRoot | None:
        """None unless the matrix is positive definite."""
        if (factor := cholesky(matrix)) is None:
            return None
        bounded = _bounded_root(matrix, others.points) if self.safeguard else None
        return bounded or DenseRoot(inverse_of_lower(factor).T, factor.T)

    def _root(self, others: Memory, covariance: Array | None) -> tuple[Root | None, bool]:
        """That of the inverse of B, if there is a B; and whether it was corrected."""
        points, gradients = _ranked(others)
        count, size = points.shape
        if count < 2:
            return None, False
        if count <= size and (curvature := self.hessian.low_rank(points, gradients)):
            bounded = _bounded_low_rank(curvature, points) if self.safeguard else curvature
            return LowRankRoot(bounded), False
        matrix = np.asarray(self.hessian.approximate(points, gradients), dtype=float)
        if matrix.shape != (size, size):
            raise ValueError(f"{self.hessian!r} gave shape {matrix.shape}, not {(size, size)}.")
        if root := self._dense_root(matrix, others):
            return root, False
        matrix = self.correction.correct(matrix, self._fallback(size, covariance))
        return self._dense_root(matrix, others), True

    def kernel(self, others: Memory, tuning: Tuning) -> Kernel:
        (root, corrected), size = self._root(others, tuning.covariance), others.points.shape[1]
        if root is None:
            scales = np.full(size, self.delta**-0.5)
            root = LowRankRoot(LowRank(scales, np.empty((size, 0)), np.empty(0)))
        least_share = LEAST_STEP_SHARE if self.safeguard else 1.0
        kernel = LangevinKernel(root, size, tuning.step_size, least_share)
        kernel.corrected = corrected
        return kernel
