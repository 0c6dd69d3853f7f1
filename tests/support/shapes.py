"""Targets in two coordinates that can be drawn from exactly, and slots that begin in them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from qnmh_framework.moves import Chain, Points, Slots
from qnmh_framework.moves.slots import EnsembleState
from tests.support import checks


class Shape(NamedTuple):
    """A target in two coordinates, as a map from standard normals and back."""

    from_normals: Callable
    to_normals: Callable
    log_density: Callable


def log_gamma(z):
    return np.log(stats.gamma(2).ppf(special.ndtr(z)))


def from_log_gamma(a):
    return special.ndtri(stats.gamma(2).cdf(np.exp(a)))


GRID = np.linspace(-12, 12, 20_001)
TWO_MODES = 0.3 * special.ndtr((GRID + 2) / 0.5) + 0.7 * special.ndtr(GRID - 2)
SHAPES = {
    "skewed": Shape(
        lambda u, v: (log_gamma(u), log_gamma(u) + log_gamma(v)),
        lambda a, b: (from_log_gamma(a), from_log_gamma(b - a)),
        lambda a, b: 2 * b - np.exp(a) - np.exp(b - a),
    ),
    "funnel": Shape(
        lambda u, v: (u, v * np.exp(u)),
        lambda a, b: (a, b * np.exp(-a)),
        lambda a, b: -0.5 * (a**2 + (b * np.exp(-a)) ** 2) - a,
    ),
    "two modes": Shape(
        lambda u, v: (np.interp(special.ndtr(u), TWO_MODES, GRID), v),
        lambda a, b: (special.ndtri(np.interp(a, GRID, TWO_MODES)), b),
        lambda a, b: (
            np.logaddexp(np.log(0.6) - 2 * (a + 2) ** 2, np.log(0.7) - (a - 2) ** 2 / 2) - b**2 / 2
        ),
    ),
}


def slots_in_equilibrium(shape, noise, gradient, count=20_000):
    """They are independent draws of the target, so any fault shows after a few sweeps."""
    rng = np.random.default_rng(1)

    def gradients(positions):
        def at(shift):
            return shape.log_density(*(positions + shift).T)

        return np.column_stack([(at(step) - at(-step)) / 2e-6 for step in 1e-6 * np.eye(2)])

    def evaluate(positions, wanted, bias=-0.5):
        errors = noise * rng.standard_normal(len(positions)) + bias * noise**2
        heights = shape.log_density(*positions.T) + errors
        slopes = gradients(positions) if wanted else np.zeros(positions.shape)
        if gradient == "noisy":
            slopes += rng.standard_normal(slopes.shape)
        return Points(positions, slopes, positions.copy(), heights, heights.copy())

    positions = np.column_stack(shape.from_normals(*rng.standard_normal((2, count))))
    chain = Chain(
        evaluate=None,
        evaluate_batch=evaluate,
        gradients=gradients if gradient == "repeatable" else None,
        size=2,
        noisy=noise > 0,
        rng=rng,
        warmup=0,
    )
    first = evaluate(positions, gradient != "none", bias=0.5)  # chains favour lucky estimates
    return Slots(chain, EnsembleState.of(first, noisy=chain.noisy), gradient != "none")


def assert_in_equilibrium(shape, slots):
    u, v = shape.to_normals(*slots.state.slots.positions.T)
    for values in u, v, (u + v) / np.sqrt(2):
        checks.assert_mean(np.column_stack([values, values**2]), [0, 1])
        assert stats.kstest(values, "norm").pvalue > 1e-4
