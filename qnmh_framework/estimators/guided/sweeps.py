"""The search for the path, the guides and the gradient, as sweeps over a block of parameter values.

They are Newton's method of ``laplace.py``, written out for one model. *Cell* ``t`` is that file's
lane: it holds the state of time ``t - 1`` and the multiplier of time ``t``, and ``codegen.py`` has
its function ``h``. There is no line search here, and no mending of curvature. A value that needs
either is marked with a NaN, and goes to those routines instead.
"""

import functools
import math

import attrs
import numpy as np

from ...aliases import Value
from ...compiler.derivatives import gradient, jacobian, pull_back
from ...compiler.graph import load, substitute, where
from ...compiler.matrices import Matrix, arranged, eliminate, identity, reciprocals, symmetrised
from ...compiler.structure import share_exponentials
from ...compiler.sweeps import Layout, Sweep, write_sweep
from ...compiler.tracers.linalg import cholesky
from ...models.tracing import TracedModel
from .. import lanes
from .codegen import next_moments, propose, read_guide
from .laplace import FINEST, LEAST_PRECISION, MOST_SKEWNESS
from .memory import PLAIN_FIELDS

MOST_STATES = 6  # with more, the expressions are not worth building
SHARPEST = 1e9  # a guide's precision over the transition's; beyond it, 7 digits are not left
# What the backward sweep leaves in each cell, with the power of the number of states in its size
CELL_FIELDS = {
    "curvature": 2,  # of the next state's guide, with its slope
    "slope": 1,
    "passed_curvature": 2,
    "passed_slope": 1,
    "mean": 1,
    "jacobian": 2,
}


@attrs.frozen(eq=False)
class _Cell:
    """The ``CELL_FIELDS``, as expressions."""

    curvature: Matrix
    slope: Matrix
    passed_curvature: Matrix
    passed_slope: Matrix
    mean: Matrix
    jacobian: Matrix

    @classmethod
    def stored(cls, d: int) -> "_Cell":
        fields, start = {}, 0
        for name, power in CELL_FIELDS.items():
            fields[name] = arranged(load("cells", d**power, start), *[d] * power)
            start += d**power
        return cls(**fields)

    def entries(self) -> list[Value]:
        return [entry for name in CELL_FIELDS for entry in getattr(self, name).flat]


@attrs.frozen(eq=False)
class _Twist:
    """A transition's covariance Q, narrowed by a guide's curvature A."""

    pivots: Matrix  # of I + R' A R, where R R' = Q
    rows: Matrix  # the narrowed covariance is rows' diag(1 / pivots) rows
    variance: Matrix
    gain: Matrix  # inv(I + Q A)

    @classmethod
    def of(cls, Q: Matrix, A: Matrix) -> "_Twist":
        d = len(Q)
        R = arranged((entry for row in cholesky(Q.tolist()) for entry in row), d, d)
        pivots, rows = eliminate(identity(d) + R.T @ A @ R, R.T)
        variance = symmetrised((rows.T * reciprocals(pivots)) @ rows)
        return cls(pivots, rows, variance, identity(d) - variance @ A)


def _flag(holds: Value) -> Value:
    return where(holds, 0.0, np.nan)


def _trusted_share(squared: Value) -> Value:
    """Of a correction that would move a state by so many standard deviations, squared."""
    return MOST_SKEWNESS**2 / where(squared > MOST_SKEWNESS**2, squared, MOST_SKEWNESS**2)


