"""Models with structure: large and sparse, in independent parts, or simulated in many steps."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import qnmh_framework as qn
from qnmh_framework.estimators import BootstrapFilter, Kalman
from tests.support import checks, structured, zoo

from . import published
from .timing import in_turn, one_core

BATCH = 64
STRUCTURAL = {"drift": [0.033, 0.001, 0.004], "noise": 0.058}


def _calls(likelihood, params):
    """One value with its gradient, and a batch without and with."""
    values, rng = checks.flat(params), np.random.default_rng(0)
    batch = values * rng.uniform(0.9, 1.1, (BATCH, len(values)))
    return {
        "one": lambda: likelihood.evaluate(values, rng, True),
        "batch": lambda: likelihood.evaluate_batch(batch, rng, False),
        "batch with gradients": lambda: likelihood.evaluate_batch(batch, rng, True),
    }


def seasonal(_):
    for period in 12, 52:
        model = structured.Structural(period)
        y, _ = zoo.Case(model, STRUCTURAL).data(192)
        theirs = UnobservedComponents(y, "local linear trend", seasonal=period)
        theirs.ssm.initialize_known(np.zeros(period + 1), 100 * np.eye(period + 1))
        theirs.loglikelihood_burn, variances = 0, np.roll(checks.flat(STRUCTURAL), 1) ** 2
        ours = _calls(checks.bind(Kalman(), model, y), STRUCTURAL)
        assert np.isclose(ours["one"]().log_likelihood, theirs.loglike(variances))
        peers = {"loglike": theirs.loglike, "score": theirs.score}
        times = in_turn(ours | {k: functools.partial(f, variances) for k, f in peers.items()}, 9)
        each, both = times["batch"] / BATCH, times["loglike"] + times["score"]
        print(
            f"{period + 1} states: in a batch {1e6 * each:.0f} us, loglike "
            f"{times['loglike'] / each:.1f} x; with the gradient {1e6 * times['one']:.0f} us, "
            f"loglike + score {both / times['one']:.1f} x"
        )


def independent_series(_):
    for length in 30, 100, 500:
        y, _ = zoo.Case(structured.Several(50), structured.SEVERAL).data(length)
        begins = np.arange(y.size) % length == 0
        forms = {
            "vector": checks.bind(Kalman(), structured.Several(50), y),
            "end to end": checks.bind(Kalman(), structured.EndToEnd(1), y.T.ravel(), 1.0 * begins),
        }
        calls = {form: _calls(each, structured.SEVERAL) for form, each in forms.items()}
        assert np.isclose(*(each["one"]().log_likelihood for each in calls.values()))
        times = {k: in_turn({form: calls[form][k] for form in forms}, 15) for k in calls["vector"]}
        ratios = (f"{k} {each['vector'] / each['end to end']:.2f}" for k, each in times.items())
        print(f"50 series of {length}, one vector over end to end: {', '.join(ratios)}")


FIRST_ESTIMATE = """
import time, numpy as np
from qnmh_framework.estimators import *
from tests.support.structured import *
start = time.perf_counter()
{}
print(f"{{time.perf_counter() - start:.1f}} s")
"""


def compile_times(_):
    """Each in a new process. The cache begins empty, so the first of a kind compiles routines."""
    calls = [
        "Kalman().estimate(Structural(199), np.zeros(100), {'drift': [1, 1, 1], 'noise': 1})",
        *(
            f"GuidedFilter().estimate(SeasonalCounts({period}), np.ones(100), "
            "{'drift': [0.1, 0.1], 'law': 0}, np.zeros(100))"
            for period in (12, 53)
        ),
        *(
            f"BootstrapFilter().estimate(Epidemic({n}), [1, 2], EPIDEMIC)"
            for n in (12, 24, 96, 384)
        ),
    ]
    with tempfile.TemporaryDirectory() as cache:
        for call in calls:
            print(call, end=": ", flush=True)
            command = sys.executable, "-c", FIRST_ESTIMATE.format(call)
            subprocess.run(command, env=os.environ | {"QNMH_CACHE_DIR": cache}, check=True)


def _numpy_pass(model, theta, y, count, rng):
    """The bootstrap filter as it would be written by hand."""
    x, log_likelihood = np.repeat([[762], [1], [0]], count, axis=1), 0.0
    for value in y:
        x = model.day(theta, x, rng)
        mean = theta.reported * x[2] + 1e-6
        weights = stats.nbinom.pmf(value, theta.dispersion, 1 / (1 + mean / theta.dispersion))
        ends = np.cumsum(weights)
        log_likelihood += np.log(ends[-1] / count)
        x = x[:, np.searchsorted(ends, (np.arange(count) + rng.random()) * ends[-1] / count)]
    return log_likelihood


def epidemic(_):
    model, (y, _) = structured.Epidemic(), published.CASES["influenza"].data()
    values, rng = checks.flat(structured.EPIDEMIC), np.random.default_rng(0)
    theta = qn.estimators.Problem(model, y).theta(values)
    for count in 100, 1000, 10_000:
        ours = checks.bind(BootstrapFilter(particles=count), model, y)
        times = in_turn(
            {
                "ours": lambda ours=ours: ours.evaluate(values, rng, False),
                "NumPy": lambda count=count: _numpy_pass(model, theta, y, count, rng),
            },
            15,
        )
        ratio = times["NumPy"] / times["ours"]
        print(f"{count} particles: {1e3 * times['ours']:.2f} ms, NumPy {ratio:.1f} x")


def square_root(_):
    model, speeds = structured.RootVolatility(), {}
    y, _ = published.CASES["student"].data()
    with one_core(), ThreadPoolExecutor(1) as here:
        for estimator in None, "bootstrap":
            sampler = qn.Sampler(model, estimator)
            sampler.run(y[:50], chains=1, seed=1, executor=here)  # which compiles
            start = time.process_time()
            result = sampler.run(y, chains=1, seed=1, executor=here)
            speeds[estimator] = qn.summary(result)["ess"].min() / (time.process_time() - start)
            print(f"{result.attrs['estimator']}: {speeds[estimator]:.1f} effective draws a second")
    print(f"ratio {speeds[None] / speeds['bootstrap']:.1f}")
