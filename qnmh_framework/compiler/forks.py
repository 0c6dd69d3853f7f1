"""Tracing through an index that Python itself takes, as in ``[a, b][step.t % 2]``.

Such an index must be a plain integer. So the model is traced once for each value, counting
outwards from 0 until the container raises ``IndexError``, and the results are joined by ``where``.
"""

import itertools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import TracebackType

import attrs

from ..aliases import Value
from .graph import Expr, Term, equals, has_op, where
from .primitives import build
from .tracers.limits import TooLargeError
from .tracers.refusals import UntraceableError

MOST_VALUES, MOST_CALLS = 128, 1024  # of one index, and in all; each adds a copy of the expressions
TOO_MANY = (
    "a plain integer is needed here, and it has too many values to try each; "
    "keep a table in a NumPy array, as in np.array(table)[index], without `int`"
)
Terms = tuple[Value, ...]


class _UndecidedError(BaseException):
    """An index has no value yet. No ``except Exception`` in a model may swallow this."""


@attrs.define
class _Path:
    """One call of the model: the values given to indices, and the first index that had none."""

    values: dict[Expr, int]
    undecided: Expr | None = None
    most: int | None = None  # a bound on the undecided index, if one is known


_path: ContextVar[_Path | None] = ContextVar("path", default=None)


def fork(index: Expr, most: int | None = None) -> int | None:
    """The value of a whole number in this call, if forks are followed. It is below ``most``."""
    if (path := _path.get()) is None:
        return None
    if path.undecided is None and index in path.values:
        return path.values[index]
    if path.undecided is None:
        path.undecided, path.most = index, most
    raise _UndecidedError


def over_forks(function: Callable[[], list[Terms]]) -> list[Terms]:
    """The function's expressions, for whatever values its indices have."""
    calls = itertools.count()
    asked: TracebackType | None = None  # where an index was last needed

    def too_many() -> UntraceableError:
        return UntraceableError(TOO_MANY).with_traceback(asked)

    def follow(values: dict[Expr, int]) -> list[Terms]:
        nonlocal asked
        if next(calls) == MOST_CALLS:
            raise too_many()
        token = _path.set(path := _Path(values))
        try:
            result = function()
        except (_UndecidedError, Exception) as error:  # NumPy may have put another in its place
            if path.undecided is None:
                raise
            asked = error.__traceback__
        finally:
            _path.reset(token)
        if (index := path.undecided) is None:
            return result
        return _joined(index, dict(branches(index, path.most, values)))

    def branches(
        index: Expr, most: int | None, values: dict[Expr, int]
    ) -> Iterator[tuple[int, list[Terms]]]:
        upwards = range(most or MOST_VALUES)
        downwards = () if most or _is_remainder(index) else range(-1, -MOST_VALUES, -1)
        for candidates in upwards, downwards:
            for value in candidates:
                try:
                    yield value, follow(values | {index: value})
                except IndexError:
                    break
            else:
                if candidates and not most:
                    raise too_many()

    try:
        return follow({})
    except TooLargeError:
        if next(calls) > MOST_VALUES:  # the copies are at fault, and NumPy needs none
            raise too_many() from None
        raise


def _is_remainder(index: Expr) -> bool:
    """Whether it is of the form ``t % period``, which is never negative."""
    while has_op(index, "within"):
        index = index.operand
    if index.op != "remainder":
        return False
    _, period = index.args
    return not isinstance(period, Expr) and period > 0


def _joined(index: Expr, branches: dict[int, list[Terms]]) -> list[Terms]:
    """The terms of whichever branch has the index's value; NaN if none has."""
    if len({tuple(map(len, parts)) for parts in branches.values()}) != 1:
        raise UntraceableError(
            "a plain integer is needed here, and what the model returns depends on it; use np.where"
        )
    checked = build("within", index, min(branches), max(branches))

    def join(terms: Terms) -> Value:
        whole = build("position", checked - min(branches), len(branches))
        found: Value = float("nan")
        for value, term in zip(branches, terms, strict=True):
            found = where(whole == value - min(branches), term, found)
        return terms[0] if all(_same(term, terms[0]) for term in terms) else found

    parts = zip(*branches.values(), strict=True)
    return [tuple(map(join, zip(*part, strict=True))) for part in parts]


def _same(a: Term, b: Term) -> bool:
    return a is b or (not isinstance(b, Expr) and equals(a, b))
