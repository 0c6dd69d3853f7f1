"""A prior as the sampler sees it."""

import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import arrange, flatten
from ..compiler.tracers.linalg import pick
from .base import Distribution, flat_transform, joint_log_density


class Unconstrained(Distribution):
    """The distribution of a prior's free coordinates.

    No equation ties them, so a check that suits any other distribution suits this one.
    """

    def __init__(self, prior: Distribution) -> None:
        self.prior, self.map = prior, flat_transform(prior)

    @property
    def event_shape(self) -> tuple[int, ...]:
        return (self.map.size,)

    def log_density(self, x: Value) -> Value:
        image = self.map.image(flatten(x))
        log_density = joint_log_density(self.prior, arrange(image.values, self.prior.event_shape))
        return pick(image.inside, log_density + sum(image.log_terms), -np.inf)

    def sample(self, rng: np.random.Generator) -> Value:
        """Infinite if rounding has put the draw on the edge of the support."""
        z = self.map.unconstrain(self.prior.sample(rng))
        return np.where(np.isnan(z), np.inf, z)
