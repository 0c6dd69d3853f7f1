"""Ranks of true values among posterior draws: whether they are uniform, and how they look."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ..aliases import Array, Indices
from ..plots.canvas import legend_below, plain_axes, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEPT, BINS = 39, 10  # so that each bin has four of the ranks 0 to 39
ACROSS, BAND = 4, 0.99
# What an excess and a lack of each polynomial, from degree 1 on, say about the posterior
SHAPES = (
    ("lies too low", "lies too high"),
    ("is too narrow", "is too wide"),
    ("has the wrong skew",) * 2,
    ("has the wrong tails",) * 2,
)


def rank(truth: float, draws: Array, rng: np.random.Generator) -> int:
    """Among evenly spaced draws, which are nearly independent. Ties fall at random."""
    kept = draws[np.linspace(0, len(draws) - 1, KEPT).astype(int)]
    return int((kept < truth).sum() + rng.integers((kept == truth).sum() + 1))


def _scores(ranks: Indices) -> Array:
    """Scaled means of orthonormal polynomials: standard normal, if the ranks are uniform."""
    powers = np.vander(np.linspace(-1, 1, KEPT + 1), len(SHAPES) + 1, increasing=True)
    basis, triangle = np.linalg.qr(powers)
    polynomials = (basis * np.sign(np.diag(triangle)))[:, 1:] * np.sqrt(KEPT + 1)
    return polynomials[ranks].sum(axis=0) / np.sqrt(len(ranks))


def p_value(ranks: Indices) -> float:
    """Neyman's smooth test, which sees a shift or a wrong width sooner than counts in bins do."""
    return float(stats.chi2.sf((_scores(ranks) ** 2).sum(), len(SHAPES)))


def shape(ranks: Indices) -> str:
    """The simplest large departure from uniform: a gross shift raises the higher scores too."""
    scores = _scores(ranks)
    first = int(np.argmax(abs(scores) >= abs(scores).max() / 2))
    return SHAPES[first][int(scores[first] < 0)]


def histograms(ranks: Mapping[str, Indices], p_values: Mapping[str, float]) -> Figure:
    across, down = min(len(ranks), ACROSS), -(-len(ranks) // ACROSS)
    figure, grid = subplots(down, across, (max(5, 2.7 * across), 2.2 * down + 0.5), sharey=True)
    edges = np.linspace(0, KEPT + 1, BINS + 1) - 0.5
    for (name, own), axes in zip(ranks.items(), map(plain_axes, grid.flat), strict=False):
        low, high = stats.binom.interval(BAND, len(own), 1 / BINS)
        axes.axhspan(low, high, color="0.88", linewidth=0, label=f"{BAND:.0%} if calibrated")
        axes.hist(own, edges.tolist(), alpha=0.6, rwidth=0.92)
        axes.axhline(len(own) / BINS, color="0.35", linewidth=0.8)
        axes.set_title(f"{name}: p = {p_values[name]:.2g}", fontsize="medium")
        axes.set(xlabel="rank of the true value", xlim=edges[[0, -1]])
    for axes in grid[:, 0]:
        axes.set(ylabel="replicates")
    for axes in grid.flat[len(ranks) :]:
        axes.remove()
    legend_below(figure)
    return figure
