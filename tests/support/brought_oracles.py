"""Independent log posteriors for the models of ``brought.py``, from SciPy and statsmodels.

Each takes the model's parameters as they are on paper, with no transform, so that a wrong Jacobian
would show. ``free_values`` lists them from a result.
"""

import numpy as np
from scipy import stats

from tests.support import oracles
from tests.support.brought import seir_week


def _growth_units(y, noise):
    """Each unit's readings, times since its first, and covariance given its rate."""
    for _, series in y.groupby(level=0, sort=False):
        times = series.index.get_level_values(1).to_numpy(float)
        times, values = (times - times[0])[series.notna()], series.dropna().to_numpy()
        yield (
            values,
            times,
            1 + 0.01 * np.minimum.outer(times, times) + noise**2 * np.eye(len(times)),
        )


def growth_log_likelihood(y, rate, noise):
    return sum(
        stats.multivariate_normal(own * times, covariance).logpdf(values)
        for own, (values, times, covariance) in zip(rate, _growth_units(y, noise), strict=True)
    )


def growth_on_a_grid(y, typical, spread, noise):
    """With the rates integrated out: the masses on (typical, spread, noise), and the mean and the
    variance of each unit's rate."""
    m, s = np.meshgrid(typical, spread, indexing="ij")
    logs, means, variances = [], [], []
    for each in noise:
        units = []
        for values, times, covariance in _growth_units(y, each):
            solved = np.linalg.solve(covariance, np.column_stack([values, times]))
            flat = -0.5 * (values @ solved[:, 0] + np.linalg.slogdet(covariance)[1])
            units.append([flat, *times @ solved])
        flat, pull, precision = np.transpose(units)[:, :, None, None]
        variances.append(1 / (precision + 1 / s**2))
        means.append(variances[-1] * (pull + m / s**2))
        terms = flat + 0.5 * (
            means[-1] ** 2 / variances[-1] - (m / s) ** 2 + np.log(variances[-1] / s**2)
        )
        logs.append(terms.sum(axis=0) - m**2 / 2 - np.log1p(s**2) - each**2 / 2)
    masses = np.exp(np.stack(logs, axis=-1) - np.max(logs))
    masses, means, variances = masses / masses.sum(), np.stack(means, -1), np.stack(variances, -1)
    mean = (masses * means).sum(axis=(1, 2, 3))
    return masses, mean, (masses * (variances + means**2)).sum(axis=(1, 2, 3)) - mean**2


def regimes(y):
    def log_posterior(v):
        moves, means = v[:6].reshape(3, 2), v[6:]
        moves = np.column_stack([moves, 1 - moves.sum(axis=1)])
        if moves.min() < 0 or np.diff(means).min() < 0:
            return -np.inf
        masses = np.ones(3) / 3
        for densities in oracles.normal_density(y[:, None], means, 1):
            masses = 6 * masses * densities @ moves  # the factor keeps them from underflowing
        return np.log(masses.sum()) + stats.norm.logpdf(means, 0, 2).sum()

    return log_posterior


def arma(y):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    model = SARIMAX(y, order=(2, 0, 1))

    def log_posterior(v):
        first, second, ma, sigma = v
        if abs(v[:3]).max() >= 1 or sigma <= 0:
            return -np.inf
        return model.loglike(
            [first * (1 - second), second, ma, sigma**2]
        ) + stats.halfcauchy.logpdf(sigma)

    return log_posterior


def var(y):
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    model = KalmanFilter(2, 2, design=np.eye(2), selection=np.eye(2))
    model.bind(np.ascontiguousarray(y))
    model.initialize_known(np.zeros(2), 4 * np.eye(2))

    def log_posterior(v):
        A, Q, noise = v[:4].reshape(2, 2), v[[[4, 5], [5, 6]]], v[7]
        if noise <= 0 or np.linalg.eigvalsh(Q)[0] <= 0:
            return -np.inf
        model["transition"], model["state_cov"], model["obs_cov"] = A, Q, noise**2 * np.eye(2)
        prior = stats.norm.logpdf(A, 0, 0.5).sum() + stats.invwishart.logpdf(Q, 4, np.eye(2))
        return model.loglike() + prior + stats.gamma.logpdf(noise, 4, scale=1 / 8)

    return log_posterior


def factor(y):
    from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

    model = DynamicFactor(y, k_factors=1, factor_order=1)

    def log_posterior(v):
        phi, loadings, noise = v[0], v[1:5], v[5:]
        if abs(phi) >= 1 or min(loadings[0], *noise) <= 0:
            return -np.inf
        return model.loglike([*loadings, *noise**2, phi]) - loadings @ loadings / 8 - noise.sum()

    return log_posterior


