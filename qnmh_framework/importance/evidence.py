"""What independent importance weights tell: their mean, and how heavy their tail is.

The weight of a proposed jump is such a one, whatever the chain does with it. The mean of those is
the evidence.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ..aliases import Array

KEPT = 400  # of the largest, for the tail
FEWEST = 200  # with fewer weights, neither their mean nor their tail says much


def _log_sum(log_values: Array) -> float:
    return float(np.logaddexp.reduce(log_values, initial=-np.inf))


@attrs.define(eq=False, kw_only=True)
class WeightRecord:
    """Running sums, as logarithms."""

    count: int = 0
    total: float = -math.inf
    squares: float = -math.inf
    largest: Array = attrs.field(factory=lambda: np.empty(0))  # ascending

    def add(self, log_weights: Array) -> None:
        self.merge(len(log_weights), _log_sum(log_weights), _log_sum(2 * log_weights), log_weights)

    def merge(self, count: int, total: float, squares: float, largest: Array) -> None:
        self.count += count
        self.total = float(np.logaddexp(self.total, total))
        self.squares = float(np.logaddexp(self.squares, squares))
        self.largest = np.sort(np.concatenate([self.largest, largest]))[-KEPT:]


@attrs.frozen(kw_only=True)
class Evidence:
    """The log of the weights' mean, and how far to trust it."""

    log_evidence: float
    standard_error: float
    pareto_shape: float
    largest_share: float
    draws: int  # the number of weights


def pareto_shape(ascending: Array) -> float:
    """Of the excesses over the first value, by the method of Zhang and Stephens (2009)."""
    excesses = ascending[1:] - ascending[0]
    count, quartile = len(excesses), excesses[len(excesses) // 4]
    if not quartile > 0:  # a few weights dwarf all others, or all are equal
        return math.inf if excesses[-1] > 0 else 0.0
    grid = np.arange(30 + math.isqrt(count)) + 0.5
    rates = 1 / excesses[-1] + (1 - np.sqrt(len(grid) / grid)) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excesses)).mean(axis=1)
    log_likelihoods = count * (np.log(-rates / shapes) - shapes - 1)
    rate = rates @ np.exp(log_likelihoods - _log_sum(log_likelihoods))
    return float(np.log1p(-rate * excesses).mean())


def weigh_evidence(records: Sequence[WeightRecord]) -> Evidence | None:
    """From all chains together; None if there are too few weights."""
    pooled = WeightRecord()
    for each in records:
        pooled.merge(each.count, each.total, each.squares, each.largest)
    if pooled.count < FEWEST or not math.isfinite(pooled.total):
        return None
    tail = int(min(pooled.count / 5, 3 * math.sqrt(pooled.count)))
    shares = np.exp(pooled.largest[-tail - 1 :] - pooled.total)
    variance = math.exp(pooled.squares - 2 * pooled.total) - 1 / pooled.count
    with np.errstate(all="ignore"):
        return Evidence(
            log_evidence=pooled.total - math.log(pooled.count),
            standard_error=math.sqrt(max(variance, 0.0)),
            pareto_shape=pareto_shape(shares),
            largest_share=float(shares[-1]),
            draws=pooled.count,
        )
