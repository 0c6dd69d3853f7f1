"""What a model computes with while it is traced: expressions that behave as NumPy's scalars do.

Integers are held as floats. One that leaves the range in which that is exact becomes NaN.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..aliases import Value
from .blocks import product
from .forks import fork
from .graph import Expr, Term, condition, equals, number, operation, values_of, walk, where
from .matrices import Matrix, arranged
from .primitives import PRIMITIVES, Entries, build, names_where
from .structure import SHORTCUTS
from .tracers.base import BOOL, FLOAT, INTEGER, StandIn, common_kind, flatten, kind_of
from .tracers.refusals import UntraceableError

LARGEST_EXACT = 2.0**53 - 1  # of the integers that a float holds with all their neighbours
MOST_CHOICES = 8  # up to here a table is a chain of `where`, which vectorises
MOST_TRACED_ENTRIES = 1_000  # each costs a `where`, and a guard in every derivative
# The ufuncs with a finite result for finite arguments. The last two choose one of theirs.
STAYS_FINITE = names_where(lambda primitive: primitive.stays_finite) | {"maximum", "minimum"}

Examples = Callable[[], Mapping[Expr, Value]]  # seldom needed, so they are found when they are
_examples: ContextVar[Examples | None] = ContextVar("examples", default=None)


@contextlib.contextmanager
def expecting(examples: Examples) -> Iterator[None]:
    """Give symbols their usual values, by which a function may choose how much work to do."""
    token = _examples.set(examples)
    try:
        yield
    finally:
        _examples.reset(token)


class Symbol(StandIn):
    """An expression with a dtype, as a model sees it.

    ``finite`` says that the value is known to be so, which lets a product with 0 vanish.
    """

    __slots__ = ("expr", "finite", "kind", "python")
    kind: np.dtype[Any]

    def __init__(
        self, expr: Expr, kind: np.dtype[Any] = FLOAT, *, finite: bool = False, python: bool = False
    ) -> None:
        self.expr, self.kind, self.finite, self.python = expr, kind, finite or kind == BOOL, python

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        name, values = operation(ufunc), [expression(argument) for argument in arguments]
        computed_in, *_, result_kind = _kinds(ufunc, *map(_operand_kind, arguments))
        if computed_in == BOOL and name in ON_BOOLEANS:
            return _wrapped(ON_BOOLEANS[name](*map(condition, values)), result_kind)
        if name.startswith("logical_"):
            return _wrapped(Expr.apply(ufunc, *map(condition, values)), result_kind)
        values = [v if isinstance(v, Expr) else np.float64(v) for v in map(number, values)]
        if computed_in.kind in "iu" and result_kind != FLOAT:
            _require_exact(values)
        if result_kind.kind in "iu":
            return _wrapped(_on_integers(ufunc, values, result_kind), result_kind)
        if name == "multiply" and any(equals(value, 0) for value in values):
            return _wrapped(_product_with_zero(*arguments), FLOAT)
        if name == "divide":
            numerator, denominator = values
            if equals(numerator, 0):
                undefined = (denominator == 0) | np.isnan(denominator)
                return _wrapped(build("zero_times", where(undefined, np.nan, 0.0)), FLOAT)
        finite = name in STAYS_FINITE and all(map(_is_finite, arguments))
        return _wrapped(Expr.apply(ufunc, *values), result_kind, finite)

    @classmethod
    def choose(cls, test: Value, if_true: Value, if_false: Value) -> Value:
        kind = _require_supported(common_kind(if_true, if_false))
        chosen = where(*map(expression, (test, if_true, if_false)))
        return _wrapped(chosen, kind, _is_finite(if_true) and _is_finite(if_false))

    @classmethod
    def matrix_function(cls, kind: str, *matrices: Value) -> Value:
        return _as_symbols(Expr.matrix_function(kind, *map(_as_terms, matrices)))

    @classmethod
    def on_matrices(cls, function: Callable[..., Any], *matrices: Value) -> list[Value]:
        return [_as_symbols(each) for each in function(product, *map(_as_terms, matrices))]

    def largest(self, headroom: float) -> float:
        if (examples := _examples.get()) is None:
            return math.inf
        symbols = [each for each in walk([self.expr]) if each.op not in PRIMITIVES]
        known = dict.fromkeys(symbols, 1.0) | dict(examples())
        return headroom * float(np.fmax.reduce(values_of([self.expr], known)[self.expr], axis=None))

    def converted(self, kind: np.dtype[Any]) -> Value:
        if _require_supported(kind).kind in "iu" and self.kind != BOOL:
            whole = np.trunc(self.expr) if self.kind.kind == "f" else self.expr
            return _wrapped(_in_range(whole, kind), kind)
        return _wrapped(self.expr, kind, self.finite)

    def flavoured(self, *, python: bool) -> Value:
        return Symbol(self.expr, self.kind, finite=self.finite, python=python)

    def position(self, length: int) -> Value:
        return _wrapped(build("position", self.expr, length), INTEGER)

    def entry(self, entries: NDArray[Any]) -> Value:
        kind = kind_of(entries)
        if entries.dtype != object and kind.kind in "iu":
            _require_exact([entries.min(), entries.max()])
        if entries.dtype != object and len(entries) > MOST_CHOICES:
            return _wrapped(build("look_up", self.expr, Entries.of(entries)), kind)
        if len(entries) > MOST_TRACED_ENTRIES:
            raise UntraceableError(
                f"an array of {len(entries)} expressions is too long to index; "
                "index the table first, and then compute with its entry"
            )
        found: Value = np.nan
        for k, entry in reversed(list(enumerate(flatten(entries)))):
            found = where(self.expr == k, expression(entry), found)
        return _wrapped(found, kind)

    def shortcut(self, name: str) -> Value | None:
        found = SHORTCUTS[name](number(self.expr))
        return None if found is None else _wrapped(found, FLOAT)

    def __index__(self) -> int:
        if self.kind == BOOL or (value := fork(self.expr)) is None:
            return super().__index__()
        return value

    def __int__(self) -> int:
        if (
            value := fork(np.trunc(number(self.expr)), most=2 if self.kind == BOOL else None)
        ) is None:
            return super().__index__()
        return value

    def __bool__(self) -> bool:
        return bool(self.expr)

    def __repr__(self) -> str:
        return f"<symbol: {self.expr.op}>"


def expression(value: Value) -> Value:
    """What the graph holds for a symbol or a number."""
    return value.expr if isinstance(value, Symbol) else value


def _wrapped(value: Value, kind: np.dtype[Any], finite: bool = False) -> Value:
    """The inverse of :func:`expression`: a symbol, or one of NumPy's scalars."""
    value = condition(value) if kind == BOOL else number(value)
    if isinstance(value, Expr):
        return Symbol(value, kind, finite=finite)
    return kind.type(value) if kind == BOOL or np.isfinite(value) else np.float64(value)


