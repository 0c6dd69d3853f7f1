"""Reverse-mode differentiation of expression graphs.

Every adjoint carries a guard: the condition under which its branch of a ``where`` is the one
taken. A NaN in the other branch, such as the density of a missing value, never leaks out.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from ..aliases import Value
from .graph import Expr, build, dependents, node, walk, where
from .loops import varying

Adjoint = tuple[Value, Value]  # a guard, and a value that counts only where the guard holds

# For each operation, the partial derivatives as functions of its result and its arguments.
PARTIALS: dict[str, tuple[Callable[..., Value], ...]] = {
    "add": (lambda *_: 1.0, lambda *_: 1.0),
    "subtract": (lambda *_: 1.0, lambda *_: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: build("divide", 1.0, b), lambda y, a, b: -y / b),
    "negative": (lambda *_: -1.0,),
    "remainder": (lambda *_: 1.0, lambda y, a, b: -(a // b)),
    "exp": (lambda y, x: y,),
    "expm1": (lambda y, x: np.exp(x),),
    "log": (lambda y, x: 1 / x,),
    "log1p": (lambda y, x: 1 / (1 + x),),
    "sqrt": (lambda y, x: 0.5 / y,),
    "power": (
        lambda y, a, b: b * build("power", a, b - 1),
        lambda y, a, b: where(a == 0, 0.0, y * build("log", a)),
    ),
    "absolute": (lambda y, x: np.sign(x),),
    "sin": (lambda y, x: np.cos(x),),
    "cos": (lambda y, x: -np.sin(x),),
    "tanh": (lambda y, x: 1 - y * y,),
    "arcsin": (lambda y, x: 1 / np.sqrt(1 - x * x),),
    "arccos": (lambda y, x: -1 / np.sqrt(1 - x * x),),
    "arctan": (lambda y, x: 1 / (1 + x * x),),
    "arctan2": (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    "expit": (lambda y, x: y * (1 - y),),
    "gammaln": (lambda y, x: build("digamma", x),),
    "digamma": (lambda y, x: build("zeta", 2.0, x),),
    "zeta": (lambda *_: math.nan, lambda y, s, x: -s * build("zeta", s + 1, x)),
    "log_ndtr": (lambda y, x: np.exp(-0.5 * x * x - y) / math.sqrt(2 * math.pi),),
    "ndtri_exp": (lambda y, x: np.exp(0.5 * y * y + x) * math.sqrt(2 * math.pi),),
}


def _merge(adjoints: Sequence[Adjoint]) -> Adjoint:
    guard = functools.reduce(functools.partial(build, "logical_or"), [g for g, _ in adjoints])
    return guard, sum(value if own is guard else where(own, value, 0.0) for own, value in adjoints)


def _pull(expr: Expr, guard: Value, value: Value, index: int) -> Adjoint | None:
    if expr.op == "where" and index > 0:
        taken = expr.args[0] if index == 1 else ~expr.args[0]
        return build("logical_and", guard, taken), value
    if expr.op in PARTIALS:
        return guard, value * PARTIALS[expr.op][index](expr, *expr.args)
    return None  # comparisons and steps are flat


def pull_back(
    seeds: Iterable[tuple[Value, Value]],
    symbols: Sequence[Expr],
    *,
    lanes: Collection[str] | None = None,
    guard: Value = True,
) -> list[Value]:
    """The derivatives in ``symbols`` of the sum of ``expression * weight``, weights held fixed.

    With ``lanes``, the arrays that differ between lanes, the result is summed over the lanes.
    The sums are taken as early as possible, so the rest is done once, after the loop.
    """
    seeds = [(root, weight) for root, weight in seeds if isinstance(root, Expr)]
    roots, wanted = [root for root, _ in seeds], set(symbols)
    active = dependents(roots, wanted.__contains__)
    in_loop = varying(roots, lanes) if lanes is not None else set()
    adjoints: dict[Expr, list[Adjoint]] = {}
    from_loop: dict[Expr, list[Adjoint]] = {}

    def send(target: Expr, adjoint: Adjoint | None, per_lane: bool) -> None:
        if adjoint is not None and adjoint[0] is not False:
            leaving = per_lane and target not in in_loop
            (from_loop if leaving else adjoints).setdefault(target, []).append(adjoint)

    for root, weight in seeds:
        send(root, (guard, weight), lanes is not None)
    found: dict[Expr, Value] = {}
    for expr in reversed(list(walk(roots))):
        if expr in from_loop:
            total = node("total", where(*_merge(from_loop[expr]), 0.0))
            adjoints.setdefault(expr, []).append((total != 0, total))
        if expr not in adjoints or expr not in active:
            continue
        own_guard, value = _merge(adjoints[expr])
        if expr in wanted:
            found[expr] = where(own_guard, value, 0.0)
            continue
        for index, arg in enumerate(expr.args):
            if isinstance(arg, Expr) and arg in active:
                send(arg, _pull(expr, own_guard, value, index), expr in in_loop)
    return [found.get(symbol, 0.0) for symbol in symbols]


def gradient(expression: Value, symbols: Sequence[Expr]) -> list[Value]:
    return pull_back([(expression, 1.0)], symbols)


def jacobian(expressions: Iterable[Value], symbols: Sequence[Expr]) -> list[Value]:
    """The rows, one after another."""
    return [entry for expression in expressions for entry in gradient(expression, symbols)]
