"""Hessian updates in the default run: the built-in ones, a user's own, and in many coordinates."""

import functools
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np

import qnmh_framework as qn
from qnmh_framework.hessians import BFGS
from qnmh_framework.moves import Ensemble, Jumps, LocalStep
from qnmh_framework.proposals import GaussianKernel, Memory, QuasiNewton, Tuning

from . import published
from .timing import in_turn, one_core

UPDATES = {
    "geometric mean": "geometric-mean",
    "damped BFGS": "damped-lbfgs",
    "iBFGS": BFGS(curvature="ignore"),
    "eBFGS": BFGS(curvature="enforce"),
    "SR1": "sr1",
}
SECONDS, MOST_SEEDS = 80.0, 25  # for one model, after which no further seed is begun


def _speeds(name, moves):
    """Effective draws a second, as medians over seeds. The moves take turns, seed by seed."""
    case, found = published.CASES[name], {key: [] for key in moves}
    y, inputs = case.data()
    with one_core(), ThreadPoolExecutor(1) as here:

        def run(move, seed):
            sampler, start = qn.Sampler(case.model, move=move), time.process_time()
            result = sampler.run(y, inputs=inputs, chains=1, seed=seed, executor=here)
            return qn.summary(result)["ess"].min(), time.process_time() - start

        run(next(iter(moves.values())), 0)  # it compiles
        spent = 0.0
        for seed in range(1, MOST_SEEDS + 1):
            if spent > SECONDS:
                break
            for key, move in moves.items():
                ess, span = run(move, seed)
                found[key].append(ess / span)
                spent += span
    return {key: np.median(each) for key, each in found.items()}, len(found[key])


def updates(options):
    print("Speed over that of the default run, as: with jumps / without\n")
    print(f"| case | seeds | {' | '.join(UPDATES)} |\n{'|---' * (len(UPDATES) + 2)}|")
    proposals = {key: QuasiNewton(hessian=each) for key, each in UPDATES.items()}
    moves = {(key, True): Jumps(proposal=each) for key, each in proposals.items()}
    moves |= {(key, False): Ensemble([LocalStep(each)]) for key, each in proposals.items()}
    rows = []
    for name in options.cases:
        try:
            speeds, seeds = _speeds(name, moves)
        except qn.NotApplicableError:
            print(f"| `{name}` | | no gradient |", flush=True)
            continue
        ratios = np.array([[speeds[key, jumps] for jumps in (True, False)] for key in UPDATES])
        rows.append(ratios / ratios[0, 0])
        _print_ratios(f"`{name}` | {seeds}", rows[-1])
    _print_ratios("geometric average |", np.exp(np.log(rows).mean(axis=0)))


def _print_ratios(label, pairs):
    print(f"| {label} | {' | '.join(f'{a:.2f} / {b:.2f}' for a, b in pairs)} |", flush=True)


def _geometric_mean(points, gradients):
    """The B with B C B = V, for the covariances C of the points and V of the gradients."""
    root = np.linalg.cholesky(np.cov(points.T))
    squares, axes = np.linalg.eigh(root.T @ np.cov(gradients.T) @ root)
    axes = np.linalg.solve(root.T, axes)
    return axes * np.sqrt(squares) @ axes.T


@attrs.frozen(kw_only=True)
class OwnHessian(qn.HessianApproximator):
    def approximate(self, points, gradients):
        return _geometric_mean(points, gradients)


@attrs.frozen(kw_only=True)
class OwnProposal(qn.Proposal):
    def slots(self, size):
        return 10 * size

    def kernel(self, others, tuning):
        curvature = _geometric_mean(others.points, others.gradients)
        return GaussianKernel(np.linalg.inv(curvature), tuning.step_size)


def own(options):
    print("Speed of a user's copy of the default, over the default's")
    moves = {
        "default": Jumps(),
        "hessian": Jumps(proposal=QuasiNewton(hessian=OwnHessian())),
        "proposal": Jumps(proposal=OwnProposal()),
    }
    for name in "paper", "bitcoin", "polio":
        speeds, seeds = _speeds(name, moves)
        ratios = (f"{key} {speeds[key] / speeds['default']:.2f}" for key in ("hessian", "proposal"))
        print(f"{name}, {seeds} seeds: {', '.join(ratios)}", flush=True)


def _step(others, rng):
    kernel = QuasiNewton(hessian="damped-lbfgs").kernel(others, Tuning(0.1, None))
    here = others.points[0], others.gradients[0]
    return kernel.log_density(kernel.draw(*here, rng), *here)


def limited_memory(options):
    print("One damped-lbfgs proposal with its density, from 20 other slots")
    rng, steps = np.random.default_rng(0), {}
    for size in 1000, 10_000, 100_000:
        points = rng.normal(size=(20, size))
        others = Memory(points, -np.linspace(1, 3, size) * points - points**3, np.arange(20.0))
        steps[size] = functools.partial(_step, others, rng)
    for size, seconds in in_turn(steps, rounds=7).items():
        tracemalloc.start()
        steps[size]()
        peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
        print(f"{size:,} parameters: {1e3 * seconds:.3g} ms, {peak / 1e6:.3g} MB")
