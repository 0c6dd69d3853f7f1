"""Reverse-mode differentiation of expression graphs.

Every adjoint carries a guard: the condition under which its branch of a ``where`` is the one
taken. A NaN in the other branch, such as the density of a missing value, never leaks out.

An infinite slope, such as that of ``sqrt`` at 0, counts as zero. Where an argument is exactly 0
for a range of parameter values, as a variance is over a step of no length, that is the derivative.
Anywhere else such a point has probability zero.
"""

import functools
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ..aliases import Value
from .graph import Expr, dependents, has_op, node, walk, where
from .loops import varying
from .primitives import PRIMITIVES, Slope, build
from .tracers import limits
from .tracers.refusals import UntraceableError

Adjoint = tuple[Value, Value]  # a guard, and a value that counts only where the guard holds

TOO_LARGE = (
    f"The model is too large to compile: its derivatives have more than "
    f"{limits.MOST_EXPRESSIONS:,} expressions. {limits.SMALLER}"
)


def _merge(adjoints: Sequence[Adjoint]) -> Adjoint:
    guard = functools.reduce(functools.partial(build, "logical_or"), [g for g, _ in adjoints])
    return guard, sum(value if own is guard else where(own, value, 0.0) for own, value in adjoints)


def _may_be_infinite(factor: Value, active: Collection[Expr]) -> bool:
    """Whether a zero that the symbols do not move makes it so, as in ``log(dt)`` or ``k / dt``."""
    if has_op(factor, "negative", "multiply"):
        return any(has_op(a, "log", "divide") and _may_be_infinite(a, active) for a in factor.args)
    if has_op(factor, "log", "divide"):
        *_, pole = factor.args
        return isinstance(pole, Expr) and pole not in active
    return False


def _pull(
    expr: Expr, guard: Value, value: Value, index: int, active: Collection[Expr]
) -> Adjoint | None:
    if expr.op not in PRIMITIVES:
        raise UntraceableError(f"{expr.op} has no rule for its derivative")
    rules = PRIMITIVES[expr.op].derivative
    if rules is Slope.FLAT or (rules is Slope.OF_BRANCH and index == 0):
        return None
    if rules is Slope.OF_BRANCH:
        test, *_ = expr.args
        return build("logical_and", guard, test if index == 1 else ~test), value
    partial = rules[index](expr, *expr.args)
    if expr.op == "multiply" and _may_be_infinite(partial, active):
        partial = where(np.isinf(partial), 0.0, partial)
    return guard, value * partial


@limits.allowing(limits.MOST_EXPRESSIONS, TOO_LARGE)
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
                send(arg, _pull(expr, own_guard, value, index, active), expr in in_loop)
    return [found.get(symbol, 0.0) for symbol in symbols]


def gradient(expression: Value, symbols: Sequence[Expr]) -> list[Value]:
    return pull_back([(expression, 1.0)], symbols)


@limits.allowing(limits.MOST_EXPRESSIONS, TOO_LARGE)
def jacobian(expressions: Iterable[Value], symbols: Sequence[Expr]) -> list[Value]:
    """The rows, one after another."""
    return [entry for expression in expressions for entry in gradient(expression, symbols)]
