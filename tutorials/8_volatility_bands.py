"""
Volatility bands and forecasts
==============================

The paper's third study fits volatility with leverage to Bitcoin prices. This script takes any
file of daily prices; without one, it simulates a series like that one.
"""

# %%
# sphinx_gallery_thumbnail_number = 2
import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _files import read_column

import qnmh_framework as qn

parser = argparse.ArgumentParser()
parser.add_argument("csv", nargs="?", help="daily prices, with dates")
parser.add_argument("--column", help="by default VWAP, Adj Close, Close, Price, or the only one")
parser.add_argument(
    "--start", type=pd.Timestamp, help="the first price's date; the paper: 2015-11-07"
)
parser.add_argument("--end", type=pd.Timestamp, help="the last price's date; the paper: 2017-11-07")
parser.add_argument("--full", action="store_true", help="the paper's filter and settings")
parser.add_argument(
    "--figure", type=Path, help="a file for the figure; the posterior goes beside it"
)
options = parser.parse_args()

model = qn.models.LeverageVolatility()
if options.csv is None:
    truth = {"mu": 1.3, "phi": 0.95, "sigma_v": 0.45, "rho": -0.1}
    simulated = model.simulate(truth, 500, seed=2)["observed"].values
    returns = pd.Series(simulated, pd.date_range("2016-01-01", periods=500))
else:
    prices = read_column(options.csv, options.column, ["VWAP", "Adj Close", "Close", "Price"])
    try:
        # A price of zero is how some vendors mark a day without trades.
        returns = qn.log_returns(prices.mask(prices == 0))
        if options.start:
            returns = returns[returns.index > options.start]
        returns = returns[: options.end]
    except (TypeError, ValueError) as error:
        raise SystemExit(f"Cannot use {options.csv}: {error}") from error
    print(f"{prices.name}: {len(returns)} returns, of which {returns.isna().sum()} are missing")

# %%
# The defaults are many times faster than the paper's settings, and give the same posterior.
if options.full:
    estimator = qn.estimators.BootstrapFilter(particles=1500, lag=10)
    proposal = qn.proposals.QuasiNewton(
        hessian="damped-lbfgs", memory=20, step_size=0.5, initial_step=0.01
    )
    result = qn.Sampler(model, estimator, proposal).run(returns, warmup=3000, draws=7000, seed=1)
else:
    result = qn.Sampler(model).run(returns, seed=1)
print(qn.summary(result).round(3).to_string())

posteriors, panels = plt.subplots(1, 4, figsize=(10, 2.5), layout="constrained")
for name, panel in zip(result.data_vars, panels, strict=True):
    qn.plots.posterior(result, name, model=model, ax=panel)

# %%
# :func:`~qnmh_framework.smooth` draws whole paths of the log-variance, each with its own
# parameters, so the band includes their uncertainty.
states = qn.smooth(model, result, seed=1)
figure = qn.plots.volatility(model, result, states=states, seed=1)
if options.figure:
    figure.savefig(options.figure, dpi=110)
    posteriors.savefig(options.figure.with_stem(f"{options.figure.stem}_posterior"), dpi=110)

# %%
# A forecast carries each path on. Here is the daily volatility, before and after the data end.
ahead = qn.forecast(model, result, steps=60, seed=1)

_, axes = plt.subplots(figsize=(10, 3), layout="constrained")
for name, part in ("smoothed", states.isel(time=slice(-120, None))), ("forecast", ahead):
    low, middle, high = np.exp(part["state"] / 2).quantile([0.05, 0.5, 0.95], ["chain", "draw"])
    days = np.arange(len(middle)) + (1 if name == "forecast" else 1 - len(middle))
    axes.fill_between(days, low, high, alpha=0.3)
    axes.plot(days, middle, label=name)
axes.set(xlabel="days after the last return", ylabel="volatility, %")
axes.legend(frameon=False)

loss = -ahead["observed"].isel(time=slice(10)).sum("time").quantile(0.05)
print(f"Ten-day loss that is exceeded with probability 0.05: {loss:.1f}%")
