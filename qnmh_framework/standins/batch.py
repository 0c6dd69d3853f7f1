"""Calling code that was written for one state on many at once, in plain NumPy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..aliases import Array, Value
from .base import StandIn, flatten
from .draws import Draws, ForgivingGenerator

LARGEST_COUNT = 1e18  # NumPy's counts are 64-bit integers
DEEPEST_SPLIT = 12


class DivergenceError(BaseException):
    """An ``if`` went both ways. No ``except Exception`` in a model may swallow this."""

    def __init__(self, taken: Any) -> None:
        self.taken = taken


class Batch(StandIn):
    """One number for each lane: a particle, a parameter draw or a time."""

    __slots__ = ("lanes",)

    def __init__(self, lanes: Any) -> None:
        self.lanes = lanes

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        if ufunc in (np.add, np.subtract, np.negative):  # conditions count as 0 and 1
            return cls(ufunc(*map(_lanes, arguments), dtype=float))
        return cls(ufunc(*map(_lanes, arguments)))

    @classmethod
    def choose(cls, condition: Value, if_true: Value, if_false: Value) -> Value:
        return cls(np.where(condition.lanes, _lanes(if_true), _lanes(if_false)))

    def __bool__(self) -> bool:
        taken = self.lanes != 0
        if taken.any() != taken.all():
            raise DivergenceError(taken)
        return bool(taken[0])


def _lanes(value: Value) -> Any:
    return value.lanes if isinstance(value, Batch) else value


class BatchDraws(Draws):
    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self.count, self.used = rng, count, False

    def primitive(self, kind: str, *arguments: Value) -> Value:
        self.used = True
        first, *rest = [_lanes(argument) for argument in arguments] or [None]
        if first is None:
            return Batch(getattr(self.rng, kind)(self.count))
        valid = (first >= 0) & (first < LARGEST_COUNT)
        if kind == "standard_gamma":
            valid = (first > 0) & (first < np.inf)
        if kind == "binomial":
            valid = valid & (first == np.floor(first)) & (rest[0] >= 0) & (rest[0] <= 1)
        safe = [np.where(valid, argument, 1.0) for argument in (first, *rest)]
        if kind == "binomial":
            safe[0] = safe[0].astype(np.int64)
        return Batch(np.where(valid, getattr(self.rng, kind)(*safe, size=self.count), np.nan))


def over_lanes(
    function: Callable[..., Value],
    tables: Sequence[Array],
    rng: np.random.Generator,
    *,
    singly: bool = False,
    depth: int = 0,
) -> Array:
    """Return ``function(rng, *columns)`` for every lane, as an array (outputs, lanes).

    A table is (numbers, lanes), or 1-D if all lanes share it. Lanes that part ways at an
    ``if`` are split into groups. Code that needs plain numbers gets one lane at a time.
    """
    count = max(table.shape[1] for table in tables if table.ndim == 2)
    if not singly and count > 1 and depth < DEEPEST_SPLIT:
        draws = BatchDraws(rng, count)
        columns = [list(map(Batch, table)) if table.ndim == 2 else table for table in tables]
        try:
            outputs = flatten(function(draws, *columns))
            result = np.empty((len(outputs), count))
            for row, output in zip(result, outputs, strict=True):
                row[:] = _lanes(output)
            return result
        except DivergenceError as divergence:
            if not draws.used:  # else grouping would select on the draws made so far
                return _in_groups(function, tables, rng, divergence.taken, depth + 1)
        except (TypeError, AttributeError, IndexError):
            pass  # a fault of the model's own is raised again below
    plain = ForgivingGenerator(rng.bit_generator)
    lanes = ([table[:, i] if table.ndim == 2 else table for table in tables] for i in range(count))
    return np.array([flatten(function(plain, *lane)) for lane in lanes], dtype=float).T


def _in_groups(
    function: Callable[..., Value],
    tables: Sequence[Array],
    rng: np.random.Generator,
    taken: Any,
    depth: int,
) -> Array:
    parts = [
        over_lanes(function, [t[:, group] if t.ndim == 2 else t for t in tables], rng, depth=depth)
        for group in (taken, ~taken)
    ]
    result = np.empty((len(parts[0]), len(taken)))
    result[:, taken], result[:, ~taken] = parts
    return result
