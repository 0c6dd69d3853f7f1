"""The runs whose files are in ``4151322``, as that release wrote them. They must never change.

Each has a checkpoint from inside warm-up, one from after it, and the result of the second. To add
one, run this file as a module with that release on the path.
"""

import contextlib
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Bernoulli,
    Categorical,
    Censored,
    Constant,
    Dirichlet,
    Exponential,
    HalfNormal,
    MultivariateNormal,
    Normal,
    Ordered,
    Poisson,
    Uniform,
)

FOLDER = Path(__file__).with_name("4151322")
DRAWS = 96  # that each chain has after warm-up, at the least


def noise(seed, *shape):
    """From a stream that NumPy never changes."""
    return np.random.RandomState(seed).standard_normal(shape).round(3)


class Memory(qn.StateSpaceModel):
    phi = qn.parameter(Uniform(-1, 1))
    sigma = qn.parameter(HalfNormal(1))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, theta.sigma)

    def observation(self, theta, x, step):
        return Normal(x, 0.5)


class TwoNoises(qn.StateSpaceModel):
    """The data tell only the sum of the two variances, so the posterior is sharply bent."""

    sigma = qn.parameter(Exponential(1))
    tau = qn.parameter(Exponential(1))

    def initial(self, theta):
        return Normal(0, theta.sigma)

    def transition(self, theta, x, step):
        return Normal(0 * x, theta.sigma)

    def observation(self, theta, x, step):
        return Normal(x, theta.tau)


class Levels(qn.StateSpaceModel):
    spread = qn.parameter(HalfNormal(1))
    level = qn.parameter(lambda theta: Normal(0, theta.spread), per_unit=True)

    def initial(self, theta):
        return Normal(0, 0.6)

    def transition(self, theta, x, step):
        return Normal(0 * x, 0.6)

    def observation(self, theta, x, step):
        return Normal(theta.level + x, 0.8)


class Regimes(qn.StateSpaceModel):
    moves = qn.parameter(Dirichlet([2.0, 2.0]), shape=(2, 2))

    def initial(self, theta):
        return Categorical([0.5, 0.5])

    def transition(self, theta, x, step):
        return Categorical(theta.moves[x])

    def observation(self, theta, x, step):
        return Normal(2 * x, 1)


class Counts(qn.StateSpaceModel):
    mu = qn.parameter(Normal(0, 1))

    def initial(self, theta):
        return Normal(0, 0.5)

    def transition(self, theta, x, step):
        return Normal(0 * x, 0.5)

    def observation(self, theta, x, step):
        return Poisson(np.exp(theta.mu + x))


class Scales(qn.StateSpaceModel):
    scale = qn.parameter(Ordered(HalfNormal(2)), shape=(2,))

    def initial(self, theta):
        return Constant(0.0)

    def transition(self, theta, x, step):
        return Constant(x)

    def observation(self, theta, x, step):
        return Normal(x, theta.scale)


class Decay(qn.StateSpaceModel):
    rate = qn.parameter(HalfNormal(1))

    def initial(self, theta):
        return Normal(np.zeros(2), 1)

    def transition(self, theta, x, step):
        drift = np.array([[-theta.rate, 1.0], [0.0, -2.0]])
        matrix, covariance = qn.dynamics.discretise(drift, np.eye(2), step.dt)
        return MultivariateNormal(matrix @ x, covariance)

    def observation(self, theta, x, step):
        return Normal(x[0], 0.3)


class Floored(qn.StateSpaceModel):
    mean = qn.parameter(Normal(0, 1))

    def initial(self, theta):
        return Bernoulli(0.5)

    def transition(self, theta, x, step):
        return Bernoulli(0.5)

    def observation(self, theta, x, step):
        return Censored(Normal(theta.mean + x, 1), low=0.25)


class FlooredAtTenth(Floored):
    def observation(self, theta, x, step):
        return Censored(Normal(theta.mean + x, 1), low=0.1)


def panel(units, length):
    values = noise(units, units, length) + 0.8 * noise(1, units, 1)
    return pd.concat({f"unit {k}": pd.Series(row) for k, row in enumerate(values)})


