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
from ..optimise.objective import Objective
from ..optimise.scales import Mode
from ..posterior.target import nudge
from .chart import Chart
from .held import find_edges, jacobian, unread, with_swallowed
from .peak import Peak

# The log of an unbiased estimate is low by half its variance, which tilts the surface where that
# variance changes. So it is kept small.
WANTED_VARIANCE, MOST_REPEATS = 0.1, 16
MOST_COORDINATES = 60  # the regression's terms grow as their square
POINTS, LAST_POINTS, POINTS_PER_TERM = 200, 4000, 4
MOST_ROUNDS, MOST_TRIES = 40, 3  # small rounds; and large ones, until the top is near their centre
LEAST_CURVATURE = 0.25  # that a round believes, so that the scatter at most doubles
NEAR, FITTING = 0.5, (0.5, 2.0)  # a step in standard errors, and curvatures, that need no new round
WIDEST, LONGEST = 1.5, 1e8  # scatter of a transformed coordinate; and of another, in its scales
PINNED = 0.01  # a transformed coordinate with a smaller scale is far enough from its bounds
MOST_IMPOSSIBLE = 0.1  # share of a round's points
ALONG_FLAT = 0.3  # what a value may change across the scatter in a flat direction, for its error
BENT, ALONG, LEVEL = 0.3, 2.0, 0.35  # a bend to look into; how far, in errors; a drop that is none
NARROW = 30  # standard errors, in those with all else held
PROBES, SIGMAS = 64, 3  # estimates that are averaged for the height at one place


@attrs.frozen(eq=False)
class _Surface:
    """A quadratic in the scatter's own coordinates, along its principal axes."""

    axes: Array
    curvatures: Array
    slopes: Array
    slope_covariance: Array
    points: Array
    leftovers: Array  # of their heights, which no quadratic explains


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
    leftovers = heights - terms[:, : -size - 1] @ coefficients[: -size - 1]
    slopes, covariance = axes.T @ coefficients[:size], axes.T @ covariance @ axes
    return _Surface(axes, curvatures, slopes, covariance, u @ axes, leftovers - leftovers.mean())


@attrs.define(eq=False)
class _Search:
    """The scatter is ``centre + root @ u``, as places of the chart."""

    chart: Chart
    scales: Array  # of each coordinate, with the others held
    repeats: int  # of an estimate, that are averaged for one height
    centre: Array
    root: Array

    @property
    def position(self) -> Array:
        return self.chart.position(self.centre)

    def estimates(self, positions: Array, repeats: int) -> Array:
        objective = self.chart.objective
        objective.target.focus(self.position)
        rows = nudge(np.repeat(positions, repeats, axis=0), objective.rng)
        found = objective.target.evaluate_batch(rows, objective.rng, False).log_targets
        return np.fmax(found, -np.inf).reshape(-1, repeats)

    def heights(self, positions: Array, repeats: int = PROBES) -> Array:
        return logsumexp(self.estimates(positions, repeats), axis=1, b=1 / repeats)

    def surface(self, points: int) -> _Surface | None:
        """None, with a smaller scatter, if too much of it is impossible."""
        size, rng = self.root.shape[1], self.chart.objective.rng
        count = max(points, POINTS_PER_TERM * _terms(np.zeros((1, size))).size)
        u = rng.standard_normal((count, size))
        u *= (
            _radius(size)
            * rng.uniform(0.2, 1, (count, 1))
            / np.linalg.norm(u, axis=1, keepdims=True)
        )
        heights = self.heights(self.chart.position(self.centre + u @ self.root.T), self.repeats)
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
        limits = np.where(self.chart.bent, WIDEST, LONGEST * self.scales)
        widths = abs(root / limits[:, None]).max(axis=0)
        self.root = root / np.maximum(1.0, widths)
        fitting = (FITTING[0] < curvatures) | (widths > 1)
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
        (logs,) = self.estimates(self.position[None], PROBES * self.repeats)
        level = float(logsumexp(logs, b=1 / len(logs)))
        return level, float(np.exp(logs - level).std() / math.sqrt(len(logs)))

    def hold(self, held: Flags) -> None:
        if held.any():
            inner = np.linalg.qr(self.root[~held].T).R
            self.root = np.eye(len(held))[:, ~held] @ inner.T

    def edges(self, free: Flags) -> Flags:
        """Those that it finds, and moves to."""
        slack = SIGMAS * math.sqrt(2) * self.level()[1] + 1e-6
        heights = functools.partial(self.heights, repeats=PROBES * self.repeats)
        at_edge, position = find_edges(self.chart.objective, heights, self.position, free, slack)
        self.centre = self.chart.place(position)
        return with_swallowed(self.chart.prior, position, at_edge)

    def stays_level(self, along: Array, across: Array) -> bool:
        """Whether the crest of a ridge is as high some errors away, on both sides."""
        floor = self.level()[0] - LEVEL
        for way in ALONG, -ALONG:
            there = attrs.evolve(self, centre=self.centre + way * along, root=across)
            there.settle(POINTS, 2 * MOST_TRIES)
            if not there.level()[0] > floor:
                return False
        return True