class _Writer:
    """One cell's expressions, and the sweeps that are made of them."""

    def __init__(self, trace: TracedModel) -> None:
        d, width = len(trace.states), len(trace.row)
        self.trace, self.d = trace, d
        self.z, self.next_row = load("path", 2 * d), load("row", width, width)
        self.x, self.p = arranged(self.z[:d]), arranged(self.z[d:])
        self.next_x = arranged(load("path", d, 2 * d))
        (self.log_g,) = substitute(trace.observation.log_density, trace.states, self.x)
        mean, covariance = next_moments(trace, list(self.x), self.next_row)
        self.mean, self.Q = arranged(mean), arranged(covariance, d, d)
        self.h = self.log_g + self.p @ self.mean + 0.5 * (self.p @ (self.Q @ self.p))
        self.slopes = gradient(self.h, self.z)
        self.hessian = jacobian(self.slopes, self.z)
        self.cell = _Cell.stored(d)
        self.twist = _Twist.of(self.Q, self.cell.curvature)
        by_time = {
            "path": 2 * d,
            "cells": len(self.cell.entries()),
            "guides": sum(d**power for power in PLAIN_FIELDS.values()),
            "variances": d * d,
            "pulls": 2 * d,
        }
        self.layouts = {
            "theta": Layout(),
            "row": Layout(lanes=False, per_time=width),
            **{name: Layout(per_time=size) for name, size in by_time.items()},
            **dict.fromkeys(("carried", "active", "verdict", "signs", "score"), Layout()),
        }
        of_model = [self.log_g, *mean, *covariance]
        self.write = functools.partial(write_sweep, layouts=self.layouts, of_model=of_model)

    def _averages(self) -> tuple[Matrix, Matrix, Matrix]:
        """What averaging over the state's spread adds to the slope, curvature and next mean.

        The nodes match the variance, which is all that the leading term needs.
        """
        d, x = self.d, self.z[: self.d]
        V = arranged(load("variances", d * d), d, d)
        root = arranged((entry for row in cholesky(V.tolist()) for entry in row), d, d)
        curvature = -arranged(self.hessian, 2 * d, 2 * d)[:d, :d]
        at_mode = arranged([*self.slopes[:d], *curvature.flat, *self.mean])
        nodes = [self.x + sign * math.sqrt(d) * column for column in root.T for sign in (1, -1)]
        at_nodes = np.array([arranged(substitute(at_mode, x, node)) for node in nodes])
        gains = (at_nodes - at_mode).sum(axis=0) / len(nodes)
        squared = gains[:d] @ (V @ gains[:d])
        share = _trusted_share(squared)
        usable = abs(gains.sum()) < np.inf  # a node may lie outside the model's domain
        gains = arranged(where(usable, share * gain, 0.0) for gain in gains)
        return gains[:d], gains[d:-d].reshape(d, d), gains[-d:]

    def spreads(self) -> Sweep:
        """Forwards: each state's variance, as the guides have it."""
        d = self.d
        _, next_variance = self._spread(arranged(load("variances", d * d), d, d))
        variances = lanes.later(list(next_variance.flat), d * d)
        return self.write("spreads", each_time={"variances": variances})

    def expand(self, *, averaged: bool = False) -> Sweep:
        """Backwards: each guide, for the present path.

        An ``averaged`` one fits the model over the state's spread, and not at the mode alone. That
        takes most of the skewness out of the weights.
        """
        d, carried = self.d, load("carried", self.d * (self.d + 1))
        A, b = arranged(carried[: d * d], d, d), arranged(carried[d * d :])
        twist, J = _Twist.of(self.Q, A), arranged(jacobian(self.mean, self.z[:d]), d, d)
        cell = _Cell(A, b, symmetrised(A @ twist.gain), twist.gain.T @ b, self.mean, J)
        more_slope, more_curvature, more_mean = self._averages() if averaged else (0.0, 0.0, 0.0)
        own = more_curvature - arranged(self.hessian, 2 * d, 2 * d)[:d, :d]
        curvature = symmetrised(own + J.T @ cell.passed_curvature @ J)
        handed = cell.passed_slope - cell.passed_curvature @ (self.mean + more_mean - self.next_x)
        slope = arranged(gradient(self.log_g, self.z[:d])) + more_slope + J.T @ handed
        (verdict,) = load("verdict", 1)
        verdict += _flag(abs(self.log_g) < np.inf)
        for i, pivot in enumerate(twist.pivots):
            resolved = A[i, i] * self.next_x[i] ** 2 < FINEST**-2
            verdict += _flag((pivot > LEAST_PRECISION) & (pivot < SHARPEST) & resolved)
        signs, t = load("signs", 2 * d * d), self.next_row[self.trace.fields.t]
        turns = [where(t > 0, sign * entry, 0.0) for sign in (1, -1) for entry in J.flat]
        return self.write(
            "expand",
            once={"carried": [0.0] * len(carried), "verdict": [0.0], "signs": [0.0] * len(signs)},
            each_time={
                "cells": cell.entries(),
                "carried": [*curvature.flat, *slope],
                "verdict": [verdict],
                "signs": [where(new > 0, 1.0, old) for new, old in zip(turns, signs, strict=True)],
            },
            backward=True,
        )

    def _solve(self, passed_slope: Matrix, gap: Matrix, change: Matrix) -> tuple[Matrix, Matrix]:
        """The multiplier and the next state's change, given this state's."""
        offset = gap + self.cell.jacobian @ change
        multiplier = passed_slope - self.cell.passed_curvature @ offset
        return multiplier, offset + self.Q @ multiplier

    def advance(self) -> Sweep:
        """Forwards: Newton's step, in the active lanes. The verdict is its longest squared part."""
        d, cell, before = self.d, self.cell, arranged(load("carried", self.d))
        multiplier, change = self._solve(cell.passed_slope, cell.mean - self.next_x, before)
        turn, (longest,), (active,) = multiplier - self.p, load("verdict", 1), load("active", 1)
        squared = abs(change @ (cell.curvature @ change)) + turn @ (self.Q @ turn)
        moved = zip([*(self.x + before), *multiplier], self.z, strict=True)
        return self.write(
            "advance",
            once={"carried": [0.0] * d},
            each_time={
                "path": [where(active > 0, new, old) for new, old in moved],
                "carried": list(change),
                "verdict": [np.maximum(longest, squared)],
            },
        )

    def complete(self) -> Sweep:
        """Each time's guide. The verdict gains the part of log Z that no particle changes."""
        cell, twist, t = self.cell, self.twist, self.next_row[self.trace.fields.t]
        shift = twist.variance @ cell.slope
        constant = 0.5 * (cell.slope @ shift - np.log(np.prod(twist.pivots)))
        offset = cell.mean - self.next_x
        at_start = offset @ (cell.passed_slope - 0.5 * (cell.passed_curvature @ offset))
        scales = arranged(np.sqrt(each) for each in reciprocals(twist.pivots))
        fields = {
            "mode": self.next_x,
            "slope": cell.slope,
            "passed_slope": cell.passed_slope,
            "shift": shift,
            "curvature": cell.curvature,
            "passed_curvature": cell.passed_curvature,
            "gain": twist.gain,
            "root": twist.rows.T * scales,
        }
        guide = [entry for name in PLAIN_FIELDS for entry in fields[name].flat]
        (verdict,) = load("verdict", 1)
        return self.write(
            "complete",
            each_time={
                "guides": guide,
                "verdict": [verdict + constant + where(t == 0, at_start, 0.0)],
            },
        )

    def move(self) -> Sweep:
        """Antithetic pairs of particles. Each holds its next state's mean, and a log weight."""
        d, size = self.d, self.layouts["guides"].per_time
        guide, ahead = read_guide("guides", d), read_guide("guides", d, start=size)
        noise, stored, of_model = arranged(load("noise", d)), list[Value](), list[Value]()
        for own_noise in noise, -noise:
            *mean, carried = load("particles", d + 1, start=len(stored))
            moved = propose(self.trace, self.next_row, guide, ahead, mean, own_noise, carried)
            stored += [*moved.mean, moved.log_weight]
            of_model += [*moved.mean, moved.log_g]
        shared = share_exponentials([*stored, *of_model])
        stored, of_model = shared[: len(stored)], shared[len(stored) :]
        layouts = {name: self.layouts[name] for name in ("theta", "row", "guides")} | {
            "noise": Layout(per_particle=d, particles_per_time=True),
            "particles": Layout(per_particle=len(stored)),
        }
        return write_sweep(
            "move", layouts, of_model=of_model, each_time={}, each_particle={"particles": stored}
        )

    def _spread(self, V: Matrix) -> tuple[list[Value], Matrix]:
        """Half of this cell's block of the inverse Hessian, and the next state's variance."""
        J, passed, G = self.cell.jacobian, self.cell.passed_curvature, self.twist.gain
        carried, cross = J @ V @ J.T, passed @ (J @ V)
        dual = symmetrised(passed @ carried @ passed - passed)
        spread = np.block([[V, -cross.T], [-cross, dual]])
        return list(0.5 * spread.ravel()), symmetrised(self.twist.variance + G @ carried @ G.T)

    def sensitivity(self) -> Sweep:
        """Forwards: the states' variances, and how the log determinant changes with the path."""
        d = self.d
        V = arranged(load("variances", d * d), d, d)
        halves, next_variance = self._spread(V)
        pull = arranged(pull_back(zip(self.hessian, halves, strict=True), self.z))
        squared = pull[:d] @ (V @ pull[:d])
        share = _trusted_share(squared)
        variances = lanes.later(list(next_variance.flat), d * d)
        return self.write(
            "sensitivity",
            each_time={"variances": variances, "pulls": [share * entry for entry in pull]},
        )

    def respond(self) -> Sweep:
        """Backwards: half of solving for the path's answer to that, in place of its pull in x."""
        d, cell = self.d, self.cell
        pull, b = arranged(load("pulls", 2 * d)), arranged(load("carried", d))
        passed_slope = self.twist.gain.T @ b
        slope = pull[:d] + cell.jacobian.T @ (passed_slope - cell.passed_curvature @ pull[d:])
        return self.write(
            "respond",
            once={"carried": [0.0] * d},
            each_time={"pulls": list(passed_slope), "carried": list(slope)},
            backward=True,
        )

    def score(self) -> Sweep:
        """Forwards: the other half, and the gradient of Laplace's approximation."""
        d, theta = self.d, self.trace.theta
        pull, before = arranged(load("pulls", 2 * d)), arranged(load("carried", d))
        multiplier, change = self._solve(pull[:d], pull[d:], before)
        halves, _ = self._spread(arranged(load("variances", d * d), d, d))
        weights = [*halves, *before, *multiplier]
        seeds = [(self.h, 1.0), *zip([*self.hessian, *self.slopes], weights, strict=True)]
        score = arranged(load("score", len(theta))) + arranged(pull_back(seeds, theta))
        return self.write(
            "score",
            once={"carried": [0.0] * d, "score": [0.0] * len(theta)},
            each_time={"carried": list(change), "score": list(score)},
        )


@attrs.frozen(eq=False)
class GuidedSweeps:
    """The passes over time, and how their arrays are laid out."""

    expand: Sweep
    advance: Sweep
    guides: tuple[Sweep, ...]  # to be run in turn
    move: Sweep
    gradient: tuple[Sweep, ...]  # to be run in turn
    layouts: dict[str, Layout]
    mean_in_cell: slice


@lanes.unless_too_large
def _write(trace: TracedModel) -> GuidedSweeps:
    writer = _Writer(trace)
    _, first_mean = writer.cell.mean[0].args
    return GuidedSweeps(
        expand=writer.expand(),
        advance=writer.advance(),
        guides=(writer.spreads(), writer.expand(averaged=True), writer.complete()),
        move=writer.move(),
        gradient=(writer.sensitivity(), writer.respond(), writer.score()),
        layouts=writer.layouts,
        mean_in_cell=slice(first_mean, first_mean + writer.d),
    )


def guided_sweeps(trace: TracedModel, length: int) -> GuidedSweeps | None:
    """None if the model or the series is too large for them."""
    sweeps = _write(trace) if len(trace.states) <= MOST_STATES else None
    return sweeps if sweeps and lanes.fits(sweeps.layouts, length) else None
