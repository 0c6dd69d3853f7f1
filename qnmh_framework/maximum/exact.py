"""The maximum of an exact likelihood, by L-BFGS-B and then Newton's method."""

import math

import numpy as np

from ..aliases import Array, Flags
from ..optimise.objective import Objective, height
from ..optimise.scales import Mode, survey
from ..optimise.search import climb
from ..posterior.points import Point
from .chart import Chart
from .held import NOTICED, UNNOTICED, find_edges, jacobian, moved, unread, with_swallowed
from .newton import SETTLED, Newton
from .peak import Peak
from .ridges import crest

REACHES = 3  # that one run of the optimiser may go, so that it does not leap onto a plateau
PENALTY = 100.0  # nats below the start, at an impossible point: a line search needs a number
LEAST_SLOPE, LEAST_GAIN = 1e-3, 1e-7  # for a unit of the coordinates' scales; and in nats
MOST_RUNS, MOST_ROUNDS = 20, 12
EDGE_SLACK = 1e-6


def optimise(objective: Objective, mode: Mode) -> Point:
    """In units of the mode's scales, until it ends inside its bounds."""
    from scipy.optimize import minimize  # slow to import, and sampling does not need it

    best, scales = mode.centre, mode.scales
    if 0 < abs(best.gradient * scales).max() < LEAST_SLOPE:
        return best
    has_gradient, widths = (
        not objective.target.likelihood.no_gradient,
        REACHES * objective.reach / scales,
    )
    widths = np.where(objective.target.prior.transformed, widths, np.inf)

    chart = Chart(objective, np.zeros(objective.size, bool))  # with nothing straightened

    def depth(steps: Array, start: Point) -> tuple[float, Array]:
        nonlocal best
        point = objective.at(start.position + scales * steps, has_gradient)
        if height(point) == -math.inf:
            return PENALTY, np.zeros(len(steps))
        best = max(best, point, key=height)
        slope = point.gradient
        if not has_gradient:
            slope = np.nan_to_num(chart.slopes(point.position, np.diag(scales))) / scales
        return start.log_target - point.log_target, -slope * scales

    for _ in range(MOST_RUNS):
        start = best
        found = minimize(
            depth,
            np.zeros(objective.size),
            args=(start,),
            jac=True,
            method="L-BFGS-B",
            bounds=np.transpose([-widths, widths]),
            options={"gtol": LEAST_SLOPE, "ftol": 1e-12, "maxcor": 10 + objective.size},
        )
        if (abs(found.x) < widths).all() or best.log_target < start.log_target + LEAST_GAIN:
            break
    return best


def _off_edge(objective: Objective, top: Newton, k: int) -> Array | None:
    """A position inside that is as high once the others have adapted, if there is one."""
    chart, prior = top.chart, objective.target.prior
    position = chart.position(top.place)
    near, far = position[k], max(objective.median[k], 0.0, key=lambda z: abs(z - position[k]))
    while abs(far - near) > 1:  # as far in as costs little
        middle = (near + far) / 2
        costs_little = objective.height_at(moved(prior, position, k, middle)) > top.level - NOTICED
        near, far = (middle, far) if costs_little else (near, middle)
    inside = moved(prior, position, k, near)
    if abs(objective.height_at(inside) - top.level) < 10 * EDGE_SLACK:
        return None
    found = crest(chart, chart.place(inside), top.root)
    return chart.position(found.place) if found and found.level > top.level - UNNOTICED else None


def _ascend(objective: Objective, mode: Mode, read: Flags) -> tuple[Newton, Flags, bool]:
    """The last ascent, the coordinates at an edge, and whether the peak is narrow."""
    blocked, narrow = np.zeros(objective.size, bool), False
    for _ in range(MOST_ROUNDS):
        edges, position = find_edges(
            objective, objective.heights_at, mode.centre.position, read & ~blocked, EDGE_SLACK
        )
        edges |= blocked
        at_edge = with_swallowed(objective.target.prior, position, edges)
        free = read & ~at_edge
        top = Newton(Chart(objective, free), position, mode.scales, free)
        top.run()
        position, narrow = top.chart.position(top.place), narrow or top.turns > 0
        if top.blocked.any():
            mode, blocked = survey(objective, objective.at(position)), blocked | top.blocked
            continue
        if top.level > mode.level + NOTICED:  # far from here, there may be other edges and scales
            mode, blocked = (
                climb(objective, objective.at(position), optimise),
                np.zeros_like(blocked),
            )
            continue
        for k in np.flatnonzero(edges).tolist():
            if (inside := _off_edge(objective, top, k)) is not None:
                mode, blocked[k] = survey(objective, objective.at(inside)), False
                break
        else:
            break
    return top, at_edge | top.walled, narrow


def exact_peak(objective: Objective, mode: Mode) -> Peak:
    """From where a climb ended."""
    idle, idle_values = unread(objective, mode.centre.position)
    top, at_edge, narrow = _ascend(objective, mode, ~idle)
    position = top.chart.position(top.place)
    root = top.root / top.chart.stretches(position)[:, None]
    errors = np.linalg.norm(jacobian(objective.target.prior, position) @ root, axis=1)
    return Peak(
        position=position,
        log_likelihood=top.level,
        root=root,
        at_edge=at_edge,
        undetermined=idle_values | top.undetermined(errors),
        rank=int(np.sum(~idle & ~top.flat)),
        stalls=narrow or bool(at_edge.any()),
        noise_root=np.zeros((objective.size, 0)),
        settled=top.length < 100 * SETTLED,
    )
