"""Calling code that was written for one state on many at once, in plain NumPy."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ...aliases import Array, Value
from ...native.variates import LARGEST_COUNT, LARGEST_RANGE, LARGEST_RATE, SMALLEST_TOTAL
from .base import StandIn, elementwise, flatten, objects, typed
from .draws import Draws, ForgivingGenerator, StandInGenerator
from .linalg import LARGE
from .refusals import UntraceableError, refusals_surface

DEEPEST_SPLIT = 12  # further groups would be too small to gain from being batches
# How plain NumPy says that one particle has left the model's domain, where compiled code says NaN.
OUTSIDE_DOMAIN = IndexError, np.linalg.LinAlgError, OverflowError, ZeroDivisionError
Lanes = NDArray[np.intp]


class DivergenceError(BaseException):
    """An ``if`` went both ways. No ``except Exception`` in a model may swallow this."""

    def __init__(self, taken: NDArray[np.bool_]) -> None:
        self.taken = taken


class Batch(StandIn):
    """One number for each lane: a particle, a parameter draw or a time."""

    __slots__ = ("lanes", "python")

    def __init__(self, lanes: NDArray[Any], python: bool = False) -> None:
        self.lanes, self.python = lanes, python

    @property
    def kind(self) -> np.dtype[Any]:
        return self.lanes.dtype

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        return cls(ufunc(*map(_lanes, arguments)))

    @classmethod
    def choose(cls, condition: Value, if_true: Value, if_false: Value) -> Value:
        return cls(np.where(condition.lanes, _lanes(if_true), _lanes(if_false)))

    @classmethod
    def matrix_function(cls, kind: str, *matrices: Value) -> Value:
        return cls._unstacked(np.array(list(map(LARGE[kind], *_stacked(matrices), strict=True))))

    @classmethod
    def on_matrices(cls, function: Callable[..., Any], *matrices: Value) -> list[Value]:
        return [cls._unstacked(stack) for stack in function(np.matmul, *_stacked(matrices))]

    @classmethod
    def _unstacked(cls, stack: Array) -> Value:
        entries = [cls(lanes) for lanes in stack.reshape(len(stack), -1).T]
        return objects(entries).reshape(stack.shape[1:])

    def largest(self, headroom: float) -> float:
        return float(np.fmax.reduce(self.lanes))

    def converted(self, kind: np.dtype[Any]) -> Value:
        if kind.kind not in "biuf":
            raise UntraceableError(f"a number cannot be converted to {kind} here")
        return type(self)(self.lanes.astype(kind))

    def flavoured(self, *, python: bool) -> Value:
        return type(self)(self.lanes, python)

    def position(self, length: int) -> Value:
        index = self.lanes
        if not Batch((index >= -length) & (index < length) & (np.floor(index) == index)):
            raise IndexError(f"index {index[0]} is out of bounds for an axis with size {length}")
        return type(self)(index.astype(np.int64) % length)

    def entry(self, entries: NDArray[Any]) -> Value:
        if entries.dtype != object:
            return type(self)(entries[self.lanes])
        *rows, _ = np.broadcast_arrays(*map(_lanes, flatten(entries)), self.lanes)
        return type(self)(np.array(rows)[self.lanes, np.arange(len(self.lanes))])

    def __bool__(self) -> bool:
        taken = self.lanes != 0
        if taken.any() != taken.all():
            raise DivergenceError(taken)
        return bool(taken[0])


def _lanes(value: Value) -> Any:
    return value.lanes if isinstance(value, Batch) else value


def _stacked(matrices: Sequence[Value]) -> list[Array]:
    """Each as (lane, row, column)."""
    columns = np.broadcast_arrays(*(_lanes(e) for matrix in matrices for e in matrix.flat))
    ends = np.cumsum([matrix.size for matrix in matrices])
    parts = np.split(np.array(columns, float).T, ends, axis=1)
    return [part.reshape(-1, *each.shape) for part, each in zip(parts, matrices, strict=False)]


class BatchDraws(Draws):
    """Random draws from NumPy, one for each of ``count`` lanes."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self.count = rng, count

    def primitive(self, kind: str, *arguments: Value) -> Value:
        given = [_lanes(argument) for argument in arguments]
        if not given:
            return Batch(getattr(self.rng, kind)(self.count))
        if kind == "share":
            return Batch(self._share(*given))
        first, *_ = given
        if kind == "integers":
            valid = (first >= 1) & (first <= LARGEST_RANGE)
            drawn = self.rng.integers(np.where(valid, first, 1).astype(np.int64), size=self.count)
            return Batch(drawn if np.all(valid) else np.where(valid, drawn, np.nan))
        valid = (first >= 0) & (first <= (LARGEST_RATE if kind == "poisson" else np.inf))
        if kind == "binomial":
            n, p = given
            valid = valid & (n < LARGEST_COUNT) & (n == np.floor(n)) & (p >= 0) & (p <= 1)
        safe = [np.where(valid, abs(argument), 1.0) for argument in given]
        if kind == "binomial":
            n, p = safe
            safe = [n.astype(np.int64), p]
        drawn = getattr(self.rng, kind)(*safe, size=self.count)
        return Batch(drawn if np.all(valid) else np.where(valid, drawn, np.nan))

    def counted(self, value: Value) -> Value:
        lanes = np.broadcast_to(_lanes(value), self.count)
        return Batch(lanes if np.isnan(lanes).any() else lanes.astype(np.int64))

    def _share(self, a: Value, b: Value, first: Array, second: Array) -> Array:
        valid = (a > 0) & (b > 0)
        share = np.where(valid, first / (first + second), np.nan)
        if (lost := valid & (first + second < SMALLEST_TOTAL)).any():
            share[lost] = self.rng.beta(*(np.broadcast_to(v, self.count)[lost] for v in (a, b)))
        return share


