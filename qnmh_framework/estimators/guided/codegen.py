r"""The loops of the guided filter.

With ``x_t = m_t(x_(t-1)) + Q_t p_t``, the mode of the path is a stationary point of the sum of

    h(x, p) = log g(y | x) + p' m(x) + p' Q p / 2,

less the products ``p_t' x_t``. Here ``x`` is one time's state and ``p`` the next time's
multiplier. No inverse of ``Q`` appears, so it may be singular. Two loops run over time, one lane
for each ``h``; lane 0 precedes the first state, and holds the initial distribution.
"""

import functools
import math

import attrs
import numpy as np
from scipy.special import expit

from ...aliases import Value
from ...compiler.derivatives import gradient, jacobian, pull_back
from ...compiler.graph import Expr, load, substitute, where
from ...compiler.loops import Loop, write_loop
from ...compiler.structure import FREE, degree
from ...compiler.tracers.linalg import cholesky, whiten
from ...models.tracing import TracedModel
from .memory import GUIDE_FIELDS

MOST_UNGUIDED = 0.75  # a particle's chance to be so; were it 1, a lost filter would stay lost


@attrs.frozen
class GuidedLoops:
    """The loops over time."""

    expand: Loop  # h to second order
    observe: Loop  # the observation's log density alone, to second order
    sensitivity: Loop  # how Laplace's log determinant changes with the path
    score: Loop  # the gradient in the parameters


@functools.lru_cache(maxsize=64)
def obstacle(trace: TracedModel) -> str | None:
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


def next_moments(
    trace: TracedModel, x: list[Value], row: list[Expr]
) -> tuple[list[Value], list[Value]]:
    """The mean and covariance of the state at ``row``, after ``x``; zero beyond the end."""
    law = trace.transition
    later = substitute([*law.mean, *law.covariance], [*trace.parents, *trace.row], [*x, *row])
    pairs = zip([*trace.initial.mean, *trace.initial.covariance], later, strict=True)
    moments = [
        where(row[trace.fields.t] > 0, b, where(row[trace.fields.t] == 0, a, 0.0)) for a, b in pairs
    ]
    return moments[: len(x)], moments[len(x) :]


@attrs.frozen(eq=False, kw_only=True)
class Guide:
    """Symbols for one time's guide; ``memory.py`` explains the fields."""

    mode: list[Expr]
    slope: list[Expr]
    passed_slope: list[Expr]
    shift: list[Expr]
    curvature: list[Expr]
    passed_curvature: list[Expr]
    gain: list[Expr]
    root: list[Expr]
    plain_root: list[Expr]
    constant: Expr
    floor: Expr
    ceiling: Expr


def read_guide(array: str, d: int, start: int = 0) -> Guide:
    fields: dict[str, Value] = {}
    for name, power in GUIDE_FIELDS.items():
        entries = load(array, d**power, start)
        fields[name] = entries if power else entries[0]
        start += d**power
    return Guide(**fields)


def _quadratic(curvature: list[Expr], slope: list[Expr], at: list[Value]) -> Value:
    return _dot(at, [b - 0.5 * a for a, b in zip(_times(curvature, at), slope, strict=True)])


def _log_z(guide: Guide, mean: list[Value]) -> Value:
    return _quadratic(guide.passed_curvature, guide.passed_slope, _less(mean, guide.mode))


def _less(a: list[Value], b: list[Value]) -> list[Value]:
    return [left - right for left, right in zip(a, b, strict=True)]


def _total(*vectors: list[Value]) -> list[Value]:
    return [sum(terms) for terms in zip(*vectors, strict=True)]


@attrs.frozen(eq=False)
class Moved:
    """A particle after one time."""

    state: list[Value]
    log_g: Value
    filtered: Value  # the log weight, given the data so far
    mean: list[Value]  # of its next state
    log_weight: Value  # with the look ahead


