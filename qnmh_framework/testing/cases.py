"""Short series whose likelihood and smoothed states are known, by sums over a grid.

The densities are written out again here, so that the answers owe nothing to the package's own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from ..aliases import Array, Value
from ..distributions import Distribution, Normal
from ..models import LinearGaussian, StateSpaceModel, Step, StochasticVolatility
from ..models.parameters import Theta

GRID = np.linspace(-12, 12, 301)  # its sums are right to about ten digits
DIFFERENCE = 1e-5


class Moments(NamedTuple):
    """The mean and standard deviation of a function of the states, at each time."""

    mean: Array
    sd: Array


@attrs.frozen(eq=False, kw_only=True)
class Case:
    """A model with one state and the parameters mu, phi and sigma_v, at ``values``."""

    name: str
    model: StateSpaceModel
    y: Array
    values: Array
    density: Callable[[float, Array], Array]  # of an observation, given each state
    bend: Callable[[Array], Array] = np.positive  # what the transition does to x - mu
    one_mode: bool = True

    def _filter(self, values: Array) -> tuple[Array, Array]:
        """The transition matrix, and p(state, observations so far) at each time."""
        (mu, phi, sigma), width = values, GRID[1] - GRID[0]
        moves = width * stats.norm.pdf(GRID, mu + phi * self.bend(GRID[:, None] - mu), sigma)
        ahead, joints = width * stats.norm.pdf(GRID, mu, sigma / math.sqrt(1 - phi**2)), []
        for y in self.y:
            joints.append(ahead if math.isnan(y) else ahead * self.density(y, GRID))
            ahead = joints[-1] @ moves
        return moves, np.array(joints)

    def log_likelihood(self, values: Array) -> float:
        _, joints = self._filter(values)
        return math.log(joints[-1].sum())

    def gradient(self) -> Array:
        steps, level = DIFFERENCE * np.eye(len(self.values)), self.log_likelihood
        return np.array([level(self.values + h) - level(self.values - h) for h in steps]) / (
            2 * DIFFERENCE
        )

    def smoothed(self, function: Callable[[Array, Array], Array]) -> Moments:
        """Of ``function(previous state, state)`` given all observations, from time 1 on."""
        moves, joints = self._filter(self.values)
        table, later, found = function(GRID[:, None], GRID), joints[-1] / joints[-1].sum(), []
        for joint in joints[-2::-1]:
            pairs = joint[:, None] * moves
            pairs *= later / np.maximum(pairs.sum(axis=0), np.finfo(float).tiny)
            found.append([np.sum(pairs * table), np.sum(pairs * table**2)])
            later = pairs.sum(axis=1)
        mean, square = np.array(found[::-1]).T
        return Moments(mean, np.sqrt(square - mean**2))


class Squared(LinearGaussian):
    """The transition is not linear, and an observation leaves the state's sign in doubt."""

    def transition(self, theta: Theta, x: Value, step: Step) -> Distribution:
        return Normal(theta.mu + theta.phi * 2 * np.sin(x - theta.mu), theta.sigma_v)

    def observation(self, theta: Theta, x: Value, step: Step) -> Distribution:
        return Normal(x * x / 2, theta.sigma_e)


# A guide is exact for the first only. For the second it is skewed, and the third has many modes.
CASES = (
    Case(
        name="a linear Gaussian series",
        model=LinearGaussian(),
        y=np.array([0.9, 1.7, np.nan, 0.4, -0.8, -0.1, 1.2, 2.1]),
        values=np.array([0.2, 0.6, 0.9]),
        density=lambda y, x: stats.norm.pdf(y, x, 0.5),
    ),
    Case(
        name="a series with stochastic volatility",
        model=StochasticVolatility(),
        y=np.array([0.3, -2.9, 0.05, np.nan, 1.6, -0.2, 0.1, 3.4]),
        values=np.array([-0.5, 0.6, 1.1]),
        density=lambda y, x: stats.norm.pdf(y, 0, np.exp(x / 2)),
    ),
    Case(
        name="a non-linear series with several modes",
        model=Squared(),
        y=np.array([0.4, 1.5, 0.9, np.nan, 0.1, 1.2]),
        values=np.array([0.2, 0.4, 0.9]),
        density=lambda y, x: stats.norm.pdf(y, x * x / 2, 0.5),
        bend=lambda shift: 2 * np.sin(shift),
        one_mode=False,
    ),
)