def _bent_ridges(search: _Search, surface: _Surface, axes: Array) -> tuple[Array, Array]:
    """A root of the covariance, and the flat directions. A straight scatter leaves a ridge that
    bends, and so sees a curvature that its crest does not have."""
    curved = surface.curvatures > LEAST_CURVATURE
    scaling = np.sqrt(surface.curvatures[curved])
    root = axes[:, curved] / scaling
    turn = np.linalg.svd(root / search.scales[:, None], full_matrices=False)[2].T
    root, points = root @ turn, surface.points[:, curved] * scaling @ turn
    flat = np.zeros(len(turn), bool)
    for k in range(len(turn) - 1):  # the narrowest is no ridge
        terms = np.delete(points, k, axis=1) * (points[:, [k]] ** 2 - points[:, k].var())
        if np.linalg.norm(surface.leftovers @ terms / (terms**2).sum(axis=0)) > BENT:
            flat[k] = search.stays_level(root[:, k], root[:, k + 1 :])
    return root[:, ~flat], np.hstack([axes[:, ~curved], root[:, flat]])


def noisy_peak(objective: Objective, mode: Mode) -> Peak:
    """From where the best climb ended."""
    position, chart = mode.centre.position, Chart(objective, mode.scales < PINNED)
    idle, idle_values = unread(objective, position)
    scales = abs(mode.scales * chart.stretches(position))
    search = _Search(chart, scales, 1, chart.place(position), np.diag(scales)[:, ~idle])
    (logs,) = search.estimates(position[None], PROBES)
    variance = np.var(logs) if np.isfinite(logs).all() else math.inf
    search.repeats = int(np.clip(np.round(variance / WANTED_VARIANCE), 1, MOST_REPEATS))
    search.settle(POINTS, MOST_ROUNDS)
    if (at_edge := search.edges(~idle)).any():
        search.hold(at_edge | idle)
        search.settle(POINTS, MOST_ROUNDS)
    surface, axes, settled = search.settle(LAST_POINTS, MOST_TRIES)
    root, flat, noise_root = axes[:, :0], axes, axes[:, :0]
    if surface:
        root, flat = _bent_ridges(search, surface, axes)
        curved = surface.curvatures > LEAST_CURVATURE
        values, vectors = np.linalg.eigh(surface.slope_covariance[np.ix_(curved, curved)])
        noise_root = axes[:, curved] / surface.curvatures[curved] @ vectors
        noise_root *= np.sqrt(np.maximum(values, 0.0))
    level, error = search.level()
    stretches = chart.stretches(search.position)[:, None]
    slopes = jacobian(chart.prior, search.position) / stretches.T
    errors, drifts = (np.linalg.norm(slopes @ each, axis=1) for each in (root, flat))
    return Peak(
        position=search.position,
        log_likelihood=level,
        log_likelihood_error=error,
        root=root / stretches,
        at_edge=at_edge,
        undetermined=idle_values | (drifts > ALONG_FLAT * errors),
        rank=root.shape[1] + int(at_edge.sum()),
        stalls=bool((np.linalg.norm(axes, axis=1) > NARROW * scales).any()),
        noise_root=noise_root / stretches,
        settled=settled,
    )