def _as_terms(matrix: Matrix) -> Matrix:
    return arranged((number(expression(entry)) for entry in matrix.flat), *matrix.shape)


def _as_symbols(matrix: Matrix) -> Matrix:
    return arranged((_wrapped(entry, FLOAT) for entry in matrix.flat), *matrix.shape)


def _is_finite(value: Value) -> bool:
    return value.finite if isinstance(value, Symbol) else bool(np.isfinite(value))


def _product_with_zero(left: Value, right: Value) -> Term:
    """One of the factors is the number 0. Times infinity, that is NaN."""
    other = right if equals(expression(left), 0) else left
    return 0.0 if _is_finite(other) else build("zero_times", expression(other))


def _operand_kind(value: Value) -> type | np.dtype[Any]:
    """A dtype; or the type of one of Python's own numbers, which adapts to the other operand."""
    return type(value) if type(value) in (int, float) else kind_of(value)


@functools.cache
def _kinds(ufunc: np.ufunc, *operands: type | np.dtype[Any]) -> tuple[np.dtype[Any], ...]:
    """The kinds that NumPy computes in, and that of its result. It raises as NumPy would."""
    return tuple(map(_require_supported, ufunc.resolve_dtypes((*operands, None))))


def _require_supported(kind: np.dtype[Any]) -> np.dtype[Any]:
    if kind != FLOAT and kind.kind not in "biu":
        raise UntraceableError(
            f"NumPy computes this in {kind}, which cannot be compiled; use .astype(float) first"
        )
    return kind


def _require_exact(values: list[Value]) -> None:
    if any(not isinstance(value, Expr) and abs(float(value)) > LARGEST_EXACT for value in values):
        raise UntraceableError("an integer beyond 2**53 cannot be compiled; use a float")


def _in_range(value: Value, kind: np.dtype[Any]) -> Value:
    """NaN where NumPy's integer would wrap around."""
    ends = np.iinfo(kind)
    return build("within", value, ends.min, min(ends.max, np.nextafter(2.0**63, 0)))


def _exact(value: Value) -> Value:
    """NaN where a float may have rounded the integer."""
    return build("within", value, -LARGEST_EXACT, LARGEST_EXACT)


def _on_integers(ufunc: np.ufunc, values: list[Value], kind: np.dtype[Any]) -> Value:
    """A ufunc whose result is an integer of this kind."""
    name, (first, *rest) = ufunc.__name__, values
    if name in ("floor", "ceil", "trunc"):
        return first
    if name in ("floor_divide", "remainder"):
        a, b = map(_exact, values)
        result = where(build("equal", b, 0), build("zero_times", a), build(name, a, b))
        return _in_range(result, kind)
    if name in ("bitwise_and", "bitwise_or", "bitwise_xor"):
        return build(name, *map(_exact, values))
    if name == "invert":
        return (np.iinfo(kind).max if kind.kind == "u" else -1) - first
    if name in ("left_shift", "right_shift"):
        (places,) = rest
        factor = build("power", 2.0, build("within", places, 0, 63))
        if name == "right_shift":
            return build("floor", build("divide", _exact(first), factor))
        return _in_range(build("multiply", first, factor), kind)
    if name == "power":
        (exponent,) = rest
        return _in_range(build("power", first, build("within", exponent, 0, 2.0**63)), kind)
    if name == "reciprocal":
        raise UntraceableError("np.reciprocal of an integer cannot be compiled; write 1 / n")
    return _in_range(Expr.apply(ufunc, *values), kind)


# What ufuncs mean when all their arguments are booleans.
ON_BOOLEANS: dict[str, Callable[..., Value]] = {
    **dict.fromkeys(("add", "maximum", "bitwise_or"), functools.partial(build, "logical_or")),
    **dict.fromkeys(
        ("multiply", "minimum", "bitwise_and"), functools.partial(build, "logical_and")
    ),
    **dict.fromkeys(("absolute", "floor", "ceil", "trunc"), lambda value: value),
    "bitwise_xor": functools.partial(build, "not_equal"),
    "invert": functools.partial(build, "logical_not"),
}
