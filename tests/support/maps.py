"""Strongly non-linear models with one state, each with a grid filter that knows nothing of ours."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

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

    def posterior(self, y, nodes=9):
        """Each parameter's mean and sd, by Gauss-Hermite quadrature around the mode."""
        model = type(self.model)
        laws = (
            stats.norm(model.growth.prior.loc, model.growth.prior.scale),
            stats.halfnorm(scale=model.sigma.prior.scale),
            stats.lognorm(model.scale.prior.scale, scale=np.exp(model.scale.prior.loc)),
        )

        def natural(z):
            return np.stack([z[..., 0], np.exp(z[..., 1]), np.exp(z[..., 2])], axis=-1)

        def cost(z):
            prior = sum(law.logpdf(v) for law, v in zip(laws, natural(z), strict=True))
            return -(self.log_likelihood(y, *natural(z)) + prior + z[1] + z[2])

        growth, sigma, scale = self.params.values()
        start = [growth, np.log(sigma), np.log(scale)]
        mode = optimize.minimize(cost, start, method="Nelder-Mead", tol=1e-2).x
        root = 1.2 * np.linalg.cholesky(np.linalg.inv(approx_hess(mode, cost, 1e-3)))
        points, weights = np.polynomial.hermite_e.hermegauss(nodes)
        points, weights = (np.array(list(product(each, repeat=3))) for each in (points, weights))
        positions = mode + points @ root.T
        with np.errstate(all="ignore"):
            heights = (points**2).sum(axis=1) / 2 + cost(mode) - [cost(z) for z in positions]
        weights = weights.prod(axis=1) * np.nan_to_num(np.exp(heights))
        means = np.average(natural(positions), axis=0, weights=weights)
        sds = np.average((natural(positions) - means) ** 2, axis=0, weights=weights) ** 0.5
        return dict(zip(self.params, zip(means, sds, strict=True), strict=True))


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
