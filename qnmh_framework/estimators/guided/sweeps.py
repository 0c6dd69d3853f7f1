"""The search for the path, the guides and the gradient, as sweeps over a block of parameter values.

They are Newton's method of ``laplace.py``, written out for one model. *Cell* ``t`` is that file's
lane: it holds the state of time ``t - 1`` and the multiplier of time ``t``, and ``codegen.py`` has
its function ``h``. There is no line search here, and no mending of curvature. A value that needs
either is marked with a NaN, and goes to those routines instead.
"""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ...aliases import Value
from ...compiler.derivatives import jacobian, pull_back
from ...compiler.graph import Expr, load, substitute, walk, where
from ...compiler.layouts import Layout
from ...compiler.matrices import Matrix, arranged, symmetric, symmetrised, triangle
from ...compiler.structure import AFFINE, FREE, degree, share_exponentials
from ...compiler.sweeps import Recursion, Sweep, write_sweep
from .. import lanes
from .codegen import Cell, Times
from .form import GuidedModel
from .laplace import FINEST, LEAST_PRECISION, MOST_SKEWNESS
from .memory import PLAIN_FIELDS
from .proposal import Guide, Twist, lower_root, noisy_states, propose, standard_normals

# With more states, the expressions are not worth building; the second is for when few have noise.
MOST_STATES, MOST_SPARSE_STATES = 8, 16
SHARPEST = 1e9  # a guide's precision over the transition's; beyond it, 7 digits are not left


@attrs.frozen(eq=False)
class _Kept:
    """What the backward sweep leaves in each cell."""

    mean: Matrix
    curvature: Matrix  # of the next state's guide, with its slope
    slope: Matrix
    passed_curvature: Matrix
    passed_slope: Matrix

    @classmethod
    def stored(cls, d: int) -> _Kept:
        half = d * (d + 1) // 2
        entries = arranged(load("cells", 3 * d + 2 * half))
        mean, A, b, passed, passed_slope = np.split(entries, np.cumsum([d, half, d, half]))
        return cls(mean, symmetric(A, d), b, symmetric(passed, d), passed_slope)

    def entries(self) -> list[Value]:
        guide = *triangle(self.curvature), *self.slope
        return [*self.mean, *guide, *triangle(self.passed_curvature), *self.passed_slope]


def _flag(holds: Value) -> Value:
    return where(holds, 0.0, np.nan)


def _trusted_share(squared: Value) -> Value:
    """Of a correction that would move a state by so many standard deviations, squared."""
    return MOST_SKEWNESS**2 / where(squared > MOST_SKEWNESS**2, squared, MOST_SKEWNESS**2)


