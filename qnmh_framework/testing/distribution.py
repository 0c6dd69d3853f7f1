"""Whether a distribution's draws follow its density.

Draws are grouped by their *atoms*: single values with a probability of their own, as censoring
gives. Within a group, the share of draws in a box must be the density's integral over that box.
"""

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array
from ..compiler.tracers.base import arrange
from ..compiler.tracers.batch import over_lanes
from ..distributions import Distribution
from ..distributions.base import has_density, joint_log_density
from .verdicts import SIGMAS, require

Mask = NDArray[np.bool_]

DRAWS = 20_000
FEWEST = 100  # points in a box; with fewer, their mean is not near enough to Gaussian
REPEATS = 5  # of one value, to make it an atom
MOST_GROUPS = 12
# The quantiles between which boxes lie. Boxes in several dimensions must be wider to hold any draw.
INTERVALS = (0.1, 0.5), (0.4, 0.9), (0.35, 0.65), (0.02, 0.98)
SIDES = (0.1, 0.7), (0.3, 0.9), (0.02, 0.98)
HUGE, ROUNDING = 1e100, 1e-12  # draws this far out, or this near to an end, have lost their digits
LARGEST_COUNT = 2.0**52  # every float above it is whole
DEPENDENT = 1e-10  # the share of a component's spread that is left if the others determine it


@attrs.frozen
class Ratio:
    """How much more often a region is drawn than the density says, on a log scale."""

    log: float
    error: float
    region: str


@attrs.frozen(eq=False)
class Axes:
    """Coordinates for a group of draws: ``point = origin + directions @ coordinates``."""

    origin: Array
    directions: Array
    coordinates: Array  # of the draws, as (axis, draw)
    whole: Mask  # which axes take whole numbers
    log_volume: float  # of a unit box


def _axes(draws: Array, whole: Mask) -> Axes:
    """Leave out components that earlier ones determine, such as the last share of a total."""
    origin, free, rest = draws[:, 0], list[int](), draws - draws[:, :1]
    shifts = rest.copy()
    for i, spread in enumerate(np.linalg.norm(shifts, axis=1)):
        if (left := np.linalg.norm(rest[i])) > DEPENDENT * spread:
            free.append(i)
            rest = rest - np.outer(rest @ rest[i], rest[i]) / left**2
    spreads, root = np.linalg.norm(shifts[free], axis=1), np.eye(len(free))
    directions = np.linalg.lstsq(shifts[free].T / spreads, shifts.T)[0].T / spreads
    directions[free] = root
    origin, coordinates = origin - directions @ origin[free], draws[free]  # small ones keep digits
    if len(free) > 1 and not whole[free].any():  # so that no corner of a box is nearly empty
        root = np.linalg.qr(coordinates.T - coordinates.mean(axis=1)).R.T
        coordinates = np.linalg.solve(root, coordinates).astype(float)
    log_volume = float(np.log(abs(root.diagonal())).sum())
    return Axes(origin, directions @ root, coordinates, whole[free], log_volume)


