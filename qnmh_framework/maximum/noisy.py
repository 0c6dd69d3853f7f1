"""The maximum of a likelihood that can only be estimated, by regression on many estimates.

A particle filter's gradient may be biased, or be Laplace's, so only heights are used. Each round
scatters points within a few standard errors of the best guess, fits a quadratic to their heights,
and moves to its top. The last round is large, and gives the Monte Carlo error.
"""

import functools
import math

import attrs
import numpy as np
from scipy.special import logsumexp

from ..aliases import Array, Flags
from ..posterior.target import nudge
from ..tuning.survey import Bulk
from ..tuning.terrain import Terrain
from .held import find_edges, jacobian, unread, with_swallowed
from .peak import Peak

# The log of an unbiased estimate is low by half its variance, which tilts the surface where that
# variance changes. So it is kept small.
WANTED_VARIANCE, MOST_REPEATS = 0.1, 16
MOST_COORDINATES = 60  # the regression's terms grow as their square
POINTS, LAST_POINTS, POINTS_PER_TERM = 200, 4000, 4
MOST_ROUNDS, MOST_TRIES = 32, 3  # small rounds; and large ones, until the top is near their centre
LEAST_CURVATURE = 0.25  # that a round believes, so that the scatter at most doubles
NEAR, FITTING = 0.5, (0.5, 2.0)  # a step in standard errors, and curvatures, that need no new round
WIDEST = 1.5  # scatter of a transformed coordinate
MOST_IMPOSSIBLE = 0.1  # share of a round's points
ALONG_FLAT = 0.3  # what a value may change across the scatter in a flat direction, for its error
NO_CURVATURE = 0.1  # across the widest scatter; so much may be noise
NARROW = 30  # standard errors, in those with all else held
PROBES, SIGMAS = 64, 3  # estimates that are averaged for the height at one place


@attrs.frozen(eq=False)
class _Surface:
    """A quadratic in the scatter's own coordinates, along its principal axes."""

    axes: Array
    curvatures: Array
    slopes: Array
    slope_covariance: Array


def _radius(size: int) -> float:
    return 1 + math.sqrt(size) / 3


def _terms(u: Array) -> Array:
    """Of the cubic terms, only ``u |u|^2`` can pass for a slope when points lie on spheres."""
    first, second = np.triu_indices(u.shape[1])
    squares = (u * u).sum(axis=1, keepdims=True)
    return np.hstack([u, u[:, first] * u[:, second], u * squares, np.ones_like(squares)])


def _regress(u: Array, heights: Array) -> _Surface:
    size, terms = u.shape[1], _terms(u)
    solver = np.linalg.solve(terms.T @ terms, terms.T)
    coefficients = solver @ (heights - heights.mean())
    errors = solver[:size] * (heights - heights.mean() - terms @ coefficients)
    half = np.zeros((size, size))
    half[np.triu_indices(size)] = coefficients[size : -size - 1]
    curvatures, axes = np.linalg.eigh(-half - half.T)
    covariance = errors @ errors.T * len(terms) / (len(terms) - terms.shape[1])
    return _Surface(axes, curvatures, axes.T @ coefficients[:size], axes.T @ covariance @ axes)


