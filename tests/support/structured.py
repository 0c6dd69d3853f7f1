"""Models with a structure that some filter can use, as their users would write them."""

import numpy as np

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Beta,
    Binomial,
    Constant,
    Gamma,
    HalfNormal,
    Independent,
    LogNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Simulator,
    Uniform,
)


class Structural(qn.StateSpaceModel):
    """A level, its slope, and a season whose effects sum to about zero."""

    drift = qn.parameter(HalfNormal(1), shape=(3,))
    noise = qn.parameter(HalfNormal(1))

    def __init__(self, period=12, **overrides):
        super().__init__(**overrides)
        self.period = period

    def initial(self, theta):
        return Normal(np.zeros(self.period + 1), 10)

    def transition(self, theta, x, step):
        mean = np.concatenate([[x[0] + x[1], x[1], -np.sum(x[2:])], x[2:-1]])
        return Normal(mean, np.concatenate([theta.drift, np.zeros(self.period - 2)]))

    def observation(self, theta, x, step):
        return Normal(x[0] + x[2], theta.noise)


class SeasonalCounts(qn.StateSpaceModel):
    drift = qn.parameter(HalfNormal(1), shape=(2,))
    law = qn.parameter(Normal(0, 10))

    def __init__(self, period=12, spread=10, **overrides):
        super().__init__(**overrides)
        self.period, self.spread = period, spread

    def initial(self, theta):
        return Normal(np.zeros(self.period), self.spread)

    def transition(self, theta, x, step):
        mean = np.concatenate([[x[0], -np.sum(x[1:])], x[1:-1]])
        return Normal(mean, np.concatenate([theta.drift, np.zeros(self.period - 2)]))

    def observation(self, theta, x, step):
        return Poisson(np.exp(x[0] + x[1] + theta.law * step.u))


class VolatileTrend(qn.StateSpaceModel):
    """Stock and Watson's: a trend, and the log-variances of its next shock and of the noise."""

    gamma = qn.parameter(HalfNormal(0.3), shape=(2,))

    def initial(self, theta):
        return Normal(np.array([2.0, -1.0, 0.0]), np.array([2.0, 1.0, 1.0]))

    def transition(self, theta, x, step):
        return Normal(x, np.array([np.exp(x[1] / 2), *theta.gamma]))

    def observation(self, theta, x, step):
        return Normal(x[0], np.exp(x[2] / 2))


class Regimes(qn.StateSpaceModel):
    stay = qn.parameter(Beta(8, 2), shape=(2,))
    low = qn.parameter(Normal(-0.5, 0.5))
    high = qn.parameter(Normal(1, 0.5))
    sigma = qn.parameter(HalfNormal(1))

    def first_chance(self, theta):
        return (1 - theta.stay[0]) / (2 - theta.stay[0] - theta.stay[1])

    def chance(self, theta, regime):
        return np.where(regime == 1, theta.stay[1], 1 - theta.stay[0])

    def initial(self, theta):
        return Binomial(1, self.first_chance(theta))

    def transition(self, theta, x, step):
        return Binomial(1, self.chance(theta, x))

    def observation(self, theta, x, step):
        return Normal(np.where(x == 1, theta.high, theta.low), theta.sigma)


class Hamilton(Regimes):
    """The state is the last five regimes, and the inputs are the last four observations."""

    phi = qn.parameter(Normal(0, 0.5), shape=(4,))

    def initial(self, theta):
        def draw(rng):
            regimes = [rng.binomial(1, self.first_chance(theta))]
            for _ in range(4):
                regimes.insert(0, rng.binomial(1, self.chance(theta, regimes[0])))
            return np.array(regimes)

        return Simulator(draw)

    def transition(self, theta, x, step):
        return Independent(Binomial(1, self.chance(theta, x[0])), Constant(x[:4]))

    def observation(self, theta, x, step):
        means = np.where(x == 1, theta.high, theta.low)
        return Normal(means[0] + theta.phi @ (step.u - means[1:]), theta.sigma)


class Epidemic(qn.StateSpaceModel):
    """Well, ill and in bed, in a school of 763."""

    contact = qn.parameter(LogNormal(1, 0.5))
    to_bed = qn.parameter(LogNormal(0, 0.5))
    recovery = qn.parameter(LogNormal(-0.7, 0.5))
    reported = qn.parameter(Beta(8, 2))
    dispersion = qn.parameter(LogNormal(3, 1))

    def __init__(self, steps=12, **overrides):
        super().__init__(**overrides)
        self.steps = steps

    def day(self, theta, x, rng):
        well, ill, in_bed = x
        for _ in range(self.steps):
            infected = rng.binomial(well, 1 - np.exp(-theta.contact * ill / 763 / self.steps))
            bedded = rng.binomial(ill, 1 - np.exp(-theta.to_bed / self.steps))
            up = rng.binomial(in_bed, 1 - np.exp(-theta.recovery / self.steps))
            well, ill, in_bed = well - infected, ill + infected - bedded, in_bed + bedded - up
        return np.array([well, ill, in_bed])

    def initial(self, theta):
        return Simulator(lambda rng: self.day(theta, np.array([762, 1, 0]), rng))

    def transition(self, theta, x, step):
        return Simulator(lambda rng: self.day(theta, x, rng))

    def observation(self, theta, x, step):
        return NegativeBinomial(theta.reported * x[2] + 1e-6, theta.dispersion)


class RootVolatility(qn.StateSpaceModel):
    """Euler steps of a square-root diffusion for the variance, which is cut off near zero."""

    level = qn.parameter(LogNormal(0, 1))
    pull = qn.parameter(Beta(2, 20))
    sigma = qn.parameter(HalfNormal(0.3))

    def initial(self, theta):
        return Gamma(2, 2 / theta.level)

    def transition(self, theta, x, step):
        variance = np.maximum(x, 1e-6)
        return Normal(x + theta.pull * (theta.level - variance), theta.sigma * np.sqrt(variance))

    def observation(self, theta, x, step):
        return Normal(0, np.sqrt(np.maximum(x, 1e-6)))


class Several(qn.StateSpaceModel):
    """Independent autoregressions in noise, as one vector."""

    phi = qn.parameter(Uniform(-1, 1))
    sigma = qn.parameter(HalfNormal(1))
    noise = qn.parameter(HalfNormal(1))

    def __init__(self, series, **overrides):
        super().__init__(**overrides)
        self.series = series

    def initial(self, theta):
        return Normal(np.zeros(self.series), 1)

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, theta.sigma)

    def observation(self, theta, x, step):
        return Normal(x, theta.noise)


class EndToEnd(Several):
    """The same as one series, with an input that is 1 where the next begins."""

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(np.where(step.u, 0, theta.phi) * x, np.where(step.u, 1, theta.sigma))


REGIMES = {"stay": [0.72, 0.89], "low": -0.42, "high": 1.13, "sigma": 0.85}
EPIDEMIC = {"contact": 2.84, "to_bed": 0.99, "recovery": 0.49, "reported": 0.92, "dispersion": 20.0}
ROOT = {"level": 0.78, "pull": 0.035, "sigma": 0.19}
SEVERAL = {"phi": 0.7, "sigma": 0.6, "noise": 0.5}