def propose(
    trace: TracedModel,
    next_row: list[Expr],
    guide: Guide,
    ahead: Guide,
    mean: list[Expr],
    noise: Value,
    carried: Expr,
    coin: Expr | None = None,
) -> Moved:
    """Draw from the transition times psi, and weigh by ``g Z / psi``.

    With a uniform ``coin``, psi is defensive: a constant is added, so some particles follow the
    transition alone.
    """
    offset, goes_on = _less(mean, guide.mode), next_row[trace.fields.t] > 0
    deviation = _total(_times(guide.gain, offset), guide.shift, _times(guide.root, noise))
    if coin is not None:
        log_z_here, floor = _log_z(guide, mean), guide.floor
        promised = np.minimum(log_z_here, guide.ceiling)
        log_odds = np.minimum(floor - promised, math.log(MOST_UNGUIDED / (1 - MOST_UNGUIDED)))
        unguided, plain = coin < expit(log_odds), _total(offset, _times(guide.plain_root, noise))
        deviation = [where(unguided, a, b) for a, b in zip(plain, deviation, strict=True)]
    x = _total(guide.mode, deviation)
    next_mean = substitute(trace.transition.mean, [*trace.parents, *trace.row], [*x, *next_row])
    next_mean = [where(goes_on, entry, 0.0) for entry in next_mean]
    log_psi, log_z = _quadratic(guide.curvature, guide.slope, deviation), _log_z(ahead, next_mean)
    if coin is not None:
        # The proposal's density over the transition's, times the look-ahead that was carried here
        log_psi = np.logaddexp(log_psi - log_z_here, log_odds + guide.constant)
        least_guided = math.log(1 - MOST_UNGUIDED)
        log_psi += np.maximum(promised, least_guided + np.logaddexp(promised, floor))
        log_z = where(goes_on, np.logaddexp(np.minimum(log_z, ahead.ceiling), ahead.floor), 0.0)
    (log_g,) = substitute(trace.observation.log_density, trace.states, x)
    filtered = where(carried == -np.inf, -np.inf, carried + (log_g - log_psi))
    dead = filtered == -np.inf  # a state that the data rule out may have no valid successor
    return Moved(
        state=x,
        log_g=log_g,
        filtered=filtered,
        mean=[where(dead, 0.0, entry) for entry in next_mean],
        log_weight=where(dead, -np.inf, filtered + log_z),
    )


@functools.lru_cache(maxsize=64)
def mover(trace: TracedModel, defensive: bool) -> Loop:
    """One time for one parameter value, with a particle in each lane."""
    d, next_row = len(trace.states), load("next_row", len(trace.row))
    guides = read_guide("guide", d), read_guide("next_guide", d)
    (*noise, coin), (carried,) = load("noise", d + 1), load("log_weights", 1)
    moved = propose(
        trace, next_row, *guides, load("parents", d), noise, carried, coin if defensive else None
    )
    lanes = "noise", "parents", "states", "filtered", "log_weights"
    arrays = "theta", "row", "next_row", "guide", "next_guide", *lanes
    assign = {
        "parents": moved.mean,
        "states": moved.state,
        "filtered": [moved.filtered],
        "log_weights": [moved.log_weight],
    }
    return write_loop("guided_move", arrays, lanes, assign=assign)


@functools.lru_cache(maxsize=64)
def guided_loops(trace: TracedModel) -> GuidedLoops:
    d = len(trace.states)
    z = load("path", 2 * d)
    x, p = z[:d], z[d:]
    (log_g,) = substitute(trace.observation.log_density, trace.states, x)
    mean, covariance = next_moments(trace, x, load("next_row", len(trace.row)))
    h = log_g + _dot(p, mean) + 0.5 * _dot(p, _times(covariance, p))
    slopes = gradient(h, z)
    hessian = jacobian(slopes, z)
    observed_slopes = gradient(log_g, x)
    seen = [log_g, *observed_slopes, *(-entry for entry in jacobian(observed_slopes, x))]
    lanes: tuple[str, ...] = "row", "path", "seen"
    observe = write_loop("observe", ("theta", *lanes), lanes, assign={"seen": seen})

    root = cholesky([covariance[i * d : (i + 1) * d] for i in range(d)])
    gaps = _less(load("next_path", d), mean)
    shocks = whiten(root, gaps)
    stray = [where(root[i][i] == 0, gaps[i] - _dot(root[i], shocks), 0.0) for i in range(d)]
    curvature = [-hessian[i * 2 * d + j] for i in range(d) for j in range(d)]
    expansion = [
        log_g - 0.5 * _dot(shocks, shocks),
        *observed_slopes,
        *mean,
        *stray,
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
    return GuidedLoops(expand, observe, sensitivity, laplace)