@attrs.define(eq=False)
class _Search:
    """The scatter is ``centre + root @ u``."""

    terrain: Terrain
    repeats: int  # of an estimate, that are averaged for one height
    centre: Array
    root: Array

    def estimates(self, positions: Array, repeats: int) -> Array:
        terrain = self.terrain
        terrain.target.focus(self.centre)
        rows = nudge(np.repeat(positions, repeats, axis=0), terrain.rng)
        found = terrain.target.evaluate_batch(rows, terrain.rng, False).log_targets
        return np.fmax(found, -np.inf).reshape(-1, repeats)

    def heights(self, positions: Array, repeats: int = PROBES) -> Array:
        return logsumexp(self.estimates(positions, repeats), axis=1, b=1 / repeats)

    def surface(self, points: int) -> _Surface | None:
        """None, with a smaller scatter, if too much of it is impossible."""
        size, rng = self.root.shape[1], self.terrain.rng
        count = max(points, POINTS_PER_TERM * _terms(np.zeros((1, size))).size)
        u = rng.standard_normal((count, size))
        u *= (
            _radius(size)
            * rng.uniform(0.2, 1, (count, 1))
            / np.linalg.norm(u, axis=1, keepdims=True)
        )
        heights = self.heights(self.centre + u @ self.root.T, self.repeats)
        if (possible := np.isfinite(heights)).mean() < 1 - MOST_IMPOSSIBLE:
            self.root = self.root / 2
            return None
        return _regress(u[possible], heights[possible])

    def follow(self, surface: _Surface) -> bool:
        """Move to the surface's top, and take its shape. Tell whether that changed little."""
        curvatures = np.maximum(surface.curvatures, LEAST_CURVATURE)
        step, axes = surface.slopes / curvatures, self.root @ surface.axes
        length = float(np.linalg.norm(step))
        self.centre = self.centre + axes @ step / max(1.0, length / _radius(len(step)))
        root = axes / np.sqrt(curvatures)
        widths = abs(root[self.terrain.target.prior.transformed]).max(axis=0, initial=0.0)
        self.root = root / np.maximum(1.0, widths / WIDEST)
        fitting = (FITTING[0] < curvatures) | (widths > WIDEST)
        return length < NEAR and bool(fitting.all()) and curvatures.max() < FITTING[1]

    def settle(self, points: int, rounds: int) -> tuple[_Surface | None, Array, bool]:
        """The last surface, its axes in free coordinates, and whether it changed little."""
        surface, axes = None, self.root
        for _ in range(rounds if self.root.size else 0):
            if found := self.surface(points):
                surface, axes = found, self.root @ found.axes
                if self.follow(found):
                    return surface, axes, True
        return surface, axes, not self.root.size

    def level(self) -> tuple[float, float]:
        """At the centre, with its standard error."""
        (logs,) = self.estimates(self.centre[None], PROBES * self.repeats)
        level = float(logsumexp(logs, b=1 / len(logs)))
        return level, float(np.exp(logs - level).std() / math.sqrt(len(logs)))

    def hold(self, held: Flags) -> None:
        if held.any():
            inner = np.linalg.qr(self.root[~held].T, mode="r")
            self.root = np.eye(len(held))[:, ~held] @ inner.T

    def edges(self, free: Flags) -> Flags:
        """Those that it finds, and moves to."""
        slack = SIGMAS * math.sqrt(2) * self.level()[1] + 1e-6
        heights = functools.partial(self.heights, repeats=PROBES * self.repeats)
        at_edge, self.centre = find_edges(self.terrain, heights, self.centre, free, slack)
        return with_swallowed(self.terrain.target.prior, self.centre, at_edge)


def noisy_peak(terrain: Terrain, bulk: Bulk) -> Peak:
    """From where the best climb ended."""
    idle, idle_values = unread(terrain, bulk.centre.position)
    search = _Search(terrain, 1, bulk.centre.position, np.diag(bulk.scales)[:, ~idle])
    (logs,) = search.estimates(search.centre[None], PROBES)
    variance = np.var(logs) if np.isfinite(logs).all() else math.inf
    search.repeats = int(np.clip(np.round(variance / WANTED_VARIANCE), 1, MOST_REPEATS))
    search.settle(POINTS, MOST_ROUNDS)
    if (at_edge := search.edges(~idle)).any():
        search.hold(at_edge | idle)
        search.settle(POINTS, MOST_ROUNDS)
    surface, axes, settled = search.settle(LAST_POINTS, MOST_TRIES)
    root, flat, noise_root, rank = axes[:, :0], axes, axes[:, :0], 0
    if surface:
        curved = surface.curvatures > LEAST_CURVATURE
        rank = int((surface.curvatures > NO_CURVATURE).sum())
        curvatures, flat = surface.curvatures[curved], axes[:, ~curved]
        root = axes[:, curved] / np.sqrt(curvatures)
        values, vectors = np.linalg.eigh(surface.slope_covariance[np.ix_(curved, curved)])
        noise_root = axes[:, curved] / curvatures @ vectors * np.sqrt(np.maximum(values, 0.0))
    level, error = search.level()
    slopes = jacobian(terrain.target.prior, search.centre)
    errors, drifts = (np.linalg.norm(slopes @ each, axis=1) for each in (root, flat))
    return Peak(
        position=search.centre,
        log_likelihood=level,
        log_likelihood_error=error,
        root=root,
        undetermined=idle_values | (drifts > ALONG_FLAT * errors),
        rank=rank + int(at_edge.sum()),
        narrow=bool((np.linalg.norm(axes, axis=1) > NARROW * bulk.scales).any()),
        at_edge=at_edge,
        noise_root=noise_root,
        settled=settled,
    )
