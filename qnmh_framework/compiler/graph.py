"""Expression graphs. Equal expressions are one object, so common parts are computed once."""

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.special

from ..aliases import Value
from ..standins.base import StandIn, UntraceableError

COMPARISONS = {"less", "less_equal", "equal", "not_equal", "isnan"}
LOGIC = {"logical_and", "logical_or", "logical_not"}
SPECIAL = {"expit", "gammaln", "digamma", "zeta", "log_ndtr", "ndtri_exp"}
FUNCTIONS = SPECIAL | {
    *("exp", "log", "log1p", "expm1", "sqrt", "power", "absolute", "sign", "floor", "remainder"),
    *("sin", "cos", "tanh", "arcsin", "arccos", "arctan", "arctan2"),
}
ARITHMETIC = {"add", "subtract", "multiply", "divide", "negative"}
LARGEST_UNROLLED_POWER = 16

_interned: "weakref.WeakValueDictionary[Any, Expr]" = weakref.WeakValueDictionary()
_interning = threading.Lock()


class Expr(StandIn):
    """An operation on expressions and constants. Other arguments (names, indices) are labels."""

    __slots__ = ("__weakref__", "args", "op")
    op: str
    args: tuple[Any, ...]
    __hash__ = object.__hash__

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        name = ufunc.__name__
        if name in ARITHMETIC or name in FUNCTIONS or name in COMPARISONS or name in LOGIC:
            return build(name, *arguments)
        from .rewrites import REWRITES  # they are written in terms of this module

        if name in REWRITES:
            return REWRITES[name](*arguments)
        raise UntraceableError(f"{name} cannot be compiled; write it with other NumPy functions")

    @classmethod
    def choose(cls, condition: Value, if_true: Value, if_false: Value) -> Value:
        return where(condition, if_true, if_false)

    def __bool__(self) -> bool:
        raise UntraceableError(
            "`if`, `and`, `or`, `max` and `min` need a value; use np.where(condition, a, b), "
            "&, |, np.maximum and np.minimum, and NumPy's functions in place of scipy.stats"
        )

    def __repr__(self) -> str:
        return f"<symbol: {self.op}>"


def node(op: str, *args: Any) -> Expr:
    """The one expression with this operation and these arguments, as is."""
    key = op, *[id(arg) if isinstance(arg, Expr) else repr(arg) for arg in args]
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = _interned[key] = Expr()
            found.op, found.args = op, args
    return found


def load(array: str, count: int, start: int = 0) -> list[Expr]:
    """Symbols for elements of one of a loop's arguments."""
    return [node("load", array, index) for index in range(start, start + count)]


def _is(value: Value, op: str) -> bool:
    return isinstance(value, Expr) and value.op == op


def _equals(value: Value, constant: float) -> bool:
    return not isinstance(value, Expr) and value == constant


def _is_condition(value: Value) -> bool:
    return isinstance(value, Expr) and (value.op in COMPARISONS or value.op in LOGIC)


def number(value: Value) -> Value:
    if not isinstance(value, Expr):
        return float(value)
    return node("where", value, 1.0, 0.0) if _is_condition(value) else value


def _condition(value: Value) -> Value:
    if not isinstance(value, Expr):
        return bool(value)
    return value if _is_condition(value) else node("not_equal", value, 0.0)


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    condition, if_true, if_false = _condition(condition), number(if_true), number(if_false)
    if not isinstance(condition, Expr):
        return if_true if condition else if_false
    if if_true is if_false or (isinstance(if_true, float) and _equals(if_false, if_true)):
        return if_true
    return node("where", condition, if_true, if_false)


def build(op: str, *args: Value) -> Value:
    """An operation, with constants folded and the identities of ``_simplify`` applied."""
    if op == "where":
        return where(*args)
    args = tuple(map(_condition if op in LOGIC else number, args))
    if not any(isinstance(arg, Expr) for arg in args):
        with np.errstate(all="ignore"):
            return getattr(scipy.special if op in SPECIAL else np, op)(*args).item()
    simpler = _simplify_logic(op, *args) if op in LOGIC else _simplify(op, *args)
    return node(op, *args) if simpler is None else simpler


def _simplify_logic(op: str, a: Value, b: Value = None) -> Value:
    if op == "logical_not":
        return a.args[0] if _is(a, op) else None
    decisive = op == "logical_or"
    for one, other in (a, b), (b, a):
        if isinstance(one, bool):
            return one if one is decisive else other
        if _is(one, "logical_not") and one.args[0] is other:
            return decisive
    return a if a is b else None


def _exponential(value: Value) -> tuple[Value, Value] | None:
    """Split ``factor * exp(exponent)``, the usual form of a scale or a rate."""
    if _is(value, "exp"):
        return 1.0, value.args[0]
    if _is(value, "multiply"):
        for factor, other in value.args, value.args[::-1]:
            if _is(other, "exp"):
                return factor, other.args[0]
    return None


def _simplify(op: str, a: Value, b: Value = None) -> Value:
    if op in ("add", "subtract"):
        if _equals(b, 0):
            return a
        if _equals(a, 0):
            return b if op == "add" else -b
    elif op == "multiply":
        for one, other in (a, b), (b, a):
            if _equals(one, 0) or _equals(one, 1):
                return other if one else 0.0
    elif op == "divide":
        if _equals(a, 0) or _equals(b, 1):
            return a
        if parts := _exponential(b):
            return build("divide", a, parts[0]) * np.exp(-parts[1])
    elif op == "negative" and _is(a, op):
        return a.args[0]
    elif op == "log" and (parts := _exponential(a)):
        return build("log", parts[0]) + parts[1]
    elif op == "sqrt" and (parts := _exponential(a)):
        return build("sqrt", parts[0]) * np.exp(0.5 * parts[1])
    elif op == "less" and _equals(b, 0) and a.op in ("exp", "sqrt", "absolute"):
        return False
    elif op == "power" and not isinstance(b, Expr):
        return _constant_power(a, b)
    return None


def _constant_power(base: Expr, exponent: float) -> Value:
    if not (abs(exponent) <= LARGEST_UNROLLED_POWER and (2 * exponent).is_integer()):
        return None
    if exponent < 0:
        return 1 / base**-exponent
    if exponent < 1:
        return np.sqrt(base) if exponent else 1.0
    if exponent in (1, 2):
        return base * base if exponent == 2 else base
    half = base ** (exponent // 2)
    return half * half * base ** (exponent % 2) if exponent > 2 else base * np.sqrt(base)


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
    roots: Iterable[Value], symbols: Iterable[Expr], values: Iterable[Value]
) -> list[Value]:
    roots, new = list(roots), dict(zip(symbols, values, strict=True))
    for expr in walk(roots):
        if expr not in new and any(isinstance(arg, Expr) and arg in new for arg in expr.args):
            args = [new.get(arg, arg) if isinstance(arg, Expr) else arg for arg in expr.args]
            new[expr] = (node if expr.op == "draw" else build)(expr.op, *args)
    return [new.get(root, root) if isinstance(root, Expr) else root for root in roots]