class _Writer:
    """The recursions that are made of one cell's expressions."""

    def __init__(self, model: GuidedModel, times: Times) -> None:
        d, width = len(model.states), len(model.row)
        self.model, self.times, self.d = model, times, d
        self.next_row, self.next_x = load("row", width, width), arranged(load("path", d, 2 * d))
        self.cell = cell = Cell.of(model, self.next_row, times)
        self.x, self.p, self.Q = arranged(cell.z[:d]), arranged(cell.z[d:]), cell.covariance
        self.kept, self.half = _Kept.stored(d), d * (d + 1) // 2
        self.twist = Twist.of(self.Q, self.kept.curvature)
        self.V = symmetric(load("variances", self.half), d)
        # Slopes that depend on the path are kept too, as the path moves while they are in use.
        self.J, self.kept_slopes = cell.jacobian.copy(), list[Value]()
        for place, entry in np.ndenumerate(cell.jacobian):
            if degree([entry], cell.z) > FREE:
                start = len(self.kept.entries()) + len(self.kept_slopes)
                (self.J[place],) = load("cells", 1, start)
                self.kept_slopes.append(entry)
        self.recursion = functools.partial(
            Recursion, of_model=[cell.log_g, *cell.mean, *self.Q.flat]
        )

    def layouts(self) -> dict[str, Layout]:
        by_time = {
            "path": 2 * self.d,
            "cells": len(self.kept.entries()) + len(self.kept_slopes),
            "guides": sum(self.d**power for power in PLAIN_FIELDS.values()),
            "variances": self.half,
            "pulls": 2 * self.d,
        }
        return {
            "theta": Layout(),
            "row": Layout(lanes=False, per_time=len(self.next_row)),
            **{name: Layout(per_time=size) for name, size in by_time.items()},
            **dict.fromkeys(("carried", "active", "verdict", "signs", "score"), Layout()),
        }

    def _averages(self) -> tuple[Matrix, Matrix, Matrix]:
        """What averaging over the state's spread adds to the slope, curvature and next mean.

        The nodes match the variance, which is all that the leading term needs.
        """
        d, x, cell = self.d, self.cell.z[: self.d], self.cell
        at_mode = arranged([*cell.slopes[:d], *(-cell.hessian[:d, :d]).flat, *cell.mean])
        curved = [k for k, entry in enumerate(at_mode) if degree([entry], x) > AFFINE]
        used, gains = set(walk(at_mode[curved])), np.zeros(len(at_mode)).astype(object)
        if among := [i for i in range(d) if x[i] in used]:
            axes = math.sqrt(len(among)) * lower_root(self.V[np.ix_(among, among)]).T
            for node in (self.x[among] + sign * axis for axis in axes for sign in (1, -1)):
                there = arranged(substitute(at_mode[curved], self.x[among], node))
                gains[curved] += (there - at_mode[curved]) / (2 * len(among))
        if self.model.noise_varies:  # more noise leaves less of the next guide's height
            halves = -0.5 * self.kept.passed_curvature
            gains[:d] += arranged(pull_back(zip(self.Q.flat, halves.flat, strict=True), x))
        share = _trusted_share(gains[:d] @ (self.V @ gains[:d]))
        usable = abs(gains.sum()) < np.inf  # a node may lie outside the model's domain
        gains = arranged(where(usable, share * gain, 0.0) for gain in gains)
        return gains[:d], gains[d:-d].reshape(d, d), gains[-d:]

    def spreads(self) -> Recursion:
        """Forwards: each state's variance, as the guides have it."""
        return self.recursion(each_time={"variances": self._next_variances()})

    def expand(self, *, averaged: bool = False) -> Recursion:
        """Backwards: each guide, for the present path.

        An ``averaged`` one fits the model over the state's spread, and not at the mode alone. That
        takes most of the skewness out of the weights.
        """
        d, cell, carried = self.d, self.cell, load("carried", self.half + self.d)
        A, b = symmetric(carried[: self.half], d), arranged(carried[self.half :])
        twist, J = Twist.of(self.Q, A), cell.jacobian
        kept = _Kept(cell.mean, A, b, symmetrised(A @ twist.gain), twist.gain.T @ b)
        more_slope, more_curvature, more_mean = self._averages() if averaged else (0.0, 0.0, 0.0)
        own = more_curvature - cell.hessian[:d, :d]
        curvature = own + J.T @ kept.passed_curvature @ J
        handed = kept.passed_slope - kept.passed_curvature @ (cell.mean + more_mean - self.next_x)
        slope = cell.slope + more_slope + J.T @ handed
        (verdict,) = load("verdict", 1)
        verdict += _flag(abs(cell.log_g) < np.inf)
        for i, pivot in enumerate(twist.pivots):
            resolved = A[i, i] * self.next_x[i] ** 2 < FINEST**-2
            verdict += _flag((pivot > LEAST_PRECISION) & (pivot < SHARPEST) & resolved)
        signs, t = load("signs", 2 * d * d), self.next_row[self.model.fields.t]
        slopes = jacobian(cell.mean, cell.z[:d])
        rises = [
            (t > 0) & (sign * entry > 0) if degree([entry], cell.z) > FREE else None
            for sign in (1, -1)
            for entry in slopes
        ]
        turns = [
            None if new is None else where(new, 1.0, old)
            for new, old in zip(rises, signs, strict=True)
        ]
        return self.recursion(
            once={"carried": [0.0] * len(carried), "verdict": [0.0], "signs": [0.0] * len(signs)},
            each_time={
                "cells": [*kept.entries(), *self.kept_slopes],
                "carried": [*triangle(curvature), *slope],
                "verdict": [verdict],
                "signs": turns,
            },
            backward=True,
        )

    def _solve(self, passed_slope: Matrix, gap: Matrix, change: Matrix) -> tuple[Matrix, Matrix]:
        """The multiplier and the next state's change, given this state's."""
        offset = gap + self.J @ change
        multiplier = passed_slope - self.kept.passed_curvature @ offset
        return multiplier, offset + self.Q @ multiplier

    def advance(self) -> Recursion:
        """Forwards: Newton's step, in the active lanes. The verdict is its longest squared part."""
        d, kept, before = self.d, self.kept, arranged(load("carried", self.d))
        multiplier, change = self._solve(kept.passed_slope, kept.mean - self.next_x, before)
        turn, (longest,), (active,) = multiplier - self.p, load("verdict", 1), load("active", 1)
        squared = abs(change @ (kept.curvature @ change)) + turn @ (self.Q @ turn)
        moved = zip([*(self.x + before), *multiplier], self.cell.z, strict=True)
        return self.recursion(
            once={"carried": [0.0] * d},
            each_time={
                "path": [where(active > 0, new, old) for new, old in moved],
                "carried": list(change),
                "verdict": [np.maximum(longest, squared)],
            },
        )

    def complete(self) -> Recursion:
        """Each time's guide. The verdict gains the part of log Z that no particle changes."""
        kept, t = self.kept, self.next_row[self.model.fields.t]
        fields = self.twist.derived(kept.curvature, kept.slope) | attrs.asdict(kept, recurse=False)
        fields["mode"], offset = self.next_x, kept.mean - self.next_x
        at_start = offset @ (kept.passed_slope - 0.5 * (kept.passed_curvature @ offset))
        stored = Guide.stored("guides", self.d, noisy_states(self.model, self.times))
        guide: list[Value] = [None] * self.layouts()["guides"].per_time
        for name in PLAIN_FIELDS:  # only what the particles will read
            for symbol, entry in zip(
                np.ravel(getattr(stored, name)), np.ravel(fields[name]), strict=True
            ):
                if isinstance(symbol, Expr):
                    guide[symbol.args[1]] = entry
        (verdict,) = load("verdict", 1)
        verdict += fields["constant"]
        verdict += 0.0 if self.times is Times.LATER else where(t == 0, at_start, 0.0)
        return self.recursion(each_time={"guides": guide, "verdict": [verdict]})

    def move(self) -> Recursion:
        """Antithetic pairs of particles. Each holds what it carries on, and a log weight."""
        d, model, noisy = self.d, self.model, noisy_states(self.model, self.times)
        guide = Guide.stored("guides", d, noisy)
        ahead = Guide.stored("guides", d, model.noisy, start=self.layouts()["guides"].per_time)
        noise, stored, of_model = standard_normals(d, noisy), list[Value](), list[Value]()
        for own_noise in noise, -noise:
            *parent, carried = load("particles", d + 1, start=len(stored))
            moved = propose(model, self.next_row, guide, ahead, parent, own_noise, carried)
            stored += [*moved.parent, moved.log_weight]
            of_model += [*moved.parent, moved.log_g]
        shared = share_exponentials([*stored, *of_model])
        stored, of_model = shared[: len(stored)], shared[len(stored) :]
        return Recursion(of_model=of_model, each_time={}, each_particle={"particles": stored})

    def _bends_by_halves(self) -> list[tuple[Value, Value]]:
        """Each entry of h's Hessian, with half of this cell's block of the inverse Hessian."""
        J, V, passed = self.J, self.V, self.kept.passed_curvature
        varies = [
            degree(row, [*self.cell.z, *self.model.theta]) > FREE for row in self.cell.hessian
        ]
        rows = passed * np.array(varies[self.d :], float)[:, np.newaxis]  # the others go unused
        cross = rows @ J @ V
        spread = np.block([[V, -cross.T], [-cross, cross @ (rows @ J).T - passed]])
        return list(zip(self.cell.hessian.flat, 0.5 * spread.ravel(), strict=True))

    def _next_variances(self) -> list[Value]:
        G, carried = self.twist.gain, symmetrised(self.J @ self.V @ self.J.T)
        return lanes.later(triangle(self.twist.variance + G @ carried @ G.T), self.half)

    def sensitivity(self) -> Recursion:
        """Forwards: the states' variances, and how the log determinant changes with the path."""
        d, pull = self.d, arranged(pull_back(self._bends_by_halves(), self.cell.z))
        share = _trusted_share(pull[:d] @ (self.V @ pull[:d]))
        pulls = [share * entry for entry in pull]
        return self.recursion(each_time={"variances": self._next_variances(), "pulls": pulls})

    def respond(self) -> Recursion:
        """Backwards: half of solving for the path's answer to that, in place of its pull in x."""
        d = self.d
        pull, b = arranged(load("pulls", 2 * d)), arranged(load("carried", d))
        passed_slope = self.twist.gain.T @ b
        slope = pull[:d] + self.J.T @ (passed_slope - self.kept.passed_curvature @ pull[d:])
        return self.recursion(
            once={"carried": [0.0] * d},
            each_time={"pulls": list(passed_slope), "carried": list(slope)},
            backward=True,
        )

    def score(self) -> Recursion:
        """Forwards: the other half, and the gradient of Laplace's approximation."""
        d, theta, cell = self.d, self.model.theta, self.cell
        pull, before = arranged(load("pulls", 2 * d)), arranged(load("carried", d))
        multiplier, change = self._solve(pull[:d], pull[d:], before)
        answers = zip(cell.slopes, [*before, *multiplier], strict=True)
        seeds = [(cell.h, 1.0), *self._bends_by_halves(), *answers]
        score = arranged(load("score", len(theta))) + arranged(pull_back(seeds, theta))
        return self.recursion(
            once={"carried": [0.0] * d, "score": [0.0] * len(theta)},
            each_time={"carried": list(change), "score": list(score)},
        )


