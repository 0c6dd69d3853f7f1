"""The exact step of a linear system: a Taylor series for a short step, which is then doubled.

A graph has no loop, so every step takes the same number of doublings, and those reach so far. A
longer one is halved until it is within reach. *Stages* of further doublings then go on where they
are needed, until the step is whole or the system is at rest. An ordinary model has no such stage.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import StandIn, arrange, holds_standins
from ..compiler.tracers.linalg import filled_entries, pick
from .matrices import Product, entrywise, scaled, with_products
from .stability import note_long_step

TERMS, DOUBLINGS = 10, 21
REACH = 0.25 * 2.0**DOUBLINGS  # in rate x time; the series then errs by 1e-7 at most
STAGE, MOST_STAGES = 9, 8  # doublings in each
LOOKS = 0, 3, 6, 9  # rounding is judged so many doublings before the end; earlier it is slight
HEADROOM = 1e3  # by which the rates of a compiled model may exceed the usual ones
MOST_WITH_HEADROOM = 8  # states; with more, a spare stage might make a model too large to compile
RATE_POWER = 8  # of the matrix, from which its fastest rate is judged
ROUNDING = 4e-15  # a sum that is this share of its terms' sizes may be 0
DRIFT = 1e-8  # rounding, as the doublings magnify it in what lasts for ever
DIED_OUT = 1e-40  # the sum of the squares of F
WORST_CONDITION = 2e9  # it magnifies rounding to 1e-6


def _symmetric(matrix: Any) -> Any:
    """From the lower half, so that a graph never computes the upper."""
    return np.where(np.tri(matrix.shape[-1], dtype=bool), matrix, matrix.mT)


def _series(product: Product, A: Any, Q: Any, *, terms: int) -> tuple[Any, Any]:
    """For a step of 1, by Horner's rule: F - I, which keeps a short step's digits, and S."""
    change, S = A, Q
    for k in range(terms, 1, -1):
        moved = product(A, S)
        change, S = A + product(A, change) * (1 / k), _symmetric(Q + (moved + moved.mT) * (1 / k))
    return change, S


def _doubled(product: Product, change: Any, S: Any, gates: Any) -> list[Any]:
    """Once for each gate that is 1 and not 0. It gives S, and F - I at each of the ``LOOKS``."""
    identity, changes = np.eye(change.shape[-1]), [change]
    for k in range(gates.shape[-1]):
        F = (identity + changes[-1]) * gates[..., k : k + 1]
        changes.append(changes[-1] + product(F, changes[-1]))
        S = _symmetric(S + product(product(F, S), F.mT))
    return [S, *(changes[-1 - look] for look in LOOKS)]


def _times(*matrices: Value) -> Value:
    (found,) = with_products(lambda product, *each: [functools.reduce(product, each)], *matrices)
    return found


def _fastest_rate(A: Value) -> Value:
    """A bound on the eigenvalues, which unlike a norm hardly grows with the states' units."""
    total = np.sum(abs(A)) + np.finfo(float).tiny

    def summed_power(_: Product, shares: Any) -> list[Any]:
        """Written out, since a block has no value while the stages are counted."""
        return [functools.reduce(np.matmul, [shares] * RATE_POWER, np.ones((1, len(A))))]

    (powers,) = with_products(summed_power, scaled(abs(A), 1 / total))
    return total * (np.sum(powers) + np.finfo(float).tiny) ** (1 / RATE_POWER)


def _loops(F: Value) -> tuple[Value, Value]:
    """The trace of F @ F, and the sum of its terms' sizes. Neither depends on the states' units."""
    terms = [F[i, j] * F[j, i] * (1 if i == j else 2) for i, j in np.argwhere(np.tri(len(F)))]
    return sum(terms), sum(map(abs, terms))


def _living_rate(A: Value, F: Value) -> Value:
    """About the fastest rate among what has not died out."""
    diagonal, (_, size) = abs(F.diagonal()), _loops(F)
    rates = np.sum(abs(A) * abs(F.T)) + np.sqrt(diagonal @ abs(A * A.T) @ diagonal)
    return rates / np.sqrt(1 + size)


def _is_accurate(F: Value, span: Value) -> Value:
    """Rounding is magnified by a rate times the time, and again where F's entries cancel."""
    total, size = _loops(F)
    return span * (1 + size) / (1 + np.sum(F.diagonal()) ** 2 + abs(total)) < WORST_CONDITION


