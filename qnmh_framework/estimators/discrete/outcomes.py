"""Every value that some random expressions can have, each with its chance.

This reads the draws and not a density, so it serves a ``Simulator`` or a ``Constant`` as well.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from ...aliases import Value
from ...compiler.graph import Expr, Term, dependents, has_op, is_condition, substitute, where

MOST_VALUES = 2048  # of one draw, and of the state
MOST_WAYS = 100_000  # in which the counts that one step draws can fall together
LARGEST_PLAIN_POWER = 16  # trials; with more, the factors of a binomial mass may underflow


class NotFiniteError(Exception):
    """Why the values cannot be listed, as the end of a sentence about the state."""


TOO_MANY = f"it has more than {MOST_VALUES:,} values"


@attrs.frozen(eq=False)
class _Branch:
    """What is left to decide, and how likely the decisions so far are."""

    terms: Sequence[Term]
    chance: Value = 1.0
    intervals: Mapping[Expr, tuple[Value, Value]] = attrs.field(factory=dict)  # of uniform draws
    ways: float = 1.0  # in which the counts so far could have fallen

    def decided(self, expr: Expr, value: float, chance: Value = 1.0) -> _Branch:
        terms = substitute(self.terms, [expr], [value])
        return attrs.evolve(self, terms=terms, chance=self.chance * chance)

    def whole_chance(self) -> Value:
        widths = (where(high < low, 0.0, high - low) for low, high in self.intervals.values())
        return math.prod(widths, start=self.chance)


def _is_uniform(term: Term) -> bool:
    return has_op(term, "draw") and term.operand == "random"


def _is_threshold(expr: Expr, random: set[Expr]) -> bool:
    """Whether it compares a uniform draw with something that is not random."""
    if expr.op not in ("less", "less_equal"):
        return False
    drawn = [side for side in expr.args if isinstance(side, Expr) and side in random]
    return len(drawn) == 1 and _is_uniform(drawn[0])


def _next_decision(expr: Expr, random: set[Expr]) -> Expr:
    """A draw or a condition that the expression needs first, so no idle branch is ever followed."""
    while not (is_condition(expr) and (expr not in random or _is_threshold(expr, random))):
        if expr.op == "load":
            raise NotFiniteError("its values depend on the parameters or the data")
        given = [each for each in expr.args if isinstance(each, Expr)]
        drawn = [each for each in given if each in random]
        if expr.op == "draw":
            kind, _serial, *arguments = expr.args
            if kind not in ("binomial", "integers"):
                raise NotFiniteError("it has infinitely many values")
            if not (drawn or isinstance(arguments[0], Expr)):
                break
        expr = given[0] if expr.op == "where" or not drawn else drawn[0]
    return expr


def _binomial_mass(k: int, n: int, p: Value) -> Value:
    p = p if isinstance(p, Expr) else np.float64(p)
    if n <= LARGEST_PLAIN_POWER:
        mass = math.comb(n, k) * p**k * (1 - p) ** (n - k)
    else:
        successes, failures = k and k * np.log(p), n - k and (n - k) * np.log1p(-p)
        mass = np.exp(math.log(math.comb(n, k)) + successes + failures)
    return where((p >= 0) & (p <= 1), mass, 0.0)


def _fall(branch: _Branch, draw: Expr) -> Iterator[_Branch]:
    kind, _serial, count, *rest = draw.args
    branch = attrs.evolve(branch, ways=branch.ways * (count + 1))
    if not (count >= (kind == "integers") and float(count).is_integer()):
        yield branch.decided(draw, math.nan)
    elif count > MOST_VALUES or branch.ways > MOST_WAYS:
        raise NotFiniteError("its draws have too many outcomes")
    elif kind == "integers":
        yield from (branch.decided(draw, float(k), 1 / count) for k in range(int(count)))
    else:
        (p,) = rest
        for k in range(int(count) + 1):
            yield branch.decided(draw, float(k), _binomial_mass(k, int(count), p))
        yield branch.decided(draw, math.nan, where((p >= 0) & (p <= 1), 0.0, 1.0))


def _compare(branch: _Branch, test: Expr) -> Iterator[_Branch]:
    """Cut the uniform draw's interval. A comparison with NaN does not hold."""
    holds_below = _is_uniform(test.operand)
    uniform, edge = test.args if holds_below else test.args[::-1]
    low, high = branch.intervals.get(uniform, (0.0, 1.0))
    edge = where(edge == edge, edge, 0.0 if holds_below else 1.0)
    sides = (low, where(edge < high, edge, high)), (where(edge > low, edge, low), high)
    for holds, side in zip((holds_below, not holds_below), sides, strict=True):
        yield attrs.evolve(
            branch.decided(test, holds), intervals={**branch.intervals, uniform: side}
        )


def _assume(branch: _Branch, test: Expr) -> Iterator[_Branch]:
    """For a condition on the parameters or the data, whose chance is 0 or 1."""
    for holds in True, False:
        yield branch.decided(test, holds, where(test, float(holds), float(not holds)))


def outcomes(terms: Sequence[Term]) -> Iterator[tuple[tuple[float, ...] | None, Value]]:
    """Values and their chances. A value may come several times; one that holds a NaN is None."""
    forks = [iter([_Branch(terms)])]
    while forks:
        if (branch := next(forks[-1], None)) is None:
            forks.pop()
            continue
        chance = branch.whole_chance()
        if not isinstance(chance, Expr) and chance == 0:
            continue
        numbers = [float(term) for term in branch.terms if not isinstance(term, Expr)]
        undecided = [term for term in branch.terms if isinstance(term, Expr)]
        if not undecided or any(map(math.isnan, numbers)):
            yield None if any(map(math.isnan, numbers)) else tuple(numbers), chance
            continue
        random = dependents(undecided, lambda expr: expr.op == "draw")
        decision = _next_decision(undecided[0], random)
        follow = _fall if decision.op == "draw" else _compare if decision in random else _assume
        forks.append(follow(branch, decision))
