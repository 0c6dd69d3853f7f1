"""The cost of one pass over the data."""

import functools
import json
import runpy
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

import qnmh_framework as qn
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman
from qnmh_framework.proposals import QuasiNewton
from tests.support import checks, zoo

from .timing import in_turn, one_core, series


def one_pass(estimator, name, y, inputs=None, gradient=True):
    case, rng = zoo.CASES[name], np.random.default_rng(0)
    likelihood, values = checks.bind(estimator, case.model, y, inputs), checks.flat(case.params)
    gradient = gradient and likelihood.no_gradient is None
    return lambda: likelihood.evaluate(values, rng, gradient).log_likelihood


def _ask(peer, *request):
    line = json.dumps(request)

    def ask():
        print(line, file=peer.stdin, flush=True)
        return float(peer.stdout.readline())

    return ask


def _against_peers(options, name, y, count):
    from .peer_jax import one_pass as jax_pass

    case, estimator = zoo.CASES[name], BootstrapFilter(particles=count)
    rivals = {
        "ours, with score": one_pass(estimator, name, y),
        "JAX": jax_pass(y, case.params, count),
    }
    if options.particles_python:
        command = options.particles_python, Path(__file__).with_name("peer_particles.py")
        peer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        rivals["particles"] = _ask(peer, name, count, y.tolist())
    times = in_turn(rivals, rounds=15, calls=3)
    for rival, time in times.items():
        ratio = time / times["ours, with score"]
        print(f"{name:9} {rival:25} {1e3 * time:7.2f} ms {ratio:6.2f} x {rivals[rival]():.1f}")
    if options.particles_python:
        peer.communicate()


def peers(options):
    with one_core():
        _against_peers(options, "linear", series("paper_series"), 1000)
        _against_peers(options, "leverage", series("bitcoin"), 1500)


def repeated(options):
    """``estimate`` in a loop, beside a likelihood that is bound once, and a hand-tuned filter."""
    bitcoin, paper = series("bitcoin"), series("paper_series")
    cases = {"leverage": (BootstrapFilter(particles=1500), bitcoin), "linear": (Kalman(), paper)}
    for name, (estimator, y) in cases.items():
        case = zoo.CASES[name]
        rivals = {
            "estimate": functools.partial(estimator.estimate, case.model, y, case.params),
            "bound": one_pass(estimator, name, y),
        }
        if options.baseline and name == "leverage":
            hand_tuned = runpy.run_path(options.baseline)[name]
            rivals["baseline"] = functools.partial(hand_tuned, np.asarray(y))
        times = in_turn(rivals, rounds=40, calls=3)
        for rival, time in times.items():
            ratio = times["estimate"] / time
            print(f"{name:9} {rival:9} {1e3 * time:7.3f} ms; estimate takes {ratio:.2f} times that")


class Statsmodels(MLEModel):
    def __init__(self, y):
        super().__init__(y, k_states=1, initialization="stationary")
        self["design"], self["selection"], self["obs_cov"] = [[1]], [[1]], [[0.25]]

    def update(self, params, **options):
        mu, phi, sigma = super().update(params, **options)
        self["obs_intercept", 0, 0], self["transition", 0, 0], self["state_cov", 0, 0] = (
            mu,
            phi,
            sigma**2,
        )


def kalman(_):
    y = series("paper_series")
    theirs, values = Statsmodels(y), checks.flat(zoo.AR)
    rivals = {"loglike": lambda: theirs.loglike(values), "score": lambda: theirs.score(values)}
    times = in_turn(rivals | {"ours": one_pass(Kalman(), "linear", y)}, calls=20)
    print(", ".join(f"{name} {1e6 * time:.1f} us" for name, time in times.items()))
    print(f"(loglike + score) / ours: {(times['loglike'] + times['score']) / times['ours']:.0f}")
    for hessian in "geometric-mean", "damped-lbfgs":
        sampler, pairs = qn.Sampler(zoo.Linear(), proposal=QuasiNewton(hessian=hessian)), []
        for seed in range(7):
            pace = sampler.run(y, chains=1, draws=5000, seed=seed).attrs["seconds_per_iteration"]
            pairs.append((pace, pace / in_turn(rivals, rounds=2, calls=50)["loglike"]))
        pace, ratio = np.median(pairs, axis=0)
        print(f"an iteration with {hessian}: {1e6 * pace:.0f} us, {ratio:.2f} of loglike")
    case = zoo.CASES["three states"]
    y, _ = case.data(500)
    time = in_turn({"ours": one_pass(Kalman(), "three states", y)})["ours"]
    print(f"three states, two series: {1e6 * time:.0f} us")


def numpy_path(_):
    """The likelihood alone: with gradients, the NumPy path falls much further behind."""
    for name, case in zoo.CASES.items():
        data = case.data(14 if name == "SIR" else 100)
        filters = {c: BootstrapFilter(particles=1000, compiled=c) for c in (True, False)}
        ratios = []
        for gradient in False, True:
            times = in_turn({c: one_pass(f, name, *data, gradient) for c, f in filters.items()}, 5)
            ratios.append(times[False] / times[True])
        print(f"{name:18} NumPy / compiled: {ratios[0]:5.1f}, with gradient {ratios[1]:5.1f}")


def scaling(_):
    y = zoo.CASES["leverage"].data(10_000)[0]
    for kind, count in (BootstrapFilter, 1000), (GuidedFilter, 64):
        sizes = {"base": (count, 1000), "length": (count, 10_000), "particles": (10 * count, 1000)}
        times = in_turn(
            {k: one_pass(kind(particles=n), "leverage", y[:t]) for k, (n, t) in sizes.items()}, 15
        )
        ratios = (
            f"10 x {k}: {times[k] / times['base']:.1f} x the time" for k in ("length", "particles")
        )
        print(f"{kind.__name__}: {', '.join(ratios)}")
    for length in 1000, 10_000:
        tracemalloc.start()
        one_pass(BootstrapFilter(particles=10_000), "leverage", y[:length])()
        print(
            f"10,000 particles, length {length}: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )
        tracemalloc.stop()
