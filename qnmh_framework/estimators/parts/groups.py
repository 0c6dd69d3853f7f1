"""Finding the states and series that belong together, and the expressions of each such group."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs

from ...aliases import Value
from ...compiler.graph import Expr, Term, array_of, equals, has_op, walk, where
from ...compiler.structure import summands, without_zero_products
from ...models.tracing import Law, TracedModel

# A set of states, series and random draws is held as the bits of an integer, in that order.
Members = int


@attrs.frozen(eq=False)
class Group:
    """Some states and series, with their share of each law, still in the whole model's symbols."""

    states: list[int]
    series: list[int]
    laws: list[Law]


def _unguarded(term: Term) -> tuple[Term, list[Term]]:
    """A term, and the failures that make it NaN. Any one of them voids a whole state."""
    if not (has_op(term, "where") and isinstance(term.args[1], float) and math.isnan(term.args[1])):
        return term, []
    test, _, value = term.args
    failures, left = [], [test]
    while left:
        test = left.pop()
        if has_op(test, "logical_or"):
            left += test.args
        else:
            failures.append(test)
    return value, failures


class _Reading:
    """One law's expressions, and the members that each of them involves."""

    def __init__(self, law: Law, own: Sequence[Members], known: dict[Expr, Members], spare: int):
        """``own`` has a member for each element. Draws get the bits from ``spare``."""
        self.law, self.own, self._members = law, own, dict(known)
        self.draw, self.density = (
            [_unguarded(term) for term in without_zero_products(terms)]
            for terms in (law.draw, law.log_density)
        )
        self.mean = [_unguarded(term) for term in without_zero_products(law.mean)]
        self.covariance = without_zero_products(law.covariance)
        guarded = [*self.draw, *self.density, *self.mean]
        failures = {id(each): each for _, found in guarded for each in found}
        self.failures = list(failures.values())
        for expr in walk([*(term for term, _ in guarded), *self.failures, *self.covariance]):
            if expr not in self._members:
                self._members[expr] = functools.reduce(operator.or_, map(self.of, expr.args), 0)
                if expr.op == "draw" or array_of(expr) == "noise":
                    self._members[expr] |= 1 << spare
                    spare += 1
        self.spare = spare

    def of(self, term: object) -> Members:
        return self._members[term] if isinstance(term, Expr) else 0

    def ties(self) -> Iterator[Members]:
        for terms in self.draw, self.mean:
            yield from (
                own | self.of(term) for own, (term, _) in zip(self.own, terms, strict=False)
            )
        for place, entry in enumerate(self.covariance):
            if not equals(entry, 0):
                i, j = divmod(place, len(self.own))
                yield self.own[i] | self.own[j] | self.of(entry)
        yield from map(self.of, self.failures)
        for term, _ in self.density:
            yield from (self.of(each) for _, each in summands(term))

    def _guarded(
        self, terms: Iterable[tuple[Value, list[Term]]], group: Members
    ) -> tuple[Term, ...]:
        def guarded(term: Value, failures: list[Term]) -> Term:
            own = [each for each in failures if not self.of(each) & ~group]
            return where(functools.reduce(operator.or_, own, False), math.nan, term)

        return tuple(guarded(*each) for each in terms)

    def _densities(self, groups: Sequence[Members]) -> Callable[[int], list[Value]]:
        """A sum is kept whole where it can be. What involves no member goes to the first group."""
        if not self.density:
            return lambda _: []
        ((whole, failures),), sums = self.density, [0.0] * len(groups)

        def first_group(term: Term) -> int:
            return next((k for k, group in enumerate(groups) if self.of(term) & group), 0)

        def in_one_group(term: Term) -> bool:
            return not self.of(term) & ~groups[first_group(term)]

        for factor, term in summands(whole, in_one_group):
            sums[first_group(term)] += factor * term
        return lambda k: [(sums[k], failures)]

    def shares(self, groups: Sequence[Members]) -> Iterator[Law]:
        density, size = self._densities(groups), len(self.own)
        for k, group in enumerate(groups):
            places = [i for i, own in enumerate(self.own) if own & group]
            yield Law(
                draw=self._guarded((self.draw[i] for i in places if self.draw), group),
                normals=self.law.normals,
                log_density=self._guarded(density(k), group),
                mean=self._guarded((self.mean[i] for i in places if self.mean), group),
                covariance=tuple(
                    self.covariance[i * size + j] for i in places for j in places if self.mean
                ),
            )


def _connected(ties: Iterable[Members]) -> list[Members]:
    groups: list[Members] = []
    for tie in set(ties) - {0}:
        touched = [group for group in groups if group & tie]
        groups = [group for group in groups if not group & tie]
        groups.append(functools.reduce(operator.or_, touched, tie))
    return sorted(groups, key=lambda group: group & -group)


def find_groups(trace: TracedModel) -> list[Group]:
    """Those with both states and series; the first takes all others. Empty unless there are two."""
    d, m = len(trace.states), trace.fields.series
    if min(d, m) < 2:
        return []
    states, series = [1 << i for i in range(d)], [1 << d + j for j in range(m)]
    known = dict(zip([*trace.states, *trace.parents], states * 2, strict=True))
    known |= zip(trace.row[trace.fields.y], series, strict=True)
    readings, spare = [], d + m
    for law, own in (
        (trace.initial, states),
        (trace.transition, states),
        (trace.observation, series),
    ):
        readings.append(_Reading(law, own, known, spare))
        spare = readings[-1].spare
    found = _connected([*states, *series, *(tie for each in readings for tie in each.ties())])
    groups = [group for group in found if group & sum(states) and group & sum(series)]
    if len(groups) < 2:
        return []
    groups[0] |= sum(found) - sum(groups)
    return [
        Group(
            states=[i for i, bit in enumerate(states) if bit & group],
            series=[j for j, bit in enumerate(series) if bit & group],
            laws=laws,
        )
        for group, *laws in zip(groups, *(each.shares(groups) for each in readings), strict=True)
    ]
