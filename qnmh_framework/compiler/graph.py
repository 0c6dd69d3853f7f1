"""Expression graphs. Equal expressions are one object, so common parts are computed once.

A value in a graph is a float or a condition. ``scalars`` adds NumPy's kinds of number on top.

An expression's operation is one of the ``primitives``, or one of these that are no function:

- ``load(array, index)`` is a symbol: an element of one of a loop's arguments.
- ``draw(kind, serial, *arguments)`` is a random number. The serial keeps two draws apart.
- ``total(term)`` is a sum over a loop's lanes.
- ``block`` and ``part`` are a large matrix function and its entries; see ``blocks.py``.
- ``group(*parts)`` is never computed. It lets many expressions be compared as one.
"""

import threading
import weakref
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeGuard

import numpy as np
import scipy.special

from ..aliases import Value
from .matrices import Matrix, arranged
from .primitives import PRIMITIVES, Entries, Operand, build, names_where
from .rewrites import REWRITES
from .tracers.base import BOOL, FLOAT
from .tracers.limits import spend
from .tracers.refusals import NeedsValueError, UntraceableError

CONDITIONS = names_where(lambda primitive: primitive.gives_condition)
LOGIC = names_where(lambda primitive: primitive.takes_conditions)
NEVER_NEGATIVE = names_where(lambda primitive: primitive.never_negative)
LABELS = 4  # the arguments of a block that come before its entries
LARGEST_UNROLLED_POWER = 16  # so few products are quicker than `power`

_interned: weakref.WeakValueDictionary[Hashable, Expr] = weakref.WeakValueDictionary()
_interning = threading.Lock()


class Expr(Operand):
    """An operation on expressions and constants. Other arguments (names, indices) are labels.

    Its operators follow algebra, in which ``0 * x`` is 0. A model gets a ``Symbol`` instead.
    """

    __slots__ = ("__weakref__", "args", "op")
    op: str
    args: tuple[Any, ...]
    __hash__ = object.__hash__

    @property
    def kind(self) -> np.dtype[Any]:
        return BOOL if is_condition(self) else FLOAT

    @property
    def operand(self) -> Value:
        """The first argument, which for most operations is the only one."""
        return self.args[0]

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        name = operation(ufunc)
        if name in REWRITES:
            return REWRITES[name](*arguments)
        if name in PRIMITIVES:
            return build(name, *arguments)
        raise NeedsValueError(f"{name} cannot be compiled")

    @classmethod
    def record(cls, op: str, *args: Value) -> Value:
        if op == "where":
            return where(*args)
        args = tuple(map(condition if op in LOGIC else number, args))
        simpler = _simplify_logic(op, *args) if op in LOGIC else _simplify(op, *args[:2])
        return node(op, *args) if simpler is None else simpler

    @classmethod
    def choose(cls, condition: Value, if_true: Value, if_false: Value) -> Value:
        return where(condition, if_true, if_false)

    @classmethod
    def matrix_function(cls, kind: str, *matrices: Value) -> Value:
        return matrix_function(kind, *matrices)

    def converted(self, kind: np.dtype[Any]) -> Value:
        if kind not in (BOOL, FLOAT):
            raise UntraceableError(f"a number cannot be converted to {kind} here")
        return number(self) if kind == FLOAT else condition(self)

    def __bool__(self) -> bool:
        raise NeedsValueError(
            "`if`, `and`, `or`, `in`, `max` and `min` need a value; use np.where(condition, a, b), "
            "&, |, np.isin, np.maximum and np.minimum"
        )

    def __repr__(self) -> str:
        return f"<expression: {self.op}>"


# An expression, or a number where all was constant. NumPy's annotations take a function of one for
# an array, so what is mixed with NumPy's functions is annotated as `Value`.
type Term = Expr | float


def operation(ufunc: np.ufunc) -> str:
    """The name of one of NumPy's or SciPy's ufuncs. Another may have the same name."""
    name = ufunc.__name__
    if ufunc is getattr(np, name, None) or ufunc is getattr(scipy.special, name, None):
        return name
    raise UntraceableError(f"{name} cannot be compiled; write it with NumPy's functions")


def node(op: str, *args: object) -> Expr:
    """The one expression with this operation and these arguments, as is."""
    key = op, *[id(arg) if isinstance(arg, Expr) else repr(arg) for arg in args]
    spend()
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = _interned[key] = Expr()
            found.op, found.args = op, args
    return found


def load(array: str, count: int, start: int = 0) -> list[Expr]:
    """Symbols for elements of one of a loop's arguments."""
    return [node("load", array, index) for index in range(start, start + count)]


def parts_of(block: Expr) -> Matrix:
    kind, rows, _inner, columns = block.args[:LABELS]
    lower, places = kind.endswith("cholesky"), np.ndindex(rows, columns)
    entries = (0.0 if lower and j > i else node("part", block, i * columns + j) for i, j in places)
    return arranged(entries, rows, columns)


def matrix_function(kind: str, *matrices: Matrix) -> Matrix:
    """One of the kernels of ``native/large_matrices.py``, on matrices of expressions."""
    entries = (number(entry) for matrix in matrices for entry in matrix.flat)
    return parts_of(node("block", kind, *matrices[0].shape, matrices[-1].shape[1], *entries))


def array_of(expr: Expr) -> str | None:
    """The array that a symbol is an element of; None for any other expression."""
    if expr.op != "load":
        return None
    array, _index = expr.args
    return str(array)


def has_op(value: object, *ops: str) -> TypeGuard[Expr]:
    return isinstance(value, Expr) and value.op in ops