def _is_at_rest(A: Value, F: Value) -> Value:
    """Whether F has stopped changing: at 0, or at what a singular system keeps for ever."""
    total, size = _loops(F)
    repeats = abs(total - np.sum(F.diagonal())) <= DRIFT * size + ROUNDING
    sizes = abs(F) + np.eye(len(A)) + ROUNDING  # F - I is what was computed
    return repeats & np.all(abs(_times(A, F)) <= ROUNDING * _times(abs(A), sizes))


def _lasting_noise(F: Value, Q: Value) -> Value:
    """What a system at rest adds to S in one unit of time."""
    added = _times(F, Q, F.T)
    rounding = ROUNDING * _times(abs(F) + ROUNDING, abs(Q), abs(F.T) + np.eye(len(F)))
    is_zero = abs(added) <= rounding + rounding.T
    return entrywise(added, lambda i, j: pick(is_zero[i, j], 0.0, added[i, j]))


def _stages_for(reaches: Value, states: int) -> int:
    headroom = HEADROOM if states <= MOST_WITH_HEADROOM else 1.0
    size = reaches.largest(headroom) if isinstance(reaches, StandIn) else reaches
    return math.ceil(min(math.log2(size) / STAGE, MOST_STAGES)) if size > 1 else 0


def _by_doubling(A: Value, Q: Value, dt: Value, fastest: Value) -> tuple[Value, Value, Value]:
    """F, S, and whether they are right."""
    identity, reaches = np.eye(len(A)), fastest * dt / REACH
    halvings = np.maximum(np.ceil(np.log2(reaches)), 0.0)
    time, accurate = dt * 0.5**halvings * 0.5**DOUBLINGS, np.True_
    series = functools.partial(_series, terms=TERMS)
    change, S = with_products(series, scaled(A, time), scaled(Q, time))

    def double(wanted: Value, most: int, rate: Callable[[Value], Value]) -> Value:
        nonlocal change, S, time, accurate
        gates = arrange([pick(k < wanted, 1.0, 0.0) for k in range(most)], (1, most))
        S, *changes = with_products(_doubled, change, S, gates)
        for look, each in zip(LOOKS, changes, strict=True):
            F, then = identity + each, time * 2.0 ** np.minimum(wanted, most - look)
            accurate = accurate & _is_accurate(F, rate(F) * then)
        change, time = changes[0], time * 2.0**wanted
        return identity + change

    F, stages = double(DOUBLINGS, DOUBLINGS, lambda _: fastest), _stages_for(reaches, len(A))
    if not stages:
        return F, S, accurate & ((halvings == 0) | (np.sum(F * F) < DIED_OUT))
    for _ in range(stages):
        wanted = pick(_is_at_rest(A, F), 0.0, np.minimum(halvings, STAGE))
        F, halvings = double(wanted, STAGE, functools.partial(_living_rate, A)), halvings - wanted
    added, whole = _lasting_noise(F, Q), halvings == 0
    total = entrywise(S, lambda i, j: pick(whole, S[i, j], S[i, j] + added[i, j] * (dt - time)))
    return F, total, accurate & (whole | _is_at_rest(A, F))


def exact_step(A: Value, Q: Value, dt: Value) -> tuple[Value, Value]:
    """For a matrix that is not diagonal. Both results are NaN unless they are right."""
    size = len(A)
    if not np.linalg.matrix_power(filled_entries(A), size).any():  # as for pure integrators
        series = functools.partial(_series, terms=2 * size - 1)
        change, S = with_products(series, scaled(A, dt), scaled(Q, dt))
        return np.eye(size) + change, S
    fastest = _fastest_rate(A)
    F, S, right = _by_doubling(A, Q, dt, fastest)
    if not holds_standins([A, Q, dt]) and np.isfinite([A, Q]).all() and np.isfinite(dt):
        right = right and np.isfinite(S).all()
        if fastest * dt > REACH or not right:
            note_long_step(fastest * dt, failed=not right)
    mark = pick(right, 1.0, np.nan)
    F = scaled(F, mark) if isinstance(mark, StandIn) else F * mark
    return F, entrywise(S, lambda i, j: S[i, j] * mark)
