"""The paper's baselines: proposals with one covariance, given or from a pilot run."""

import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array
from .base import Kernel, Memory, Proposal, Tuning
from .langevin import DenseRoot, LangevinKernel


def _read_covariance(given: ArrayLike | None) -> tuple[tuple[float, ...], ...] | None:
    if given is None:
        return None
    matrix = np.array(given, dtype=float)
    side = math.isqrt(matrix.size)
    if matrix.ndim < 2 and side * side == matrix.size:  # netCDF attributes are flat
        matrix = matrix.reshape(side, side)
    DenseRoot.of(matrix)
    sizes = np.sqrt(np.diag(matrix))
    if not np.all(abs(matrix - matrix.T) <= 1e-6 * np.outer(sizes, sizes)):
        raise ValueError(f"covariance must be symmetric, not\n{matrix}.")
    return tuple(map(tuple, matrix.tolist()))


@attrs.frozen(kw_only=True)
class _Preconditioned(Proposal):
    """A Gaussian proposal with one covariance for the whole run."""

    covariance: tuple[tuple[float, ...], ...] | None = attrs.field(
        default=None, converter=_read_covariance
    )

    def kernel(self, others: Memory, tuning: Tuning) -> Kernel:
        assert tuning.covariance is not None
        return LangevinKernel(
            DenseRoot.of(tuning.covariance), len(tuning.covariance), tuning.step_size
        )

    def stated_covariance(self, size: int) -> Array | None:
        if self.covariance is None:
            return None
        if (side := len(self.covariance)) != size:
            raise ValueError(
                f"covariance is {side} x {side}, but the model has {size} free parameters."
            )
        return np.array(self.covariance)


@attrs.frozen(kw_only=True)
class RandomWalk(_Preconditioned):
    r"""A Gaussian random walk, which needs no gradient; the paper's pMH0, and named ``pmh0``.

    .. math:: \theta' \sim N(\theta, \epsilon^2 \Sigma)

    Parameters
    ----------
    step_size
        The step size :math:`\epsilon`. If it is left out, warm-up tunes it.
    covariance
        The covariance :math:`\Sigma` of the parameters in free coordinates, in their declared
        order. It may be flattened, as it is in a result's attributes. If it is left out, warm-up
        learns it.

    Raises
    ------
    ValueError
        If ``step_size`` is not positive, or ``covariance`` is not symmetric and positive definite.
        A run raises this if the matrix has the wrong size for the model.

    Examples
    --------
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> proposal = qn.proposals.RandomWalk(step_size=1.2)
    >>> result = qn.Sampler("lgss", proposal=proposal).run(y, chains=1, seed=1)
    >>> result.attrs["step_size"], len(result.attrs["covariance"])
    (1.2, 9)
    """

    uses_gradient: ClassVar[bool] = False


@attrs.frozen(kw_only=True)
class Langevin(_Preconditioned):
    r"""A Gaussian step that drifts up the gradient; the paper's pMH1, and named ``pmh1``.

    .. math:: \theta' \sim N(\theta + \tfrac{\epsilon^2}{2} \Sigma G, \ \epsilon^2 \Sigma)

    Parameters
    ----------
    step_size
        The step size :math:`\epsilon`. If it is left out, warm-up tunes it.
    covariance
        The covariance :math:`\Sigma` of the parameters in free coordinates, in their declared
        order. It may be flattened, as it is in a result's attributes. If it is left out, warm-up
        learns it.

    Raises
    ------
    ValueError
        If ``step_size`` is not positive, or ``covariance`` is not symmetric and positive definite.
        A run raises this if the matrix has the wrong size for the model.

    Examples
    --------
    What one run has tuned can be stated for the next.

    >>> y = np.random.default_rng(1).normal(size=100)
    >>> tuned = qn.Sampler("lgss", proposal="pmh1").run(y, chains=1, seed=1).attrs
    >>> again = qn.proposals.Langevin(step_size=tuned["step_size"], covariance=tuned["covariance"])
    >>> np.shape(again.covariance)
    (3, 3)
    """