def equals(value: Term, constant: float) -> bool:
    """Whether it is this very number. For an expression, ``==`` would build a condition."""
    return not isinstance(value, Expr) and value == constant


def is_condition(value: Term) -> bool:
    return isinstance(value, Expr) and value.op in CONDITIONS


def number(value: Value) -> Value:
    """As a float: a condition becomes 1 or 0. A table stays as it is."""
    if not isinstance(value, Expr):
        return value if isinstance(value, Entries) else float(value)
    return node("where", value, 1.0, 0.0) if is_condition(value) else value


def condition(value: Term) -> Expr | bool:
    """As a condition: a float holds unless it is 0."""
    if not isinstance(value, Expr):
        return bool(value)
    return value if is_condition(value) else node("not_equal", value, 0.0)


def where(test: Value, if_true: Value, if_false: Value) -> Value:
    """``np.where``, with the choice made at once if it can be."""
    test, if_true, if_false = condition(test), number(if_true), number(if_false)
    if not isinstance(test, Expr):
        return if_true if test else if_false
    if if_true is if_false or (isinstance(if_true, float) and equals(if_false, if_true)):
        return if_true
    return node("where", test, if_true, if_false)


def _simplify_logic(op: str, a: Value, b: Value = None) -> Term | None:
    """A simpler form of an operation on conditions, if there is one."""
    if op == "logical_not":
        return a.operand if has_op(a, op) else None
    decisive = op == "logical_or"
    for one, other in (a, b), (b, a):
        if isinstance(one, bool):
            return one if one is decisive else other
        if has_op(one, "logical_not") and one.operand is other:
            return decisive
    return a if a is b else None


def _simplify(op: str, a: Value, b: Value = None) -> Term | None:
    """A simpler form of an operation on floats, by the identities of algebra."""
    if op in ("add", "subtract"):
        if equals(b, 0):
            return a
        if equals(a, 0):
            return b if op == "add" else -b
    elif op == "multiply":
        for one, other in (a, b), (b, a):
            if equals(one, 0) or equals(one, 1):
                return other if one else 0.0
    elif op == "divide":
        if equals(a, 0) or equals(b, 1):
            return a
    elif op == "negative" and has_op(a, op):
        return a.operand
    elif op == "less" and equals(b, 0) and a.op in NEVER_NEGATIVE:
        return False
    elif op == "power" and not isinstance(b, Expr):
        return _constant_power(a, b)
    return None


def _constant_power(base: Expr, exponent: float) -> Value:
    """A small whole or half power, as products and a square root; None for any other."""
    if not (abs(exponent) <= LARGEST_UNROLLED_POWER and (2 * exponent).is_integer()):
        return None
    if exponent == -0.5:
        return where(base == -np.inf, 0.0, 1 / np.sqrt(base))
    if exponent < 0:
        return 1 / base**-exponent
    if exponent < 1:
        return np.sqrt(base) if exponent else 1.0
    if exponent in (1, 2):
        return base * base if exponent == 2 else base
    if not exponent.is_integer():
        return where(base == -np.inf, np.inf, base ** (exponent - 0.5) * np.sqrt(base))
    half = base ** (exponent // 2)
    return half * half * base ** (exponent % 2)


def walk(roots: Iterable[Term]) -> Iterator[Expr]:
    """Every expression under the roots, once, each after its arguments."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots)) if isinstance(root, Expr)]
    while stack:
        expr, ready = stack.pop()
        if ready:
            yield expr
        elif expr not in seen:
            seen.add(expr)
            stack.append((expr, True))
            stack += [(arg, False) for arg in reversed(expr.args) if isinstance(arg, Expr)]


def dependents(roots: Iterable[Term], is_source: Callable[[Expr], bool]) -> set[Expr]:
    """The expressions under the roots that depend on a source, sources included."""
    found: set[Expr] = set()
    for expr in walk(roots):
        if is_source(expr) or any(isinstance(a, Expr) and a in found for a in expr.args):
            found.add(expr)
    return found


def values_of(roots: Iterable[Term], known: Mapping[Expr, Value]) -> dict[Expr, Value]:
    """Whatever under the roots NumPy can compute from the known numbers or arrays."""
    values = dict(known)
    with np.errstate(all="ignore"):
        for expr in walk(roots):
            given = [values.get(arg) if isinstance(arg, Expr) else arg for arg in expr.args]
            if expr.op in PRIMITIVES and not any(each is None for each in given):
                values[expr] = PRIMITIVES[expr.op].value(*given)
    return values


def varying(roots: Iterable[Term], lanes: Collection[str]) -> set[Expr]:
    """What differs between lanes, or is a sum over them. ``lanes`` are the arrays that do."""
    return dependents(roots, lambda expr: expr.op == "draw" or array_of(expr) in lanes)


def substitute(
    roots: Iterable[Term],
    symbols: Iterable[Expr],
    values: Iterable[Term],
    rebuild: Callable[..., Value] = build,
) -> list[Value]:
    """Replace the symbols, and ``rebuild(op, *args)`` whatever depends on them."""
    roots, new = list(roots), dict(zip(symbols, values, strict=True))
    for expr in walk(roots):
        if expr not in new and any(isinstance(arg, Expr) and arg in new for arg in expr.args):
            args = [new.get(arg, arg) if isinstance(arg, Expr) else arg for arg in expr.args]
            new[expr] = (rebuild if expr.op in PRIMITIVES else node)(expr.op, *args)
    return [new.get(root, root) if isinstance(root, Expr) else root for root in roots]
