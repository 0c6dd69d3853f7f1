"""The cost of whole runs, with the search and warm-up counted."""

import os
import subprocess
import sys
import tempfile

import numpy as np

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from tests.support import checks, zoo

from .timing import in_turn, one_core, seconds, series


def _effective_rate(sampler, y, inputs=None, **settings):
    checks.brief(sampler, y[:20], inputs=None if inputs is None else inputs[:20])  # compiles
    with one_core():
        result = sampler.run(y, inputs=inputs, chains=1, **settings)
    return qn.diagnose(result)["ess"] / result.attrs["seconds"], result.attrs.get("particles")


def bitcoin(options):
    y = series("bitcoin")
    for seed in 1, 2, 3:
        rate, particles = _effective_rate(qn.Sampler(zoo.Leverage()), y, draws=20_000, seed=seed)
        line = f"seed {seed}, {particles} particles: {rate:.0f} effective draws a second"
        if options.hand_written:
            one = in_turn({0: lambda: options.hand_written.leverage(y)})[0]
            line += f", each {1 / rate / one:.2f} of a hand-written pass ({1e3 * one:.1f} ms)"
        print(line, flush=True)


def compare_filters(name, model, draws, seeds=1, inputs=None):
    medians = {}
    for estimator in "guided", "bootstrap":
        sampler, y = qn.Sampler(model, estimator), series(name)
        runs = [_effective_rate(sampler, y, inputs, draws=draws, seed=1 + k) for k in range(seeds)]
        medians[estimator] = np.median([rate for rate, _ in runs])
        each = ", ".join(f"{rate:.1f} ({particles} particles)" for rate, particles in runs)
        print(f"{name}, {estimator}: effective draws a second: {each}", flush=True)
    print(f"{name}: {medians['guided'] / medians['bootstrap']:.1f} x")


def guided(_):
    compare_filters("bitcoin", zoo.Leverage(), 10_000)
    compare_filters("sterling", zoo.Sterling(), 10_000, seeds=5)  # a heavy tail makes ESS erratic
    compare_filters("polio", zoo.Polio(), 40_000, inputs=zoo.seasons(168))
    compare_filters("spy", zoo.Leverage(mu=Normal(0, 10)), 2500)


def cores(_):
    sampler, y = qn.Sampler(zoo.Leverage()), series("bitcoin")
    checks.brief(sampler, y)

    def run():
        sampler.run(y, chains=2, draws=40_000, seed=1)

    for _ in range(2):
        with one_core():
            alone = seconds(run)
        together = seconds(run)
        print(f"one core {alone:.1f} s, two {together:.1f} s: {alone / together:.2f} x")


FIRST_DRAW = """
import sys, warnings
import numpy as np
import qnmh_framework as qn
from tests.support import zoo

warnings.simplefilter("ignore")
qn.Sampler(zoo.Leverage()).run(np.load(sys.argv[1]), draws=1, chains=1, seed=1)
"""


def startup(options):
    """A new process, to the first draw after a full warm-up."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(data := f"{folder}/y.npy", series("bitcoin"))

        def process(*arguments):
            environment = os.environ | {"QNMH_CACHE_DIR": folder}
            command = sys.executable, *arguments
            return seconds(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
            )

        cold, cached = (
            process("-c", FIRST_DRAW, data),
            [process("-c", FIRST_DRAW, data) for _ in "123"],
        )
        print(f"empty cache {cold:.1f} s, cached {np.median(cached):.1f} s")
        if options.baseline:
            unit = np.median([process(options.baseline) for _ in "123"])
            print(
                f"baseline {unit:.1f} s: {cold / unit:.2f} x and {np.median(cached) / unit:.2f} x"
            )
