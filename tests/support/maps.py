"""Strongly non-linear models with one state, each with a grid filter that knows nothing of ours."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import HalfNormal, LogNormal, Normal, Poisson
from tests.support.oracles import normal_density


class Ricker(qn.StateSpaceModel):
    """The log of a population, with the priors that are used for pomp's example."""

    growth = qn.parameter(Normal(3, 2))
    sigma = qn.parameter(HalfNormal(1))
    scale = qn.parameter(LogNormal(2, 1))
    first = np.log(7), 0.1

    def mean(self, growth, x, t):
        return growth + x - np.exp(x)

    def initial(self, theta):
        return Normal(*self.first)

    def transition(self, theta, x, step):
        return Normal(self.mean(theta.growth, x, step.t), theta.sigma)

    def observation(self, theta, x, step):
        return Poisson(theta.scale * np.exp(x))

    def density(self, y, x, scale):
        return stats.poisson.pmf(y, scale * np.exp(x))


class MaynardSmith(Ricker):
    """Maynard Smith and Slatkin's map, with density dependence steep enough for chaos."""

    first = 0.0, 0.3

    def mean(self, growth, x, t):
        return growth + x - np.log1p(np.exp(4 * x))


class Sine(Ricker):
    """The sine map, which folds the line many times over, in Gaussian noise."""

    scale = qn.parameter(LogNormal(-1, 0.5))
    first = 1.0, 0.5

    def mean(self, growth, x, t):
        return growth * np.sin(x)

    def observation(self, theta, x, step):
        return Normal(x, theta.scale)

    def density(self, y, x, scale):
        return normal_density(y, x, scale)


class Kitagawa(Ricker):
    """The growth model whose observation hides the state's sign."""

    growth = qn.parameter(Normal(20, 10))
    sigma = qn.parameter(HalfNormal(5))
    scale = qn.parameter(LogNormal(0, 0.5))
    first = 0.0, 2.0

    def mean(self, growth, x, t):
        return x / 2 + growth * x / (1 + x**2) + 8 * np.cos(1.2 * t)

    def observation(self, theta, x, step):
        return Normal(x**2 / 20, theta.scale)

    def density(self, y, x, scale):
        return normal_density(y, x**2 / 20, scale)


class Map(NamedTuple):
    model: Ricker
    params: dict
    grid: np.ndarray

    def data(self, length=50, seed=1):
        """Simulated here, so that the series outlives any change to our variates."""
        rng, model, p = np.random.RandomState(seed), self.model, self.params
        x = [rng.normal(*model.first)]
        for t in range(1, length):
            x.append(rng.normal(model.mean(p["growth"], x[-1], t), p["sigma"]))
        if isinstance(model, Sine | Kitagawa):
            return rng.normal(x if isinstance(model, Sine) else np.square(x) / 20, p["scale"])
        return rng.poisson(p["scale"] * np.exp(x))

    def log_likelihood(self, y, growth, sigma, scale):
        model, grid, total = self.model, self.grid, 0.0
        width, kernel = grid[1] - grid[0], None
        mass = normal_density(grid, *model.first) * width
        for t, density in enumerate(model.density(np.asarray(y)[:, None], grid, scale)):
            if t > 0:
                if kernel is None or isinstance(model, Kitagawa):
                    kernel = normal_density(grid[:, None], model.mean(growth, grid, t), sigma)
                mass = kernel @ mass * width
            mass = mass * density
            total += np.log(mass.sum())
            mass /= mass.sum()
        return total


MAPS = {
    "Ricker": Map(
        Ricker(), {"growth": 3.8, "sigma": 0.3, "scale": 10.0}, np.linspace(-32, 4.5, 1800)
    ),
    "Maynard Smith": Map(
        MaynardSmith(), {"growth": 2.5, "sigma": 0.2, "scale": 20.0}, np.linspace(-8, 3.5, 600)
    ),
    "sine": Map(Sine(), {"growth": 3.6, "sigma": 0.25, "scale": 0.3}, np.linspace(-7, 7, 600)),
    "Kitagawa": Map(
        Kitagawa(), {"growth": 25.0, "sigma": 3.0, "scale": 1.0}, np.linspace(-32, 32, 400)
    ),
}
