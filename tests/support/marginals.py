"""Models whose evidence is known, as a Gaussian density or by quadrature."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from tests.support import oracles, zoo

Y = zoo.CASES["linear"].data(60, seed=3)[0]


def two_unknowns():
    return zoo.Linear(mu=0.2)


def log_evidence_by_quadrature(y):
    """Of ``two_unknowns``, by the midpoint rule and a scalar Kalman filter."""
    steps = 2 / 600, 6 / 600
    phi, sigma = np.meshgrid(
        *(low + step * (np.arange(600) + 0.5) for low, step in zip((-1, 0), steps, strict=True))
    )
    logs = stats.truncnorm(-1.5, 0.5, 0.5, 1).logpdf(phi) + stats.gamma(2, scale=0.5).logpdf(sigma)
    mean, variance = 0.0, sigma**2 / (1 - phi**2)
    for value in y - 0.2:
        total = variance + 0.25
        logs -= 0.5 * (np.log(2 * np.pi * total) + (value - mean) ** 2 / total)
        mean = phi * (mean + variance / total * (value - mean))
        variance = phi**2 * variance * 0.25 / total + sigma**2
    return logsumexp(logs) + np.log(np.prod(steps))


def unknown_mean(scale=1.0, phi=0.5):
    return zoo.Linear(mu=Normal(0, scale), phi=phi, sigma_v=1.0)


def noise_covariance(length, phi=0.5):
    return oracles.dense_moments(length, *oracles.linear_system(0.0, phi, 1.0))[3]


def log_evidence_of_mean(y, scale=1.0, phi=0.5):
    return stats.multivariate_normal(cov=noise_covariance(len(y), phi) + scale**2).logpdf(y)


class UnitMeans(zoo.Linear):
    typical = qn.parameter(Normal(0, 1))
    own = qn.parameter(lambda theta: Normal(theta.typical, 0.7), per_unit=True)

    def observation(self, theta, x, step):
        return Normal(x + theta.own, 0.5)


def unit_means():
    return UnitMeans(mu=0.0, phi=0.5, sigma_v=1.0)


def log_evidence_of_units(table):
    """``table`` is (unit, time)."""
    units, length = table.shape
    cov = np.kron(np.eye(units), noise_covariance(length) + 0.49) + 1.0
    return stats.multivariate_normal(cov=cov).logpdf(table.ravel())
