"""Expression graphs. Equal expressions are one object, so common parts are computed once.

A value in a graph is a float or a condition. ``scalars`` adds NumPy's kinds of number on top.
"""

import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.special

from ..aliases import Value
from .primitives import PRIMITIVES, Entries, Operand, build, names_where
from .rewrites import REWRITES
from .tracers.base import BOOL, FLOAT
from .tracers.limits import spend
from .tracers.refusals import UntraceableError

CONDITIONS = names_where(lambda primitive: primitive.gives_condition)
LOGIC = names_where(lambda primitive: primitive.takes_conditions)
NEVER_NEGATIVE = names_where(lambda primitive: primitive.never_negative)
LARGEST_UNROLLED_POWER = 16  # so few products are quicker than `power`

_interned: "weakref.WeakValueDictionary[Hashable, Expr]" = weakref.WeakValueDictionary()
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

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        name = operation(ufunc)
        if name in REWRITES:
            return REWRITES[name](*arguments)
        if name in PRIMITIVES:
            return build(name, *arguments)
        raise UntraceableError(f"{name} cannot be compiled; write it with other NumPy functions")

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

    def converted(self, kind: np.dtype[Any]) -> Value:
        if kind not in (BOOL, FLOAT):
            raise UntraceableError(f"a number cannot be converted to {kind} here")
        return number(self) if kind == FLOAT else condition(self)

    def __bool__(self) -> bool:
        raise UntraceableError(
            "`if`, `and`, `or`, `in`, `max` and `min` need a value; use np.where(condition, a, b), "
            "&, |, np.isin, np.maximum and np.minimum, and NumPy's functions in place of "
            "scipy.stats"
        )

    def __repr__(self) -> str:
        return f"<expression: {self.op}>"


Term: TypeAlias = Expr | float  # an expression, or a number where all was constant


def operation(ufunc: np.ufunc) -> str:
    """The name of one of NumPy's or SciPy's ufuncs. Another may have the same name."""
    name = ufunc.__name__
    if ufunc is getattr(np, name, None) or ufunc is getattr(scipy.special, name, None):
        return name
    raise UntraceableError(f"{name} cannot be compiled; write it with NumPy's functions")


def node(op: str, *args: Any) -> Expr:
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


def has_op(value: Value, *ops: str) -> bool:
    return isinstance(value, Expr) and value.op in ops


def equals(value: Value, constant: float) -> bool:
    return not isinstance(value, Expr) and value == constant


def is_condition(value: Value) -> bool:
    return isinstance(value, Expr) and value.op in CONDITIONS


def number(value: Value) -> Value:
    if not isinstance(value, Expr):
        return value if isinstance(value, Entries) else float(value)
    return node("where", value, 1.0, 0.0) if is_condition(value) else value


def condition(value: Value) -> Value:
    if not isinstance(value, Expr):
        return bool(value)
    return value if is_condition(value) else node("not_equal", value, 0.0)


def where(test: Value, if_true: Value, if_false: Value) -> Value:
    test, if_true, if_false = condition(test), number(if_true), number(if_false)
    if not isinstance(test, Expr):
        return if_true if test else if_false
    if if_true is if_false or (isinstance(if_true, float) and equals(if_false, if_true)):
        return if_true
    return node("where", test, if_true, if_false)


def _simplify_logic(op: str, a: Value, b: Value = None) -> Value:
    if op == "logical_not":
        return a.args[0] if has_op(a, op) else None
    decisive = op == "logical_or"
    for one, other in (a, b), (b, a):
        if isinstance(one, bool):
            return one if one is decisive else other
        if has_op(one, "logical_not") and one.args[0] is other:
            return decisive
    return a if a is b else None


def _simplify(op: str, a: Value, b: Value = None) -> Value:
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
        return a.args[0]
    elif op == "less" and equals(b, 0) and a.op in NEVER_NEGATIVE:
        return False
    elif op == "power" and not isinstance(b, Expr):
        return _constant_power(a, b)
    return None


def _constant_power(base: Expr, exponent: float) -> Value:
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


def walk(roots: Iterable[Value]) -> Iterator[Expr]:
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


def dependents(roots: Iterable[Value], is_source: Callable[[Expr], bool]) -> set[Expr]:
    """The expressions under the roots that depend on a source, sources included."""
    found: set[Expr] = set()
    for expr in walk(roots):
        if is_source(expr) or any(isinstance(a, Expr) and a in found for a in expr.args):
            found.add(expr)
    return found


def substitute(
    roots: Iterable[Value],
    symbols: Iterable[Expr],
    values: Iterable[Value],
    rebuild: Callable[..., Value] = build,
) -> list[Value]:
    """Replace the symbols, and ``rebuild(op, *args)`` whatever depends on them."""
    roots, new = list(roots), dict(zip(symbols, values, strict=True))
    for expr in walk(roots):
        if expr not in new and any(isinstance(arg, Expr) and arg in new for arg in expr.args):
            args = [new.get(arg, arg) if isinstance(arg, Expr) else arg for arg in expr.args]
            new[expr] = (node if expr.op == "draw" else rebuild)(expr.op, *args)
    return [new.get(root, root) if isinstance(root, Expr) else root for root in roots]
