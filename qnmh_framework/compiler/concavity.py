"""Proving from its form that an expression is concave in some symbols, whatever the others are.

The rules are those of disciplined convex programming, with exponentials added. What they cannot
prove may still be true.
"""

import enum
import functools
import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..aliases import Array, Value
from .graph import Expr, Term, equals, has_op, values_of, walk
from .structure import AFFINE, FREE, degrees_of


class Is(enum.Flag):
    """What is known of a number, as the symbols move.

    A condition is ``CONVEX`` if it holds on a convex set, and ``CONCAVE`` if it fails on one.
    """

    CONVEX = enum.auto()
    CONCAVE = enum.auto()
    POSITIVE = enum.auto()  # or zero, as for the next
    NEGATIVE = enum.auto()
    LOG_CONVEX = enum.auto()  # its size is, and its sign does not move
    LOG_CONCAVE = enum.auto()
    SIGMOID = enum.auto()  # monotone in something affine, and one less it is log-concave
    FIXED = enum.auto()


UNKNOWN, STRAIGHT, SIGNED = Is(0), Is.CONVEX | Is.CONCAVE, Is.POSITIVE | Is.NEGATIVE
EXPONENTIAL = Is.LOG_CONVEX | Is.LOG_CONCAVE
CONSTANT = STRAIGHT | EXPONENTIAL | Is.FIXED
LOGISTIC = Is.SIGMOID | Is.LOG_CONCAVE | Is.POSITIVE


def _given(holds: object, fact: Is) -> Is:
    return fact if holds else UNKNOWN


def _swapped(facts: Is, one: Is, other: Is) -> Is:
    return facts & ~(one | other) | _given(one in facts, other) | _given(other in facts, one)


def _negated(facts: Is) -> Is:
    return _swapped(_swapped(facts, Is.CONVEX, Is.CONCAVE), Is.POSITIVE, Is.NEGATIVE) & ~Is.SIGMOID


def _sign(values: Value) -> Is:
    """NaN has either, as nothing is made of it."""
    return _given(not np.any(values < 0), Is.POSITIVE) | _given(not np.any(values > 0), Is.NEGATIVE)


