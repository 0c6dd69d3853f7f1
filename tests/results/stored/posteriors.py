"""For each run of ``runs_4151322``, one parameter's posterior, computed without the package."""

import functools

import numpy as np
from scipy import linalg, stats

from tests.results.stored.runs_4151322 import RUNS
from tests.support import oracles


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def memory(y):
    phi, sigma = np.meshgrid(midpoints(-1, 1, 150), midpoints(0, 2.5, 150))
    mean, variance, logs = 0.0, 1.0, -(sigma**2) / 2
    for value in y:
        if not np.isnan(value):
            total = variance + 0.25
            logs = logs + stats.norm.logpdf(value, mean, np.sqrt(total))
            mean, variance = mean + variance / total * (value - mean), variance * 0.25 / total
        mean, variance = phi * mean, phi**2 * variance + sigma**2
    return "sigma", sigma, logs


def two_noises(y):
    sigma, tau = np.meshgrid(*2 * [midpoints(0, 3.5, 350)])
    total = sigma**2 + tau**2
    return "sigma", sigma, -sigma - tau - (len(y) * np.log(total) + y @ y / total) / 2


def levels(y):
    spread, rows = midpoints(0, 4, 200), y.unstack().to_numpy()
    logs = [stats.multivariate_normal(cov=np.eye(3) + s**2).logpdf(rows).sum() for s in spread]
    return "spread", spread, logs - spread**2 / 2


def regimes(y):
    stay, back = np.meshgrid(*2 * [midpoints(0, 1, 200)])
    first, logs = 0.5, np.log(stay * (1 - stay) * back * (1 - back))
    for value in y:
        low, high = first * stats.norm.pdf(value), (1 - first) * stats.norm.pdf(value, 2)
        first, logs = (low * stay + high * back) / (low + high), logs + np.log(low + high)
    return "moves", stay, logs


def counts(y):
    mu, x = midpoints(-2, 2, 200), midpoints(-3, 3, 60)
    masses = stats.poisson.pmf(y[:, None, None], np.exp(mu[:, None] + x))
    return "mu", mu, np.log(masses @ stats.norm.pdf(x, 0, 0.5)).sum(axis=0) - mu**2 / 2


def scales(y):
    small, large = np.meshgrid(*2 * [midpoints(0, 5, 400)])
    logs = -(small**2 + large**2) / 8 + np.log(np.heaviside(large - small, 0.5) + 1e-300)
    for column, scale in zip(y.T, (small, large), strict=True):
        logs += -len(y) * np.log(scale) - column @ column / scale**2 / 2
    return "scale", small, logs


def decay(y):
    def log_likelihood(rate):
        drift, mean, covariance, total = np.array([[-rate, 1], [0, -2]]), np.zeros(2), np.eye(2), 0
        settled = linalg.solve_continuous_lyapunov(drift, -np.eye(2))
        for dt, value in zip(np.diff(y.index, prepend=y.index[0]), y, strict=True):
            move = linalg.expm(drift * dt)
            mean, covariance = move @ mean, move @ (covariance - settled) @ move.T + settled
            variance, link = covariance[0, 0] + 0.09, covariance[0]
            total += np.log(oracles.normal_density(value, mean[0], np.sqrt(variance)))
            mean = mean + link * (value - mean[0]) / variance
            covariance = covariance - np.outer(link, link) / variance
        return total

    rate = midpoints(0, 4, 100)
    return "rate", rate, np.array([log_likelihood(each) for each in rate]) - rate**2 / 2


def floored(y):
    mean = midpoints(-3, 2, 200)
    gaps = y[:, None, None] - mean[:, None] - [0, 1]
    masses = np.where(y[:, None, None] == 0.25, stats.norm.cdf(gaps), stats.norm.pdf(gaps))
    return "mean", mean, np.log(masses.sum(axis=2)).sum(axis=0) - mean**2 / 2


GRIDS = {
    "Memory": memory,
    "TwoNoises": two_noises,
    "Levels": levels,
    "Regimes": regimes,
    "Counts": counts,
    "Scales": scales,
    "Decay": decay,
    "Floored": floored,
}


@functools.cache
def posterior(run):
    """A parameter's name, and the mean and the sd of its first element."""
    name, values, logs = GRIDS[RUNS[run].model.__name__](RUNS[run].y)
    weights = np.exp(logs - logs.max())
    mean = np.average(values, weights=weights)
    return name, mean, np.average((values - mean) ** 2, weights=weights) ** 0.5
