"""
A first fit, on real returns
============================

Fit stochastic volatility with leverage to two years of daily S&P 500 returns. There is nothing
to choose: no starting values, step size or number of particles.
"""

# %%
# The prices come with the ``arch`` package. Volatility models describe returns, so take those.
# The dates stay with them.
from arch.data import sp500

import qnmh_framework as qn

returns = qn.log_returns(sp500.load()["Adj Close"])["2017":"2018"]

# %%
# The sampler picks the likelihood estimator, finds the posterior and tunes itself. Here we name
# the paper's damped BFGS update; ``qn.Sampler(model)`` alone would do as well. The first run
# also compiles, and later ones load the machine code from disk.
model = qn.models.LeverageVolatility()
sampler = qn.Sampler(model, proposal=qn.proposals.QuasiNewton(hessian="damped-lbfgs"))
print("Compiling, and searching for the posterior...", flush=True)
result = sampler.run(returns, seed=1, progress=True)

print(result.attrs["estimator"])
print(qn.summary(result).round(3).to_string())

# %%
# ``rho`` is clearly negative: a fall in the index raises the next day's volatility. ``ess`` is
# the number of independent draws that the chains are worth, and ``r_hat`` is near 1 when they
# agree. A run that fails these checks warns.
#
# The result is an :class:`xarray.Dataset` of draws, so any question is a line of arithmetic.
# ``result.to_netcdf(path)`` saves it.
print(f"P(rho < -0.3) = {(result['rho'] < -0.3).mean():.3f}")

# %%
# Each parameter's posterior against its prior, its trace, and its autocorrelation:
qn.plots.overview(result, model=model).savefig("first_fit.png", dpi=110)
print("Saved first_fit.png")
