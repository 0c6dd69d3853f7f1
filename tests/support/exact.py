"""Linear Gaussian models in decimal arithmetic of 100 digits, where cancellation does no harm."""

import decimal
import math
from typing import NamedTuple

import numpy as np

STEP = decimal.Decimal("1e-35")


def digits():
    return decimal.localcontext(prec=100)


def exactly(value):
    return np.frompyfunc(decimal.Decimal, 1, 1)(np.asarray(value, object))


class Conditioned(NamedTuple):
    terms: list
    mean: np.ndarray
    covariance: np.ndarray


def condition(y, matrices, keep=()):
    """Condition on one value after another.

    ``matrices(t)`` gives the first moments, and c, F, Q, b, H and R. The moments returned are
    those of the states at the times in ``keep``, given all the data.
    """
    with digits():
        mean, covariance = matrices(0)[0]
        d, terms = len(mean), []
        for t, values in enumerate(np.reshape(y, (len(y), -1))):
            c, F, Q, b, H, R = matrices(t)[1]
            if t > 0:
                mean[:d] = c + F @ mean[:d]
                covariance[:d] = F @ covariance[:d]
                covariance[:, :d] = covariance[:, :d] @ F.T
                covariance[:d, :d] += Q
            if t in keep:
                again = np.r_[: len(mean), :d]
                mean, covariance = mean[again], covariance[np.ix_(again, again)]
            size, cross = len(mean), H @ covariance[:d]
            mean = np.concatenate([mean, b + H @ mean[:d]])
            covariance = np.block([[covariance, cross.T], [cross, cross[:, :d] @ H.T + R]])
            terms.append(decimal.Decimal(0))
            for i in size + np.flatnonzero(~np.isnan(values)):
                error, variance = decimal.Decimal(values[i - size]) - mean[i], covariance[i, i]
                terms[t] -= (variance.ln() + error**2 / variance + exactly(math.log(math.tau))) / 2
                gain = covariance[i] / variance
                mean, covariance = mean + gain * error, covariance - np.outer(gain, covariance[i])
            mean, covariance = mean[:size], covariance[:size, :size]
        return Conditioned(terms, mean[d:], covariance[d:, d:])


def slopes(log_likelihood, values):
    """The gradient, by differences so small that they are exact to double precision."""
    with digits():
        values, steps = exactly(values), STEP * exactly(np.eye(len(values)))
        here = log_likelihood(values)
        return np.array([(log_likelihood(values + step) - here) / STEP for step in steps], float)
