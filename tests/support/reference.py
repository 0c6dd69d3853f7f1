"""Public series, and what is known about them.

The files are other people's. They are read from the folder that QNMH_REFERENCE_DATA names;
docs/validation.md says where each comes from.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

# Posterior means and standard deviations, by quadrature and by importance sampling
PAPER_POSTERIOR = {
    "mu": (0.22556, 0.09704),
    "phi": (0.54886, 0.04483),
    "sigma_v": (0.94642, 0.04072),
}
BITCOIN_POSTERIOR = {
    "mu": (1.357, 0.371),
    "phi": (0.9493, 0.0165),
    "sigma_v": (0.4492, 0.0595),
    "rho": (-0.034, 0.088),
}
# Published estimates: posterior means for sterling, maximum likelihood (standard error) otherwise
RICKER_POSTERIOR = {"growth": (3.8026, 0.1029), "sigma": (0.2283, 0.0577), "scale": (10.197, 0.355)}
STERLING = {"mu": 2 * np.log(0.64733), "phi": 0.97779, "variance": 0.15850**2}
SPY = {
    "mu": (2 * np.log(0.008338412), 2 * 0.00042 / 0.008338412),
    "phi": (0.967721215, 0.0044),
    "sigma_v": (0.273443559, 0.018),
    "rho": (-0.748695259, 0.032),
}
POLIO = {
    "beta[0]": (0.244, 0.27),
    "beta[1]": (-3.82, 2.76),
    "beta[2]": (0.162, 0.15),
    "beta[3]": (-0.478, 0.16),
    "beta[4]": (0.413, 0.13),
    "beta[5]": (-0.0109, 0.13),
    "phi": (0.665, 0.19),
    "sigma": (0.519, 0.15),
}


def path(name):
    folder = os.environ.get("QNMH_REFERENCE_DATA")
    if not folder:
        pytest.skip("QNMH_REFERENCE_DATA does not name the folder of reference series")
    return Path(folder) / name


def paper_series():
    return pd.read_csv(path("lgss_T500.csv"))["observation"].to_numpy()[1:]


def bitcoin():
    prices = pd.read_csv(path("BITSTAMP-USD.csv"), index_col="Date", parse_dates=True)["VWAP"]
    return 100 * np.diff(np.log(prices.sort_index()["2015-11-07":"2017-11-07"].to_numpy()))


def sterling():
    returns = pd.read_csv(path("gbpusd_945.csv"))["ret"].to_numpy()
    return returns - returns.mean()


def spy():
    return pd.read_csv(path("spy.csv"))["log_return"].to_numpy()


def polio():
    return pd.read_csv(path("polio.csv"))["cases"].to_numpy()


def ricker():
    return pd.read_csv(path("ricker.csv"))["y"].to_numpy()


def influenza():
    return pd.read_csv(path("bsflu.csv"))["B"].to_numpy()


def nile():
    from statsmodels.datasets import nile

    return nile.load_pandas().data["volume"].to_numpy()
