"""The memory that `filtered` adds to a process, beside the size of what it returns."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import qnmh_framework as qn
from qnmh_framework.distributions import Normal, Uniform
from tests.support import checks, structured, zoo


class Bank(qn.StateSpaceModel):
    """Autoregressions, of which each series sees as many."""

    phi = qn.parameter(Uniform(0, 1))
    states, series = 50, 50

    def initial(self, theta):
        return Normal(np.zeros(self.states), 1)

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, 1)

    def observation(self, theta, x, step):
        return Normal(x.reshape(self.series, -1).sum(axis=1), 1)


class Summed(Bank):
    series = 1


def _panel(rng):
    rows = pd.MultiIndex.from_product([range(2500), range(10)], names=["unit", "time"])
    return pd.Series(rng.normal(size=len(rows)), rows)


CASES = {  # the model, its data, and the settings
    "Kalman, 100,000 times": (zoo.Linear, lambda rng: rng.normal(size=100_000), {}),
    "discrete, 100,000 times": (structured.Regimes, lambda rng: rng.normal(size=100_000), {}),
    "particles, 100,000 times, 4 draws": (
        zoo.Leverage,
        lambda rng: rng.normal(size=100_000),
        {"draws": 2, "particles": 100},
    ),
    "50 series, 500 times": (Bank, lambda rng: rng.normal(size=(500, 50)), {}),
    "50 states, 20,000 times": (Summed, lambda rng: rng.normal(size=(20_000, 1)), {"draws": 5}),
    "2,500 units, 10 times": (zoo.Linear, _panel, {"draws": 10}),
}


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(name):
    """Both in MB."""
    kind, data, settings = CASES[name]
    model, y = kind(), data(np.random.default_rng(0))
    result = checks.brief(qn.Sampler(model), y[:30])
    qn.filtered(model, result, draws=1, seed=1)  # compiles
    before = _peak()
    steps = qn.filtered(model, result, y, seed=1, **settings)
    return _peak() - before, steps.nbytes / 2**20


def memory(_):
    for name in CASES:  # a peak never falls, so each has a process of its own
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            added, output = process.submit(measure, name).result()
        print(f"{name}: the peak grew by {added:.0f} MB, for an output of {output:.0f} MB")
