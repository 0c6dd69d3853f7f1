"""One particle's move and weight, as expressions. ``codegen.py`` has the notation."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.special import expit

from ...aliases import Value
from ...compiler.graph import Expr, load, where
from ...compiler.loops import Loop, write_loop
from ...compiler.matrices import Matrix, arranged, eliminate, identity, reciprocals, symmetrised
from ...compiler.tracers.linalg import cholesky
from .codegen import Times, next_moments
from .form import GuidedModel
from .memory import GUIDE_FIELDS

MOST_UNGUIDED = 0.75  # a particle's chance to be so; were it 1, a lost filter would stay lost
LEAST_PIVOT = 0.1  # of a particle's own twist; a guide that widens it more is not used for it


def lower_root(covariance: Matrix) -> Matrix:
    rows = cholesky(covariance.tolist())
    return arranged((entry for row in rows for entry in row), *covariance.shape)


@attrs.frozen(eq=False)
class Twist:
    """A transition's covariance Q, narrowed by a guide's curvature A."""

    pivots: Matrix  # of I + R' A R, where R R' = Q
    rows: Matrix  # the narrowed covariance is rows' diag(1 / pivots) rows
    variance: Matrix
    gain: Matrix  # inv(I + Q A)

    @classmethod
    def of(cls, Q: Matrix, A: Matrix) -> Twist:
        R, ones = lower_root(Q), identity(len(Q))
        pivots, rows = eliminate(ones + R.T @ A @ R, R.T)
        variance = symmetrised((rows.T * reciprocals(pivots)) @ rows)
        return cls(pivots, rows, variance, ones - variance @ A)

    def derived(self, A: Matrix, b: Matrix) -> dict[str, Value]:
        """The fields of a guide that follow from its curvature and its slope."""
        shift = self.variance @ b
        return {
            "passed_slope": self.gain.T @ b,
            "shift": shift,
            "passed_curvature": symmetrised(A @ self.gain),
            "gain": self.gain,
            "root": self.rows.T * arranged(np.sqrt(each) for each in reciprocals(self.pivots)),
            "constant": 0.5 * (b @ shift - np.log(np.prod(self.pivots))),
        }


def _quadratic(curvature: Matrix, slope: Matrix, at: Matrix) -> Value:
    """From the lower half of the curvature."""
    return sum(
        at[i] * (slope[i] - (0.5 * curvature[i, i] * at[i] + curvature[i, :i] @ at[:i]))
        for i in range(len(at))
    )


@attrs.frozen(eq=False, kw_only=True)
class Guide:
    """Expressions for one time's guide; ``memory.py`` explains the fields."""

    mode: Matrix
    slope: Matrix
    passed_slope: Matrix
    shift: Matrix
    curvature: Matrix
    passed_curvature: Matrix
    gain: Matrix
    root: Matrix
    constant: Value
    plain_root: Matrix
    floor: Value
    ceiling: Value

    @classmethod
    def stored(cls, array: str, d: int, noisy: Sequence[int], start: int = 0) -> Guide:
        """A state that is not ``noisy`` is left where its transition puts it."""
        fields: dict[str, Value] = {}
        for name, power in GUIDE_FIELDS.items():
            entries = load(array, d**power, start)
            fields[name] = arranged(entries, *[d] * power) if power else entries[0]
            start += d**power
        quiet = [i for i in range(d) if i not in noisy]
        fields["shift"][quiet], fields["gain"][quiet] = 0.0, identity(d)[quiet]
        for name in "root", "plain_root":
            fields[name][quiet] = fields[name][:, quiet] = 0.0
        for name in "curvature", "passed_curvature":
            fields[name] = symmetrised(fields[name])
        return cls(**fields)

    def log_psi(self, deviation: Matrix) -> Value:
        return _quadratic(self.curvature, self.slope, deviation)

    def log_z(self, mean: Matrix) -> Value:
        """Less the ``constant``."""
        return _quadratic(self.passed_curvature, self.passed_slope, mean - self.mode)


@attrs.frozen(eq=False)
class _Outlook:
    """How a guide looks from one parent. Logarithms leave out the stored guide's ``constant``."""

    guide: Guide  # with this parent's own covariance
    mean: Matrix
    log_z: Value  # of that guide
    promised: Value  # what the parent was weighed by


def _outlook(model: GuidedModel, guide: Guide, parent: Matrix, row: list[Expr]) -> _Outlook:
    """``parent`` is what a particle carries: its next mean, or its state if the noise varies."""
    if not model.noise_varies:
        return _Outlook(guide, parent, guide.log_z(parent), guide.log_z(parent))
    mean, Q = next_moments(model, parent, row, Times.ALL)
    pivots = Twist.of(Q, guide.curvature).pivots
    unusable = functools.reduce(np.logical_or, [np.less(pivot, LEAST_PIVOT) for pivot in pivots])
    A, b = (
        arranged((where(unusable, 0.0, each) for each in field.flat), *field.shape)
        for field in (guide.curvature, guide.slope)
    )
    derived = Twist.of(Q, A).derived(A, b)
    own = attrs.evolve(guide, curvature=A, slope=b, plain_root=lower_root(Q), **derived)
    log_z = own.log_z(mean) + (own.constant - guide.constant)
    return _Outlook(own, mean, log_z, where(unusable, guide.log_z(mean), log_z))


