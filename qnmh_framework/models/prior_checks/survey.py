"""Seeded draws from a prior, and points at which it is safe to try things."""

import functools
import math

import attrs
import numpy as np

from ...aliases import Array
from ...compiler.tracers.base import flatten
from ...compiler.tracers.draws import ForgivingGenerator
from ...distributions import Distribution
from ...distributions.base import joint_log_density
from ...distributions.transforms import Elementwise, Guarded

EXAMPLE_DRAWS = 9  # enough for a median that one wild draw does not move
EXAMPLE_RANKS = [4, 6]  # among those, sorted: the median, and one somewhat above it
WIDEST_RANGE = 1e8  # draws that differ by a larger factor have no typical size


@attrs.frozen
class Fault:
    """What is wrong with a prior, and the remedy."""

    message: str
    fatal: bool = False  # otherwise the posterior may still be the one that was meant


def moderate_examples(draws: Array, transform: Elementwise | Guarded) -> Array:
    """Two flat values to try a model with, as rows, from ``EXAMPLE_DRAWS`` draws."""
    if isinstance(transform, Elementwise):
        return _moderate_elements(draws, np.array(transform.box.low), np.array(transform.box.high))
    return np.array([transform.image(list(z)).values for z in moderate_positions(draws, transform)])


def moderate_positions(draws: Array, transform: Guarded) -> Array:
    """Two points in free coordinates, as rows. Unlike tied values, these can be chosen one by one.

    A coordinate is often a logarithm, so one whose draws lie far apart is put near 0 instead.
    """
    enough = np.resize(draws, (EXAMPLE_DRAWS, math.prod(transform.shape)))
    ordered = np.sort([transform.position(x) for x in enough], axis=0)
    with np.errstate(all="ignore"):
        typical = ordered[-2] - ordered[1] < math.log(WIDEST_RANGE)
    return np.where(typical, ordered[EXAMPLE_RANKS], [[-0.25], [0.5]])


def _moderate_elements(draws: Array, low: Array, high: Array) -> Array:
    """Two values of each element, as rows.

    Where the draws range over many orders of magnitude, or overflow, their middle can be as wild
    as 1e-300. Values near 1 from the end of the support then take its place.
    """
    with np.errstate(all="ignore"):
        ordered = np.sort(draws, axis=0)
        bounded = np.isfinite(low) | np.isfinite(high)
        sizes = np.where(bounded, np.minimum(ordered - low, high - ordered), abs(ordered))
        small, large = np.sort(sizes, axis=0)[[1, -2]]
        typical = (small > 0) & (large / small < WIDEST_RANGE)
        steps = np.array([[1.0], [1.5]])
        plain = np.select(
            [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)],
            [low + (high - low) * steps / (1 + steps), low + steps, high - steps],
            steps - 0.5,
        )
    return np.where(typical, ordered[EXAMPLE_RANKS], plain)


class Survey:
    """A prior seen as a function of flat vectors, with ``draws`` as rows."""

    def __init__(self, prior: Distribution, count: int, symbol: str = "x") -> None:
        self.prior, self.shape = prior, prior.event_shape
        self.symbol = symbol  # what messages call a value
        self.low, self.high = (
            np.broadcast_to(end, self.shape).astype(float).ravel() for end in prior.support
        )
        self.error: Exception | None = None  # the last that ``log_density`` raised
        self.rng = ForgivingGenerator(np.random.PCG64(0))
        draws = np.array([flatten(prior.sample(self.rng)) for _ in range(count)], float)
        self.examples = _moderate_elements(draws[:EXAMPLE_DRAWS], self.low, self.high)
        self.draws = draws[~np.isnan(draws).any(axis=1)]

    def log_density(self, x: Array) -> float:
        """-inf wherever the sampler would reject ``x``."""
        if not np.all((self.low < x) & (x < self.high)):
            return -math.inf
        try:
            value = float(joint_log_density(self.prior, x.reshape(self.shape).copy()[()]))
        except Exception as error:  # as from math.log, at a point that no chain would reach
            self.error = error
            return -math.inf
        return value if math.isfinite(value) else -math.inf

    @functools.cached_property
    def centre(self) -> Array | None:
        """A point with a finite density, and a moderate one if possible."""
        candidates = *self.examples, *self.draws
        return next((x for x in candidates if self.log_density(x) > -math.inf), None)

    def name(self, element: int) -> str:
        """What messages call one element of a value."""
        index = ", ".join(map(str, np.unravel_index(element, self.shape or (1,))))
        return f"{self.symbol}[{index}]" if self.shape else self.symbol