def _restricted(answer: Value, lanes: NDArray[np.bool_] | int) -> Value:
    """What was drawn for some of the lanes, or for one."""

    def own(value: Value) -> Value:
        if not isinstance(value, Batch):
            return value
        return Batch(value.lanes[lanes]) if np.ndim(lanes) else value.lanes[lanes]

    return elementwise(own, answer)


@attrs.define
class _Call:
    """One function on the lanes of some tables. ``lanes`` are those of a group."""

    function: Callable[..., Value]
    tables: Sequence[Array]
    rng: np.random.Generator
    count: int
    redraw: bool
    result: Array | None = None
    failure: Exception | None = None

    def _store(self, lanes: Lanes | slice | int, outputs: Sequence[Value]) -> None:
        if self.result is None:
            self.result = np.full((len(outputs), self.count), np.nan)
        for row, output in zip(self.result, outputs, strict=True):
            row[lanes] = _lanes(output)

    def together(self, lanes: Lanes, drawn: list[Value], depth: int = 0) -> None:
        """A lane keeps what it has ``drawn``: new draws would be selected by where they lead."""
        if len(lanes) == 1 or depth == DEEPEST_SPLIT:
            return self.singly(lanes, drawn)
        which = lanes if depth else slice(None)
        columns = [list(map(Batch, t[:, which])) if t.ndim == 2 else t for t in self.tables]
        rng, taken = StandInGenerator(BatchDraws(self.rng, len(lanes)), drawn), None
        try:
            with refusals_surface():
                outputs = flatten(self.function(rng, *columns))
            return self._store(which, outputs)
        except DivergenceError as divergence:
            taken = divergence.taken
        except TypeError, ValueError, AttributeError, IndexError:
            pass  # a fault of the model's own is raised again below
        drawn = rng.answers
        if self.redraw and drawn:
            return self.singly(lanes, [])
        if taken is None:
            return self.singly(lanes, drawn)
        for group in taken, ~taken:
            self.together(lanes[group], [_restricted(a, group) for a in drawn], depth + 1)

    def singly(self, lanes: Lanes, drawn: list[Value]) -> None:
        rng = ForgivingGenerator(self.rng.bit_generator)
        for k, lane in enumerate(lanes):
            own = (typed(_restricted(answer, k)) for answer in drawn)
            rng.already_drawn.clear()
            rng.already_drawn.extend(each if each.ndim else each.item() for each in own)
            rng.gave_nan = any(np.isnan(each).any() for each in rng.already_drawn)
            columns = (table[:, lane] if table.ndim == 2 else table for table in self.tables)
            try:
                outputs = flatten(self.function(rng, *columns))
            except (*OUTSIDE_DOMAIN, TypeError, ValueError) as error:
                if not (isinstance(error, OUTSIDE_DOMAIN) or rng.gave_nan):  # NaN for an integer
                    raise
                self.failure = error
            else:
                self._store(lane, outputs)


def over_lanes(
    function: Callable[..., Value],
    tables: Sequence[Array],
    rng: np.random.Generator,
    *,
    singly: bool = False,
    redraw: bool = False,
) -> Array:
    """Return ``function(rng, *columns)`` for every lane, as an array (outputs, lanes).

    A table is (numbers, lanes), or 1-D if all lanes share it. Lanes that part ways at an
    ``if`` are split into groups. Code that needs plain numbers gets one lane at a time. A lane
    that leaves the function's domain is NaN; if all do, that error is raised.

    ``redraw`` starts afresh where lanes part after a draw. That is biased, and only for the
    fingerprint of a checkpoint in format 1.
    """
    count = max(table.shape[1] for table in tables if table.ndim == 2)
    call = _Call(function, tables, rng, count, redraw)
    (call.singly if singly else call.together)(np.arange(count), [])
    if call.result is None:
        raise call.failure or ValueError("There are no lanes.")
    return call.result
