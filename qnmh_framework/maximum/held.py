"""The coordinates that are held still at a peak: at a boundary, or as the data say nothing."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space, orth

from ..aliases import Array, Flags
from ..distributions.tied_transforms import Increasing
from ..optimise.objective import Objective
from ..posterior.prior import Prior

TOWARDS_THE_END = 8.0  # in a transformed coordinate, which leaves 1/3000 of the distance to it
MOST_HALVINGS = 8  # of that stride
NOTICED = 0.1  # nats, the least that shows a coordinate to matter somewhere
UNNOTICED = 1e-7  # nats
NEGLIGIBLE = 1e-3  # of a value's slope in a coordinate, beside the others


def jacobian(prior: Prior, position: Array) -> Array:
    """As (value, coordinate)."""
    point = prior.evaluate(position)
    return np.array([point.pull_back(row) for row in np.eye(len(point.values))])


def moved(prior: Prior, position: Array, k: int, to: float) -> Array:
    """With one coordinate changed. The first of ordered values does not drag the others along."""
    new = position.copy()
    new[k] = to
    for part in prior.parameters.transform().parts:
        ordered = isinstance(getattr(part.transform, "transform", None), Increasing)
        if ordered and part.coordinates.start == k:
            values = prior.evaluate(position).values.copy()
            values[part.values.start] = prior.evaluate(new).values[part.values.start]
            new[part.coordinates] = prior.position(values)[part.coordinates]
    return new


def _towards_end(prior: Prior, position: Array, k: int, way: int) -> Array:
    """At most half as far as rounding would take a value onto the end, and out of its support."""
    stride, axis = way * TOWARDS_THE_END, np.arange(len(position)) == k
    for _ in range(MOST_HALVINGS):
        if np.isfinite(prior.evaluate(position + 2 * stride * axis).log_density):
            break
        stride /= 2
    return moved(prior, position, k, position[k] + stride)


def find_edges(
    objective: Objective,
    heights: Callable[[Array], Array],
    position: Array,
    free: Flags,
    slack: float,
) -> tuple[Flags, Array]:
    """The coordinates that matter, yet lose at most ``slack`` on the way to an end of their range;
    and the position with those moved there."""
    prior, at_edge = objective.target.prior, np.zeros(objective.size, bool)
    (level,) = heights(position[None])
    for k in np.flatnonzero(prior.transformed & free).tolist():
        ends = np.array([_towards_end(prior, position, k, way) for way in (-1, 1)])
        level_ways = np.flatnonzero((at_ends := heights(ends)) >= level - slack)
        if not len(level_ways):
            continue
        inside = np.tile(position, (2, 1))
        inside[:, k] = objective.median[k], 0.0
        if min(*at_ends, *heights(inside)) <= level - max(NOTICED, 2 * slack):
            # On a plateau both ways are level, and the end is the one away from the prior.
            way = level_ways[0] if len(level_ways) == 1 else int(position[k] > objective.median[k])
            at_edge[k], position, level = True, ends[way], at_ends[way]
    return at_edge, position


def with_swallowed(prior: Prior, position: Array, at_edge: Flags) -> Flags:
    """Also those that an edge leaves nothing to change, as in dividing up a remainder of 0."""
    if not at_edge.any():
        return at_edge
    inside = position
    for k in np.flatnonzero(at_edge).tolist():
        inside = moved(prior, inside, k, inside[k] - np.sign(inside[k]))
    now, then = (np.linalg.norm(jacobian(prior, each), axis=0) for each in (position, inside))
    return at_edge | (prior.transformed & (then > 2 * now))  # those grow e-fold or more


def values_at_edge(slopes: Array, at_edge: Flags) -> Flags:
    """The values that those coordinates pin, as a share of 0; or bind to each other, as a tie."""
    if not at_edge.any():
        return np.zeros(len(slopes), bool)
    for axis in 0, 1:  # so that neither a vanishing slope nor a value's units matter
        lengths = np.linalg.norm(slopes, axis=axis, keepdims=True)
        slopes = slopes / np.where(lengths > 0, lengths, 1.0)
    moves = abs(slopes) > NEGLIGIBLE
    pinned = moves.any(axis=1) & ~moves[:, ~at_edge].any(axis=1)
    every, allowed = orth(slopes), orth(slopes[:, ~at_edge])
    forbidden = every @ null_space(np.vstack([every[pinned], allowed.T @ every]), NEGLIGIBLE)
    return pinned | (np.linalg.norm(forbidden, axis=1) > NEGLIGIBLE)


def unread(objective: Objective, position: Array) -> tuple[Flags, Flags]:
    """The coordinates and the values of the parameters that only other priors read.

    Those others are standardised by them, which would bend a flat direction.
    """
    prior, likelihood = objective.target.prior, objective.target.likelihood
    parameters, values = prior.parameters, prior.evaluate(position).values
    coordinates, among = np.zeros(prior.size, bool), np.zeros(len(values), bool)
    rules = [k for k, free in enumerate(parameters.free.values()) if free.rule]
    for name in list(parameters.free)[: max(rules, default=0)]:
        own, rows = parameters.slices[name], np.tile(values, (3, 1))
        rows[1:, own] = parameters.examples()[:, own]
        found = [likelihood.evaluate(row, np.random.default_rng(0), False) for row in rows]
        if np.ptp([each.log_likelihood for each in found]) < UNNOTICED:
            coordinates[prior.coordinates[name]] = among[own] = True
    return coordinates, among
