"""Models of the kinds that users bring, each with simulated data.

The data come from plain NumPy, and ``brought_oracles.py`` has an independent density for each.
"""

import numpy as np
import pandas as pd
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.dynamics import discretise, exits, stationary


class Regimes(qn.StateSpaceModel):
    moves = qn.parameter(d.Dirichlet(np.ones(3)), shape=(3, 3))
    means = qn.parameter(d.Ordered(d.Normal(0, 2)), shape=(3,))

    def initial(self, theta):
        return d.Categorical(np.ones(3) / 3)

    def transition(self, theta, x, step):
        return d.Categorical(theta.moves[x])

    def observation(self, theta, x, step):
        return d.Normal(theta.means[x], 1)


MOVES = np.array([[0.9, 0.06, 0.04], [0.08, 0.85, 0.07], [0.05, 0.1, 0.85]])


def regimes(rng, length=500):
    path = [0]
    for _ in range(length - 1):
        path.append(rng.choice(3, p=MOVES[path[-1]]))
    return rng.normal(np.array([-2.5, 0.0, 3.0])[path])


class Arma(qn.StateSpaceModel):
    partial = qn.parameter(d.Uniform(-1, 1), shape=(2,))  # autocorrelations: always stationary
    ma = qn.parameter(d.Uniform(-1, 1))
    sigma = qn.parameter(d.HalfCauchy(1))

    def system(self, theta):
        first, second = theta.partial
        shock = theta.sigma * np.array([1, theta.ma])
        return np.array([[first * (1 - second), 1], [second, 0]]), np.outer(shock, shock)

    def initial(self, theta):
        return d.MultivariateNormal(np.zeros(2), stationary(*self.system(theta)))

    def transition(self, theta, x, step):
        A, Q = self.system(theta)
        return d.MultivariateNormal(A @ x, Q)

    def observation(self, theta, x, step):
        return d.Constant(x[0])


def arma(rng, length=300):
    y, shocks = np.zeros(length + 100), rng.normal(0, 1.5, length + 100)
    for t in range(2, len(y)):
        y[t] = 0.9 * y[t - 1] - 0.4 * y[t - 2] + shocks[t] + 0.4 * shocks[t - 1]
    return y[100:]


class NoisyVar(qn.StateSpaceModel):
    A = qn.parameter(d.Normal(0, 0.5), shape=(2, 2))
    Q = qn.parameter(d.InverseWishart(4, np.eye(2)))
    noise = qn.parameter(d.Gamma(4, 8))

    def initial(self, theta):
        return d.Normal(np.zeros(2), 2)

    def transition(self, theta, x, step):
        return d.MultivariateNormal(theta.A @ x, theta.Q)

    def observation(self, theta, x, step):
        return d.Normal(x, theta.noise)


def noisy_var(rng, length=300):
    A, Q, x = np.array([[0.8, 0.15], [-0.2, 0.7]]), [[1, 0.5], [0.5, 0.8]], [np.zeros(2)]
    for shock in rng.multivariate_normal([0, 0], Q, length - 1):
        x.append(A @ x[-1] + shock)
    return rng.normal(x, 0.5)


class Factor(qn.StateSpaceModel):
    state_names = ("factor",)
    phi = qn.parameter(stats.uniform(-1, 2))
    first = qn.parameter(stats.halfnorm(scale=2))  # a positive loading fixes the factor's sign
    others = qn.parameter(stats.norm(0, 2), shape=(3,))
    noise = qn.parameter(d.Exponential(1), shape=(4,))

    def initial(self, theta):
        return d.Normal(0, np.sqrt(stationary(theta.phi, 1)))

    def transition(self, theta, x, step):
        return d.Normal(theta.phi * x, 1)

    def observation(self, theta, x, step):
        return d.Normal(np.array([theta.first, *theta.others]) * x, theta.noise)


def autoregression(rng, length, phi, sigma):
    x = [rng.normal(0, sigma / np.sqrt(1 - phi**2))]
    for shock in rng.normal(0, sigma, length - 1):
        x.append(phi * x[-1] + shock)
    return np.array(x)


def factor(rng, length=200):
    common = np.outer(autoregression(rng, length, 0.8, 1), [1, 0.6, -0.8, 0.4])
    return rng.normal(common, [0.6, 0.5, 0.8, 0.4])


class Jumping(qn.StateSpaceModel):
    mu = qn.parameter(d.Normal(0, 1))
    phi = qn.parameter(d.Beta(20, 1.5, -1, 1))
    sigma = qn.parameter(d.Gamma(2, 10))
    rate = qn.parameter(d.Beta(2, 50))
    size = qn.parameter(d.LogNormal(1.5, 0.5))

    def initial(self, theta):
        return d.Normal(theta.mu, theta.sigma / np.sqrt(1 - theta.phi**2))

    def transition(self, theta, x, step):
        return d.Normal(theta.mu + theta.phi * (x - theta.mu), theta.sigma)

    def observation(self, theta, x, step):
        calm, jump = d.Normal(0, np.exp(x / 2)), d.Normal(0, np.sqrt(np.exp(x) + theta.size**2))
        return d.Mixture([1 - theta.rate, theta.rate], [calm, jump])


def jumping(rng, length=500):
    calm = rng.normal(0, np.exp(autoregression(rng, length, 0.95, 0.25) / 2 - 0.25))
    return calm + (rng.random(length) < 0.03) * rng.normal(0, 6, length)


