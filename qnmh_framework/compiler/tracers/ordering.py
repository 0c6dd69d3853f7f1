"""NumPy's functions that search or sort, written without branches. As in NumPy, NaN comes last."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...aliases import Value
from .base import as_value, as_vector, elementwise, holds_standins, objects, typed
from .indexing import getitem
from .linalg import pick
from .refusals import UntraceableError


def _before(a: Value, b: Value) -> Value:
    return (a < b) | (np.isnan(b) & ~np.isnan(a))


def _searchsorted(a: Value, v: Value, side: str = "left") -> Value:
    """By bisection, so that a long table takes few operations."""
    a, steps = as_value(a), len(a).bit_length()
    padded = np.concatenate([a, np.full(2**steps - len(a), np.nan)])

    def place(value: Value) -> Value:
        passed = np.int64(0)
        for step in 2 ** np.arange(steps)[::-1]:
            entry = getitem(padded, passed + step - 1)
            beyond = _before(entry, value) if side == "left" else ~_before(value, entry)
            passed = passed + step * beyond
        return np.minimum(passed, len(a))

    return elementwise(place, as_value(v))


def _digitize(x: Value, bins: Value, right: bool = False) -> Value:
    if holds_standins(bins) or np.any(np.diff(typed(bins)) < 0):
        raise UntraceableError("np.digitize needs constant, rising bins; use np.searchsorted")
    return _searchsorted(bins, x, "left" if right else "right")


def _interp(x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None) -> Value:
    x, xp, fp = map(as_value, (x, xp, fp))
    found = fp[-1]
    if len(xp) > 1:
        piece = _searchsorted(xp[1:-1], x, "right")
        start, end, low, high = (getitem(a, piece + k) for a in (xp, fp) for k in (0, 1))
        between = np.where(x == start, low, (high - low) / (end - start) * (x - start) + low)
        found = np.where(x == xp[-1], found, between)
    found = np.where(x > xp[-1], fp[-1] if right is None else right, found)
    return np.where(x < xp[0], fp[0] if left is None else left, found)


def _along(function: Callable[[list[Value]], Value], a: Value, axis: int | None) -> Value:
    held = objects(typed(a))
    held = held.ravel() if axis is None else held
    return as_vector(np.apply_along_axis(lambda row: objects(function(list(row))), axis or 0, held))


def _sorted(row: list[Value]) -> list[Value]:
    for i, j in itertools.combinations(range(len(row)), 2):
        swap = _before(row[j], row[i])
        row[i], row[j] = (pick(swap, row[b], row[a]) for a, b in ((i, j), (j, i)))
    return row


def _place_of(extreme: Callable[[Value], Value], a: Value, axis: int | None = None) -> Value:
    def first(row: list[Value]) -> Value:
        best = extreme(typed(row))
        return np.select([(each == best) | np.isnan(each) for each in row], range(len(row)))

    return _along(first, a, axis)


FUNCTIONS: dict[Any, Callable[..., Value]] = {
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.interp: _interp,
    np.sort: lambda a, axis=-1: _along(_sorted, a, axis),
    np.argmax: functools.partial(_place_of, np.max),
    np.argmin: functools.partial(_place_of, np.min),
}
