"""The runs whose checkpoints are stored here. A released run and its model must never change.

``python -m tests.results.stored.runs`` writes the files of the current format. Run it only while
that format is not yet released.
"""

import contextlib
import math
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import qnmh_framework as qn
from qnmh_framework.distributions import Beta, Constant, Normal, Simulator, Uniform
from qnmh_framework.estimators import BootstrapFilter
from qnmh_framework.proposals import QuasiNewton
from qnmh_framework.runtime import checkpoint, execution

FOLDER = Path(__file__).parent
WAVE = [0.9, 1.6, 1.1, 0.2, -0.7, -1.5, np.nan, -0.6, 0.4, 1.3, 0.8, 0.1]
HERD = [148.0, 139.0, 143.0, 131.0, 127.0, 134.0]


class Persistent(qn.StateSpaceModel):
    phi = qn.parameter(Uniform(-1, 1))
    noise = qn.parameter(0.5)

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, 0.7)

    def observation(self, theta, x, step):
        return Normal(x, theta.noise)


class Herd(qn.StateSpaceModel):
    survival = qn.parameter(Beta(6, 3))
    arrivals = qn.parameter(40)

    def initial(self, theta):
        return Constant(150)

    def transition(self, theta, x, step):
        return Simulator(lambda rng: rng.binomial(x, theta.survival) + theta.arrivals)

    def observation(self, theta, x, step):
        return Normal(x, 6)


class UntraceableHerd(Herd):
    def observation(self, theta, x, step):
        return Normal(x, 6) if x > 20 else Normal(x, 3)


class Herds(qn.StateSpaceModel):
    usual = qn.parameter(Uniform(2, 20))
    survival = qn.parameter(lambda theta: Beta(theta.usual, 3), per_unit=True)

    def initial(self, theta):
        return Normal(150, 10)

    def transition(self, theta, x, step):
        return Normal(theta.survival * x + 40, 5)

    def observation(self, theta, x, step):
        return Normal(x, 6)


HERDS = pd.concat({"a": pd.Series(HERD), "b": pd.Series([151.0, np.nan, 160.0], [1, 2, 3])})


class Run(NamedTuple):
    model: type
    y: list
    stop: int  # the iteration at which it was stopped
    estimator: object = None
    proposal: object = None
    generator: bool = False  # whether the seed is given as a generator

    def start(self, path, draws, **overrides):
        sampler = qn.Sampler(self.model(**overrides), self.estimator, self.proposal)
        seed = np.random.default_rng(5) if self.generator else 5
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qn.SamplingWarning)
            warnings.simplefilter("ignore", qn.TracingWarning)
            warnings.filterwarnings("ignore", "The model has no gradient")
            return sampler.run(
                self.y, chains=1, warmup=300, draws=draws, seed=seed, checkpoint=path
            )


RUNS = {
    "kalman": Run(Persistent, WAVE, 340, generator=True),
    "warming": Run(Persistent, WAVE, 130, "guided", QuasiNewton(hessian="sr1", memory=6)),
    "simulator": Run(Herd, HERD, 340),
    "untraceable": Run(UntraceableHerd, HERD[:3], 340, BootstrapFilter(particles=30)),
}


def write(name):
    run, advance = RUNS[name], execution.advance

    def advance_then_stop(plan, chain, state, until, seconds, spread):
        if state is not None:
            raise KeyboardInterrupt
        return advance(plan, chain, state, run.stop, math.inf)

    path = FOLDER / f"checkpoint-{checkpoint.VERSION}-{name}.nc"
    path.unlink(missing_ok=True)
    stopping = mock.patch.object(execution, "advance", advance_then_stop)
    with stopping, contextlib.suppress(KeyboardInterrupt):
        run.start(path, draws=1000)


if __name__ == "__main__":
    for name in RUNS:
        write(name)