class _Proof:
    """The facts about expressions, each added after its arguments."""

    def __init__(self) -> None:
        self.facts: dict[Expr, Is] = {}
        self.powers: dict[Expr, Counter[Term]] = {}  # of the factors of each product

    def of(self, term: Value) -> Is:
        if isinstance(term, Expr):
            return self.facts[term]
        return CONSTANT | (_sign(term) if isinstance(term, float) else UNKNOWN)

    def add(self, expr: Expr, known: Is) -> None:
        facts = known | self._by_rule(expr)
        if Is.LOG_CONVEX in facts:
            facts |= _given(Is.POSITIVE in facts, Is.CONVEX)
            facts |= _given(Is.NEGATIVE in facts, Is.CONCAVE)
        self.facts[expr] = facts

    def _by_rule(self, expr: Expr) -> Is:
        first, *others = map(self.of, expr.args)
        match expr.op:
            case "add" | "subtract":
                return self._sum(*expr.args, subtract=expr.op == "subtract")
            case "multiply" | "divide":
                return self._product(expr) | _given(self._is_logistic(expr), LOGISTIC)
            case "negative" | "logical_not":
                return _negated(first)
            case "exp" | "coarse_exp":
                normal = has_op(expr.operand, "log_ndtr") and Is.CONCAVE in first
                facts = _given(normal and STRAIGHT in self.of(expr.operand.operand), Is.SIGMOID)
                facts |= _given(Is.CONVEX in first, Is.LOG_CONVEX)
                return facts | _given(Is.CONCAVE in first, Is.LOG_CONCAVE) | Is.POSITIVE
            case "log" | "log1p":
                first = self._sum(1.0, expr.operand) if expr.op == "log1p" else first
                concave = first & (Is.CONCAVE | Is.LOG_CONCAVE)
                return _given(concave, Is.CONCAVE) | _given(Is.LOG_CONVEX in first, Is.CONVEX)
            case "sqrt":
                return first & (EXPONENTIAL | Is.CONCAVE) | Is.POSITIVE
            case "absolute":
                return _given(STRAIGHT in first, Is.CONVEX) | Is.POSITIVE
            case "expit":
                return _given(STRAIGHT in first, LOGISTIC) | Is.POSITIVE
            case "log_ndtr":
                return first & Is.CONCAVE
            case "less" | "less_equal":
                return _given(_is_half_space(first, *others), STRAIGHT)
            case "logical_and" | "logical_or":
                moving = [facts for facts in (first, *others) if Is.FIXED not in facts]
                kept = Is.CONVEX if expr.op == "logical_and" else Is.CONCAVE
                return functools.reduce(operator.and_, moving, kept if moving[1:] else STRAIGHT)
            case "where":
                return self._choice(*expr.args)
        return UNKNOWN

    def _sum(self, left: Term, right: Term, *, subtract: bool = False) -> Is:
        if has_op(right, "negative"):
            return self._sum(left, right.operand, subtract=not subtract)
        if subtract and equals(left, 1) and Is.SIGMOID in self.of(right):
            return LOGISTIC
        both = self.of(left) & (_negated(self.of(right)) if subtract else self.of(right))
        return both & (STRAIGHT | SIGNED | _given(both & SIGNED, Is.LOG_CONVEX))

    def _product(self, expr: Expr) -> Is:
        left, right = (self.powers.get(each) or Counter([each]) for each in expr.args)
        powers = self.powers[expr] = left.copy()
        (powers.update if expr.op == "multiply" else powers.subtract)(right)
        moving = {each: k for each, k in powers.items() if Is.FIXED not in self.of(each)}
        facts = EXPONENTIAL
        for each, k in moving.items():
            own = self.of(each)
            facts &= own if k > 0 else _swapped(own, Is.LOG_CONVEX, Is.LOG_CONCAVE)
        if len(moving) == 1:
            ((base, k),) = moving.items()
            square = k > 0 and k % 2 == 0 and STRAIGHT in self.of(base)
            bend = self.of(base) & STRAIGHT if k == 1 else _given(square, Is.CONVEX)
            sign = self._sign_of({each: k for each, k in powers.items() if each not in moving})
            facts |= _given(Is.POSITIVE in sign, bend) | _given(Is.NEGATIVE in sign, _negated(bend))
        return facts | self._sign_of(powers)

    def _sign_of(self, powers: Mapping[Term, int]) -> Is:
        odd = [self.of(each) & SIGNED for each, k in powers.items() if k % 2]
        return _given(all(odd), Is.NEGATIVE if odd.count(Is.NEGATIVE) % 2 else Is.POSITIVE)

    def _is_logistic(self, expr: Expr) -> bool:
        """``a / (a + b)``, for two positive exponentials or constants."""
        share, total = expr.args
        if expr.op != "divide" or not has_op(total, "add"):
            return False
        is_a_term = any(e is share or (equals(e, 1) and equals(share, 1)) for e in total.args)
        return is_a_term and all(EXPONENTIAL | Is.POSITIVE in self.of(e) for e in total.args)

    def _choice(self, test: Expr, if_true: Term, if_false: Term) -> Is:
        if Is.FIXED in self.of(test):
            return self.of(if_true) & self.of(if_false)
        for kept, other, needed in (if_true, if_false, Is.CONVEX), (if_false, if_true, Is.CONCAVE):
            ruled_out = isinstance(other, float) and not other > -math.inf
            if ruled_out and needed in self.of(test):
                return self.of(kept) & Is.CONCAVE
        return UNKNOWN


def _is_half_space(left: Is, right: Is) -> bool:
    """Whether one of the two is less than the other on one side of a plane."""
    if Is.FIXED in left:
        left, right = right, left
    monotone = EXPONENTIAL in left or Is.SIGMOID in left
    return STRAIGHT in left & right or (monotone and Is.FIXED in right)


def is_concave(
    root: Term, symbols: Sequence[Expr], known: Mapping[Expr, Array], bounds: Mapping[Expr, Array]
) -> bool:
    """Other symbols take the ``known`` values, column by column, or any within their ``bounds``.

    Where the root is NaN, it counts as minus infinity.
    """
    exprs, proof = list(walk([root])), _Proof()
    values = {**bounds, **values_of(exprs, known)}
    for expr, degree in zip(exprs, degrees_of(exprs, symbols), strict=True):
        facts = {FREE: CONSTANT, AFFINE: STRAIGHT}.get(degree, UNKNOWN)
        proof.add(expr, facts | (_sign(values[expr]) if expr in values else UNKNOWN))
    return Is.CONCAVE in proof.of(root)
