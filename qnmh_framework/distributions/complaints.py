"""Saying what is wrong with an argument or a value, where a density could only be NaN or zero.

Each function takes plain numbers, and gives the end of a sentence, or None if it sees no fault.
"""

import numpy as np

from ..aliases import Array
from .base import Distribution
from .categories import SIMPLEX_TOLERANCE, Categorical, Multinomial
from .compound import Censored, Mixture, parts_of
from .joint import MultivariateNormal
from .ordered import Ordered
from .tied import Dirichlet, InverseWishart, LKJCorrelation
from .transforms import ROUND_TRIP

NEGLIGIBLE_EIGENVALUE = 1e-9  # of a matrix that is scaled to a diagonal of ones


def _spell(array: Array) -> str:
    return np.array2string(array, precision=7, separator=", ").replace("\n", "")


def off_simplex(shares: Array) -> str | None:
    for row in shares.reshape(-1, shares.shape[-1]):
        if not (np.all(row >= 0) and abs(row.sum() - 1) <= SIMPLEX_TOLERANCE):
            fault = "has a negative entry" if np.any(row < 0) else f"sums to {row.sum():.7g}"
            return f"must lie on the simplex, at least 0 and with a sum of 1: {_spell(row)} {fault}"
    return None


def not_definite(matrices: Array, *, singular: bool) -> str | None:
    """``singular`` lets an eigenvalue of 0 pass."""
    need = f"must be symmetric and positive {'semi-definite' if singular else 'definite'}"
    for matrix in matrices.reshape(-1, *matrices.shape[-2:]):
        if not np.isfinite(matrix).all():
            return f"{need}: {_spell(matrix)} is not finite"
        sizes = np.sqrt(abs(matrix.diagonal()))
        scaled = matrix / np.outer(*[np.where(sizes > 0, sizes, 1.0)] * 2)
        if abs(scaled - scaled.T).max() > ROUND_TRIP:
            return f"{need}: {_spell(matrix)} is not symmetric"
        if np.linalg.eigvalsh(scaled)[0] <= (-NEGLIGIBLE_EIGENVALUE if singular else 0.0):
            least = np.linalg.eigvalsh(matrix)[0]
            return f"{need}: {_spell(matrix)} is not positive definite (eigenvalue {least:.3g})"
    return None


def invalid_value(prior: Distribution, value: Array) -> str | None:
    """Of a value for a parameter with a tied prior. One on the edge of its support passes."""
    if isinstance(prior, Dirichlet):
        return off_simplex(value)
    if isinstance(prior, Ordered) and np.any(np.diff(value) < 0):
        return f"must be in increasing order, and {_spell(value)} is not"
    if isinstance(prior, LKJCorrelation) and abs(value.diagonal(0, -2, -1) - 1).max() > ROUND_TRIP:
        return f"must be a correlation matrix, with ones on its diagonal, not {_spell(value)}"
    if isinstance(prior, LKJCorrelation | InverseWishart):
        return not_definite(value, singular=True)
    return None


def _faults(law: Distribution) -> dict[str, str | bool | np.bool_ | None]:
    if isinstance(law, Categorical | Multinomial):
        return {"p": off_simplex(law.p)}
    if isinstance(law, Mixture):
        return {"weights": off_simplex(law.weights)}
    if isinstance(law, Censored):
        return {"low": np.any(law.low >= law.high) and "must be below high"}
    if isinstance(law, MultivariateNormal):
        if not np.isfinite(law.cov).all():
            return {"cov": "is not finite, as is that of `stationary` for an unstable system"}
        return {"cov": not_definite(law.cov, singular=True)}
    if isinstance(law, Dirichlet):
        return {"concentration": np.any(law.concentration <= 0) and "must be positive"}
    if isinstance(law, LKJCorrelation):
        return {"eta": law.eta <= 0 and "must be positive"}
    if isinstance(law, InverseWishart):
        least = len(law.scale) - 1
        too_few = law.df <= least and f"must be above {least}"
        return {"df": too_few, "scale": not_definite(law.scale, singular=False)}
    return {}


def invalid_argument(law: Distribution) -> str | None:
    """A whole sentence, but for its capital and its full stop."""
    for name, fault in _faults(law).items():
        if fault:
            return f"the {name} of {type(law).__name__} {fault}"
    return next(filter(None, map(invalid_argument, parts_of(law))), None)
