r"""The loops of the guided filter.

With ``x_t = m_t(x_(t-1)) + Q_t(x_(t-1)) p_t``, the mode of the path is a stationary point of the
sum of

    h(x, p) = log g(y | x) + p' m(x) + p' Q(x) p / 2,

less the products ``p_t' x_t``. Here ``x`` is one time's state and ``p`` the next time's
multiplier. No inverse of ``Q`` appears, so it may be singular. Two loops run over time, one lane
for each ``h``; lane 0 precedes the first state, and holds the initial distribution.
"""

import enum
import functools
from collections.abc import Iterable

import attrs
import numpy as np

from ...aliases import Flags, Value
from ...compiler.derivatives import gradient, jacobian, pull_back
from ...compiler.graph import Expr, equals, load, substitute, where
from ...compiler.loops import Loop, write_loop
from ...compiler.matrices import Matrix, arranged
from ...compiler.structure import FREE, degree
from ...compiler.tracers.linalg import cholesky, whiten
from .form import GuidedModel


class Times(enum.Enum):
    """Which states some code is for. The first may have noise where the later ones have none."""

    ALL = enum.auto()
    FIRST = enum.auto()
    LATER = enum.auto()


@attrs.frozen(eq=False)
class GuidedLoops:
    """The loops over time."""

    expand: Loop  # h to second order
    observe: Loop  # the observation's log density alone, to second order
    sensitivity: Loop  # how Laplace's log determinant changes with the path
    score: Loop  # the gradient in the parameters
    moved: Flags  # the states whose transition's slopes or noise depend on a state or a parameter


def next_moments(
    model: GuidedModel, x: Matrix, row: list[Expr], times: Times
) -> tuple[Matrix, Matrix]:
    """The mean and covariance of the state at ``row``, after ``x``; zero beyond the end."""
    d, law, t = len(x), model.transition, row[model.fields.t]
    moments = first = [*model.initial.mean, *model.initial.covariance]
    if times is not Times.FIRST:
        later = substitute([*law.mean, *law.covariance], [*model.parents, *model.row], [*x, *row])
        before = [where(t == 0, each, 0.0) if times is Times.ALL else 0.0 for each in first]
        moments = [where(t > 0, a, b) for a, b in zip(later, before, strict=True)]
    return arranged(moments[:d]), arranged(moments[d:], d, d)


@attrs.frozen(eq=False)
class Cell:
    """One ``h``, and what Newton's method needs of it."""

    z: list[Expr]  # x, then p
    log_g: Value
    mean: Matrix
    covariance: Matrix
    h: Value
    slopes: list[Value]  # of h
    hessian: Matrix
    jacobian: Matrix  # of the next state, m(x) + Q(x) p, in x
    slope: Matrix  # of h in x, less jacobian' p; with constant noise, that of log g

    @classmethod
    def of(cls, model: GuidedModel, next_row: list[Expr], times: Times = Times.ALL) -> Cell:
        d = len(model.states)
        z = load("path", 2 * d)
        x, p = arranged(z[:d]), arranged(z[d:])
        (log_g,) = substitute(model.observation.log_density, model.states, x)
        mean, Q = next_moments(model, x, next_row, times)
        spread = 0.5 * (p @ (Q @ p))
        h = log_g + p @ mean + spread
        slopes = gradient(h, z)
        hessian = arranged(jacobian(slopes, z), 2 * d, 2 * d)
        J = arranged(jacobian(mean + Q @ p, z[:d]), d, d)
        return cls(
            z, log_g, mean, Q, h, slopes, hessian, J, arranged(gradient(log_g - spread, z[:d]))
        )


def _unless_zero(entries: Iterable[Value]) -> list[Value]:
    """For an array that begins as zeros."""
    return [None if equals(entry, 0) else entry for entry in entries]


def _moved(model: GuidedModel) -> Flags:
    d, law = len(model.states), model.transition
    rows = arranged([*jacobian(law.mean, model.parents), *law.covariance], 2, d, d).swapaxes(0, 1)
    return np.array([degree(row.flat, [*model.theta, *model.parents]) > FREE for row in rows])


@functools.lru_cache(maxsize=64)
def guided_loops(model: GuidedModel) -> GuidedLoops:
    d, cell = len(model.states), Cell.of(model, load("next_row", len(model.row)))
    observed_slopes = gradient(cell.log_g, cell.z[:d])
    seen = [cell.log_g, *observed_slopes, *(-e for e in jacobian(observed_slopes, cell.z[:d]))]
    lanes: tuple[str, ...] = "row", "path", "seen"
    observe = write_loop("observe", ("theta", *lanes), lanes, assign={"seen": _unless_zero(seen)})

    root, gaps = cholesky(cell.covariance.tolist()), arranged(load("next_path", d)) - cell.mean
    shocks = arranged(whiten(root, gaps))
    expansion = [
        cell.log_g - 0.5 * (shocks @ shocks),
        *cell.slope,
        *cell.mean,
        *(where(root[i][i] == 0, gaps[i] - arranged(root[i]) @ shocks, 0.0) for i in range(d)),
        *cell.jacobian.flat,
        *cell.covariance.flat,
        *(-cell.hessian[:d, :d]).flat,
    ]
    given = "row", "next_row", "path"
    lanes, stores = (*given, "next_path", "expansion"), {"expansion": _unless_zero(expansion)}
    expand = write_loop("expand", ("theta", *lanes), lanes, assign=stores, few_lanes=True)

    # The log determinant of Laplace's formula changes as half the trace of spread x Hessian.
    bends = [
        (entry, 0.5 * load("spread", 1, place)[0])
        for place, entry in enumerate(cell.hessian.flat)
        if isinstance(entry, Expr)
    ]
    lanes, pull = (*given, "spread", "pull"), pull_back(bends, cell.z)
    sensitivity = write_loop("sensitivity", ("theta", *lanes), lanes, assign={"pull": pull})
    seeds = [(cell.h, 1.0), *bends, *zip(cell.slopes, load("pull", 2 * d), strict=True)]
    score = {"score": pull_back(seeds, model.theta, lanes=lanes)}
    laplace = write_loop("laplace", ("theta", *lanes, "score"), lanes, increase=score)
    return GuidedLoops(expand, observe, sensitivity, laplace, _moved(model))
