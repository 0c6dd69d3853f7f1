"""Reverse-mode differentiation of expression graphs.

An expression's *adjoint* is the derivative of the result in it. Every adjoint carries a guard:
the condition under which its branch of a ``where`` is the one taken. A NaN in the other branch,
such as the density of a missing value, never leaks out.

An infinite slope, such as that of ``sqrt`` at 0, counts as zero. Where an argument is exactly 0
for a range of parameter values, as a variance is over a step of no length, that is the derivative.
Anywhere else such a point has probability zero.
"""

import functools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from ..aliases import Value
from .blocks import block_arguments, pull_through
from .graph import Expr, Term, dependents, has_op, node, varying, walk, where
from .primitives import PRIMITIVES, Slope, build
from .tracers import limits
from .tracers.refusals import UntraceableError

TOO_LARGE = (
    f"The model is too large to compile: its derivatives have more than "
    f"{limits.MOST_EXPRESSIONS:,} expressions. {limits.SMALLER}"
)


@attrs.frozen(eq=False)
class _Adjoint:
    """A derivative whose ``value`` counts only where the ``guard`` holds."""

    guard: Expr | bool
    value: Term

    def or_zero(self) -> Term:
        return where(self.guard, self.value, 0.0)


def _merge(adjoints: Sequence[_Adjoint]) -> _Adjoint:
    """The sum of what an expression gets from each of its uses."""
    either = functools.partial(build, "logical_or")
    guard = functools.reduce(either, [each.guard for each in adjoints])
    terms = (each.value if each.guard is guard else each.or_zero() for each in adjoints)
    return _Adjoint(guard, sum(terms))


def _may_be_infinite(factor: Term, active: Collection[Expr]) -> bool:
    """Whether a zero that the symbols do not move makes it so, as in ``log(dt)`` or ``k / dt``."""
    if has_op(factor, "negative", "multiply"):
        return any(has_op(a, "log", "divide") and _may_be_infinite(a, active) for a in factor.args)
    if has_op(factor, "log", "divide"):
        *_, pole = factor.args
        return isinstance(pole, Expr) and pole not in active
    return False


def _pull(expr: Expr, adjoint: _Adjoint, index: int, active: Collection[Expr]) -> _Adjoint | None:
    """What an expression's adjoint passes on to its argument at ``index``."""
    if expr.op not in PRIMITIVES:
        raise UntraceableError(f"{expr.op} has no rule for its derivative")
    rules = PRIMITIVES[expr.op].derivative
    if rules is Slope.FLAT or (rules is Slope.OF_BRANCH and index == 0):
        return None
    if rules is Slope.OF_BRANCH:
        test, *_ = expr.args
        taken = test if index == 1 else ~test
        return _Adjoint(build("logical_and", adjoint.guard, taken), adjoint.value)
    partial = rules[index](expr, *expr.args)
    if expr.op == "multiply" and _may_be_infinite(partial, active):
        partial = where(np.isinf(partial), 0.0, partial)
    return _Adjoint(adjoint.guard, adjoint.value * partial)


def _pull_block(
    block: Expr, of_parts: Mapping[int, _Adjoint], active: Collection[Expr]
) -> Iterator[tuple[Expr, _Adjoint]]:
    """What the adjoints of a block's parts pass on to its entries."""
    guards = {id(adjoint.guard): adjoint.guard for adjoint in of_parts.values()}
    guard = functools.reduce(functools.partial(build, "logical_or"), guards.values())
    slopes = {
        k: each.value if each.guard is guard else each.or_zero() for k, each in of_parts.items()
    }
    entries = block_arguments(block)
    wanted = [isinstance(entry, Expr) and entry in active for entry in entries]
    for entry, slope in zip(entries, pull_through(block, slopes, wanted), strict=True):
        if isinstance(entry, Expr) and entry in active:
            yield entry, _Adjoint(guard, slope)


@limits.allowing(limits.MOST_EXPRESSIONS, TOO_LARGE)
def pull_back(
    seeds: Iterable[tuple[Term, Term]],
    symbols: Sequence[Expr],
    *,
    lanes: Collection[str] | None = None,
    guard: Expr | bool = True,
) -> list[Value]:
    """The derivatives in ``symbols`` of the sum of ``expression * weight``, weights held fixed.

    ``seeds`` are those pairs, and they count only where the ``guard`` holds.

    With ``lanes``, the arrays that differ between lanes, the result is summed over the lanes.
    The sums are taken as early as possible, so the rest is done once, after the loop.
    """
    sources = [(root, weight) for root, weight in seeds if isinstance(root, Expr)]
    roots, wanted = [root for root, _ in sources], set(symbols)
    active = dependents(roots, wanted.__contains__)  # what the symbols move
    in_loop = varying(roots, lanes) if lanes is not None else set()
    adjoints: dict[Expr, list[_Adjoint]] = {}
    from_loop: dict[Expr, list[_Adjoint]] = {}  # these are still to be summed over the lanes
    of_parts: dict[Expr, dict[int, _Adjoint]] = {}  # by their blocks

    def send(target: Expr, adjoint: _Adjoint | None, *, per_lane: bool) -> None:
        if adjoint is not None and adjoint.guard is not False:
            leaving = per_lane and target not in in_loop
            (from_loop if leaving else adjoints).setdefault(target, []).append(adjoint)

    for root, weight in sources:
        send(root, _Adjoint(guard, weight), per_lane=lanes is not None)
    found: dict[Expr, Term] = {}
    for expr in reversed(list(walk(roots))):
        if expr in from_loop:
            total = node("total", _merge(from_loop[expr]).or_zero())
            adjoints.setdefault(expr, []).append(_Adjoint(total != 0, total))
        if expr in of_parts:
            for entry, passed in _pull_block(expr, of_parts[expr], active):
                send(entry, passed, per_lane=expr in in_loop)
        if expr not in adjoints or expr not in active:
            continue
        adjoint = _merge(adjoints[expr])
        if expr in wanted:
            found[expr] = adjoint.or_zero()
            continue
        if expr.op == "part":
            block, index = expr.args
            of_parts.setdefault(block, {})[index] = adjoint
            continue
        for index, arg in enumerate(expr.args):
            if isinstance(arg, Expr) and arg in active:
                send(arg, _pull(expr, adjoint, index, active), per_lane=expr in in_loop)
    return [found.get(symbol, 0.0) for symbol in symbols]


def gradient(expression: Term, symbols: Sequence[Expr]) -> list[Value]:
    return pull_back([(expression, 1.0)], symbols)


@limits.allowing(limits.MOST_EXPRESSIONS, TOO_LARGE)
def jacobian(expressions: Iterable[Term], symbols: Sequence[Expr]) -> list[Value]:
    """The rows, one after another."""
    return [entry for expression in expressions for entry in gradient(expression, symbols)]
