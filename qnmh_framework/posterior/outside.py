"""Priors that SciPy computes, beside those that are compiled."""

import attrs
import numpy as np

from ..aliases import Array
from ..distributions.from_scipy import InSciPy
from ..models.parameters import Parameters

RELATIVE_STEP = 1e-6  # of central differences


@attrs.frozen(eq=False)
class OutsidePrior:
    """One parameter's. A whole batch of values takes one call."""

    law: InSciPy
    place: slice
    bounds: Array
    usual_size: Array

    def evaluate(self, values: Array, scores: Array) -> Array:
        """The log density of each element in each row. Their slopes are put in ``scores``."""
        own = values[:, self.place]
        room = np.minimum(own - self.bounds[0], self.bounds[1] - own)
        step = RELATIVE_STEP * np.minimum(room, self.usual_size + RELATIVE_STEP * abs(own))
        points = np.array([own, own + step, own - step])
        with np.errstate(all="ignore"):
            terms = self.law.log_density(points.reshape(-1, *self.law.event_shape))
            here, above, below = terms.reshape(points.shape)
            scores[:, self.place] = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
        return here


def outside_priors(parameters: Parameters) -> dict[str, OutsidePrior]:
    """By name. One that depends on other parameters is not among them."""
    return {
        name: OutsidePrior(
            free.prior, parameters.slices[name], free.bounds, np.ptp(free.examples, axis=0)
        )
        for name, free in parameters.free.items()
        if isinstance(free.prior, InSciPy) and free.rule is None
    }
