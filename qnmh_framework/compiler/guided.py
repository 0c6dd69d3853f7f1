r"""The loops of the guided filter.

With ``x_t = m_t(x_(t-1)) + Q_t p_t``, the mode of the path is a stationary point of the sum of

    h(x, p) = log g(y | x) + p' m(x) + p' Q p / 2,

less the products ``p_t' x_t``. Here ``x`` is one time's state and ``p`` the next time's
multiplier. No inverse of ``Q`` appears, so it may be singular. Two loops run over time, one lane
for each ``h``; lane 0 precedes the first state, and holds the initial distribution.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..aliases import Value
from ..kernels.laplace import GUIDE_FIELDS
from ..standins.linalg import cholesky, whiten
from .derivatives import gradient, jacobian, pull_back
from .graph import Expr, load, substitute, where
from .loops import Loop, write_loop
from .structure import FREE, degree
from .tracing import Trace


class GuidedLoops(NamedTuple):
    expand: Loop
    move: Loop
    sensitivity: Loop
    score: Loop


@functools.lru_cache(maxsize=64)
def obstacle(trace: Trace) -> str | None:
    if not (trace.initial.mean and trace.transition.mean):
        return "its initial and transition distributions are not both Gaussian"
    if degree(trace.transition.covariance, trace.parents) > FREE:
        return "the variance of its transition depends on the state"
    return None


def _dot(a: Value, b: Value) -> Value:
    return sum(left * right for left, right in zip(a, b, strict=True))


def _times(matrix: list[Value], vector: list[Value]) -> list[Value]:
    size = len(vector)
    return [_dot(matrix[i * size : (i + 1) * size], vector) for i in range(size)]


def _next_moments(trace: Trace, x: list[Value]) -> tuple[list[Value], list[Value]]:
    """The mean and covariance of the state at ``next_row``; zero beyond the end."""
    row, law = load("next_row", len(trace.row)), trace.transition
    later = substitute([*law.mean, *law.covariance], [*trace.parents, *trace.row], [*x, *row])
    pairs = zip([*trace.initial.mean, *trace.initial.covariance], later, strict=True)
    moments = [where(row[0] > 0, b, where(row[0] == 0, a, 0.0)) for a, b in pairs]
    return moments[: len(x)], moments[len(x) :]


def _guide(array: str, d: int) -> dict[str, list[Expr]]:
    fields, start = {}, 0
    for name, power in GUIDE_FIELDS.items():
        fields[name] = load(array, d**power, start)
        start += d**power
    return fields


def _mover(trace: Trace) -> Loop:
    """Draw from the transition times psi, and weigh by ``g Z / psi``."""
    d = len(trace.states)
    guide, ahead = _guide("guide", d), _guide("next_guide", d)
    offset = [mean - mode for mean, mode in zip(load("parents", d), guide["mode"], strict=True)]
    parts = _times(guide["gain"], offset), guide["shift"], _times(guide["root"], load("noise", d))
    deviation = [sum(terms) for terms in zip(*parts, strict=True)]
    x = [mode + change for mode, change in zip(guide["mode"], deviation, strict=True)]

    def quadratic(curvature: list[Value], slope: list[Value], at: list[Value]) -> Value:
        return _dot(at, [b - 0.5 * a for a, b in zip(_times(curvature, at), slope, strict=True)])

    row = load("next_row", len(trace.row))
    mean = substitute(trace.transition.mean, [*trace.parents, *trace.row], [*x, *row])
    mean = [where(row[0] > 0, entry, 0.0) for entry in mean]
    next_offset = [entry - mode for entry, mode in zip(mean, ahead["mode"], strict=True)]
    log_z = quadratic(ahead["passed_curvature"], ahead["passed_slope"], next_offset)
    (log_g,) = substitute(trace.observation.log_density, trace.states, x)
    log_psi = quadratic(guide["curvature"], guide["slope"], deviation)
    filtered = load("log_weights", 1)[0] + (log_g - log_psi)
    # A state that the data rule out may have no valid successor.
    twisted = where(filtered == -np.inf, -np.inf, filtered + log_z)
    lanes = "noise", "parents", "states", "filtered", "log_weights"
    arrays = "theta", "row", "next_row", "guide", "next_guide", *lanes
    assign = {
        "parents": [where(filtered == -np.inf, 0.0, entry) for entry in mean],
        "states": x,
        "filtered": [filtered],
        "log_weights": [twisted],
    }
    return write_loop("guided_move", arrays, lanes, assign=assign)


@functools.lru_cache(maxsize=64)
def guided_loops(trace: Trace) -> GuidedLoops:
    d = len(trace.states)
    z = load("path", 2 * d)
    x, p = z[:d], z[d:]
    (log_g,) = substitute(trace.observation.log_density, trace.states, x)
    mean, covariance = _next_moments(trace, x)
    h = log_g + _dot(p, mean) + 0.5 * _dot(p, _times(covariance, p))
    slopes = gradient(h, z)
    hessian = jacobian(slopes, z)

    root = cholesky([covariance[i * d : (i + 1) * d] for i in range(d)])
    shocks = whiten(root, [a - m for a, m in zip(load("next_path", d), mean, strict=True)])
    curvature = [-hessian[i * 2 * d + j] for i in range(d) for j in range(d)]
    expansion = [
        log_g - 0.5 * _dot(shocks, shocks),
        *gradient(log_g, x),
        *mean,
        *jacobian(mean, x),
        *covariance,
        *curvature,
    ]
    given = "row", "next_row", "path"
    lanes = (*given, "next_path", "expansion")
    expand = write_loop("expand", ("theta", *lanes), lanes, assign={"expansion": expansion})

    # The log determinant of Laplace's formula changes as half the trace of spread x Hessian.
    halves = [0.5 * entry for entry in load("spread", 4 * d * d)]
    lanes = (*given, "spread", "pull")
    pull = pull_back(zip(hessian, halves, strict=True), z)
    sensitivity = write_loop("sensitivity", ("theta", *lanes), lanes, assign={"pull": pull})
    seeds = [(h, 1.0), *zip([*hessian, *slopes], [*halves, *load("pull", 2 * d)], strict=True)]
    score = {"score": pull_back(seeds, trace.theta, lanes=lanes)}
    laplace = write_loop("laplace", ("theta", *lanes, "score"), lanes, increase=score)
    return GuidedLoops(expand, _mover(trace), sensitivity, laplace)
