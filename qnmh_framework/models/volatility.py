"""The paper's stochastic volatility models. Their priors suit returns in percent."""

from typing import Any

import numpy as np

from ..aliases import Value
from ..distributions import Distribution, Gamma, Normal, TruncatedNormal
from .base import StateSpaceModel
from .calls import Step
from .declaration import parameter


class StochasticVolatility(StateSpaceModel):
    r"""Returns whose log-variance is a stationary autoregression, registered as ``sv``.

    .. math::
        x_t \sim N(\mu + \phi (x_{t-1} - \mu), \sigma_v^2), \qquad y_t \sim N(0, e^{x_t})
    """

    mu = parameter(Normal(0, 1))
    phi = parameter(TruncatedNormal(0.95, 0.05, low=-1, high=1))
    sigma_v = parameter(Gamma(shape=2, rate=10))

    def initial(self, theta: Any) -> Distribution:
        return Normal(theta.mu, theta.sigma_v / np.sqrt(1 - theta.phi**2))

    def transition(self, theta: Any, x: Value, step: Step) -> Distribution:
        return Normal(theta.mu + theta.phi * (x - theta.mu), theta.sigma_v)

    def observation(self, theta: Any, x: Value, step: Step) -> Distribution:
        return Normal(0, np.exp(x / 2))


class LeverageVolatility(StochasticVolatility):
    r"""Volatility whose next shock is correlated with today's return, as ``sv-leverage``.

    .. math::
        x_t \sim N\bigl(\mu + \phi (x_{t-1} - \mu) + \rho \sigma_v e^{-x_{t-1} / 2} y_{t-1},
        \ \sigma_v^2 (1 - \rho^2)\bigr)

    After a missing return the transition is that of :math:`\rho = 0`.
    """

    rho = parameter(TruncatedNormal(0, 1, low=-1, high=1))

    def transition(self, theta: Any, x: Value, step: Step) -> Distribution:
        gap = np.isnan(step.y_prev)
        rho, y_prev = np.where(gap, 0, theta.rho), np.where(gap, 0, step.y_prev)
        shock = rho * theta.sigma_v * y_prev * np.exp(-x / 2)
        mean = theta.mu + theta.phi * (x - theta.mu) + shock
        return Normal(mean, theta.sigma_v * np.sqrt(1 - rho**2))