def fitted(move):
    return move["fitted"]


def exploring(move):
    return move["exploration.underway"] and len(move["exploration.jumps"]) > 0


def tuning(move):
    return move.get("tuned_sweeps", 0) >= 6


class Run(NamedTuple):
    model: type
    y: object
    cut: Callable | int = fitted  # of a chain's state, or its iteration, in warm-up
    proposal: object = None
    chains: int = 2

    def start(self, path, draws):
        with warnings.catch_warnings(action="ignore", category=qn.SamplingWarning):
            sampler = qn.Sampler(self.model(), proposal=self.proposal)
            return sampler.run(self.y, chains=self.chains, draws=draws, seed=7, checkpoint=path)


WAVE = pd.Series(
    1.5 * np.sin(np.arange(40) / 2).round(3) + 0.6 * noise(2, 40),
    pd.date_range("2021-03-01", periods=40, tz="Europe/Stockholm"),
    name="level",
).mask(np.arange(40) == 11)
UNEVEN = pd.Series(noise(3, 25).astype(np.float32), np.cumsum(0.1 + abs(noise(4, 25))))
RUNS = {
    "jumps": Run(Memory, WAVE),
    "patches": Run(TwoNoises, 2.4 * noise(5, 240), exploring, chains=1),
    "hierarchy": Run(Levels, panel(4, 3), chains=1),
    "unitwise": Run(Levels, panel(18, 3), tuning, chains=1),
    "discrete": Run(Regimes, noise(6, 40) + np.repeat([0, 2, 0, 2], 10), chains=1),
    "stated": Run(Memory, WAVE, 400, qn.proposals.QuasiNewton(hessian="damped-lbfgs")),
    "guided": Run(Counts, np.round(2 * abs(noise(7, 20))), chains=1),
    "ordered": Run(Scales, noise(8, 12, 2) * [0.8, 1.1], chains=1),
    "continuous": Run(Decay, UNEVEN, chains=1),
    "censored": Run(Floored, np.maximum(noise(9, 30), 0.25).astype(np.float32), chains=1),
}
# That release took float32's 0.1 for a reading above the limit. Only its later cut is kept.
MISREAD = Run(FlooredAtTenth, np.maximum(noise(9, 30), 0.1).astype(np.float32), chains=1)
FITS = "jumps", "discrete", "guided", "hierarchy"


def write_checkpoint(run, path, reached):
    """Stop each chain at its first state that has ``reached`` it, as Ctrl-C would."""
    from qnmh_framework.runtime import execution

    advance, stopped = execution.advance, set()

    def until_reached(plan, chain, state, until, seconds, spread):
        if len(stopped) == run.chains:
            raise KeyboardInterrupt
        stopped.add(chain)
        records = []
        while state is None or not reached(plan, state):
            assert state is None or state.iteration < until, "it never came to that"
            segment = advance(plan, chain, state, until, 1e-4)
            state, records = segment.state, [*records, segment.records]
        return execution.Segment(state, type(records[0]).joined(records), None)

    path.unlink(missing_ok=True)
    with (
        mock.patch.multiple(execution, advance=until_reached, cores=lambda: 1),
        contextlib.suppress(KeyboardInterrupt),
    ):
        run.start(path, draws=2000)


def write(name):
    run = (RUNS | {"misread": MISREAD})[name]

    def warming(plan, state):
        return state.iteration >= run.cut if isinstance(run.cut, int) else run.cut(state.move)

    def sampling(plan, state):
        return state.iteration >= plan.warmup + DRAWS

    write_checkpoint(run, FOLDER / f"{name}-warming.nc", warming)
    write_checkpoint(run, FOLDER / f"{name}-sampling.nc", sampling)
    run.start(None, DRAWS).to_netcdf(FOLDER / f"{name}-result.nc")
    if name in FITS:
        with warnings.catch_warnings(action="ignore", category=qn.SamplingWarning):
            qn.maximum_likelihood(run.model(), run.y, seed=7).to_netcdf(FOLDER / f"{name}-fit.nc")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        write(name)