@attrs.frozen(eq=False)
class GuidedSweeps:
    """The passes over time, and how their arrays are laid out."""

    expand: Sweep
    advance: Sweep
    guides: tuple[Sweep, ...]  # to be run in turn
    first_move: Sweep  # for a stretch of times that begins at 0
    move: Sweep
    gradient: tuple[Sweep, ...]  # to be run in turn
    layouts: dict[str, Layout]
    noisy: int  # how many normals ``move`` takes for a pair of particles


def _is_sparse(model: GuidedModel) -> bool:
    """Whether it pays to write the first time apart, which only a tape can do."""
    return len(model.states) > 4 and 2 * len(model.noisy) <= len(model.states)


@lanes.unless_too_large
def _write(model: GuidedModel) -> GuidedSweeps:
    sparse, d = _is_sparse(model), len(model.states)
    times: Sequence[Times] = (Times.LATER, Times.FIRST) if sparse else (Times.ALL,)
    writers = [_Writer(model, each) for each in times]
    layouts = writers[0].layouts()

    def sweep(name: str, write: Callable[[_Writer], Recursion]) -> Sweep:
        return write_sweep(name, layouts, *map(write, writers))

    moves = [writer.move() for writer in writers]
    of_particles = {name: layouts[name] for name in ("theta", "row", "guides")} | {
        "noise": Layout(per_particle=d, particles_per_time=True),
        "particles": Layout(per_particle=2 * (d + 1)),
    }
    first_move = move = write_sweep("move", of_particles, *moves)
    if sparse:
        of_particles["noise"] = Layout(per_particle=len(model.noisy), particles_per_time=True)
        move = write_sweep("move", of_particles, moves[0])
    return GuidedSweeps(
        expand=sweep("expand", _Writer.expand),
        advance=sweep("advance", _Writer.advance),
        guides=(
            sweep("spreads", _Writer.spreads),
            sweep("expand", functools.partial(_Writer.expand, averaged=True)),
            sweep("complete", _Writer.complete),
        ),
        first_move=first_move,
        move=move,
        gradient=(
            sweep("sensitivity", _Writer.sensitivity),
            sweep("respond", _Writer.respond),
            sweep("score", _Writer.score),
        ),
        layouts=layouts,
        noisy=len(model.noisy) if sparse else d,
    )


def guided_sweeps(model: GuidedModel, length: int) -> GuidedSweeps | None:
    """None if the model or the series is too large for them."""
    most = MOST_SPARSE_STATES if _is_sparse(model) else MOST_STATES
    sweeps = _write(model) if len(model.states) <= most else None
    return sweeps if sweeps and lanes.fits(sweeps.layouts, length) else None