class Reverting(qn.StateSpaceModel):
    level = qn.parameter(d.Normal(0, 5))
    rate = qn.parameter(d.LogNormal(0, 1))
    sigma = qn.parameter(d.HalfNormal(2))
    noise = qn.parameter(d.HalfNormal(1))

    def initial(self, theta):
        return d.Normal(theta.level, theta.sigma / np.sqrt(2 * theta.rate))

    def transition(self, theta, x, step):
        kept, variance = discretise(-theta.rate, theta.sigma**2, step.dt)
        return d.Normal(theta.level + kept * (x - theta.level), np.sqrt(variance))

    def observation(self, theta, x, step):
        return d.Normal(x, theta.noise)


def reverting(rng, length=200):
    times = np.cumsum(rng.exponential(0.6, length))
    covariance = np.exp(-0.5 * abs(times[:, None] - times)) + 0.09 * np.eye(length)
    return pd.Series(2 + np.linalg.cholesky(covariance) @ rng.standard_normal(length), times)


class Saturating(qn.StateSpaceModel):
    mu = qn.parameter(d.Normal(0, 2))
    phi = qn.parameter(d.Uniform(-1, 1))
    sigma = qn.parameter(d.HalfNormal(1))

    def initial(self, theta):
        return d.Normal(theta.mu, theta.sigma / np.sqrt(1 - theta.phi**2))

    def transition(self, theta, x, step):
        return d.Normal(theta.mu + theta.phi * (x - theta.mu), theta.sigma)

    def observation(self, theta, x, step):
        return d.Censored(d.Normal(x, 0.4), low=0, high=2)


def saturating(rng, length=200):
    return np.clip(rng.normal(0.6 + autoregression(rng, length, 0.8, 0.6), 0.4), 0, 2)


class Seir(qn.StateSpaceModel):
    state_names = ("S", "E", "I", "cases")
    contact = qn.parameter(d.LogNormal(-0.7, 0.4))
    isolation = qn.parameter(d.LogNormal(-2.5, 0.3))

    def initial(self, theta):
        return d.Constant([4980, 10, 10, 0])

    def transition(self, theta, x, step):
        def week(rng):
            (S, E, I, _), cases, day = x, 0, step.dt / 7  # noqa: E741
            for _ in range(7):
                new, ill = exits(rng, S, theta.contact * I / 5000, day), exits(rng, E, 0.3, day)
                well, found = exits(rng, I, [0.15, theta.isolation], day)
                S, E, I, cases = S - new, E + new - ill, I + ill - well - found, cases + found  # noqa: E741
            return S, E, I, cases

        return d.Simulator(week)

    def observation(self, theta, x, step):
        return d.NegativeBinomial(0.8 * x[3] + 0.1, 20)


def seir_week(rng, state, contact, isolation):
    """In plain NumPy, for arrays of states."""
    (susceptible, exposed, infectious), cases = state, 0
    for _ in range(7):
        new = rng.binomial(susceptible, -np.expm1(-contact * infectious / 5000))
        ill = rng.binomial(exposed, -np.expm1(-0.3))
        gone = rng.binomial(infectious, -np.expm1(-0.15 - isolation))
        cases = cases + rng.binomial(gone, isolation / (0.15 + isolation))
        susceptible, exposed, infectious = (
            susceptible - new,
            exposed + new - ill,
            infectious + ill - gone,
        )
    return np.array([susceptible, exposed, infectious]), cases


def seir(rng, length=20):
    state, counts = np.array([4980, 10, 10]), [np.nan]
    for _ in range(length - 1):
        state, cases = seir_week(rng, state, 0.45, 0.08)
        counts.append(rng.poisson(rng.gamma(20, (0.8 * cases + 0.1) / 20)))
    return pd.Series(counts, pd.date_range("2024-01-07", periods=length, freq="W"))


class Growth(qn.StateSpaceModel):
    state_names = ("size",)
    typical = qn.parameter(stats.norm(0, 1))
    spread = qn.parameter(d.HalfCauchy(1))
    rate = qn.parameter(lambda theta: d.Normal(theta.typical, theta.spread), per_unit=True)
    noise = qn.parameter(d.HalfNormal(1))

    def initial(self, theta):
        return d.Normal(0, 1)

    def transition(self, theta, x, step):
        return d.Normal(x + theta.rate * step.dt, 0.1 * np.sqrt(step.dt))

    def observation(self, theta, x, step):
        return d.Normal(x, theta.noise)


def growth(rng, units=50, lengths=(10, 30), spread=0.2, noise=0.3):
    """Each unit is seen on its own number of days, with some skipped."""
    series = {}
    for unit in range(units):
        times = np.cumsum(rng.integers(1, 3, rng.integers(lengths[0], lengths[1] + 1)))
        steps = np.diff(times)
        moves = rng.normal(rng.normal(0.3, spread) * steps, 0.1 * np.sqrt(steps))
        sizes = np.cumsum([rng.normal(), *moves])
        series[f"plot {unit}"] = pd.Series(rng.normal(sizes, noise), times)
    return pd.concat(series, names=["unit", "time"])


CASES = {
    "regimes": (Regimes, regimes),
    "arma": (Arma, arma),
    "var": (NoisyVar, noisy_var),
    "factor": (Factor, factor),
    "jumps": (Jumping, jumping),
    "reverting": (Reverting, reverting),
    "censored": (Saturating, saturating),
    "seir": (Seir, seir),
    "growth": (Growth, growth),
}


def case(name, seed=0, **settings):
    model, simulate = CASES[name]
    return model(), simulate(np.random.default_rng(seed), **settings)
