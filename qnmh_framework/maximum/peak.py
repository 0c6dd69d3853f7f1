"""The top of the likelihood."""

import attrs

from ..aliases import Array, Flags


@attrs.frozen(eq=False, kw_only=True)
class Peak:
    """In free coordinates. A *root* is a matrix R whose ``R @ R.T`` is a covariance."""

    position: Array
    log_likelihood: float
    root: Array  # of the inverse of the observed information, where there is curvature
    at_edge: Flags  # the coordinates that are held at a boundary
    undetermined: Flags  # the values, not coordinates, that change in a flat direction
    rank: int  # the coordinates less the flat directions
    stalls: bool  # whether a climb may stall below it, on a long ridge or a plateau
    noise_root: Array  # of the position's Monte Carlo error
    log_likelihood_error: float = 0.0
    settled: bool = True
