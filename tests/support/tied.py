"""Priors whose values are tied, with their transforms, as users would write them."""

import math

import numpy as np
from scipy.special import expit, gammaln, log_expit

from qnmh_framework import distributions as d


class StickBreaking(d.Transform):
    """Each coordinate is the logit of a share of what is left."""

    def __init__(self, size):
        self.size = size

    def constrain(self, z):
        left = np.concatenate([[1.0], np.cumprod(expit(-z))])
        return left * np.concatenate([expit(z), [1.0]])

    def unconstrain(self, value):
        return np.log(value[:-1] / np.cumsum(value[::-1])[::-1][1:])

    def log_determinant(self, z):
        return log_expit(z) + np.arange(self.size, 0, -1) * log_expit(-z)


class FilledSticks(StickBreaking):
    """The same, item by item, and with one number for the log determinant."""

    def constrain(self, z):
        value, left = np.zeros(self.size + 1), 1.0
        for k in range(self.size):
            value[k] = left * expit(z[k])
            left = left - value[k]
        value[-1] = left
        return value

    def log_determinant(self, z):
        return np.sum(super().log_determinant(z))


class UntraceableSticks(StickBreaking):
    def constrain(self, z):
        return super().constrain(np.array([math.fsum([each]) for each in z]))


class Dirichlet(d.Distribution):
    support = 0.0, 1.0

    def __init__(self, weights, kind=StickBreaking):
        self.weights = np.array(weights, float)
        self.event_shape, self.transform = self.weights.shape, kind(len(weights) - 1)

    def log_density(self, x):
        constant = gammaln(self.weights.sum()) - gammaln(self.weights).sum()
        return np.sum((self.weights - 1) * np.log(x)) + constant

    def sample(self, rng):
        return rng.dirichlet(self.weights)


class Gaps(d.Transform):
    size = 3

    def constrain(self, z):
        return np.cumsum(np.concatenate([z[:1], np.exp(z[1:])]))

    def unconstrain(self, value):
        return np.concatenate([value[:1], np.log(np.diff(value))])

    def log_determinant(self, z):
        return z[1:]


class Ordered(d.Distribution):
    """Three sorted normals: tied by inequalities, with as many coordinates as values."""

    event_shape, transform = (3,), Gaps()

    def __init__(self, loc=0.0, scale=1.0):
        self.base = d.Normal(np.full(3, loc), scale)

    def log_density(self, x):
        return self.base.log_density(x)

    def sample(self, rng):
        return np.sort(self.base.sample(rng))


class CholeskyOfCorrelation(d.Transform):
    size = 1

    def constrain(self, z):
        return np.array([[1.0, 0.0], [np.tanh(z[0]), 1 / np.cosh(z[0])]])

    def unconstrain(self, value):
        return np.arctanh(value[1, :1])

    def log_determinant(self, z):
        return -2 * np.log(np.cosh(z))


class CorrelationFactor(d.Distribution):
    """A matrix on a curved surface, with elements that are fixed, one of them at an end."""

    event_shape, support, transform = (2, 2), (-1.0, 1.0), CholeskyOfCorrelation()

    def log_density(self, x):
        return np.log(1 - x[1, 0] ** 2)

    def sample(self, rng):
        rho = 2 * rng.beta(2, 2) - 1
        return np.array([[1.0, 0.0], [rho, np.sqrt(1 - rho**2)]])