@attrs.frozen(eq=False)
class Comparison:
    """A distribution's density, beside draws that are given as (component, draw)."""

    distribution: Distribution
    whole: Mask
    rng: np.random.Generator

    def log_density(self, points: Array) -> Array:
        size = len(points)
        shape = self.distribution.event_shape or (() if size == 1 else (size,))
        (found,) = over_lanes(
            lambda _, x: joint_log_density(self.distribution, arrange(x, shape)), [points], self.rng
        )
        return found

    def ratios(self, draws: Array, levels: Array) -> Iterator[Ratio]:
        """``levels`` are the log densities of the draws."""
        atoms = np.full(draws.shape, np.inf)
        for row, found, whole in zip(draws, atoms, self.whole, strict=True):
            values, counts = np.unique(row, return_counts=True)
            gaps = np.diff(values, prepend=-np.inf, append=np.inf)
            # A value with a very near neighbour is repeated only by rounding.
            alone = np.minimum(gaps[:-1], gaps[1:]) > ROUNDING * abs(values)
            repeated = np.isin(row, values[alone & (counts >= REPEATS)]) & ~whole
            found[repeated] = row[repeated]
        _, groups, sizes = np.unique(atoms, axis=1, return_inverse=True, return_counts=True)
        for group in np.argsort(-sizes, kind="stable")[:MOST_GROUPS]:
            if (members := groups.ravel() == group).sum() >= FEWEST:
                axes = _axes(draws[:, members], self.whole)
                shares = INTERVALS if len(axes.coordinates) == 1 else SIDES
                yield from filter(None, (self._in_box(axes, levels[members], s) for s in shares))

    def _in_box(self, axes: Axes, levels: Array, shares: tuple[float, float]) -> Ratio | None:
        """Estimate the integral of min(density, cap) from the draws, and from even points.

        Both are means of bounded terms, whatever gaps or poles the density has.
        """
        low, high = np.quantile(axes.coordinates, shares, axis=1, method="nearest")
        inside = ((low <= axes.coordinates.T) & (high >= axes.coordinates.T)).all(axis=1)
        widths = high - low + axes.whole
        if inside.sum() < FEWEST or not widths.all():
            return None
        offsets = widths * self.rng.random((DRAWS, len(widths)))
        points = (low + np.where(axes.whole, np.floor(offsets), offsets)) @ axes.directions.T
        points = np.where(self.whole, (axes.origin + points).round(), axes.origin + points)
        cap = float(np.median(levels[inside]))
        drawn = np.exp(np.minimum(cap - levels[inside], 0.0))
        even = np.nan_to_num(np.exp(np.minimum(self.log_density(points.T) - cap, 0.0)))
        if even.sum() < FEWEST:
            return None
        log = math.log(drawn.sum() / even.sum()) - cap - axes.log_volume - np.log(widths).sum()
        variance = sum(terms @ terms / terms.sum() ** 2 - 1 / DRAWS for terms in (drawn, even))
        place = "around" if len(widths) else "at exactly"
        region = f"{place} {', '.join(f'{x:.3g}' for x in np.median(points, axis=0))}"
        return Ratio(log, math.sqrt(max(variance, 0.0)) + ROUNDING, region)


def _has_lost_digits(draws: Array, low: Array, high: Array) -> Mask:
    """Draws of a vague distribution that overflow, or that crowd against an end."""
    lost = abs(draws) > HUGE
    for end in low, high:
        near = abs(draws - end) < np.clip(ROUNDING * abs(end), 1 / HUGE, HUGE)
        lost |= near & (near & (draws != end)).any(axis=1, keepdims=True)  # else it is an atom
    return np.asarray(lost.any(axis=0))


def check_distribution(
    distribution: Distribution, name: str, rng: np.random.Generator, *, is_prior: bool = False
) -> None:
    """A prior's density may lack a constant factor, and its draws are NumPy's own, as in a run."""
    lanes = [np.zeros((1, DRAWS))]
    draws = over_lanes(lambda rng, _: distribution.sample(rng), lanes, rng, singly=is_prior)
    require(
        not np.isnan(draws).any(), f"{name} draws NaN: an argument of {distribution!r} is invalid."
    )
    if not has_density(distribution):
        return
    low, high = (np.reshape(end, (-1, 1)) for end in _ends(distribution))
    draws = draws[:, ~_has_lost_digits(draws, low, high)]
    require(np.all((low <= draws) & (draws <= high)), f"{name} draws outside its `support`.")
    if draws.shape[1] < FEWEST:
        return
    whole = ((draws == draws.round()) & (abs(draws) < LARGEST_COUNT)).all(axis=1)
    require(np.all(whole >= distribution.discrete), f"{name} is `discrete`, but draws fractions.")
    comparison = Comparison(distribution, whole, rng)
    levels = comparison.log_density(draws)
    require((levels > -np.inf).all(), f"{name} has a density of zero or NaN at its own draws.")
    finite, at_end = levels < np.inf, ((draws == low) | (draws == high)).any(axis=0)
    require((finite | at_end).all(), f"{name} has an infinite density at its own draws.")
    ratios = comparison.ratios(draws[:, finite], levels[finite]) if finite.any() else ()
    disagree = f"`sample` and `log_density` of {name}"
    if not is_prior:
        for ratio in ratios:
            require(
                abs(ratio.log) <= SIGMAS * ratio.error + DEPENDENT,
                f"{disagree} disagree: values {ratio.region} are drawn {np.exp(ratio.log):.3g} "
                "times as often as the density says. It must include its constant factor, and at "
                "a value that is drawn repeatedly, as by censoring, give that value's probability.",
            )
        return
    for one, other in itertools.combinations(ratios, 2):
        require(
            abs(one.log - other.log) <= SIGMAS * math.hypot(one.error, other.error),
            f"{disagree} disagree, by a factor that differs {np.exp(one.log - other.log):.3g}-fold "
            f"between values {one.region} and values {other.region}.",
        )


def _ends(distribution: Distribution) -> Iterator[Array]:
    for end in distribution.support:
        yield np.broadcast_to(end, distribution.event_shape or np.shape(end))
