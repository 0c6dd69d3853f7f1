"""What a filter knows at each time."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from ...aliases import Array


@attrs.frozen(eq=False, kw_only=True)
class Filtering:
    """Each array has the axes (parameter vector, time), and all but one a third.

    A *prediction* is that of an observation, given the earlier ones.
    """

    state_means: Array
    """Given the observations up to that time, for each element of the state."""
    state_variances: Array
    """Likewise."""
    predicted_means: Array
    """For each series."""
    predicted_variances: Array
    """Likewise."""
    log_densities: Array
    """Of the prediction at the observation; 0 where that is missing. It has no third axis."""
    log_tails: Array
    """For each series, and along a fourth axis: the logarithms of the prediction's P(Y < y),
    P(Y >= y), P(Y <= y) and P(Y > y). Where y is missing they mean nothing."""

    @classmethod
    def stacked(cls, parts: Sequence["Filtering"], axis: int) -> "Filtering":
        """Of several that follow each other in their parameter vectors (0), or in time (1)."""
        names = attrs.fields_dict(cls)
        return cls(**{n: np.concatenate([getattr(p, n) for p in parts], axis) for n in names})


Filter: TypeAlias = Callable[[Array, np.random.Generator], Filtering]  # of rows of values
