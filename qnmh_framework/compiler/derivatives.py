"""Reverse-mode differentiation of expression graphs.

Every adjoint carries a guard: the condition under which its branch of a ``where`` is the one
taken. A NaN in the other branch, such as the density of a missing value, never leaks out.

An infinite slope, such as that of ``sqrt`` at 0, counts as zero. Where an argument is exactly 0
for a range of parameter values, as a variance is over a step of no length, that is the derivative.
Anywhere else such a point has probability zero.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from ..aliases import Value
from .graph import COMPARISONS, LOGIC, Expr, build, dependents, has_op, node, walk, where
from .loops import varying
from .tracers import limits
from .tracers.refusals import UntraceableError

Adjoint = tuple[Value, Value]  # a guard, and a value that counts only where the guard holds

TOO_LARGE = (
    f"The model is too large to compile: its derivatives have more than "
    f"{limits.MOST_EXPRESSIONS:,} expressions. {limits.SMALLER}"
)
LOG_2, LOG_10, ROOT_2PI = math.log(2), math.log(10), math.sqrt(2 * math.pi)


def _over(value: Value) -> Value:
    return build("reciprocal_or_zero", value)


def _of_power_in_base(y: Value, a: Value, b: Value) -> Value:
    return where(build("equal", a, 0) & build("less", b, 1), 0.0, b * build("power", a, b - 1))


# For each operation, the partial derivatives as functions of its result and its arguments.
PARTIALS: dict[str, tuple[Callable[..., Value], ...]] = {
    "add": (lambda *_: 1.0, lambda *_: 1.0),
    "subtract": (lambda *_: 1.0, lambda *_: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: _over(b), lambda y, a, b: -(a * _over(b)) * _over(b)),
    "reciprocal_or_zero": (lambda y, x: -y * y,),
    "negative": (lambda *_: -1.0,),
    "remainder": (lambda *_: 1.0, lambda y, a, b: -(a // b)),
    "exp": (lambda y, x: y,),
    "coarse_exp": (lambda y, x: y,),
    "expm1": (lambda y, x: np.exp(x),),
    "log": (lambda y, x: _over(x),),
    "log2": (lambda y, x: _over(x) / LOG_2,),
    "log10": (lambda y, x: _over(x) / LOG_10,),
    "log1p": (lambda y, x: _over(1 + x),),
    "sqrt": (lambda y, x: 0.5 * _over(y),),
    "cbrt": (lambda y, x: _over(3 * y * y),),
    "hypot": (lambda y, a, b: a * _over(y), lambda y, a, b: b * _over(y)),
    "power": (_of_power_in_base, lambda y, a, b: where(a == 0, 0.0, y * build("log", a))),
    "absolute": (lambda y, x: np.sign(x),),
    "sin": (lambda y, x: np.cos(x),),
    "cos": (lambda y, x: -np.sin(x),),
    "tanh": (lambda y, x: 1 - y * y,),
    "arcsin": (lambda y, x: _over(np.sqrt(1 - x * x)),),
    "arccos": (lambda y, x: -_over(np.sqrt(1 - x * x)),),
    "arctan": (lambda y, x: 1 / (1 + x * x),),
    "arctan2": (
        lambda y, a, b: b * _over(a * a + b * b),
        lambda y, a, b: -a * _over(a * a + b * b),
    ),
    "expit": (lambda y, x: y * (1 - y),),
    "erf": (lambda y, x: np.exp(-x * x) * (2 / math.sqrt(math.pi)),),
    "gammaln": (lambda y, x: build("digamma", x),),
    "digamma": (lambda y, x: build("zeta", 2.0, x),),
    "zeta": (lambda *_: math.nan, lambda y, s, x: -s * build("zeta", s + 1, x)),
    "log_ndtr": (lambda y, x: np.exp(-0.5 * x * x - y) / ROOT_2PI,),
    "ndtri_exp": (lambda y, x: np.exp(0.5 * y * y + x) * ROOT_2PI,),
}
# The operations whose derivative is zero wherever there is one.
FLAT = {
    *COMPARISONS,
    *LOGIC,
    *("sign", "floor", "rint", "floor_divide", "zero_times", "within", "position", "look_up"),
    *("bitwise_and", "bitwise_or", "bitwise_xor"),
}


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
    if expr.op in FLAT or (expr.op == "where" and index == 0):
        return None
    if expr.op == "where":
        taken = expr.args[0] if index == 1 else ~expr.args[0]
        return build("logical_and", guard, taken), value
    if expr.op not in PARTIALS:
        raise UntraceableError(f"{expr.op} has no rule for its derivative")
    partial = PARTIALS[expr.op][index](expr, *expr.args)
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
