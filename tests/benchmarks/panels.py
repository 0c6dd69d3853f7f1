"""How the cost of a panel grows with its units."""

import itertools
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd

import qnmh_framework as qn
from tests.support import brought, checks

from .timing import in_turn

UNITS = 25, 50, 100, 200


def scaling(_):
    cases, rng = (
        {units: brought.case("growth", units=units) for units in UNITS},
        np.random.default_rng(0),
    )

    def batch(units):
        likelihood = checks.bind(qn.estimators.Kalman(), *cases[units])
        values = rng.uniform(0.2, 0.4, (64, units + 3))
        return lambda: likelihood.evaluate_batch(values, rng, True)

    passes = in_turn({units: batch(units) for units in UNITS})
    checks.brief(qn.Sampler(brought.Growth()), cases[UNITS[0]][1])  # compiles
    for units, (model, y) in cases.items():
        start = time.perf_counter()
        result = qn.Sampler(model).run(y, seed=1)
        seconds, ess = time.perf_counter() - start, qn.summary(result)["ess"].min()
        ratio = passes[units] / passes[UNITS[0]]
        print(f"{units} units: a batch {ratio:.1f} x, a run {seconds:.1f} s, least ESS {ess:.0f}")


class Walk(qn.StateSpaceModel):
    scale = qn.parameter(qn.distributions.HalfNormal(1))

    def initial(self, theta):
        return qn.distributions.Normal(0, 1)

    def transition(self, theta, x, step):
        return qn.distributions.Normal(x, theta.scale * np.sqrt(step.dt))

    def observation(self, theta, x, step):
        return qn.distributions.Normal(x, 0.3)


def _ragged_run(units, proposal):
    """The megabytes of the result, and of this process at its peak."""
    rng, shape = np.random.default_rng(0), (units, 100)
    steps = rng.exponential(size=shape)
    values = rng.normal(0, 0.5 * np.sqrt(steps)).cumsum(axis=1) + rng.normal(0, 0.3, shape)
    index = pd.MultiIndex.from_arrays([np.arange(units).repeat(100), steps.cumsum(axis=1).ravel()])
    sampler = qn.Sampler(Walk(), proposal=proposal)
    with ThreadPoolExecutor(1) as in_this_process:
        result = checks.brief(
            sampler, pd.Series(values.ravel(), index), chains=1, executor=in_this_process
        )
    return result.nbytes / 1e6, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def ragged(_):
    """Units of 100 rows, each at its own times. Each run has a fresh process."""
    for units, proposal in itertools.product((625, 2500), ("pmh1", None)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            size, peak = fresh.submit(_ragged_run, units, proposal).result()
        move = proposal or "the default move"
        print(f"{units} units, {move}: a result of {size:.1f} MB, a peak of {peak:.0f} MB")
