"""A bootstrap filter in JAX: one compiled scan, in double precision, with systematic resampling."""

import functools

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)


@functools.partial(jax.jit, static_argnames=("count", "volatility"))
def log_likelihood(key, y, mu, phi, sigma, rho, count, volatility):
    def weigh(x, observed):
        if volatility:
            log_weights = -0.5 * (x + observed**2 * jnp.exp(-x) + jnp.log(2 * jnp.pi))
        else:
            log_weights = jax.scipy.stats.norm.logpdf(observed, x, 0.5)
        top = log_weights.max()
        ends = jnp.cumsum(jnp.exp(log_weights - top))
        return ends, top + jnp.log(ends[-1] / count)

    def step(carry, given):
        (x, ends), (before, observed, noise, offset) = carry, given
        # Counting families needs no binary search.
        starts = jnp.floor(ends[:-1] * (count / ends[-1]) + offset).astype(jnp.int32)
        x = x[jnp.cumsum(jnp.zeros(count, jnp.int32).at[starts].add(1, mode="drop"))]
        shock = rho * sigma * before * jnp.exp(-x / 2) if volatility else 0
        x = mu + phi * (x - mu) + shock + sigma * jnp.sqrt(1 - rho**2) * noise
        ends, term = weigh(x, observed)
        return (x, ends), term

    first, second = jax.random.split(key)
    noise, offsets = (
        jax.random.normal(first, (len(y), count)),
        jax.random.uniform(second, (len(y) - 1,)),
    )
    x = mu + sigma / jnp.sqrt(1 - phi**2) * noise[0]
    ends, term = weigh(x, y[0])
    return term + jax.lax.scan(step, (x, ends), (y[:-1], y[1:], noise[1:], offsets))[1].sum()


def one_pass(y, params, count):
    key, y = jax.random.key(0), jnp.asarray(y)
    values = [params[name] for name in ("mu", "phi", "sigma_v")] + [params.get("rho", 0.0)]
    return lambda: float(log_likelihood(key, y, *values, count, "rho" in params))