@attrs.frozen(eq=False)
class Moved:
    """A particle after one time."""

    state: list[Value]
    log_g: Value
    filtered: Value  # the log weight, given the data so far
    parent: list[Value]  # what it carries to the next time
    promise: Value  # a defensive filter's look ahead, without the floor
    log_weight: Value  # with the look ahead


def propose(
    model: GuidedModel,
    next_row: list[Expr],
    guide: Guide,
    ahead: Guide,
    parent: Sequence[Expr],
    noise: Matrix,
    carried: Expr,
    coin: Expr | None = None,
) -> Moved:
    """Draw from the transition times psi, and weigh by ``g Z / psi``.

    With a uniform ``coin``, psi is defensive: a constant is added, so some particles follow the
    transition alone.
    """
    here, t = _outlook(model, guide, arranged(parent), model.row), model.fields.t
    own, offset, goes_on = here.guide, here.mean - guide.mode, next_row[t] > 0
    deviation = own.gain @ offset + own.shift + own.root @ noise
    if coin is not None:
        promised = np.minimum(here.promised, guide.ceiling)
        log_odds = np.minimum(guide.floor - promised, math.log(MOST_UNGUIDED / (1 - MOST_UNGUIDED)))
        unguided, plain = coin < expit(log_odds), offset + own.plain_root @ noise
        deviation = arranged(where(unguided, a, b) for a, b in zip(plain, deviation, strict=True))
    x = handed_on = guide.mode + deviation
    if not model.noise_varies:
        handed_on, _ = next_moments(model, x, next_row, Times.LATER)
    log_psi, log_z = own.log_psi(deviation), _outlook(model, ahead, handed_on, next_row).promised
    promise = None
    if coin is not None:
        # The proposal's density over the transition's, times the look-ahead that was carried here
        log_psi = np.logaddexp(log_psi - here.log_z, log_odds + guide.constant)
        least_guided = math.log(1 - MOST_UNGUIDED)
        log_psi += np.maximum(promised, least_guided + np.logaddexp(promised, guide.floor))
        promise = np.minimum(log_z, ahead.ceiling)
        log_z = where(goes_on, np.logaddexp(promise, ahead.floor), 0.0)
    elif model.noise_varies:
        log_psi, log_z = log_psi + (here.promised - here.log_z), where(goes_on, log_z, 0.0)
    log_g = model.log_weight(x)
    filtered = where(carried == -np.inf, -np.inf, carried + (log_g - log_psi))
    dead = filtered == -np.inf  # a state that the data rule out may have no valid successor
    return Moved(
        state=list(x),
        log_g=log_g,
        filtered=filtered,
        promise=promise,
        parent=[where(dead, 0.0, entry) for entry in handed_on],
        log_weight=where(dead, -np.inf, filtered + log_z),
    )


def noisy_states(model: GuidedModel, times: Times) -> Sequence[int]:
    return model.noisy if times is Times.LATER else range(len(model.states))


def standard_normals(d: int, noisy: Sequence[int]) -> Matrix:
    """A vector of the symbols ``noise``, with zeros for the states that have none."""
    noise = np.zeros(d).astype(object)
    noise[list(noisy)] = arranged(load("noise", len(noisy)))
    return noise


@functools.lru_cache(maxsize=64)
def mover(model: GuidedModel, defensive: bool, times: Times) -> Loop:
    """One time for one parameter value, with a particle in each lane."""
    d, next_row, noisy = (
        len(model.states),
        load("next_row", len(model.row)),
        noisy_states(model, times),
    )
    guide, ahead = Guide.stored("guide", d, noisy), Guide.stored("next_guide", d, model.noisy)
    (coin,), (carried,) = load("noise", 1, start=d), load("log_weights", 1)
    given = load("parents", d), standard_normals(d, noisy), carried, coin if defensive else None
    moved = propose(model, next_row, guide, ahead, *given)
    lanes = "noise", "parents", "states", "filtered", "log_weights", "promises"
    arrays = "theta", "row", "next_row", "guide", "next_guide", *lanes
    assign = {
        "parents": moved.parent,
        "states": moved.state,
        "filtered": [moved.filtered],
        "log_weights": [moved.log_weight],
        "promises": [moved.promise],
    }
    return write_loop("guided_move", arrays, lanes, assign=assign)
