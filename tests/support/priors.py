"""Distributions as users write them, and very vague ones."""

import numpy as np

from qnmh_framework import distributions as d

LINE, POSITIVE, UNIT = (-np.inf, np.inf), (0, np.inf), (0, 1)


class Own(d.Distribution):
    def __init__(self, density, draw, support=LINE, shape=()):
        self.density, self.draw, self.support, self.event_shape = density, draw, support, shape

    def log_density(self, x):
        return self.density(x)

    def sample(self, rng):
        return self.draw(rng)


def own(family):
    """The same distribution, without the trust that a built-in has."""
    return Own(family.log_density, family.sample, family.support, family.event_shape)


VAGUE = [
    d.InverseGamma(1e-6, 1e-6),
    d.InverseGamma(1e-3, 1e-3),
    d.InverseGamma(0.01, 0.01),
    d.Gamma(1e-3, 1e-3),
    d.Gamma(1e-12, 1e-12),
    d.Gamma(np.full(30, 1e-4), 1e-4),
    d.Gamma(np.full(5, 0.01), 0.01),
    d.Beta(1e-6, [1e-6, 1e-6]),
    d.Beta(1e-3, 1e-3, -0.3, 0.7),
    d.LogNormal(0, [100, 1000]),
    d.StudentT([0.01, 0.01]),
]