def _on_a_grid(mu, phi, sigma, densities):
    """``densities(grid)`` is (time, node)."""
    spread = sigma / np.sqrt(1 - phi**2)
    grid, width = np.linspace(-6, 6, 140, retstep=True)
    moves = oracles.normal_density(grid, mu + phi * (grid[:, None] - mu), sigma) * width
    moves /= np.maximum(moves.sum(axis=1, keepdims=True), 1)  # for a sigma far out in the tail
    masses, total = oracles.normal_density(grid, mu, spread) * width, 0.0
    for row in densities(grid):
        share = masses @ row
        masses, total = masses * row / share @ moves, total + np.log(share)
    return total


def jumps(y):
    def log_posterior(v):
        mu, phi, sigma, rate, size = v
        if not (abs(phi) < 1 and min(sigma, rate, size) > 0):
            return -np.inf

        def densities(x):
            calm, wild = (
                oracles.normal_density(y[:, None], 0, np.sqrt(np.exp(x) + s**2)) for s in (0, size)
            )
            return (1 - rate) * calm + rate * wild

        prior = stats.beta.logpdf([(phi + 1) / 2, rate], [20, 2], [1.5, 50]).sum() - mu**2 / 2
        prior += stats.gamma.logpdf(sigma, 2, scale=0.1) + stats.lognorm.logpdf(
            size, 0.5, scale=np.exp(1.5)
        )
        return _on_a_grid(mu, phi, sigma, densities) + prior

    return log_posterior


def reverting(y):
    gaps = abs(y.index.to_numpy()[:, None] - y.index.to_numpy())

    def log_posterior(v):
        level, rate, sigma, noise = v
        if min(v[1:]) <= 0:
            return -np.inf
        root = np.linalg.cholesky(
            sigma**2 / (2 * rate) * np.exp(-rate * gaps) + noise**2 * np.eye(len(y))
        )
        law = stats.multivariate_normal(
            np.full(len(y), level), stats.Covariance.from_cholesky(root)
        )
        return (
            law.logpdf(y)
            + stats.lognorm.logpdf(rate, 1)
            - (level**2 / 25 + sigma**2 / 4 + noise**2) / 2
        )

    return log_posterior


def censored(y):
    def densities(x):
        between = oracles.normal_density(y[:, None], x, 0.4)
        ends = stats.norm.cdf(0, x, 0.4), stats.norm.sf(2, x, 0.4)
        return np.select([y[:, None] == 0, y[:, None] == 2], ends, between)

    def log_posterior(v):
        mu, phi, sigma = v
        if abs(phi) >= 1 or sigma <= 0:
            return -np.inf
        return _on_a_grid(mu, phi, sigma, densities) - mu**2 / 8 - sigma**2 / 2

    return log_posterior


def seir(y, particles=100):
    """Its likelihood is a plain bootstrap filter's unbiased estimate."""
    rng = np.random.default_rng(0)

    def log_posterior(v):
        if min(v) <= 0:
            return -np.inf
        state, total = np.repeat([[4980], [10], [10]], particles, axis=1), 0.0
        for count in y.to_numpy()[1:]:
            state, cases = seir_week(rng, state, *v)
            mean = 0.8 * cases + 0.1
            logs = count * np.log(mean) - (count + 20) * np.log(mean + 20)
            weights = np.exp(logs - logs.max())
            total += logs.max() + np.log(weights.mean())
            state = state[:, rng.choice(particles, particles, p=weights / weights.sum())]
        return total + stats.lognorm.logpdf(v, [0.4, 0.3], scale=np.exp([-0.7, -2.5])).sum()

    return log_posterior


def free_values(result):
    """Those that no others determine, as (chain, draw, value)."""
    free = {"moves": np.s_[..., :2], "Q": np.s_[..., [0, 1, 1], [0, 0, 1]]}
    parts = (each.values[free.get(name, ...)] for name, each in result.data_vars.items())
    return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)


def importance_moments(log_posterior, draws, count):
    """Means, sds and the effective size, from a proposal that is wider than these draws."""
    proposal = stats.multivariate_t(draws.mean(axis=0), 1.2 * np.cov(draws.T), df=6, seed=0)
    points = proposal.rvs(count)
    logs = np.array([log_posterior(point) for point in points]) - proposal.logpdf(points)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2), 1 / (weights @ weights)
