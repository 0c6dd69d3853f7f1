"""Storing the constant entries of a large array from tables, in place of a line for each.

The matrices of a model with many states are mostly numbers, or a choice between two numbers on one
condition, such as whether this is the first time. Numba's time grows with the lines.
"""

from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from .graph import Expr, Term, equals, has_op
from .primitives import Entries

FEWEST_IN_BULK = 256  # entries of an array; a smaller one is quick to compile, and to run unrolled


@attrs.frozen(eq=False)
class Bulk:
    """An array that is zero, but for ``where(test, if_true, if_false)`` at some ``places``."""

    size: int
    test: Term
    places: Entries
    if_true: Entries
    if_false: Entries


@attrs.frozen(eq=False)
class Contents:
    """An array's entries: those that are stored in bulk, and the others by their places."""

    bulk: Bulk | None
    singles: dict[int, Term]

    @classmethod
    def one_by_one(cls, values: Sequence[Term]) -> "Contents":
        return cls(None, dict(enumerate(values)))

    @classmethod
    def mostly_in_bulk(cls, values: Sequence[Term]) -> "Contents":
        if len(values) < FEWEST_IN_BULK:
            return cls.one_by_one(values)
        # Tests are counted and compared by id, as `==` builds a graph.
        choices = [_as_choice(value) for value in values]
        tests = Counter(id(choice.test) for choice in choices if choice)
        commonest = max(tests, key=tests.__getitem__, default=None)
        test: Term = 1.0
        rows: list[list[float]] = []
        singles: dict[int, Term] = {}
        for place, (value, choice) in enumerate(zip(values, choices, strict=True)):
            if choice and id(choice.test) == commonest:
                test = choice.test
                rows.append([place, choice.if_true, choice.if_false])
            elif isinstance(value, Expr):
                singles[place] = value
            elif not equals(value, 0):
                rows.append([place, value, value])
        places, if_true, if_false = map(Entries.of, np.reshape(rows, (-1, 3)).T)
        return cls(Bulk(len(values), test, places, if_true, if_false), singles)


@attrs.frozen(eq=False)
class _Choice:
    """A ``where`` between two plain numbers."""

    test: Expr
    if_true: float
    if_false: float


def _as_choice(value: Term) -> _Choice | None:
    if not has_op(value, "where"):
        return None
    test, if_true, if_false = value.args
    if isinstance(if_true, Expr) or isinstance(if_false, Expr):
        return None
    return _Choice(test, if_true, if_false)
