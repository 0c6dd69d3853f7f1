"""The maximum of an exact likelihood, by L-BFGS-B and then Newton's method."""

import math

import numpy as np

from ..aliases import Array, Indices
from ..posterior.points import Point
from ..tuning.survey import Bulk
from ..tuning.terrain import Terrain, height
from .peak import Peak, find_edges

REACHES = 3  # that one run of the optimiser may go, so that it does not leap onto a plateau
PENALTY = 100.0  # nats below the start, at an impossible point: a line search needs a number
LEAST_SLOPE, LEAST_GAIN = 1e-3, 1e-7  # for a unit of the coordinates' scales; and in nats
MOST_RUNS, MOST_NEWTON_STEPS = 20, 6
DIFFERENCE = 1e-4  # in scales, between gradients; and ten times that between heights
EDGE_SLACK = 1e-6
FLAT = 1e-7  # an eigenvalue of the information as a correlation matrix, which rounding can give
SETTLED = 1e-3  # the length of Newton's step, in standard errors


def _gradients(terrain: Terrain, positions: Array, scales: Array) -> Array:
    """NaN where the likelihood is not finite."""
    target = terrain.target
    if not target.likelihood.no_gradient:
        points = [terrain.at(position, True) for position in positions]
        return np.array(
            [p.gradient if height(p) > -math.inf else p.gradient * np.nan for p in points]
        )
    steps = np.diag(10 * DIFFERENCE * scales)
    rows = (positions[:, None] + np.concatenate([steps, -steps])).reshape(-1, terrain.size)
    sides = terrain.heights_at(rows).reshape(len(positions), 2, -1)
    slopes = (sides[:, 0] - sides[:, 1]) / (2 * steps.diagonal())
    return np.where(np.isfinite(slopes), slopes, np.nan)


def optimise(terrain: Terrain, bulk: Bulk) -> Point:
    """In units of the bulk's scales, until it ends inside its bounds."""
    from scipy.optimize import minimize  # slow to import, and sampling does not need it

    best, scales = bulk.centre, bulk.scales
    if 0 < abs(best.gradient * scales).max() < LEAST_SLOPE:
        return best
    has_gradient, widths = (
        not terrain.target.likelihood.no_gradient,
        REACHES * terrain.reach / scales,
    )
    widths = np.where(terrain.target.prior.transformed, widths, np.inf)

    def depth(steps: Array, start: Point) -> tuple[float, Array]:
        nonlocal best
        point = terrain.at(start.position + scales * steps, has_gradient)
        if height(point) == -math.inf:
            return PENALTY, np.zeros(len(steps))
        best = max(best, point, key=height)
        slope = point.gradient
        if not has_gradient:
            slope = np.nan_to_num(_gradients(terrain, point.position[None], scales)[0])
        return start.log_target - point.log_target, -slope * scales

    for _ in range(MOST_RUNS):
        start = best
        found = minimize(
            depth,
            np.zeros(terrain.size),
            args=(start,),
            jac=True,
            method="L-BFGS-B",
            bounds=np.transpose([-widths, widths]),
            options={"gtol": LEAST_SLOPE, "ftol": 1e-12, "maxcor": 10 + terrain.size},
        )
        if (abs(found.x) < widths).all() or best.log_target < start.log_target + LEAST_GAIN:
            break
    return best


def _information(
    terrain: Terrain, position: Array, scales: Array, free: Indices
) -> tuple[Array, Array]:
    """The gradient, and minus the Hessian, in the free coordinates."""
    steps = np.diag(DIFFERENCE * scales)[free]
    found = _gradients(terrain, position + np.concatenate([[0 * scales], steps, -steps]), scales)
    ahead, behind = np.split(found[1:, free], 2)
    return found[0, free], (behind - ahead) / (2 * DIFFERENCE * scales[free, None])


def _directions(information: Array, scales: Array) -> tuple[Array, Array]:
    """A root of its inverse, and the directions that have no curvature."""
    own = information.diagonal()
    units = np.where(own * scales**2 > FLAT**2, 1 / np.sqrt(own), scales)
    values, vectors = np.linalg.eigh((information + information.T) / 2 * np.outer(units, units))
    curved, vectors = values > FLAT, units[:, None] * vectors
    return vectors[:, curved] / np.sqrt(values[curved]), vectors[:, ~curved]


def exact_peak(terrain: Terrain, bulk: Bulk) -> Peak:
    """From where the best climb ended."""
    at_edge, position = find_edges(terrain, terrain.heights_at, bulk.centre.position, EDGE_SLACK)
    level, length = terrain.height_at(position), math.inf
    for _ in range(MOST_NEWTON_STEPS):
        free = np.flatnonzero(~at_edge)
        slope, information = _information(terrain, position, bulk.scales, free)
        inside = np.isfinite(information).all(axis=1)  # else the model's own domain ends here
        at_edge[free[~inside]] = True
        free, slope, information = free[inside], slope[inside], information[np.ix_(inside, inside)]
        root, flat = (
            np.eye(terrain.size)[:, free] @ each
            for each in _directions(information, bulk.scales[free])
        )
        step = root[free].T @ slope
        length, higher = float(np.linalg.norm(step)), terrain.at(position + root @ step)
        if not height(higher) > level:
            break
        position, level = higher.position, higher.log_target
        if length < SETTLED and not flat.size:  # a ridge is flat only at its very top
            break
    return Peak(
        position=position,
        log_likelihood=level,
        root=root,
        flat=flat,
        at_edge=at_edge,
        noise_root=np.zeros((terrain.size, 0)),
        settled=bool(length < 100 * SETTLED),
    )
