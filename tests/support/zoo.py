"""Models as users would write them, with parameter values to simulate from."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Beta,
    Binomial,
    Constant,
    Gamma,
    HalfNormal,
    Independent,
    InverseGamma,
    LogNormal,
    MultivariateNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Simulator,
    StudentT,
    TruncatedNormal,
    Uniform,
)


class Autoregression(qn.StateSpaceModel):
    """The state that most models below share."""

    mu = qn.parameter(Normal(0, 1))
    phi = qn.parameter(TruncatedNormal(0.5, 1, low=-1, high=1))
    sigma_v = qn.parameter(Gamma(shape=2, rate=2))

    def initial(self, theta):
        return Normal(theta.mu, theta.sigma_v / np.sqrt(1 - theta.phi**2))

    def transition(self, theta, x, step):
        return Normal(theta.mu + theta.phi * (x - theta.mu), theta.sigma_v)


class Linear(Autoregression):
    def observation(self, theta, x, step):
        return Normal(x, 0.5)


class Leverage(Autoregression):
    phi = qn.parameter(TruncatedNormal(0.95, 0.05, low=-1, high=1))
    sigma_v = qn.parameter(Gamma(shape=2, rate=10))
    rho = qn.parameter(TruncatedNormal(0, 1, low=-1, high=1))

    def transition(self, theta, x, step):
        shock = theta.rho * theta.sigma_v * np.exp(-x / 2) * step.y_prev
        mean = theta.mu + theta.phi * (x - theta.mu) + shock
        return Normal(mean, theta.sigma_v * np.sqrt(1 - theta.rho**2))

    def observation(self, theta, x, step):
        return Normal(0, np.exp(x / 2))


class Sterling(qn.StateSpaceModel):
    """Volatility with the priors of Kim, Shephard and Chib."""

    mu = qn.parameter(Normal(0, 10))
    phi = qn.parameter(Beta(20, 1.5, low=-1, high=1))
    variance = qn.parameter(InverseGamma(2.5, 0.025))

    def initial(self, theta):
        return Normal(theta.mu, np.sqrt(theta.variance / (1 - theta.phi**2)))

    def transition(self, theta, x, step):
        return Normal(theta.mu + theta.phi * (x - theta.mu), np.sqrt(theta.variance))

    def observation(self, theta, x, step):
        return Normal(0, np.exp(x / 2))


class StudentVolatility(Autoregression):
    df = qn.parameter(Gamma(shape=4, rate=0.5))

    def observation(self, theta, x, step):
        return StudentT(theta.df, 0, np.exp(x / 2))


class LocalLevel(qn.StateSpaceModel):
    noise = qn.parameter(LogNormal(8, 3))
    level = qn.parameter(LogNormal(8, 3))

    def initial(self, theta):
        return Normal(0, 1000)

    def transition(self, theta, x, step):
        return Normal(x, np.sqrt(theta.level))

    def observation(self, theta, x, step):
        return Normal(x, np.sqrt(theta.noise))


class LocalTrend(qn.StateSpaceModel):
    scales = qn.parameter(HalfNormal(1), shape=(2,))
    noise = qn.parameter(HalfNormal(1))

    def initial(self, theta):
        return Normal(np.zeros(2), [3.0, 1.0])

    def transition(self, theta, x, step):
        return Normal(np.array([x[0] + x[1], x[1]]), theta.scales)

    def observation(self, theta, x, step):
        return Normal(x[0], theta.noise)


class SecondOrder(qn.StateSpaceModel):
    """An AR(2) as two states, so the state noise is singular."""

    a = qn.parameter(Normal(0, 0.5), shape=(2,))
    sigma = qn.parameter(HalfNormal(1))
    noise = qn.parameter(0.4)

    def initial(self, theta):
        return MultivariateNormal(np.zeros(2), np.eye(2))

    def transition(self, theta, x, step):
        return MultivariateNormal([theta.a @ x, x[0]], np.diag([theta.sigma**2, 0]))

    def observation(self, theta, x, step):
        return Normal(x[0], theta.noise)


class ThreeStates(qn.StateSpaceModel):
    """Two series, and no matrix that is diagonal."""

    F = np.array([[0.6, 0.2, -0.1], [0.1, 0.5, 0.3], [-0.2, 0.1, 0.7]])
    Q = np.array([[1.0, 0.3, 0.1], [0.3, 0.8, -0.2], [0.1, -0.2, 0.5]])

    gain = qn.parameter(Uniform(0, 1.2))
    scale = qn.parameter(Gamma(4, 4))
    load = qn.parameter(Normal(0, 1))
    rho = qn.parameter(Uniform(-1, 1))
    drift = qn.parameter(Normal(0, 1))

    def initial(self, theta):
        return MultivariateNormal([theta.drift, 0, 1], 2 * theta.scale * self.Q)

    def transition(self, theta, x, step):
        return MultivariateNormal(theta.gain * self.F @ x + theta.drift, theta.scale * self.Q)

    def observation(self, theta, x, step):
        loadings = np.array([[1.0, theta.load, 0.2], [0.3, -0.5, 1.0]])
        return MultivariateNormal(loadings @ x + [theta.load, 0], [[1, theta.rho], [theta.rho, 1]])


class Regression(Autoregression):
    """With 17 covariates, a linear model of 20 parameters."""

    beta = qn.parameter(Normal(0, 2), shape=(17,))

    def observation(self, theta, x, step):
        return Normal(x + step.u @ theta.beta, 0.5)


class Polio(qn.StateSpaceModel):
    beta = qn.parameter(Normal(0, 10), shape=(6,))
    phi = qn.parameter(Uniform(-1, 1))
    sigma = qn.parameter(HalfNormal(1))

    def initial(self, theta):
        return Normal(0, theta.sigma / np.sqrt(1 - theta.phi**2))

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, theta.sigma)

    def observation(self, theta, x, step):
        return Poisson(np.exp(step.u @ theta.beta + x))


class DispersedPolio(Polio):
    dispersion = qn.parameter(Gamma(2, 0.2))

    def observation(self, theta, x, step):
        return NegativeBinomial(np.exp(step.u @ theta.beta + x), theta.dispersion)


def seasons(length):
    t = np.arange(1, length + 1)
    waves = [wave(2 * np.pi * t / period) for period in (12, 6) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(length), t / 1000, *waves])


class Controlled(qn.StateSpaceModel):
    """A non-linear system with a control input and a term that varies in time."""

    a = qn.parameter(Uniform(0, 1))
    b = qn.parameter(Normal(0, 2))
    sigma = qn.parameter(HalfNormal(1))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        mean = theta.a * x + 2 * x / (1 + x**2) + theta.b * step.u + np.cos(1.2 * step.t)
        return Normal(mean, theta.sigma)

    def observation(self, theta, x, step):
        return Normal(x + x**2 / 20, 0.7)


class Pendulum(qn.StateSpaceModel):
    gravity = qn.parameter(Gamma(10, 2))
    friction = qn.parameter(Beta(2, 5))
    sigma = qn.parameter(HalfNormal(0.5))

    def initial(self, theta):
        return Independent(Normal(0.8, 0.1), Normal(0, 0.2))

    def transition(self, theta, x, step):
        angle, speed = x
        pull = theta.gravity * np.sin(angle) + theta.friction * speed
        return Independent(
            Normal(angle + 0.1 * speed, 0.03), Normal(speed - 0.1 * pull, theta.sigma)
        )

    def observation(self, theta, x, step):
        return Normal(np.sin(x[0]), 0.2)


class Detected(Autoregression):
    def observation(self, theta, x, step):
        return Binomial(10, expit(x))


class Influenza(qn.StateSpaceModel):
    """A discrete SIR model in a school of 763, in steps of a quarter day."""

    contact = qn.parameter(Gamma(4, 2))
    recovery = qn.parameter(Gamma(4, 8))
    reported = qn.parameter(Beta(9, 1))

    def initial(self, theta):
        return Constant([760, 3])

    def transition(self, theta, x, step):
        def day(rng):
            susceptible, ill = x
            for _ in range(4):
                infected = rng.binomial(susceptible, -np.expm1(-theta.contact * ill / 763 / 4))
                recovered = rng.binomial(ill, -np.expm1(-theta.recovery / 4))
                susceptible, ill = susceptible - infected, ill + infected - recovered
            return susceptible, ill

        return Simulator(day)

    def observation(self, theta, x, step):
        return NegativeBinomial(theta.reported * x[1] + 0.1, 10)


class Case(NamedTuple):
    model: qn.StateSpaceModel
    params: dict
    make_inputs: object = None

    def data(self, length, seed=0):
        inputs = self.make_inputs(length) if self.make_inputs else None
        return self.model.simulate(self.params, length, inputs, seed)["observed"].values, inputs


AR = {"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}
LEVERAGE = {"mu": 1.2, "phi": 0.9, "sigma_v": 0.55, "rho": -0.3}
POLIO = {"beta": [0.244, -3.82, 0.162, -0.478, 0.413, -0.0109], "phi": 0.665, "sigma": 0.519}
CASES = {
    "linear": Case(Linear(), AR),
    "leverage": Case(Leverage(), LEVERAGE),
    "local level": Case(LocalLevel(), {"noise": 15099, "level": 1469.1}),
    "local trend": Case(LocalTrend(), {"scales": [0.5, 0.2], "noise": 1.0}),
    "AR(2)": Case(SecondOrder(), {"a": [0.6, -0.3], "sigma": 0.8}),
    "three states": Case(
        ThreeStates(), {"gain": 0.9, "scale": 0.7, "load": 0.4, "rho": 0.3, "drift": 0.2}
    ),
    "Poisson": Case(Polio(), POLIO, seasons),
    "negative binomial": Case(DispersedPolio(), POLIO | {"dispersion": 5.0}, seasons),
    "binomial": Case(Detected(), AR),
    "Student-t": Case(StudentVolatility(), {"mu": 0.3, "phi": 0.9, "sigma_v": 0.4, "df": 6.0}),
    "controlled": Case(
        Controlled(), {"a": 0.5, "b": 1.0, "sigma": 0.6}, lambda n: np.sin(np.arange(n) / 5)
    ),
    "pendulum": Case(Pendulum(), {"gravity": 5.0, "friction": 0.6, "sigma": 0.15}),
    "SIR": Case(Influenza(), {"contact": 2.0, "recovery": 0.5, "reported": 0.9}),
}
LINEAR_CASES = "linear", "local level", "local trend", "AR(2)", "three states"
